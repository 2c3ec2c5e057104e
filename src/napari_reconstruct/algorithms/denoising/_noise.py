"""The noise of one channel, and the change of scale that makes it white with a variance of 1."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import frequencies, from_cosines, to_cosines

WEAKEST = 0.01  # of the spectrum's peak; whitening below that would lift rounding errors and ring
_SOON, _SPREAD = 0.8, 0.6  # how the root's bias sets in, with the photons and with the read noise


class Noise(NamedTuple):
    """Its variance at a pixel of value v is ``deviation**2 + max(gain * (v - level), 0)``.

    With a gain, `level` is that of the darkest parts, and `deviation` their noise. `spectrum` has a factor for
    each of `spectrum_terms`, whose sum is the logarithm of the power. White noise has none.
    """

    deviation: float
    level: float = 0.0
    gain: float = 0.0
    spectrum: tuple[float, ...] = ()

    @property
    def unit(self) -> float:
        """What a step of 1 in the stabilised image is, at `level`."""
        return math.hypot(self.deviation, (3 / 8) ** 0.5 * self.gain)

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.deviation**2 + np.maximum(self.gain * (values - self.level), 0)

    def stabilised(self, values: np.ndarray) -> np.ndarray:
        """Return the generalised Anscombe transform. Beneath `level` it is a line, or read noise would grow a tail."""
        x, slope = (values - self.level) / self.unit, self.gain / self.unit
        return 2 * x / (1 + np.sqrt(1 + np.maximum(slope * x, 0))) if slope else x

    def restored(self, stable: np.ndarray) -> np.ndarray:
        """Return about the mean of noisy values whose transform has this mean."""
        slope = self.gain / self.unit
        x = stable * (1 + np.maximum(slope / 4 * stable, 0))
        if slope:  # a root lowers the mean by a quarter of a photon, and by less near the line
            x -= (
                slope
                / 4
                * np.expm1(
                    -np.maximum(math.copysign(_SOON, slope) * x + _SPREAD * self.deviation / self.unit, 0)
                )
            )
        return self.level + self.unit * x

    def power(self, shape: Sequence[int]) -> np.ndarray:
        """Return the variance of each cosine, raised to what whitening assumes. The true one has a mean of 1."""
        peak, mean = _extent(self.spectrum)
        return np.maximum(np.exp(_logarithm(self.spectrum, frequencies(shape)) - peak), WEAKEST) / mean

    def whitened(self, image: np.ndarray, power: float = -0.5) -> np.ndarray:
        if not any(self.spectrum):
            return image
        return from_cosines(to_cosines(image) * (self.power(image.shape) ** power).astype(np.float32))

    def coloured(self, image: np.ndarray) -> np.ndarray:
        return self.whitened(image, 0.5)

    def correlations(self) -> list[float]:
        """Return the correlation of neighbours along each axis."""
        grid = _grid(len(self.spectrum) // 2)
        power = np.exp((log := _logarithm(self.spectrum, grid)) - log.max())
        return [float(np.mean(power * np.cos(frequency)) / power.mean()) for frequency in grid]


def spectrum_terms(grid: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return two terms for each axis, with q = sin(frequency / 2)**2, and the product of the last two axes' q.

    The first is q. The second is what ``-log(1 - q)``, of a shift by half a pixel, has beyond that.
    """
    q = [0.98 * np.sin(frequency / 2) ** 2 for frequency in grid]
    return [*(term for each in q for term in (each, -np.log1p(-each) - each)), q[-2] * q[-1]]


def _logarithm(spectrum: Sequence[float], grid: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(
        np.add, (a * term for a, term in zip(spectrum, spectrum_terms(grid), strict=True))
    )


def _grid(axes: int) -> tuple[np.ndarray, ...]:
    count = 32 if axes <= 3 else 12
    return np.ix_(*[math.pi * (np.arange(count) + 0.5) / count] * axes)


@functools.lru_cache(16)
def _extent(spectrum: tuple[float, ...]) -> tuple[float, float]:
    """Return the logarithm's peak, and the mean power as a share of the peak."""
    log = _logarithm(spectrum, _grid(len(spectrum) // 2))
    return float(log.max()), float(np.exp(log - log.max()).mean())
