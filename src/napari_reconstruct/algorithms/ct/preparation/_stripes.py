"""Ring artifact removal: taking out the stripes that uneven detector pixels draw down a sinogram.

The stripes are estimated by sorting (Vo, Atwood and Drakopoulos, 2018). Features of the object that are concentric
with the rotation axis (the option `layers`) look like stripes, and must be kept. Such a feature shows on both sides
of the axis, and in neighboring rows. A stripe shows on one side, continues through the air, mostly keeps to one
row, and often follows the flat field.

A "profile" here is the mean over the views of what stripe removal would subtract, shape (columns,).
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Diagnostic, compiled, make_note, make_warning
from ...inverse import rms
from ..geometry._regular_scan import interpolate_nans
from ._constants import (
    CERTAIN_SYMMETRY,
    MAX_CONCENTRIC_OFFSET,
    MIN_CONCENTRIC_CONTRAST,
    STRIPE_ANGULAR_PARTS,
    STRIPE_RANK_BINS,
    SYMMETRY_THRESHOLDS,
)


def estimate_stripes(sinogram: np.ndarray, protect_edges: bool) -> np.ndarray:
    """Return the stripes to subtract from a sinogram (views, columns), with NaN in the columns of defective pixels.

    Sorting each column lines up like values across the detector (Vo, Atwood and Drakopoulos, 2018). A pixel's error
    is its deviation from the median of its neighbors there, smoothed along the ranks so that the correction takes
    no detail or noise from other pixels.

    Where the trace of a sharp edge turns back, it lingers on one pixel and so looks like a stripe. With
    `protect_edges`, no more is subtracted than most parts of the angular range confirm.
    """
    views, n_columns = sinogram.shape
    unknown = np.isnan(sinogram)
    if views < STRIPE_RANK_BINS or n_columns < 16 or unknown.all():
        return np.zeros_like(sinogram)
    interpolated = interpolate_nans(sinogram) if unknown.any() else sinogram
    is_defective = _find_fluctuating_pixels(interpolated)
    if protect_edges:
        parts = _measure_deviation(
            np.stack([part.mean(axis=0) for part in np.array_split(interpolated, STRIPE_ANGULAR_PARTS)])
        )
        low, high = np.quantile(parts, [0.25, 0.75], axis=0)
        confirmed = np.maximum(np.maximum(low, -high), 0)
        is_defective = _confirm_defective_pixels(
            interpolated, is_defective, np.ptp(np.sort(parts, axis=0)[1:-1], axis=0), confirmed
        )
    is_defective |= unknown.mean(axis=0) > 0.5
    if is_defective.any():
        interpolated = interpolate_nans(np.where(is_defective, np.nan, sinogram))

    # Sort each column, and compare it with its neighbors rank by rank.
    columns = np.ascontiguousarray(interpolated.T)
    order = np.argsort(columns, axis=1)
    order += views * np.arange(n_columns)[:, np.newaxis]
    rank_means = np.stack(
        [part.mean(axis=1) for part in np.array_split(columns.take(order), STRIPE_RANK_BINS, axis=1)]
    )
    error = ndimage.median_filter(_measure_deviation(rank_means), (9, 1), mode="mirror")
    if protect_edges:
        limit = 2.5 * confirmed + 6 * np.median(np.abs(error))
        error = np.clip(error, -limit, limit)

    # Interpolate the errors to every rank, and undo the sorting.
    correction = np.empty(columns.shape, columns.dtype)
    correction.put(order, error.T.astype(columns.dtype) @ _make_rank_interpolation(views))
    correction[is_defective] = np.nan
    return correction.T


@functools.lru_cache(4)
def _make_rank_interpolation(views: int) -> np.ndarray:
    """Return the matrix (rank bins, views) that interpolates linearly from the bins to every rank."""
    return ndimage.zoom(
        np.eye(STRIPE_RANK_BINS, dtype=np.float32),
        (1, views / STRIPE_RANK_BINS),
        order=1,
        mode="nearest",
        grid_mode=True,
    )


def _measure_deviation(rows: np.ndarray) -> np.ndarray:
    """Return each pixel's deviation from the median of its neighbors in the row, less their common slope.

    On a slope, a plain median would return the pixel itself.
    """
    reach = max(2, min(rows.shape[1] // 50, 10))
    median, spread = _compute_window_medians(
        np.pad(rows.astype(float), ((0, 0), (reach, reach)), "reflect"), reach
    )
    # The rim of a centered cylinder is a kink in every view, not a stripe: it bends the whole window.
    spread_limit = 4 * np.median(spread) + 1e-30
    return (rows - median) / (1 + (spread / spread_limit) ** 4)


def _find_fluctuating_pixels(sinogram: np.ndarray) -> np.ndarray:
    """Return a mask of the detector pixels whose deviation from their neighbors changes with the view."""
    fluctuation = ndimage.convolve1d(sinogram, [-0.5, 1, -0.5], axis=1, mode="mirror").std(axis=0)
    usual = np.maximum(ndimage.median_filter(fluctuation, 15, mode="mirror"), np.median(fluctuation))
    # A defective pixel makes each neighbor fluctuate half as much as itself.
    is_peak = fluctuation > 0.7 * ndimage.maximum_filter(fluctuation, 3)
    return is_peak & (fluctuation > 2.5 * usual + 1e-3 * np.ptp(sinogram))


def _confirm_defective_pixels(
    sinogram: np.ndarray, is_fluctuating: np.ndarray, variation: np.ndarray, confirmed: np.ndarray
) -> np.ndarray:
    """Return a mask of the fluctuating pixels that no passing edge explains, and of the pixels that are stuck.

    Per pixel, `variation` is the range of its deviation over the parts of the scan, and `confirmed` the deviation
    that most parts agree on.
    """
    views = np.arange(1, len(sinogram) - 1, max(1, len(sinogram) // 48))
    noise = np.median(np.abs(sinogram[views - 1] - 2 * sinogram[views] + sinogram[views + 1]), axis=0)
    neighbor_noise = ndimage.median_filter(noise, 15, mode="mirror")
    neighbor_variation = ndimage.maximum_filter(variation, footprint=[1, 1, 0, 1, 1], mode="mirror")
    is_defective = is_fluctuating & (
        (noise > 4 * neighbor_noise) | (variation > 3 * neighbor_variation) | (confirmed > variation)
    )
    if np.mean(noise > 0) > 0.8:  # as in any scan that was measured
        for (run,) in ndimage.find_objects(ndimage.label(noise < 0.05 * np.median(noise))[0]):
            is_defective[run] |= run.stop - run.start <= max(4, len(noise) // 50)
    return is_defective


@compiled
def _compute_window_medians(padded: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the median of each window without its slope, and the median distance from that."""
    n_columns = padded.shape[1] - 2 * reach
    median, spread = np.empty((2, len(padded), n_columns))
    windows = np.empty((2 * reach + 1, n_columns))
    for i, row in enumerate(padded):
        for k in range(reach + 1):
            windows[k] = row[k + reach : k + reach + n_columns] - row[k : k + n_columns]
        slope = _compute_column_medians(windows[: reach + 1]) / reach
        for k in range(len(windows)):
            windows[k] = row[k : k + n_columns] - slope * (k - reach)
        median[i] = _compute_column_medians(windows)
        for k in range(len(windows)):
            windows[k] = np.abs(windows[k] - median[i])
        spread[i] = _compute_column_medians(windows)
    return median, spread


