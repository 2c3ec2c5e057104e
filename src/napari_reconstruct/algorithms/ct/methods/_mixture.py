"""Every CT kernel as a sum of Gaussians, whose integrals along lines have closed forms."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...core import radial_values


class Mixture(NamedTuple):
    """The kernel ``w(x) sum(heights * exp(-rates |x - y|^2)) w(y)`` with ``w = exp(-nu^2 |x|^2)``."""

    rates: tuple[float, ...]
    heights: tuple[float, ...]
    nu: float

    @classmethod
    def of(cls, kernel: str, epsilon: float, nu: float) -> "Mixture":
        if kernel == "gaussian":
            return cls((epsilon**2,), (1.0,), nu)
        if kernel == "multiscale":
            scales = epsilon / 2.5 ** np.arange(max(1, int(np.log(epsilon / 2) / np.log(2.5)) + 1))
            return cls(tuple(scales**2), tuple(1 / scales / np.sum(1 / scales)), nu)
        rates, heights = _fitted(kernel)
        # The inverse multiquadric has no line integral until it is windowed; sigma is half the diagonal.
        window = 0.25 if kernel == "inverse_multiquadric" else 0.0
        return cls(tuple(rates * epsilon**2 + window), tuple(heights), nu)

    def spectrum(self, frequency_squared: np.ndarray) -> np.ndarray:
        """Return the Fourier transform of the kernel without its weights."""
        pairs = zip(self.rates, self.heights, strict=True)
        return np.sum(
            [h * np.pi / rate * np.exp(-frequency_squared / (4 * rate)) for rate, h in pairs], axis=0
        )

    def mean_diagonal(self, offset: np.ndarray) -> float:
        """Return the mean of the symmetric matrix's diagonal: the unit of the ridge."""
        n2 = self.nu**2
        along = sum(
            h * np.pi / np.sqrt(n2 * (2 * e + n2)) for e, h in zip(self.rates, self.heights, strict=True)
        )
        return float(along * np.mean(np.exp(-2 * n2 * offset**2)))


@functools.cache
def _fitted(kernel: str) -> tuple[np.ndarray, np.ndarray]:
    """Fit the kernel at epsilon = 1. Heights that are not negative keep it positive definite."""
    if kernel == "compact":
        r, rates = np.linspace(0, 2, 400), np.array([4.5, 30.0, 400.0])
    else:
        r, rates = np.geomspace(0.01, 100, 400), 2.0 / 4.5 ** np.arange(8)
    heights = nnls(np.exp(-np.outer(r**2, rates)), radial_values(kernel, r))[0]
    return rates[heights > 0], heights[heights > 0]
