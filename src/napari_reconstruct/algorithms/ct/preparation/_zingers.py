"""Zingers: single rays that are far too bright, because a stray photon hit the sensor itself."""

import numpy as np

from ...core import compiled
from ...inverse import estimate_white_noise

_LEAST = 0.1  # of attenuation; a fainter one draws no streak
_OF_THE_OBJECT = 2.0  # times what its own details change from view to view
_WIDEST = 3  # cells
_BY_CHANCE = 4.0  # times the noise, beyond the brightest of ten neighbours


def drop_zingers(sinogram: np.ndarray, views: np.ndarray, from_counts: bool) -> int:
    """Make them NaN in a sinogram of attenuation, and return how many there were.

    What belongs to the object shows in the neighbouring views too, and nothing is brighter than air. Values that
    were not made from counts here may have any unit and any sharpness, so there a zinger must be both.
    """
    if min(sinogram.shape) < 8:
        return 0
    order = np.argsort(views % (2 * np.pi), kind="stable")
    pairs = np.arange(1, len(order), max(1, len(order) // 16))
    some = sinogram[order[pairs]]
    if np.isnan(some).all():
        return 0
    air, peak = np.nanquantile(some, [0.05, 0.99]).tolist()
    least = _LEAST * (peak - air)
    of_photons = 0.0
    if from_counts:
        least = _LEAST
        of_photons = _BY_CHANCE * 2 * estimate_white_noise(np.exp(-some / 2), 2)

    def drop(share: float, factor: float, ceiling: float) -> int:
        changes = sinogram[order[pairs]] - sinogram[order[pairs - 1]]
        changes = np.abs(changes[:, 2:] - changes[:, :-2])  # which a flickering beam leaves alone
        changes = changes[~np.isnan(changes)]
        margin = max(least, factor * float(np.quantile(changes, share))) if changes.size else 0.0
        return _drop(sinogram, order, margin, of_photons, ceiling - margin) if margin else 0

    # Those below air go first, since many of them would pass for the object's details.
    return drop(0.7, 3 * _OF_THE_OBJECT, min(air, 0.0)) + (
        drop(0.95, _OF_THE_OBJECT, np.inf) if from_counts else 0
    )


@compiled
def _drop(sinogram: np.ndarray, order: np.ndarray, least: float, of_photons: float, ceiling: float) -> int:
    """Below a `ceiling`, one side in time and any width will do, as hits may come in pairs and in streaks."""
    views, cells = sinogram.shape
    count = 0
    is_sure = ceiling < np.inf
    for i in range(views):
        row = sinogram[order[i]]
        before = sinogram[order[abs(i - 1)]]
        after = sinogram[order[i + 1 if i + 1 < views else i - 1]]
        for j in range(cells):
            if not row[j] < ceiling or (row[j] > before[j] - least) + (row[j] > after[j] - least) > is_sure:
                continue
            low, high = _range(before, j - 2, j + 3)
            other_low, other_high = _range(after, j - 2, j + 3)
            if is_sure and low < other_low < np.inf:
                low = other_low
                high = other_high
            elif not is_sure or low == np.inf:
                low = min(low, other_low)
                high = max(high, other_high)
            reach = _WIDEST * (1 + 2 * is_sure)
            left = _range(row, j - reach, j)[1] if j >= reach and not np.isnan(row[j - 1]) else np.inf
            right = _range(row, j + 1, j + reach + 1)[1] if j + reach < cells else np.inf
            margin = max(least, high - low, of_photons * np.exp(low / 2) if of_photons else 0.0)
            if low <= high and row[j] < min(low, left, right) - margin:
                row[j] = np.nan
                count = count + 1
    return count


@compiled
def _range(row: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    low = np.inf
    high = -np.inf
    for k in range(max(start, 0), min(stop, len(row))):
        low = row[k] if row[k] < low else low
        high = row[k] if row[k] > high else high
    return low, high
