"""Radial basis functions, as functions of distance in units of the kernel's length.

Signs make each kernel conditionally positive definite. Those in `POSITIVE_DEFINITE` need no polynomial
term and are 1 at distance 0. Compiled code names a kernel by its index in `KERNELS`.
"""

import math

import numpy as np

from ._compiled import compiled

POSITIVE_DEFINITE = (
    "gaussian",
    "matern12",
    "matern32",
    "matern52",
    "inverse_multiquadric",
    "wendland",
    "compact",
)
KERNELS = (*POSITIVE_DEFINITE, "thin_plate", "cubic", "linear", "multiquadric")
(
    GAUSSIAN,
    MATERN12,
    MATERN32,
    MATERN52,
    INVERSE_MULTIQUADRIC,
    WENDLAND,
    COMPACT,
    THIN_PLATE,
    CUBIC,
    LINEAR,
    MULTIQUADRIC,
) = range(len(KERNELS))


@compiled
def radial_basis(kernel: int, r: float) -> float:
    """Return the value of one kernel at distance `r`."""
    if kernel == GAUSSIAN:
        return math.exp(-r * r)
    if kernel == MATERN12:
        return math.exp(-r)
    if kernel == MATERN32:
        s = math.sqrt(3.0) * r
        return (1.0 + s) * math.exp(-s)
    if kernel == MATERN52:
        s = math.sqrt(5.0) * r
        return (1.0 + s + s * s / 3.0) * math.exp(-s)
    if kernel == INVERSE_MULTIQUADRIC:
        return 1.0 / math.sqrt(1.0 + r * r)
    if kernel == WENDLAND:
        return max(1.0 - r, 0.0) ** 4 * (4.0 * r + 1.0)
    if kernel == COMPACT:
        return max(1.0 - r, 0.0) ** 2
    if kernel == THIN_PLATE:
        return r * r * math.log(r) if r > 0.0 else 0.0
    if kernel == CUBIC:
        return r * r * r
    if kernel == LINEAR:
        return -r
    return -math.sqrt(1.0 + r * r)


def radial_basis_values(name: str, distances: np.ndarray) -> np.ndarray:
    """Return the named kernel at every one of `distances`."""
    values = np.array(distances, dtype=np.float64, order="C")
    _apply_in_place(KERNELS.index(name), values.reshape(-1))
    return values


@compiled
def _apply_in_place(kernel: int, distances: np.ndarray) -> None:
    for i in range(distances.size):
        distances[i] = radial_basis(kernel, distances[i])


@compiled
def interpolate_table(table: np.ndarray, place: float) -> float:
    """Interpolate a kernel's table linearly, for loops in which its formula would be the main cost."""
    place = min(place, table.size - 2)
    i = np.uint32(place)
    return table[i] + (place - i) * (table[i + np.uint32(1)] - table[i])
