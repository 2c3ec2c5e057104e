"""Zinger removal: outliers that are far too bright, because a stray photon hit the sensor itself."""

import numpy as np

from ...core import compiled
from ...inverse import estimate_white_noise
from ._constants import ZINGER_DETAIL_FACTOR, ZINGER_MIN_DEPTH, ZINGER_MIN_SIGNIFICANCE

_MAX_ZINGER_WIDTH = 3  # detector pixels; it stays beside the kernel that reads it, for numba's cache


def drop_zingers(sinogram: np.ndarray, views: np.ndarray, from_counts: bool) -> int:
    """Set the zingers in a sinogram of attenuation to NaN, and return how many there were.

    What belongs to the object shows in the neighboring views too, and nothing is brighter than air. Values that
    were not made from counts here may have any unit and any sharpness, so there a zinger must be both.
    """
    if min(sinogram.shape) < 8:
        return 0
    order = np.argsort(views % (2 * np.pi), kind="stable")
    pairs = np.arange(1, len(order), max(1, len(order) // 16))
    sample = sinogram[order[pairs]]
    if np.isnan(sample).all():
        return 0
    air, peak = np.nanquantile(sample, [0.05, 0.99]).tolist()
    min_depth = ZINGER_MIN_DEPTH * (peak - air)
    photon_noise = 0.0
    if from_counts:
        min_depth = ZINGER_MIN_DEPTH
        photon_noise = ZINGER_MIN_SIGNIFICANCE * 2 * estimate_white_noise(np.exp(-sample / 2), 2)

    def drop(quantile: float, factor: float, ceiling: float) -> int:
        changes = sinogram[order[pairs]] - sinogram[order[pairs - 1]]
        changes = np.abs(changes[:, 2:] - changes[:, :-2])  # which a flickering beam leaves alone
        changes = changes[~np.isnan(changes)]
        margin = max(min_depth, factor * float(np.quantile(changes, quantile))) if changes.size else 0.0
        return _drop_outliers(sinogram, order, margin, photon_noise, ceiling - margin) if margin else 0

    # Those below air go first, since many of them would pass for the object's details.
    count = drop(0.7, 3 * ZINGER_DETAIL_FACTOR, min(air, 0.0))
    if from_counts:
        count += drop(0.95, ZINGER_DETAIL_FACTOR, np.inf)
    return count


@compiled
def _drop_outliers(
    sinogram: np.ndarray, order: np.ndarray, min_depth: float, photon_noise: float, ceiling: float
) -> int:
    """Set the rays that lie far below all their neighbors to NaN, and count them. `order` sorts the views by angle.

    Below a finite `ceiling`, one neighboring view and any width will do, as hits may come in pairs and in streaks.
    """
    views, n_columns = sinogram.shape
    count = 0
    has_ceiling = ceiling < np.inf
    for i in range(views):
        row = sinogram[order[i]]
        before = sinogram[order[abs(i - 1)]]
        after = sinogram[order[i + 1 if i + 1 < views else i - 1]]
        for j in range(n_columns):
            if (
                not row[j] < ceiling
                or (row[j] > before[j] - min_depth) + (row[j] > after[j] - min_depth) > has_ceiling
            ):
                continue
            low, high = _find_min_max(before, j - 2, j + 3)
            other_low, other_high = _find_min_max(after, j - 2, j + 3)
            if has_ceiling and low < other_low < np.inf:
                low = other_low
                high = other_high
            elif not has_ceiling or low == np.inf:
                low = min(low, other_low)
                high = max(high, other_high)
            reach = _MAX_ZINGER_WIDTH * (1 + 2 * has_ceiling)
            left = _find_min_max(row, j - reach, j)[1] if j >= reach and not np.isnan(row[j - 1]) else np.inf
            right = _find_min_max(row, j + 1, j + reach + 1)[1] if j + reach < n_columns else np.inf
            margin = max(min_depth, high - low, photon_noise * np.exp(low / 2) if photon_noise else 0.0)
            if low <= high and row[j] < min(low, left, right) - margin:
                row[j] = np.nan
                count += 1
    return count


@compiled
def _find_min_max(row: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    low = np.inf
    high = -np.inf
    for k in range(max(start, 0), min(stop, len(row))):
        low = row[k] if row[k] < low else low
        high = row[k] if row[k] > high else high
    return low, high
