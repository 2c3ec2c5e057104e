"""Separable (tensor-product) bases, applied one axis at a time so that no Kronecker product is formed.

The bases follow K. Van Leemput, "Smoothing and Interpolation".
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.interpolate import BSpline

from ..core import (
    Progress,
    compiled,
    forward_dct,
    inverse_dct,
    laplacian_spectrum,
    require_memory,
    run_chunks,
)

_BANDWIDTH = 4  # the largest index offset at which two cubic B-splines, or their differences, overlap


def multiply_along(
    matrix: np.ndarray | sparse.csr_array, array: np.ndarray, axis: int, progress: Progress | None = None
) -> np.ndarray:
    """Return the product of `matrix` with every line of `array` along `axis`, in the array's precision."""
    before = array.shape[:axis]
    after = array.shape[axis + 1 :]
    lines = np.ascontiguousarray(array).reshape(math.prod(before), array.shape[axis], math.prod(after))
    count = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        dense = matrix.astype(array.dtype, copy=False)
        product = dense @ lines if lines.shape[2] > 1 else lines[..., 0] @ dense.T
        return product.reshape(*before, count, *after)
    product = np.empty((len(lines), count, lines.shape[2]), array.dtype)
    entries = (
        matrix.indptr.astype(np.uint64),
        matrix.indices.astype(np.uint64),
        matrix.data.astype(array.dtype),
    )
    work_per_row = lines.shape[2] * max(1, matrix.nnz // count)
    run_chunks(
        lambda start, stop: _multiply(start, stop, *entries, lines, product),
        len(lines) * count,
        chunk=max(1, 1_000_000 // work_per_row),
        progress=progress,
    )
    return product.reshape(*before, count, *after)


@compiled
def _multiply(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    """Multiply a CSR matrix with axis 1 of `lines`. `start` and `stop` count the rows of `out` through axis 0."""
    count, width = out.shape[1:]
    for line in range(start // count, (stop - 1) // count + 1):
        for row in range(np.uint64(max(start - line * count, 0)), np.uint64(min(stop - line * count, count))):
            first = indptr[row]
            end = indptr[row + np.uint64(1)]
            if width == 1:
                total = weights.dtype.type(0)
                for entry in range(first, end):
                    total += weights[entry] * lines[line, indices[entry], 0]
                out[line, row, 0] = total
                continue
            target = out[line, row]
            for i in range(width):
                target[i] = 0
            for entry in range(first, end):
                source = lines[line, indices[entry]]
                weight = weights[entry]
                for i in range(width):
                    target[i] += weight * source[i]


class SeparableBasis:
    """The Kronecker product B of `matrices`, each of shape (points, functions) for one axis."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self.matrices = list(matrices)
        self.counts = [matrix.shape[1] for matrix in matrices]
        self._rows = [sparse.csr_array(matrix) for matrix in matrices]
        self._columns = [sparse.csr_array(matrix.T) for matrix in matrices]

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        """Return ``B @ coefficients``, in the shape of the grid."""
        # The largest product is along the first axis, where whole lines are added at once.
        return _multiply_axes(reversed(list(enumerate(self._rows))), coefficients.reshape(self.counts))

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """Return ``B.T @ values``, flat."""
        return _multiply_axes(enumerate(self._columns), values).ravel()

    def normal_matrix(self, weights: np.ndarray) -> np.ndarray:
        """Return ``B.T @ diag(weights) @ B``."""
        products, rows, columns = self._pairs
        matrix = np.zeros((math.prod(self.counts),) * 2)
        matrix[rows, columns] = matrix[columns, rows] = _multiply_axes(enumerate(products), weights)
        return matrix

    @functools.cached_property
    def _pairs(self) -> tuple[list[sparse.csr_array], np.ndarray, np.ndarray]:
        """Return the products of overlapping functions for each axis, and their rows and columns in the normal matrix.

        Symmetry spares half of the pairs on the first axis.
        """
        index_offsets = [np.subtract.outer(np.arange(count), np.arange(count)) for count in self.counts]
        pairs = [
            np.nonzero((offset <= _BANDWIDTH) & (offset >= (-_BANDWIDTH if axis else 0)))
            for axis, offset in enumerate(index_offsets)
        ]
        products = [
            sparse.csr_array(columns[i].multiply(columns[j]))
            for columns, (i, j) in zip(self._columns, pairs, strict=True)
        ]
        rows, columns = (
            np.asarray(np.ravel_multi_index(np.ix_(*side), self.counts)) for side in zip(*pairs, strict=True)
        )
        return products, rows, columns


def _multiply_axes(matrices: Iterable[tuple[int, sparse.csr_array]], array: np.ndarray) -> np.ndarray:
    array = np.asarray(array, float)
    for axis, matrix in matrices:
        array = multiply_along(matrix, array, axis)
    return array


def basis_functions(basis: str, size: int, count: int, order: int) -> np.ndarray | sparse.csr_array:
    """Return the design matrix (size, count), which Van Leemput calls Phi. It is sparse for B-splines."""
    x = np.arange(size, dtype=float)
    if basis == "cosine":
        return np.cos(np.pi * np.outer(x + 0.5, np.arange(count)) / size)
    if basis == "polynomial":
        return _orthonormal_polynomials(size, count)
    order = min(order, count - 1)
    if order == 0:
        return sparse.csr_array((np.ones(size), ((x + 0.5) * count // size).astype(int), np.arange(size + 1)))
    # Evenly spaced splines with not-a-knot ends: they hold polynomials exactly, and stay well
    # conditioned up to one function a pixel.
    inner = (np.arange(count - order - 1) + (order + 1) / 2) * (size - 1) / (count - 1)
    return BSpline.design_matrix(
        x, np.concatenate([[0] * (order + 1), inner, [size - 1] * (order + 1)]), order
    )


def _orthonormal_polynomials(size: int, count: int) -> np.ndarray:
    """Build each degree from the last, as powers of x would lose all precision beyond degree 20."""
    x = np.linspace(-1, 1, size)
    columns = np.full((count, size), size**-0.5)
    for degree in range(1, count):
        column = x * columns[degree - 1]
        for _ in range(2):
            column -= (columns[:degree] @ column) @ columns[:degree]
        columns[degree] = column / np.linalg.norm(column)
    return columns.T


class AxisBasis(NamedTuple):
    """The orthonormal functions ``functions @ mixing``, or the first cosines where `functions` is None.

    `roughness` holds each one's sum of squared differences. They are orthogonal in that measure too.
    """

    size: int
    roughness: np.ndarray
    functions: np.ndarray | sparse.csr_array | None = None
    mixing: np.ndarray | None = None

    @classmethod
    def from_options(cls, basis: str, size: int, count: int, order: int, is_penalized: bool) -> "AxisBasis":
        # With a function for every pixel, all bases span the same space.
        if count == size or (basis == "cosine" and count > 128):
            return cls(size, laplacian_spectrum([size])[:count])
        require_memory(
            40.0 * count * (count if basis == "bspline" else size), "This basis", "use fewer functions"
        )
        functions = basis_functions(basis, size, count, order)
        differences = functions[1:] - functions[:-1]
        gram, difference_gram = (m.T @ m for m in (functions, differences))
        if not isinstance(functions, np.ndarray):
            gram = gram.toarray()
            difference_gram = difference_gram.toarray()
        if not is_penalized:
            mixing = linalg.lapack.dtrtri(linalg.cholesky(gram))[0]
            return cls(size, np.zeros(count), functions, np.where(np.abs(mixing) > 1e-18, mixing, 0))
        roughness, mixing = linalg.eigh(difference_gram, gram)
        return cls(size, np.maximum(roughness, 0), functions, mixing)

    def reduce(self, array: np.ndarray, axis: int) -> np.ndarray:
        """Return the inner products with the functions along `axis`. `mix` then makes them coefficients."""
        if self.functions is None:
            spectrum = forward_dct(array, [axis])
            if self.roughness.size < self.size:
                return np.take(spectrum, range(self.roughness.size), axis)
            return spectrum
        transposed = self.functions.T
        return multiply_along(
            transposed if isinstance(transposed, np.ndarray) else transposed.tocsr(), array, axis
        )

    def mix(self, array: np.ndarray, axis: int, back: bool = False) -> np.ndarray:
        """Apply the transpose of `mixing`, or with `back` the matrix itself."""
        if self.mixing is None:
            return array
        return multiply_along(self.mixing if back else self.mixing.T, array, axis)

    def expand(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The adjoint of `reduce`."""
        if self.functions is not None:
            return multiply_along(self.functions, array, axis)
        if self.roughness.size < self.size:
            return fft.idct(array, n=self.size, axis=axis, norm="ortho")
        return inverse_dct(array, [axis])
