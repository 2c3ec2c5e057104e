"""Zingers: single rays that are far too bright, because a stray photon hit the sensor itself."""

import numpy as np

from ...core import compiled
from ...inverse import noise_level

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
    some, changes = sinogram[order[pairs]], sinogram[order[pairs]] - sinogram[order[pairs - 1]]
    changes = np.abs(changes[:, 2:] - changes[:, :-2])  # which a flickering beam leaves alone
    if not (changes := changes[~np.isnan(changes)]).size:
        return 0
    of_object = _OF_THE_OBJECT * float(np.quantile(changes, 0.95))
    if from_counts:
        of_photons = _BY_CHANCE * 2 * noise_level(np.exp(-some / 2), 2)
        return _drop(sinogram, order, max(_LEAST, of_object), of_photons, np.inf)
    air, peak = np.nanquantile(some, [0.02, 0.99])
    least = max(of_object, _LEAST * float(peak - air))
    return _drop(sinogram, order, least, 0.0, min(float(air), 0) - least) if least else 0


@compiled
def _drop(sinogram: np.ndarray, order: np.ndarray, least: float, of_photons: float, ceiling: float) -> int:
    (views, cells), count = sinogram.shape, 0
    for i in range(views):
        row = sinogram[order[i]]
        before, after = sinogram[order[abs(i - 1)]], sinogram[order[i + 1 if i + 1 < views else i - 1]]
        for j in range(cells):
            if not row[j] < ceiling or row[j] > before[j] - least or row[j] > after[j] - least:
                continue
            low, high, left, right = (
                np.inf,
                -np.inf,
                -np.inf if j else np.inf,
                -np.inf if j < cells - 1 else np.inf,
            )
            for k in range(max(j - 2, 0), min(j + 3, cells)):
                for value in (before[k], after[k]):
                    low, high = value if value < low else low, value if value > high else high
            for k in range(1, _WIDEST + 1):
                first, second = row[max(j - k, 0)], row[min(j + k, cells - 1)]
                left = left if first <= left else np.inf if np.isnan(first) else first
                right = right if second <= right else np.inf if np.isnan(second) else second
            margin = max(least, high - low, of_photons * np.exp(low / 2) if of_photons else 0.0)
            if low <= high and row[j] < min(low, left, right) - margin:
                row[j], count = np.nan, count + 1
    return count
