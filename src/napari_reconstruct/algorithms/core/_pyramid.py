"""Halving an array and enlarging it again, for work that goes from coarse to fine."""

from collections.abc import Iterable

import numpy as np


def pair_sums(array: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    """Add up neighbouring pairs along each of `axes`. An odd last entry stands alone."""
    for axis in axes:
        rows = np.moveaxis(array, axis, 0)
        sums = rows[::2].copy(order="K")
        sums[: len(rows) // 2] += rows[1::2]
        array = np.moveaxis(sums, 0, axis)
    return array


def upsample(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate the means of pairs linearly back to `shape`."""
    for axis, n in enumerate(shape):
        if coarse.shape[axis] != n:
            rows = np.moveaxis(coarse, axis, 0)
            fine = np.moveaxis(np.repeat(0.75 * coarse, 2, axis), axis, 0)
            fine[2::2] += 0.25 * rows[:-1]
            fine[1:-1:2] += 0.25 * rows[1:]
            fine[0], fine[-1] = rows[0], rows[-1]
            coarse = np.moveaxis(fine[:n], 0, axis)
    return np.ascontiguousarray(coarse)
