"""The kernel method in closed form: each kernel as a sum of Gaussians, and a dense matrix with a row for each line.

The names follow De Marchi, Iske and Sironi: E is epsilon squared and t a line's offset.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from ...core import Progress, compiled, interpolate_table, radial_basis_values, run_chunks
from ..geometry._ray_operator import RayOperator

_TAIL = 5.0  # exp(-5^2) is below the rounding of everything else
_STEPS = 2048
_BELL = np.exp(-((np.arange(_STEPS * _TAIL + 2) / _STEPS) ** 2))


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
        rates, heights = _fit_gaussians(kernel)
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
def _fit_gaussians(kernel: str) -> tuple[np.ndarray, np.ndarray]:
    """Fit the kernel at epsilon = 1. Heights that are not negative keep it positive definite."""
    if kernel == "compact":
        r = np.linspace(0, 2, 400)
        rates = np.array([4.5, 30.0, 400.0])
    else:
        r = np.geomspace(0.01, 100, 400)
        rates = 2.0 / 4.5 ** np.arange(8)
    heights = nnls(np.exp(-np.outer(r**2, rates)), radial_basis_values(kernel, r))[0]
    return rates[heights > 0], heights[heights > 0]


def matrix(
    rows: RayOperator, columns: RayOperator, kernel: Mixture, symmetric: bool, progress: Progress
) -> np.ndarray:
    """Return the integral along each of `rows` of the weighted basis function of each of `columns`."""
    entries = np.zeros((len(rows), len(columns)))
    first, second = (np.stack([r.offset, np.cos(r.angle), np.sin(r.angle)], axis=1) for r in (rows, columns))
    mirrored = symmetric and rows is columns

    def fill(start: int, stop: int) -> None:
        others = second[:stop] if mirrored else second
        for rate, height in zip(kernel.rates, kernel.heights, strict=True):
            _add_entries(
                first[start:stop], others, rate, height, kernel.nu**2, symmetric, entries[start:stop]
            )

    run_chunks(fill, len(rows), chunk=128, progress=progress)
    return np.tril(entries) + np.tril(entries, -1).T if mirrored else entries


def factorise(entries: np.ndarray, ridge: float, symmetric: bool) -> Callable[[np.ndarray], np.ndarray]:
    """Return the solver of the system with `ridge` times its mean diagonal added."""
    system = np.array(entries.T if symmetric else entries, order="F")
    system[np.diag_indices_from(system)] += max(ridge, 1e-12) * np.mean(np.diag(entries))
    if symmetric:
        return functools.partial(linalg.cho_solve, linalg.cho_factor(system, True, True, False))
    return functools.partial(linalg.lu_solve, linalg.lu_factor(system, True, False))


def image(
    rays: RayOperator, weights: np.ndarray, kernel: Mixture, symmetric: bool, progress: Progress
) -> np.ndarray:
    """Return the sum of the basis functions at the pixel centers, times the weight function.

    Each Gaussian of a basis function is a ridge along its line times a factor that all lines share.
    """
    x, y = rays.grid.coordinates()
    cos = np.cos(rays.angle)
    sin = np.sin(rays.angle)
    total = np.zeros(rays.grid.shape)

    def add_rows(start: int, stop: int) -> None:
        for rate, height in zip(kernel.rates, kernel.heights, strict=True):
            a = rate + symmetric * kernel.nu**2
            ridges = np.zeros((stop - start, x.size))
            _add_ridges(
                x[0], y[start:stop, 0], rays.offset * a / rate, cos, sin, weights, rate / a**0.5, ridges
            )
            fall = kernel.nu**2 * (1 + symmetric * rate / a) * (x**2 + y[start:stop] ** 2)
            total[start:stop] += height * math.sqrt(np.pi / a) * np.exp(-fall) * ridges

    run_chunks(add_rows, y.size, chunk=8, progress=progress)
    return total


@compiled
def _add_entries(
    rows: np.ndarray,
    columns: np.ndarray,
    e: float,
    height: float,
    nu2: float,
    symmetric: bool,
    out: np.ndarray,
) -> None:
    a = e + nu2
    for k in range(len(rows)):
        tk = rows[k, 0]
        for j in range(len(columns)):
            tj = columns[j, 0]
            c = rows[k, 1] * columns[j, 1] + rows[k, 2] * columns[j, 2]
            if symmetric:
                d = a * a - e * e * c * c
                exponent = (a * a - e * e) * (a * (tk * tk + tj * tj) - 2 * e * c * tk * tj) / d
            else:  # the paper's Theorem 5.1
                d = e * (e * (1 - c * c) + nu2)
                exponent = nu2 * (tk * tk + e * e * (tj - tk * c) ** 2 / d)
            if exponent < 40:
                out[k, j] += height * math.pi / math.sqrt(d) * math.exp(-exponent)


@compiled
def _add_ridges(
    x: np.ndarray,
    y: np.ndarray,
    crest: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    weights: np.ndarray,
    sharpness: float,
    out: np.ndarray,
) -> None:
    pitch = x[1] - x[0] if x.size > 1 else 1.0
    for j in range(crest.size):
        step = sharpness * cos[j] * pitch
        step = step if abs(step) > 1e-12 else 1e-12
        for row in range(y.size):
            at_first = sharpness * (x[0] * cos[j] + y[row] * sin[j] - crest[j])
            middle = -at_first / step
            reach = _TAIL / abs(step)
            for column in range(
                max(math.ceil(middle - reach), 0), min(math.floor(middle + reach) + 1, x.size)
            ):
                out[row, np.uint64(column)] += weights[j] * interpolate_table(
                    _BELL, abs(at_first + column * step) * _STEPS
                )
