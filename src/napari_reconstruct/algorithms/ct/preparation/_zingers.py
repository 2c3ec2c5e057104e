"""Zingers: single rays that are far too bright, because a stray photon hit the sensor itself."""

import numpy as np

from ...core import compiled
from ...inverse import noise_level

_LEAST = 0.05  # of attenuation; a fainter one draws no streak
_BY_CHANCE = 4.0  # times the noise, beyond the brightest of ten neighbours


def drop_zingers(sinogram: np.ndarray, views: np.ndarray, from_counts: bool) -> int:
    """Make them NaN in a sinogram of attenuation, and return how many there were.

    What belongs to the object shows in the neighbouring views too, and nothing is brighter than air. Values that
    were not made from counts here may have any unit and any sharpness, so there a zinger must be both.
    """
    if min(sinogram.shape) < 8:
        return 0
    some = sinogram[:: max(1, len(sinogram) // 16)]
    some = some[~np.isnan(some).all(axis=1)]
    if not some.size:
        return 0
    order = np.argsort(views % (2 * np.pi), kind="stable")
    air, peak = np.nanquantile(some, [0.02, 0.99])
    if not from_counts:
        least = max(_BY_CHANCE * noise_level(some, 2), _LEAST * (peak - air))
        return _drop(sinogram, order, least, 0.0, min(air, 0) - least) if least else 0
    return _drop(sinogram, order, _LEAST, _BY_CHANCE * 2 * noise_level(np.exp(-some / 2), 2), np.inf)


@compiled
def _drop(sinogram: np.ndarray, order: np.ndarray, least: float, of_photons: float, ceiling: float) -> int:
    (views, cells), count = sinogram.shape, 0
    for i in range(views):
        row = sinogram[order[i]]
        before, after = sinogram[order[abs(i - 1)]], sinogram[order[i + 1 if i + 1 < views else i - 1]]
        for j in range(cells):
            if not row[j] < ceiling or row[j] > before[j] - least or row[j] > after[j] - least:
                continue
            low, high, beside = np.inf, -np.inf, -np.inf
            for k in range(max(j - 2, 0), min(j + 3, cells)):
                for value in (before[k], after[k]):
                    low, high = value if value < low else low, value if value > high else high
            for k in range(max(j - 4, 0), min(j + 5, cells)):  # a view that is bright as a whole has none
                beside = row[k] if row[k] > beside else beside
            margin = max(least, high - low, of_photons * np.exp(low / 2) if of_photons else 0.0)
            if low <= high and row[j] < min(low, beside) - margin:
                row[j], count = np.nan, count + 1
    return count
