"""The smoothing bases of one axis, made orthonormal and sorted by roughness."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.interpolate import BSpline

from ..core import from_cosines, laplacian_spectrum, require_memory, to_cosines
from ._along_axis import along


def basis_functions(basis: str, size: int, count: int, order: int) -> np.ndarray | sparse.csr_array:
    """Return the slides' matrix Phi: `count` functions at `size` pixels."""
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
    x, columns = np.linspace(-1, 1, size), np.full((count, size), size**-0.5)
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
    def of(cls, basis: str, size: int, count: int, order: int, penalised: bool) -> "AxisBasis":
        # With a function for every pixel, all bases span the same space.
        if count == size or (basis == "cosine" and count > 128):
            return cls(size, laplacian_spectrum([size])[:count])
        require_memory(
            40.0 * count * (count if basis == "bspline" else size), "This basis", "use fewer functions"
        )
        functions = basis_functions(basis, size, count, order)
        differences = functions[1:] - functions[:-1]
        gram, rough = (m.T @ m for m in (functions, differences))
        if not isinstance(functions, np.ndarray):
            gram, rough = gram.toarray(), rough.toarray()
        if not penalised:
            mixing = linalg.lapack.dtrtri(linalg.cholesky(gram))[0]
            return cls(size, np.zeros(count), functions, np.where(np.abs(mixing) > 1e-18, mixing, 0))
        roughness, mixing = linalg.eigh(rough, gram)
        return cls(size, np.maximum(roughness, 0), functions, mixing)

    def reduce(self, array: np.ndarray, axis: int) -> np.ndarray:
        """Return the products with the functions. `mix` then makes them coefficients."""
        if self.functions is None:
            return (
                np.take(to_cosines(array, [axis]), range(self.roughness.size), axis)
                if self.roughness.size < self.size
                else to_cosines(array, [axis])
            )
        transposed = self.functions.T
        return along(transposed if isinstance(transposed, np.ndarray) else transposed.tocsr(), array, axis)

    def mix(self, array: np.ndarray, axis: int, back: bool = False) -> np.ndarray:
        return array if self.mixing is None else along(self.mixing if back else self.mixing.T, array, axis)

    def expand(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The adjoint of `reduce`."""
        if self.functions is not None:
            return along(self.functions, array, axis)
        if self.roughness.size < self.size:
            return fft.idct(array, n=self.size, axis=axis, norm="ortho")
        return from_cosines(array, [axis])