@compiled
def _compute_column_medians(windows: np.ndarray) -> np.ndarray:
    """Return each column's median. A bubble sort of whole rows has no branch, and so runs on SIMD vectors."""
    count = len(windows)
    for end in range(count - 1, (count - 1) // 2 - 1, -1):
        for k in range(end):
            lower = windows[k]
            upper = windows[k + 1]
            for j in range(len(lower)):
                a = lower[j]
                b = upper[j]
                lower[j] = a if a < b else b
                upper[j] = b if a < b else a
    return (windows[(count - 1) // 2] + windows[count // 2]) / 2


class _Symmetry(NamedTuple):
    """The mirror symmetry of a profile.

    `center` is the best mirror position near the axis, and `match` the correlation there. `elsewhere` is the best
    correlation far from the axis, and `n_columns` the effective number of detector pixels that take part.
    """

    center: float
    match: float
    elsewhere: float
    n_columns: float


def has_concentric_symmetry(profiles: np.ndarray, centers: np.ndarray, level: float, noise: float) -> bool:
    """Tell whether any row's profile is symmetric about the axis, more than by chance or about any other point."""
    for profile, center in zip(profiles, centers, strict=True):
        if (
            rms(profile) < max(MIN_CONCENTRIC_CONTRAST * level, 1.5 * noise)
            or (symmetry := _measure_symmetry(profile, center)) is None
        ):
            continue
        # A pattern of the detector's own mirrors itself in many places, but does not stop short of its ends.
        edge_width = max(3, len(profile) // 25)
        root = symmetry.n_columns**0.5
        fades_at_ends = max(rms(profile[:edge_width]), rms(profile[-edge_width:])) < 0.15 * rms(profile)
        chance_level = 2 / root if fades_at_ends else max(3.2 / root, 1.15 * symmetry.elsewhere)
        if symmetry.match > np.clip(chance_level, 0.25, 0.8):
            return True
    return False


def protect_concentric_features(
    correction: np.ndarray, center: float, means: np.ndarray, flat: np.ndarray | None
) -> np.ndarray:
    """Return a row's stripe correction, limited within concentric features to what other rows or the flat confirm.

    `means` holds the mean projections of the surrounding rows, the row's own first.
    """
    profile = np.nan_to_num(correction.mean(axis=0))
    if (symmetry := _measure_symmetry(profile, center)) is None:
        return correction
    columns = np.arange(len(profile))
    smooth = ndimage.gaussian_filter1d(profile, 0.7)
    # A pixel counts as concentric if it has no mirror image, or if the profile is locally symmetric there.
    is_concentric = _find_unpaired_pixels(symmetry.center, len(columns))
    for shift, (width, threshold) in itertools.product((-1, 0, 1), SYMMETRY_THRESHOLDS):
        mirrored = np.interp(2 * symmetry.center + shift - columns, columns, smooth, left=0, right=0)
        product, power = (
            ndimage.gaussian_filter1d(p, width) for p in (2 * smooth * mirrored, smooth**2 + mirrored**2)
        )
        is_concentric |= ndimage.maximum_filter1d(product > threshold * power, 9)

    confirmed = np.zeros(len(profile))
    if len(means) > 2:
        confirmed = np.nan_to_num(means[0] - np.median(means, axis=0))
        confirmed -= ndimage.median_filter(confirmed, 15, mode="mirror")
    elif flat is not None:
        confirmed = _project_onto_flat_pattern(profile, flat)
    # The edge of a feature a little off the axis fluctuates like a defective pixel, but stands out less.
    stands_out = np.abs(means[0] - ndimage.median_filter(means[0], 3, mode="mirror")) > np.abs(profile).max()
    is_defective = np.isnan(correction[0]) & stands_out
    return np.where(is_concentric & ~is_defective, confirmed.astype(correction.dtype), correction)


def report_concentric_features(
    profiles: np.ndarray, means: np.ndarray, centers: np.ndarray, are_kept: bool, noise: float
) -> list[Diagnostic]:
    """Return a note on concentric features that were kept, or a warning where they cannot be told from stripes."""
    level = float(np.ptp(means))
    in_air = means < np.minimum(means.min(axis=1, keepdims=True), 0.2 * level) + 0.05 * level
    in_air = ndimage.binary_erosion(in_air, np.ones((1, 9), bool), border_value=1)
    stripes_in_air = rms(profiles[in_air]) if in_air.sum() >= 8 else np.nan
    if are_kept:
        return [_report_kept_features(profiles, centers[0], stripes_in_air, noise)]
    is_unpaired = _find_unpaired_pixels(centers.mean(), profiles.shape[1]) & ~in_air.any(axis=0)
    unpaired = profiles[:, is_unpaired]
    is_in_all_rows = rms(unpaired.mean(axis=0)) > max(0.8 * rms(unpaired), 0.005 * level, 3 * noise)
    if is_unpaired.mean() > 0.2 and is_in_all_rows and rms(unpaired) > 4 * stripes_in_air:
        return [
            make_warning(
                "stripes-or-layers",
                "Ring removal took out stripes that end with the object, and that no opposite ray can check. They may "
                "have been real layers that are concentric with the axis; turn `stripes` off to keep both.",
            )
        ]
    return []


def _report_kept_features(
    profiles: np.ndarray, center: float, stripes_in_air: float, noise: float
) -> Diagnostic:
    """Return a note if the features are confirmed, and otherwise a warning.

    They are confirmed by other rows, by air without stripes or, where there is no air, by near-perfect symmetry.
    """
    is_certain = len(profiles) > 2 or stripes_in_air < max(2 * noise, 0.03 * rms(profiles))
    if not is_certain and np.isnan(stripes_in_air) and (symmetry := _measure_symmetry(profiles[0], center)):
        is_certain = symmetry.match > CERTAIN_SYMMETRY
    if is_certain:
        return make_note(
            "layers-kept",
            "Layers that are concentric with the axis were kept; turn `layers` off if they are the detector's rings.",
        )
    return make_warning(
        "layers-or-stripes",
        "The object has layers that are concentric with the axis, and the detector may have stripes. One "
        "row cannot tell them apart, so rings among the layers were kept; give more rows, or turn `layers` "
        "off to remove both.",
    )


def _find_unpaired_pixels(center: float, count: int) -> np.ndarray:
    """Mark the pixels whose mirror image about `center` lies off the detector."""
    columns = np.arange(count)
    return np.abs(2 * center - columns - columns.mean()) > columns.mean()


def _measure_symmetry(profile: np.ndarray, center: float) -> _Symmetry | None:
    """Return the profile's symmetry about a point near `center`, or None if it has no signal there."""
    columns = np.arange(len(profile))
    profile = np.where(
        np.abs(columns - center) > MAX_CONCENTRIC_OFFSET + 1, ndimage.gaussian_filter1d(profile, 0.7), 0
    )
    product = np.convolve(profile, profile)
    power = np.convolve(profile**2, np.ones(len(profile)))
    distance = np.abs(np.arange(len(product)) / 2 - center)
    if not (near := np.flatnonzero(distance <= MAX_CONCENTRIC_OFFSET)).size or power[near].min() <= 0:
        return None
    match = product / np.maximum(power, power[near].min())
    best = near[np.argmax(match[near])]
    elsewhere = match[distance > max(3 * MAX_CONCENTRIC_OFFSET, len(columns) / 12)].max(initial=0)
    paired = profile[~_find_unpaired_pixels(best / 2, len(columns))]
    squares = paired.astype(float) ** 2
    if not squares.any():
        return None
    squares /= squares.max()  # the fourth powers of a dead row's profile would underflow
    return _Symmetry(best / 2, match[best], elsewhere, squares.sum() ** 2 / (squares @ squares))


def _project_onto_flat_pattern(profile: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the part of a profile that follows the flat field's own pattern, if more does than by chance."""
    pattern = _measure_deviation(np.log(np.maximum(flat, 1e-3 * np.max(flat)))[np.newaxis].astype(float))[0]
    coefficient = pattern @ profile / (pattern @ pattern or np.inf)
    is_significant = abs(coefficient) * rms(pattern) > 4 * rms(profile) / len(profile) ** 0.5
    return coefficient * pattern * is_significant
