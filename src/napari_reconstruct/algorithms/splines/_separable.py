"""Products of one-dimensional splines, for fits that use the same few functions hundreds of times."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ._along_axis import along

_OVERLAP = 4  # how far apart two cubic splines, or their differences, may be and still meet


class Separable:
    """The Kronecker product of `matrices`, each of which has a row a point and a column a function."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self.matrices, self.counts = list(matrices), [matrix.shape[1] for matrix in matrices]
        self._rows = [sparse.csr_array(matrix) for matrix in matrices]
        self._columns = [sparse.csr_array(matrix.T) for matrix in matrices]

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        # The largest product is along the first axis, where whole lines are added at once.
        return _applied(reversed(list(enumerate(self._rows))), coefficients.reshape(self.counts))

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of `at_points`."""
        return _applied(enumerate(self._columns), values).ravel()

    def normal(self, weights: np.ndarray) -> np.ndarray:
        """Return the matrix of the weighted sums of each two functions' product."""
        products, rows, columns = self._pairs
        matrix = np.zeros((math.prod(self.counts),) * 2)
        matrix[rows, columns] = matrix[columns, rows] = _applied(enumerate(products), weights)
        return matrix

    @functools.cached_property
    def _pairs(self) -> tuple[list[sparse.csr_array], np.ndarray, np.ndarray]:
        """Return the products of the functions that meet, and their places. Symmetry spares half on one axis."""
        apart = [np.subtract.outer(np.arange(count), np.arange(count)) for count in self.counts]
        pairs = [
            np.nonzero((gap <= _OVERLAP) & (gap >= (-_OVERLAP if axis else 0)))
            for axis, gap in enumerate(apart)
        ]
        products = [
            sparse.csr_array(columns[i].multiply(columns[j]))
            for columns, (i, j) in zip(self._columns, pairs, strict=True)
        ]
        rows, columns = (
            np.asarray(np.ravel_multi_index(np.ix_(*side), self.counts)) for side in zip(*pairs, strict=True)
        )
        return products, rows, columns


def _applied(matrices: Iterable[tuple[int, sparse.csr_array]], array: np.ndarray) -> np.ndarray:
    array = np.asarray(array, float)
    for axis, matrix in matrices:
        array = along(matrix, array, axis)
    return array
