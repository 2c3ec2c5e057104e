"""The kriging system of a few points, which cross-validation, gridding and the uncertainty map all solve.

This is kriging with an unknown mean: M. L. Stein, "Interpolation of Spatial Data: Some Theory for Kriging", 1999.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import CUBIC, KERNELS, THIN_PLATE, compiled, pivoted_solve, radial_basis, run_chunks

_MIN_NUGGET = 1e-11  # of the matrix's largest entry, which keeps it invertible


class CovarianceModel(NamedTuple):
    """A kernel whose length along axis i, with the last two axes rotated by `angle`, is ``length * stretch[i]``."""

    kernel: str
    length: float
    nugget: float
    stretch: tuple[float, ...]
    angle: float

    @property
    def code(self) -> int:
        return KERNELS.index(self.kernel)

    @property
    def transform(self) -> np.ndarray:
        """The matrix that, from the right, puts rows of coordinates into units of the kernel's length."""
        rotation = np.eye(len(self.stretch))
        if len(rotation) > 1:
            cos, sin = math.cos(self.angle), math.sin(self.angle)
            rotation[-2:, -2:] = [[cos, -sin], [sin, cos]]
        return rotation / (self.length * np.array(self.stretch))

    def to_kernel_units(self, points: np.ndarray) -> np.ndarray:
        """Return points in units of the kernel's length, with zeros added to make three columns."""
        return np.ascontiguousarray(
            np.dot(points, np.pad(self.transform, ((0, 0), (0, 3 - len(self.stretch)))))
        )


def predict(
    model: CovarianceModel, offsets: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the prediction at the origin from each row of neighbours, and its variance without the nugget.

    `offsets` is (targets, neighbours, ndim), and the first `counts` of each row are used.
    """
    scaled = model.to_kernel_units(offsets.reshape(-1, offsets.shape[2])).reshape(*offsets.shape[:2], 3)
    out = np.empty((2, len(scaled)))
    run_chunks(
        lambda a, b: _predict(
            model.code, model.nugget, scaled[a:b], values[a:b], counts[a:b], out[0, a:b], out[1, a:b]
        ),
        len(scaled),
    )
    return out[0], out[1]


def restricted_deviance(model: CovarianceModel, points: np.ndarray, values: np.ndarray) -> float:
    """Return minus twice the log of the restricted likelihood at the best sill, up to a constant of the kernel."""
    n = len(points)
    system = np.empty((n + 4, n + 4))
    weights = np.concatenate([values, np.zeros(4)])
    size = fill_system(
        model.code, model.nugget, model.to_kernel_units(points - points.mean(axis=0)), n, system
    )
    if not pivoted_solve(system, weights, size) or (energy := float(weights[:n] @ values)) <= 0:
        return 1e30
    trend_terms = 1 if size == n + 1 else 1 + points.shape[1]
    return float(np.log(np.abs(np.diag(system)[:size])).sum() + (n - trend_terms) * math.log(energy))


@compiled
def fill_system(kernel: int, nugget: float, points: np.ndarray, n: int, system: np.ndarray) -> int:
    """Write the kriging matrix of `n` points, bordered by the polynomial trend, and return its size."""
    size = n + (4 if kernel in (THIN_PLATE, CUBIC) else 1)
    largest = 1e-300
    for i in range(n):
        system[i, n] = system[n, i] = 1.0
        for axis in range(size - n - 1):
            system[i, n + 1 + axis] = system[n + 1 + axis, i] = points[i, axis]
        for j in range(i + 1):
            squared_distance = (
                (points[i, 0] - points[j, 0]) ** 2
                + (points[i, 1] - points[j, 1]) ** 2
                + (points[i, 2] - points[j, 2]) ** 2
            )
            system[i, j] = system[j, i] = radial_basis(kernel, math.sqrt(squared_distance))
            largest = max(largest, abs(system[i, j]))
    for i in range(n):
        system[i, i] += max(nugget, _MIN_NUGGET * largest)
    for i in range(n, size):
        for j in range(n, size):
            # A slope that the points leave open, as across a line of them, comes out as zero.
            system[i, j] = -1e-10 if i == j > n else 0.0
    return size


@compiled
def _predict(
    kernel: int,
    nugget: float,
    offsets: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Write the kriging `mean` and `variance` at the origin of each row of `offsets`."""
    max_size = offsets.shape[1] + 4
    system = np.empty((max_size, max_size))
    weights = np.empty(max_size)
    covariances = np.empty(max_size)
    for t in range(len(offsets)):
        n = counts[t]
        points = offsets[t]
        size = fill_system(kernel, nugget, points, n, system)
        for i in range(size):
            if i < n:
                covariances[i] = radial_basis(
                    kernel, math.sqrt(points[i, 0] ** 2 + points[i, 1] ** 2 + points[i, 2] ** 2)
                )
            else:
                covariances[i] = i == n
            weights[i] = covariances[i]
        mean[t] = 0.0
        variance[t] = radial_basis(kernel, 0.0)
        if pivoted_solve(system, weights, size):
            for i in range(n + 1):
                mean[t] += weights[i] * values[t, i] if i < n else 0.0
                variance[t] -= weights[i] * covariances[i]
