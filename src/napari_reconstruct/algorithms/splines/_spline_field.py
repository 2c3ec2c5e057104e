"""A smooth field of a few cubic B-splines, fitted by penalized least squares to a subsampled image.

Also here are the kernels that it needs: morphological filters that equal scipy.ndimage's but are several times
faster, and a Cholesky factorization for banded matrices. They avoid BLAS, whose threads cost more than they give on
hundreds of small systems, and a hundred times more on a busy machine.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, back_substitute, compiled, forward_substitute
from ..inverse import choose, inner_product
from ._bases import SeparableBasis, basis_functions, multiply_along
from ._constants import (
    EARLY_GRADIENT_ITERATIONS,
    EDGE_THRESHOLD,
    EDGE_WINDOW,
    FOLDS,
    GRADIENT_BLOCKS,
    GRADIENT_ITERATIONS,
    SMOOTHING_WIDTHS,
)


def matvec(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return ``matrix @ vector`` without BLAS."""
    return np.einsum("ij,j->i", matrix, vector)


@compiled
def factorize(
    matrix: np.ndarray, penalty_matrix: np.ndarray, weight: float, factor: np.ndarray
) -> np.ndarray:
    """Write the Cholesky factor of ``matrix + weight * penalty_matrix`` into the lower half of `factor`.

    Return `factor`. A tiny ridge keeps the null space of a singular matrix small. Nothing is allocated, since fresh
    memory costs more than the arithmetic.
    """
    n = len(matrix)
    ridge = max(1e-12 * (np.trace(matrix) + weight * np.trace(penalty_matrix)) / n, 1e-100)
    for i in range(n):
        for j in range(np.uint64(i + 1)):
            factor[i, j] = matrix[i, j] + weight * penalty_matrix[i, j]
        first = 0
        while first < i and factor[i, first] == 0:
            first += 1
        for j in range(first, i + 1):
            total = factor[i, j]
            for k in range(np.uint64(first), np.uint64(j)):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(max(total, 0.0) + ridge)
    return factor


