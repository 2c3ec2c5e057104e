"""Estimation of white noise in measurements, and the statistics that set a residual beside it."""

import math
from typing import NamedTuple

import numpy as np

from ._constants import NOISE_MARGIN

_MEDIAN_SIZE = {"f": 0.6745, "c": 0.8326}  # of real and of complex noise with a root mean square of 1


def estimate_white_noise(rows: np.ndarray, order: int = 4, parts: int = 1) -> float:
    """Return the root mean square of the noise, from differences of this order along the last axis.

    Differences take out what is smooth, and their median passes over edges. Order 0 is for values that are
    mostly noise. Noise whose strength varies is estimated in several `parts` of the rows.
    """
    order = min(order, rows.shape[-1] - 1)
    rough = np.abs(np.diff(rows, order, axis=-1))
    sizes = (part[part > 0] for part in np.array_split(rough, min(parts, rough.shape[-1]), axis=-1))
    medians = [float(np.median(part)) for part in sizes if part.size]
    unit = _MEDIAN_SIZE["c" if rows.dtype.kind == "c" else "f"] * math.sqrt(math.comb(2 * order, order))
    return math.sqrt(np.mean(np.square(medians))) / unit if medians else 0.0


def rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(np.abs(values), dtype=np.float64))) if values.size else 0.0


def white_noise(like: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return real or complex noise of the array's shape, in single precision, with a root mean square of 1."""
    if not np.iscomplexobj(like):
        return random.standard_normal(like.shape, np.float32)
    return random.standard_normal((*like.shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


class ResidualStatistics(NamedTuple):
    """Root mean squares, in the unit of the data.

    Attributes
    ----------
    residual : float
        The residual of the best image.
    noise : float
        The most that noise would add to it. NaN where that cannot be estimated.
    signal : float
        The part of the data that a geometry error would disturb.
    """

    residual: float
    noise: float
    signal: float

    @property
    def excess(self) -> float:
        """The residual beyond the noise."""
        noise = 0.0 if math.isnan(self.noise) else NOISE_MARGIN * self.noise
        return math.sqrt(max(self.residual - noise, 0)) * math.sqrt(
            self.residual + noise
        )  # squares may overflow

    @property
    def unexplained_fraction(self) -> float:
        """The residual beyond the noise, as a fraction of the signal."""
        return self.excess / max(self.signal, self.excess) if self.excess else 0.0
