"""The open (unattenuated) beam: its level without a flat field, its drift, blank views and collimator shadows.

The functions on drift and blank views take the attenuation of some detector rows, shape (views, rows, columns),
with NaN for missing rays. `from_counts` says that it was computed from counts here, so that its unit is known.
"""

import numpy as np
from scipy import ndimage

from ...core import InputError, Notes, silence_warnings
from ...inverse import estimate_white_noise, rms
from ..geometry._regular_scan import interpolate_nans
from ._constants import (
    AIR_TOLERANCE,
    BLANK_VIEW_ATTENUATION,
    BLANK_VIEW_CONTRAST,
    BLOCKS_PER_VIEW,
    FULL_BEAM_LEVEL,
    MAX_BEAM_DECAY,
    MAX_BEAM_UNEVENNESS,
    MAX_DETECTOR_GAIN,
    MIN_COUNTS,
    MIN_DRIFT,
    MIN_KNOWN_BLOCKS,
    SHADOW_LEVEL,
)


def find_blank_views(values: np.ndarray, from_counts: bool) -> np.ndarray:
    """Return a mask of the views that lack the beam or the object.

    Such views begin and end abruptly, unlike any change that the rotation causes.
    """
    blocks = average_in_blocks(values, BLOCKS_PER_VIEW).reshape(len(values), -1)
    blank = np.zeros(len(values), bool)
    present = np.flatnonzero(np.isfinite(blocks).mean(axis=1) > MIN_KNOWN_BLOCKS)
    if len(present) < 8 or blocks.shape[1] < 8:
        return blank
    low, high = np.nanquantile(blocks[present], [0.02, 0.98], axis=1)
    contrast = float(np.median(high - low))
    noise = estimate_white_noise(values[present[:: len(present) // 8]])
    width = max(values.shape[2] / BLOCKS_PER_VIEW, 1)
    if contrast <= 8 * noise / width**0.5:
        contrast = np.inf  # there is no object to miss
    darkness = (low - np.quantile(low, 0.25)) / (BLANK_VIEW_ATTENUATION if from_counts else contrast)
    emptiness = (
        (1 - (high - low) / contrast) / (1 - BLANK_VIEW_CONTRAST) if np.isfinite(contrast) else 0 * low
    )
    # Both measures are scaled to exceed 1 in a blank view.
    for measure in (darkness, emptiness):
        for (run,) in ndimage.find_objects(ndimage.label(measure > 1)[0]):
            ends = [(run.start, run.start - 1), (run.stop - 1, run.stop)]
            jumps = [measure[inner] - measure[outer] for inner, outer in ends if 0 <= outer < len(measure)]
            blank[present[run]] |= max(jumps, default=0) > max(0.5, 4 * np.median(np.abs(np.diff(measure))))
    return blank


def _estimate_air_levels(values: np.ndarray, from_counts: bool) -> np.ndarray | None:
    """Return the attenuation that each view reads at the detector's ends, or None if the object reaches them.

    Air is the clearest part of every view, and changes as a whole: an object that passes makes it uneven. A steady
    beam gives zeros.
    """
    views, _, n_columns = values.shape
    width = max(2, n_columns // 64)
    if n_columns < 8 * width or views < 4:
        return None
    blocks = average_in_blocks(values, n_columns // width)
    present = np.isfinite(blocks).mean(axis=(1, 2)) > MIN_KNOWN_BLOCKS
    if present.sum() < 4:
        return None
    blocks = blocks[present]
    noise = estimate_white_noise(values[present][:: max(1, views // 16)], 2) / width**0.5
    with silence_warnings():  # of blocks without a ray
        value_range = np.nanmax(blocks) - np.nanmin(blocks)
        ends = _find_clear_ends(blocks, noise, value_range)
        air = np.concatenate(ends, axis=1)
        if not air.size or _can_be_object(ends, noise, value_range, from_counts):
            return None
        row_means = np.nanmean(air, axis=0)
        measured_levels = np.nanmedian(air - row_means, axis=1) + np.nanmedian(row_means)
    levels = np.full(views, np.nan)
    levels[present] = measured_levels
    levels[np.isnan(levels)] = np.nanmedian(measured_levels)
    is_steady = np.nanstd(measured_levels) <= max(
        2 * noise / (2 * air.shape[1]) ** 0.5, MIN_DRIFT * value_range
    )
    return np.zeros(views) if is_steady else levels


def _find_clear_ends(blocks: np.ndarray, noise: float, value_range: float) -> list[np.ndarray]:
    """Return what each end of the detector reads, as (views, rows), for the rows in which it is clear and even."""
    ends = []
    clearest = np.nanquantile(np.nanmean(blocks, axis=0), 0.05, axis=1)
    for outer, inner in ((blocks[..., 0], blocks[..., 1]), (blocks[..., -1], blocks[..., -2])):
        level = (outer + inner) / 2
        allowed = 2 * noise + 0.02 * np.nanstd(level, axis=0) + 1e-6 * value_range
        is_even = np.nanstd(outer - inner, axis=0) <= allowed
        ends.append(level[:, is_even & (np.nanmean(level, axis=0) <= clearest + AIR_TOLERANCE * value_range)])
    return ends


def _can_be_object(ends: list[np.ndarray], noise: float, value_range: float, from_counts: bool) -> bool:
    """Tell whether the detector's ends may show a uniform part of a wide object instead of air.

    An end far from zero may do so. Then the two ends seldom change alike.
    """
    first, *other = (np.nanmedian(end, axis=1) for end in ends if end.size)
    are_alike = other and np.nanstd(first - other[0]) <= 1.5 * noise + 0.1 * np.nanstd(first)
    if are_alike:
        highest_air = max(0.5 * value_range, MAX_BEAM_DECAY if from_counts else 0.0)
    else:
        highest_air = 0.05 * value_range + 2 * noise
    return float(np.nanquantile(np.abs(first), 0.05)) > highest_air


def estimate_drift(values: np.ndarray, from_counts: bool) -> np.ndarray:
    """Return the beam's drift as an attenuation to subtract from each view, shape (views,).

    Without air at the detector's ends, only flicker and jumps can be told from the object.
    """
    if (levels := _estimate_air_levels(values, from_counts)) is not None:
        return levels
    blocks = average_in_blocks(values, BLOCKS_PER_VIEW).reshape(len(values), -1)
    drift = np.zeros(len(values))
    present = np.isfinite(blocks).mean(axis=1) > 0.75
    if not from_counts or present.sum() < 60 or blocks.shape[1] < 16:
        return drift
    changes = np.diff(blocks[present], axis=0)
    common_change = np.nanmedian(changes, axis=1)
    scatter = np.nanmedian(np.abs(changes - common_change[:, np.newaxis]), axis=1) / 2
    if rms(common_change - ndimage.median_filter(common_change, 7)) > 2 * rms(scatter):
        level = np.concatenate([[0], np.cumsum(common_change)])
        drift[present] = level - ndimage.gaussian_filter1d(level, len(level) / 40, mode="nearest")
    return drift


def average_in_blocks(values: np.ndarray, count: int) -> np.ndarray:
    """Return the means of the known values in about `count` blocks along the last axis."""
    starts = np.unique(np.linspace(0, values.shape[-1], count, endpoint=False).astype(int))
    known = ~np.isnan(values)
    if known.all():
        return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=values.shape[-1])
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.where(known, values, 0), starts, axis=-1)
        return sums / np.add.reduceat(known, starts, axis=-1, dtype=np.int32)


def find_illuminated_columns(counts: np.ndarray, are_counts: bool) -> range:
    """Return the detector columns between a collimator's shadows, in which the counts stay low and then jump.

    Attenuation jumps too, at the wall of a tube. So unless these are known to be counts, the jump must be followed
    by a level beam or by photon noise.
    """
    rows = drop_missing_views(counts, np.zeros(len(counts)))[0]
    n_columns = rows.shape[1]
    if n_columns != counts.shape[1]:
        return range(counts.shape[1])
    return range(_measure_shadow(rows, are_counts), n_columns - _measure_shadow(rows[:, ::-1], are_counts))


def _measure_shadow(rows: np.ndarray, are_counts: bool) -> int:
    """Return how many of the first detector pixels of a sinogram lie in a shadow."""
    profile = rows.mean(axis=0)
    n_columns = rows.shape[1]
    edge = int(np.argmax(profile > SHADOW_LEVEL * profile.max()))
    penumbra = max(3, n_columns // 40)
    inner = slice(edge + penumbra, edge + 3 * penumbra)
    outer = slice(max(edge - penumbra, 1))
    beyond = profile[inner]
    if not (
        0 < edge < 0.4 * n_columns and beyond.size and profile[outer].max() < SHADOW_LEVEL * np.median(beyond)
    ):
        return 0
    bright_noise, shadow_noise = (estimate_white_noise(rows[:, part].T, 2) for part in (inner, outer))
    is_level = np.ptp(beyond) < 0.04 * profile.max() < 0.05 * beyond.min() and beyond.min() > MIN_COUNTS
    has_photon_noise = (
        beyond.min() > 100
        and 0.2 < bright_noise**2 / beyond.mean() < MAX_DETECTOR_GAIN
        and shadow_noise < 0.6 * bright_noise
    )
    is_sharp = beyond[0] > 0.8 * beyond.max()
    if is_level or (is_sharp and (are_counts or has_photon_noise)):
        return edge + int(np.argmax(profile[edge:] > FULL_BEAM_LEVEL * beyond[0]))
    return 0


def estimate_open_beam(counts: np.ndarray, notes: Notes) -> float:
    """Return the open-beam counts, in place of a flat field, from some rows (views, rows, columns).

    They are read at the detector's brighter end. A warning is added unless the beam is even.
    """
    edge_width = max(1, counts.shape[2] // 25)
    ends = [
        np.nanmedian(end)
        for end in (counts[..., :edge_width], counts[..., -edge_width:])
        if not np.isnan(end).all()
    ]
    if (level := float(f"{max(ends, default=np.nanmax(counts)):.5g}")) <= 0:
        raise InputError(
            "The detector's edges have no counts; give a flat field, or set `signal` to attenuation."
        )
    notes.note(
        "flat-field-estimated", f"There is no flat field, so the open beam was taken as {level:.5g} counts."
    )

    # An even beam reads that level in the brightest part of every row.
    blocks = average_in_blocks(counts, 25)
    blocks = blocks[:, ~np.isnan(blocks).all(axis=(0, 2))]
    brightest_per_row = np.fmax.reduce(
        np.nansum(blocks, axis=0) / np.maximum(np.isfinite(blocks).sum(axis=0), 1), axis=1
    )
    object_attenuation = np.log(level / max(np.nanquantile(blocks, 0.02), 1e-3 * level))
    unevenness = float(np.abs(np.log(np.maximum(brightest_per_row, 1e-3 * level) / level)).max())
    profile = drop_missing_views(counts[:, counts.shape[1] // 2], np.zeros(len(counts)))[0].mean(axis=0)
    if unevenness > max(0.015, MAX_BEAM_UNEVENNESS * object_attenuation) or not has_level_end(profile):
        notes.warn(
            "flat-field-uneven",
            "The open beam is uneven, or the object hides it, so the image has a false slope or level; "
            "give a flat field, or `open_beam` if the beam is even.",
        )
    return level


def drop_missing_views(sinogram: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sinogram and its angles without the views that are all NaN, and with other NaN interpolated."""
    present = ~np.isnan(sinogram).all(axis=1)
    if not present.any():
        return np.zeros((1, 1)), views
    return interpolate_nans(sinogram[present]).astype(float), views[present]


def has_level_end(profile: np.ndarray) -> bool:
    """Tell whether the mean projection is flat at either end of the detector, as the open beam is."""
    edge_width = max(2, profile.size // 25)
    if profile.size < 6 * edge_width:
        return True
    slopes = [
        abs(np.median(end[:edge_width]) - np.median(end[edge_width : 2 * edge_width]))
        for end in (profile, profile[::-1])
    ]
    return bool(min(slopes) <= 0.06 * np.ptp(profile) + 2 * np.median(np.abs(np.diff(profile, 2))))