def open_by_box(values: np.ndarray, window: Sequence[int], stays_inside: bool = False) -> np.ndarray:
    """Return the grey opening by a box of odd sides, which reaches over the border unless it `stays_inside`."""
    eroded = -box_maximum(-values, window)
    lowest = values.min()
    for axis, side in enumerate(window if stays_inside else ()):
        lines = np.moveaxis(eroded, axis, 0)
        radius = min(side // 2, (len(lines) - 1) // 2)
        lines[:radius] = lines[len(lines) - radius :] = lowest
    return box_maximum(eroded, window)


def box_maximum(values: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """Return the maximum filter over a box of odd sides, clipped to the array."""
    for axis, side in enumerate(window):
        if side > 1:
            moved = np.ascontiguousarray(np.moveaxis(values, axis, 0))
            lines = moved.reshape(len(moved), math.prod(moved.shape[1:]))
            values = np.moveaxis(
                _running_maximum(lines, min(side // 2, len(lines))).reshape(moved.shape), 0, axis
            )
    return np.ascontiguousarray(values)


def dilate(mask: np.ndarray) -> np.ndarray:
    """Return the binary dilation by one point along each axis."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        source = np.moveaxis(mask, axis, 0)
        target = np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


@compiled
def _running_maximum(lines: np.ndarray, radius: int) -> np.ndarray:
    """Return the maximum within `radius` along axis 0 of a 2D array.

    Van Herk's method: any window is the end of one block of its size and the start of the next.
    """
    (size, width) = lines.shape
    side = 2 * radius + 1
    out = np.empty_like(lines)
    running = np.empty(width, lines.dtype)
    for first in range(0, size, side):
        middle = min(first + radius, size - 1)
        running[:] = lines[middle]
        for row in range(first + side - 1, first - 1, -1):
            source = lines[min(max(row - radius, 0), middle)]
            for i in range(width):
                running[i] = max(running[i], source[i])
            if row < size:
                for i in range(width):
                    out[row, i] = running[i]
        running[:] = lines[middle]
        for row in range(first, min(first + side, size)):
            source = lines[min(row + radius, size - 1)]
            for i in range(width):
                running[i] = max(running[i], source[i])
                out[row, i] = max(out[row, i], running[i])
    return out


@dataclass(frozen=True)
class SubsampledGrid:
    """Every `strides`-th pixel of an image of shape `sizes`, whose pixels are `spacing` apart."""

    sizes: tuple[int, ...]
    spacing: tuple[float, ...]
    strides: tuple[int, ...]

    @classmethod
    def from_shape(cls, sizes: Sequence[int], spacing: Sequence[float], max_points: int) -> "SubsampledGrid":
        """Return about the finest grid of at most `max_points`, as isotropic as the pixels allow."""
        step = min(spacing)
        extent = max(np.multiply(sizes, spacing))
        while True:
            strides = tuple(
                min(max(round(step / d), 1), max(n // 8, 1)) for n, d in zip(sizes, spacing, strict=True)
            )
            points = math.prod(-(-n // s) for n, s in zip(sizes, strides, strict=True))
            if points <= max_points or step > extent:
                return cls(tuple(sizes), tuple(spacing), strides)
            step *= 1.1

    @property
    def slices(self) -> tuple[slice, ...]:
        """The index that takes the grid's points from the image."""
        return tuple(slice((n - 1) % s // 2, None, s) for n, s in zip(self.sizes, self.strides, strict=True))

    @property
    def steps(self) -> np.ndarray:
        return np.multiply(self.strides, self.spacing)

    @property
    def extents(self) -> np.ndarray:
        return np.multiply(self.sizes, self.spacing)

    def box_means(
        self, values: np.ndarray, known: np.ndarray, widths: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of the known pixels in a box around each point, and the known fraction of that box."""

        def sum_boxes(array: np.ndarray) -> np.ndarray:
            for axis in np.argsort(np.negative(self.strides), kind="stable").tolist():  # the sparsest first
                width = widths[axis]
                positions = np.arange(array.shape[axis])[self.slices[axis]]
                shifts = range(-(width // 2), width // 2 + 1)
                array = np.sum(
                    [array.take(positions + shift, axis, mode="clip") for shift in shifts],
                    axis=0,
                    dtype=float,
                )
            return array

        size = math.prod(width // 2 * 2 + 1 for width in widths)
        if known.all():
            sums = sum_boxes(values)
            return sums / size, np.ones_like(sums)
        counts = sum_boxes(known)
        return sum_boxes(np.where(known, values, 0)) / np.maximum(counts, 1), counts / size

    def at_pixels(self, values: np.ndarray) -> np.ndarray:
        """Interpolate the points' values linearly to every pixel."""
        for axis, (size, part) in enumerate(zip(self.sizes, self.slices, strict=True)):
            positions = np.interp(np.arange(size), np.arange(size)[part], np.arange(values.shape[axis]))
            low = positions.astype(int)
            fraction = (positions % 1).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
            before = values.take(low, axis)
            after = values.take(low + 1, axis, mode="clip")
            values = (1 - fraction) * before + fraction * after
        return values


class DataTerm(NamedTuple):
    """A weighted least-squares term: ``sum(weights * (bases.at_points(coefficients) - values)^2)``."""

    bases: SeparableBasis
    values: np.ndarray
    weights: np.ndarray


class SplineField:
    """A tensor product of cubic B-splines, `counts` along each axis. Its coefficients are flat arrays."""

    def __init__(self, grid: SubsampledGrid, counts: Sequence[int]) -> None:
        self.counts = tuple(
            min(count, len(range(n)[part]))
            for count, n, part in zip(counts, grid.sizes, grid.slices, strict=True)
        )
        self._pixel_bases: list[Any] = [
            basis_functions("bspline", n, count, 3) for n, count in zip(grid.sizes, self.counts, strict=True)
        ]
        self.bases = SeparableBasis(
            [basis[part].toarray() for basis, part in zip(self._pixel_bases, grid.slices, strict=True)]
        )
        self._factor = np.zeros((math.prod(self.counts),) * 2)
        self._last_penalty = (math.nan, np.empty(0))

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        return self.bases.at_points(coefficients)

    def at_pixels(self, coefficients: np.ndarray, dtype: type) -> np.ndarray:
        field: np.ndarray = coefficients.reshape(self.counts).astype(dtype)
        for axis, functions in reversed(list(enumerate(self._pixel_bases))):
            field = multiply_along(functions, field, axis)
        return field

    def roughness(self, order: int) -> np.ndarray:
        """Return the matrix of the squared differences of this order, summed over the field as if it were 1 wide."""
        total = np.zeros((math.prod(self.counts),) * 2)
        matrices = self.bases.matrices
        for axis, basis in enumerate(matrices):
            derivative = np.diff(basis, order, axis=0) * len(basis) ** order
            parts = [
                np.einsum("pa,pb->ab", m, m) / max(len(m), 1)
                for m in (*matrices[:axis], derivative, *matrices[axis + 1 :])
            ]
            total += functools.reduce(np.kron, parts)
        return total

    def penalty(self, width: float) -> np.ndarray:
        """Return the roughness penalty's matrix, per unit of data weight. Slopes cost next to nothing.

        It smooths over about `width`, a fraction of the field.
        """
        if self._last_penalty[0] != width:
            second, third = self._roughness_matrices
            self._last_penalty = width, third * width**6 + second * (0.3 * width**4)
        return self._last_penalty[1]

    def fit(self, terms: list[DataTerm], width: float) -> np.ndarray:
        """Return the coefficients that minimize the terms plus the roughness penalty."""
        normal, rhs, _ = _normal_equations(terms)
        return self._solve(normal, rhs, _total_weight(terms), width)

    def choose_width(self, terms: list[DataTerm], block: np.ndarray, gain: float = 0.02) -> float:
        """Choose the smoothing width by k-fold cross-validation over blocks, `block` grid points along each axis."""
        folds = [
            _normal_equations([_select_fold(term, block, fold) for term in terms]) for fold in range(FOLDS)
        ]
        normal, rhs, sum_of_squares = (sum(parts[1:], parts[0]) for parts in zip(*folds, strict=True))
        count = _total_weight(terms)
        training_normals = [normal - fold_normal for fold_normal, _, _ in folds]

        def validation_error(width: float, _: Progress) -> float:
            error = float(sum_of_squares)
            for training_normal, (fold_normal, fold_rhs, _squares) in zip(
                training_normals, folds, strict=True
            ):
                coefficients = self._solve(training_normal, rhs - fold_rhs, count, width)
                error += inner_product(coefficients, matvec(fold_normal, coefficients) - 2 * fold_rhs)
            return float(error)

        return choose(SMOOTHING_WIDTHS, validation_error, gain=gain, patience=3).candidate

    def fit_gradients(
        self, values: np.ndarray, known: np.ndarray, width: float | None = None
    ) -> tuple[np.ndarray, float]:
        """Fit the image's gradients, without those at edges, so that flat objects do not count, however many.

        Return the coefficients and the smoothing width, which is cross-validated unless given.
        """
        coefficients = np.zeros(math.prod(self.counts))
        chooses_width = width is None
        width = width or SMOOTHING_WIDTHS[3]
        for iteration in range(GRADIENT_ITERATIONS):
            terms = self._gradient_terms(
                values, known, values - self.at_points(coefficients), iteration < EARLY_GRADIENT_ITERATIONS
            )
            if not terms:
                break
            if chooses_width and iteration in (2, 4):  # gradients are mostly noise, so a small gain counts
                width = self.choose_width(terms, np.divide(values.shape, GRADIENT_BLOCKS), gain=1e-3)
            coefficients = self.fit(terms, width)
        return coefficients, width

    def _solve(self, normal: np.ndarray, rhs: np.ndarray, count: float, width: float) -> np.ndarray:
        factor = factorize(normal, self.penalty(width), count, self._factor)
        return back_substitute(factor, forward_substitute(factor, rhs))

    def _gradient_terms(
        self, values: np.ndarray, known: np.ndarray, residual: np.ndarray, is_early: bool
    ) -> list[DataTerm]:
        """Return a term for the finite differences along each axis, with no weight at edges in `residual`.

        While the fit `is_early`, the residual still holds the field's own steep parts, which must not pass for
        edges.
        """
        # The blurred copy shows edges that are too soft to stand out of the noise.
        blurred = ndimage.gaussian_filter(residual * known, 2.0) / (
            ndimage.gaussian_filter(known * 1.0, 2.0) + 1e-9
        )
        terms = []
        for axis, n in enumerate(values.shape):
            pairs = np.delete(known, 0, axis) & np.delete(known, -1, axis)
            if not pairs.any():
                continue
            weights = pairs * 1.0
            window = [3 if other == axis else 1 for other in range(values.ndim)]
            for image in (residual, blurred):
                differences = np.diff(image, axis=axis)
                if is_early and image is blurred:
                    sums, weight_sums = (
                        ndimage.uniform_filter(a, EDGE_WINDOW) for a in (differences * weights, weights)
                    )
                    differences -= sums / (weight_sums + 1e-3)
                edge_strength = box_maximum(np.abs(differences) * pairs, window)
                limit = EDGE_THRESHOLD * _approximate_median(edge_strength[pairs]) + 1e-12
                weights *= np.maximum(1 - (edge_strength / limit) ** 2, 0) ** 2  # Tukey's bisquare
            rise_per_block = n / GRADIENT_BLOCKS * np.diff(values, axis=axis)
            terms.append(DataTerm(self._gradient_bases[axis], rise_per_block, weights))
        return terms

    @functools.cached_property
    def _gradient_bases(self) -> list[SeparableBasis]:
        """Return, for each axis, the basis of the finite differences along it."""
        matrices = self.bases.matrices
        return [
            SeparableBasis(
                [
                    *matrices[:axis],
                    len(basis) / GRADIENT_BLOCKS * np.diff(basis, axis=0),
                    *matrices[axis + 1 :],
                ]
            )
            for axis, basis in enumerate(matrices)
        ]

    @functools.cached_property
    def _roughness_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        return self.roughness(2), self.roughness(3)


def _select_fold(term: DataTerm, block: np.ndarray, fold: int) -> DataTerm:
    """Return the term with zero weight outside the blocks of one cross-validation fold."""
    block_indices = [
        (np.arange(n) / max(size, 1)).astype(int) for n, size in zip(term.values.shape, block, strict=True)
    ]
    folds = sum(index * (1 + axis % 3) for axis, index in enumerate(np.ix_(*block_indices))) % FOLDS
    return term._replace(weights=term.weights * (folds == fold))


def _normal_equations(terms: list[DataTerm]) -> tuple[Any, Any, float]:
    """Return the normal matrix, the right-hand side, and the weighted sum of squared values."""
    return (
        functools.reduce(np.add, (term.bases.normal_matrix(term.weights) for term in terms)),
        sum(term.bases.adjoint(term.weights * term.values) for term in terms),
        sum(float(np.sum(term.weights * term.values**2)) for term in terms),
    )


def _approximate_median(values: np.ndarray) -> float:
    """Return the median of a few thousand of the values, which is exact enough for a scale."""
    return float(np.median(values[:: len(values) // 4000 | 1]))


def _total_weight(terms: list[DataTerm]) -> float:
    return sum(float(term.weights.sum()) for term in terms)
