"""What the beam did from view to view: views without it, and its drift.

All functions take attenuation of some rows, in the shape (views, rows, cells).
"""

import numpy as np
from scipy import ndimage

from ...core import silence_warnings
from ...inverse import noise_level, rms

_BLOCKS = 32
_DARK = np.log(5)  # a view with a fifth of the usual beam
_EMPTY = 0.15  # of the usual view's contrast
_DIMMEST = 0.35  # of attenuation, by which the beam may have fallen since the flat field
_LEAST_DRIFT = 0.002  # of the object's range
_CLEAR = 0.15  # of that range, by which air may read more than the clearest part of its row
_PRESENT = 0.25  # of a view's blocks must be known for it to count


def blank_views(values: np.ndarray, from_counts: bool) -> np.ndarray:
    """Mark the views that lack the beam or the object. They come and go at once, unlike anything that turns."""
    blocks = block_means(values, _BLOCKS).reshape(len(values), -1)
    blank = np.zeros(len(values), bool)
    present = np.flatnonzero(np.isfinite(blocks).mean(axis=1) > _PRESENT)
    if len(present) < 8 or blocks.shape[1] < 8:
        return blank
    low, high = np.nanquantile(blocks[present], [0.02, 0.98], axis=1)
    contrast = float(np.median(high - low))
    noise, width = noise_level(values[present[:: len(present) // 8]]), max(values.shape[2] / _BLOCKS, 1)
    if contrast <= 8 * noise / width**0.5:
        contrast = np.inf  # there is no object to miss
    darkness = (low - np.quantile(low, 0.25)) / (_DARK if from_counts else contrast)
    emptiness = (1 - (high - low) / contrast) / (1 - _EMPTY) if np.isfinite(contrast) else 0 * low
    for measure in (darkness, emptiness):
        for (run,) in ndimage.find_objects(ndimage.label(measure > 1)[0]):
            ends = [(run.start, run.start - 1), (run.stop - 1, run.stop)]
            steps = [measure[inner] - measure[outer] for inner, outer in ends if 0 <= outer < len(measure)]
            blank[present[run]] |= max(steps, default=0) > max(0.5, 4 * np.median(np.abs(np.diff(measure))))
    return blank


def _air_levels(values: np.ndarray, from_counts: bool) -> np.ndarray | None:
    """Return what each view reads at the detector's ends, or None if the object gets there.

    Air is the clearest part of every view, and changes as a whole: an object that passes makes it uneven.
    """
    views, _, cells = values.shape
    width = max(2, cells // 64)
    if cells < 8 * width or views < 4:
        return None
    blocks = block_means(values, cells // width)
    present = np.isfinite(blocks).mean(axis=(1, 2)) > _PRESENT
    if present.sum() < 4:
        return None
    blocks, noise = blocks[present], noise_level(values[present][:: max(1, views // 16)], 2) / width**0.5
    with silence_warnings():  # of blocks without a ray
        span = np.nanmax(blocks) - np.nanmin(blocks)
        ends = _clear_ends(blocks, noise, span)
        air = np.concatenate(ends, axis=1)
        if not air.size or _may_be_object(ends, noise, span, from_counts):
            return None
        usual = np.nanmedian(air - np.nanmean(air, axis=0), axis=1) + np.nanmedian(np.nanmean(air, axis=0))
    levels = np.full(views, np.nan)
    levels[present] = usual
    levels[np.isnan(levels)] = np.nanmedian(usual)
    is_steady = np.nanstd(usual) <= max(2 * noise / (2 * air.shape[1]) ** 0.5, _LEAST_DRIFT * span)
    return np.zeros(views) if is_steady else levels


def _clear_ends(blocks: np.ndarray, noise: float, span: float) -> list[np.ndarray]:
    """Return what each end of the detector reads, as (views, rows), for the rows in which it is clear and even."""
    ends, clearest = [], np.nanquantile(np.nanmean(blocks, axis=0), 0.05, axis=1)
    for outer, inner in ((blocks[..., 0], blocks[..., 1]), (blocks[..., -1], blocks[..., -2])):
        level = (outer + inner) / 2
        allowed = 2 * noise + 0.02 * np.nanstd(level, axis=0) + 1e-6 * span
        is_even = np.nanstd(outer - inner, axis=0) <= allowed
        ends.append(level[:, is_even & (np.nanmean(level, axis=0) <= clearest + _CLEAR * span)])
    return ends


def _may_be_object(ends: list[np.ndarray], noise: float, span: float, from_counts: bool) -> bool:
    """An end far from zero may be an even part of a wide object. Then the two ends seldom change alike."""
    first, *other = (np.nanmedian(end, axis=1) for end in ends if end.size)
    are_alike = other and np.nanstd(first - other[0]) <= 1.5 * noise + 0.1 * np.nanstd(first)
    highest_air = max(0.5 * span, _DIMMEST * from_counts) if are_alike else 0.05 * span + 2 * noise
    return float(np.nanquantile(np.abs(first), 0.05)) > highest_air


def drift_of(values: np.ndarray, from_counts: bool) -> np.ndarray:
    """Return what to take off each view. Without air, only flicker and jumps can be told from the object."""
    if (levels := _air_levels(values, from_counts)) is not None:
        return levels
    blocks, drift = block_means(values, _BLOCKS).reshape(len(values), -1), np.zeros(len(values))
    present = np.isfinite(blocks).mean(axis=1) > 0.75
    if not from_counts or present.sum() < 60 or blocks.shape[1] < 16:
        return drift
    changes = np.diff(blocks[present], axis=0)
    common = np.nanmedian(changes, axis=1)
    doubt = np.nanmedian(np.abs(changes - common[:, np.newaxis]), axis=1) / 2
    if rms(common - ndimage.median_filter(common, 7)) > 2 * rms(doubt):
        level = np.concatenate([[0], np.cumsum(common)])
        drift[present] = level - ndimage.gaussian_filter1d(level, len(level) / 40, mode="nearest")
    return drift


def block_means(values: np.ndarray, count: int) -> np.ndarray:
    """Return the means of the known values in about `count` blocks along the last axis."""
    starts = np.unique(np.linspace(0, values.shape[-1], count, endpoint=False).astype(int))
    known = ~np.isnan(values)
    if known.all():
        return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=values.shape[-1])
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.where(known, values, 0), starts, axis=-1) / np.add.reduceat(
            known, starts, axis=-1, dtype=np.int32
        )
