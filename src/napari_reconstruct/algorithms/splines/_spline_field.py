"""A field of few cubic splines, fitted to a lattice of an image's pixels, with the kernels that it needs.

Its maxima over boxes and its dilation give what scipy.ndimage does, several times sooner. Cholesky's method is that
for matrices with zeros far from the diagonal.

On hundreds of small systems BLAS's threads cost more than they give, and a hundred times more on a busy machine.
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
from ._bases import Separable, along, basis_functions

_EDGE = 4.0  # times the usual difference between neighbours
_SLOPE_ROUNDS, _ROUGH_ROUNDS = 6, 2
_AROUND = 25  # points, whose mean slope an edge stands out from
_BLOCKS = 10  # along an axis: slopes count as the rise over one, and are held back by them
_FOLDS, _WIDTHS = 5, (0.3, 0.1, 0.05, 0.03, 0.018, 0.011, 0.007, 0.004)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ij,j->i", matrix, vector)


@compiled
def factored(matrix: np.ndarray, price: np.ndarray, weight: float, factor: np.ndarray) -> np.ndarray:
    """Write the lower factor of ``matrix + weight * price`` into the lower half of `factor`, and return that.

    What a singular sum leaves open is kept small. No array is made, since fresh memory costs more than the sums.
    """
    n = len(matrix)
    ridge = max(1e-12 * (np.trace(matrix) + weight * np.trace(price)) / n, 1e-100)
    for i in range(n):
        for j in range(np.uint64(i + 1)):
            factor[i, j] = matrix[i, j] + weight * price[i, j]
        first = 0
        while first < i and factor[i, first] == 0:
            first += 1
        for j in range(first, i + 1):
            total = factor[i, j]
            for k in range(np.uint64(first), np.uint64(j)):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(max(total, 0.0) + ridge)
    return factor


def opened(values: np.ndarray, window: Sequence[int], stays_inside: bool = False) -> np.ndarray:
    """Return the grey opening by a box of odd sides, which reaches over the border unless it `stays_inside`."""
    eroded, lowest = -box_maxima(-values, window), values.min()
    for axis, side in enumerate(window if stays_inside else ()):
        lines = np.moveaxis(eroded, axis, 0)
        reach = min(side // 2, (len(lines) - 1) // 2)
        lines[:reach] = lines[len(lines) - reach :] = lowest
    return box_maxima(eroded, window)


def box_maxima(values: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """Return the largest value in the box of odd sides round each point, as far as it lies in the array."""
    for axis, side in enumerate(window):
        if side > 1:
            moved = np.ascontiguousarray(np.moveaxis(values, axis, 0))
            lines = moved.reshape(len(moved), math.prod(moved.shape[1:]))
            values = np.moveaxis(_maxima(lines, min(side // 2, len(lines))).reshape(moved.shape), 0, axis)
    return np.ascontiguousarray(values)


def dilated(marks: np.ndarray) -> np.ndarray:
    """Return the marks and their neighbours along each axis."""
    grown = marks.copy()
    for axis in range(marks.ndim):
        source, target = np.moveaxis(marks, axis, 0), np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


@compiled
def _maxima(lines: np.ndarray, reach: int) -> np.ndarray:
    """Van Herk's method: any window is the end of one block of its size and the start of the next."""
    (size, width), side = lines.shape, 2 * reach + 1
    out, running = np.empty_like(lines), np.empty(width, lines.dtype)
    for first in range(0, size, side):
        middle = min(first + reach, size - 1)
        running[:] = lines[middle]
        for row in range(first + side - 1, first - 1, -1):
            source = lines[min(max(row - reach, 0), middle)]
            for i in range(width):
                running[i] = max(running[i], source[i])
            if row < size:
                for i in range(width):
                    out[row, i] = running[i]
        running[:] = lines[middle]
        for row in range(first, min(first + side, size)):
            source = lines[min(row + reach, size - 1)]
            for i in range(width):
                running[i] = max(running[i], source[i])
                out[row, i] = max(out[row, i], running[i])
    return out


@dataclass(frozen=True)
class SubsampledGrid:
    """Every so many pixels of an image, whose pixels are `spacing` apart."""

    sizes: tuple[int, ...]
    spacing: tuple[float, ...]
    strides: tuple[int, ...]

    @classmethod
    def of(cls, sizes: Sequence[int], spacing: Sequence[float], most: int) -> "SubsampledGrid":
        """Return about the finest one of at most so many points, as even in space as the pixels allow."""
        step = min(spacing)
        while True:
            strides = tuple(
                min(max(round(step / d), 1), max(n // 8, 1)) for n, d in zip(sizes, spacing, strict=True)
            )
            if math.prod(-(-n // s) for n, s in zip(sizes, strides, strict=True)) <= most or step > max(
                np.multiply(sizes, spacing)
            ):
                return cls(tuple(sizes), tuple(spacing), strides)
            step *= 1.1

    @property
    def key(self) -> tuple[slice, ...]:
        return tuple(slice((n - 1) % s // 2, None, s) for n, s in zip(self.sizes, self.strides, strict=True))

    @property
    def steps(self) -> np.ndarray:
        return np.multiply(self.strides, self.spacing)

    @property
    def extents(self) -> np.ndarray:
        return np.multiply(self.sizes, self.spacing)

    def means(
        self, values: np.ndarray, known: np.ndarray, widths: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of the known pixels in a box round each point, and their share of the box."""

        def boxed(array: np.ndarray) -> np.ndarray:
            for axis in np.argsort(np.negative(self.strides), kind="stable").tolist():  # the sparsest first
                width, places = widths[axis], np.arange(array.shape[axis])[self.key[axis]]
                shifts = range(-(width // 2), width // 2 + 1)
                array = np.sum(
                    [array.take(places + shift, axis, mode="clip") for shift in shifts], axis=0, dtype=float
                )
            return array

        size = math.prod(width // 2 * 2 + 1 for width in widths)
        if known.all():
            return (sums := boxed(values)) / size, np.ones_like(sums)
        share = boxed(known)
        return boxed(np.where(known, values, 0)) / np.maximum(share, 1), share / size

    def at_pixels(self, values: np.ndarray) -> np.ndarray:
        """Interpolate the points' values linearly to every pixel."""
        for axis, (size, part) in enumerate(zip(self.sizes, self.key, strict=True)):
            places = np.interp(np.arange(size), np.arange(size)[part], np.arange(values.shape[axis]))
            low = places.astype(int)
            share = (places % 1).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
            values = (1 - share) * values.take(low, axis) + share * values.take(low + 1, axis, mode="clip")
        return values


class Term(NamedTuple):
    """Values to fit, the functions that give them, and their weights."""

    bases: Separable
    values: np.ndarray
    weights: np.ndarray


class Field:
    """`counts` splines along each axis. `stiffness` prices the bending of their coefficients, per point that counts."""

    def __init__(self, lattice: SubsampledGrid, counts: Sequence[int]) -> None:
        self.counts = tuple(
            min(count, len(range(n)[part]))
            for count, n, part in zip(counts, lattice.sizes, lattice.key, strict=True)
        )
        self._whole: list[Any] = [
            basis_functions("bspline", n, count, 3)
            for n, count in zip(lattice.sizes, self.counts, strict=True)
        ]
        self.bases = Separable(
            [whole[part].toarray() for whole, part in zip(self._whole, lattice.key, strict=True)]
        )
        self._factor, self._last_penalty = np.zeros((math.prod(self.counts),) * 2), (math.nan, np.empty(0))

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        return self.bases.at_points(coefficients)

    def at_pixels(self, coefficients: np.ndarray, dtype: type) -> np.ndarray:
        field: np.ndarray = coefficients.reshape(self.counts).astype(dtype)
        for axis, functions in reversed(list(enumerate(self._whole))):
            field = along(functions, field, axis)
        return field

    def roughness(self, order: int) -> np.ndarray:
        """Return the matrix of the squared differences of this order, summed over the field as if it were 1 wide."""
        total, matrices = np.zeros((math.prod(self.counts),) * 2), self.bases.matrices
        for axis, basis in enumerate(matrices):
            rough = np.diff(basis, order, axis=0) * len(basis) ** order
            parts = [
                np.einsum("pa,pb->ab", m, m) / max(len(m), 1)
                for m in (*matrices[:axis], rough, *matrices[axis + 1 :])
            ]
            total += functools.reduce(np.kron, parts)
        return total

    def penalty(self, width: float) -> np.ndarray:
        """Return the price of bending that smooths over about this share of the field. Slopes cost next to nothing."""
        if self._last_penalty[0] != width:
            second, third = self._bendings
            self._last_penalty = width, third * width**6 + second * (0.3 * width**4)
        return self._last_penalty[1]

    def fit(self, terms: list[Term], width: float) -> np.ndarray:
        """Return the coefficients."""
        normal, right, _ = _equations(terms)
        return self._solved(normal, right, _count(terms), width)

    def predicting_width(self, terms: list[Term], block: np.ndarray, gain: float = 0.02) -> float:
        """Return the width with which the field best predicts blocks of so many points from the others."""

        def part(term: Term, fold: int) -> Term:
            cells = np.ix_(
                *(
                    (np.arange(n) / max(size, 1)).astype(int)
                    for n, size in zip(term.values.shape, block, strict=True)
                )
            )
            folds = sum(cell * (1 + axis % 3) for axis, cell in enumerate(cells)) % _FOLDS
            return term._replace(weights=term.weights * (folds == fold))

        folds = [_equations([part(term, fold) for term in terms]) for fold in range(_FOLDS)]
        normal, right, total = (sum(each[1:], each[0]) for each in zip(*folds, strict=True))
        count, rests = _count(terms), [normal - own for own, _, _ in folds]

        def error_of(width: float, _: Progress) -> float:
            error = float(total)
            for rest, (own, own_right, _total) in zip(rests, folds, strict=True):
                coefficients = self._solved(rest, right - own_right, count, width)
                error += inner_product(coefficients, times(own, coefficients) - 2 * own_right)
            return float(error)

        return choose(_WIDTHS, error_of, gain=gain, patience=3).candidate

    def fit_to_slopes(
        self, values: np.ndarray, known: np.ndarray, width: float | None = None
    ) -> tuple[np.ndarray, float]:
        """Fit the differences between neighbours but for edges, so that flat objects do not count, however many.

        Return the coefficients and the width.
        """
        coefficients, is_open, width = np.zeros(math.prod(self.counts)), width is None, width or _WIDTHS[3]
        for done in range(_SLOPE_ROUNDS):
            terms = self._slopes(values, known, values - self.at_points(coefficients), done < _ROUGH_ROUNDS)
            if not terms:
                break
            if is_open and done in (2, 4):  # slopes are mostly noise, so a small gain counts
                width = self.predicting_width(terms, np.divide(values.shape, _BLOCKS), gain=1e-3)
            coefficients = self.fit(terms, width)
        return coefficients, width

    def _solved(self, normal: np.ndarray, right: np.ndarray, count: float, width: float) -> np.ndarray:
        factor = factored(normal, self.penalty(width), count, self._factor)
        return back_substitute(factor, forward_substitute(factor, right))

    def _slopes(self, values: np.ndarray, known: np.ndarray, left: np.ndarray, is_rough: bool) -> list[Term]:
        """Return the differences along each axis, with no weight at the edges in what the last fit has `left`.

        While that fit `is_rough`, the field's own steep parts are left too, and must not pass for edges.
        """
        # The blurred copy shows edges that are too soft to stand out of the noise.
        soft = ndimage.gaussian_filter(left * known, 2.0) / (ndimage.gaussian_filter(known * 1.0, 2.0) + 1e-9)
        terms = []
        for axis, n in enumerate(values.shape):
            if not (pairs := np.delete(known, 0, axis) & np.delete(known, -1, axis)).any():
                continue
            weights, window = pairs * 1.0, [3 if other == axis else 1 for other in range(values.ndim)]
            for each in (left, soft):
                rises = np.diff(each, axis=axis)
                if is_rough and each is soft:
                    sums, shares = (ndimage.uniform_filter(a, _AROUND) for a in (rises * weights, weights))
                    rises -= sums / (shares + 1e-3)
                missed = box_maxima(np.abs(rises) * pairs, window)
                weights *= np.maximum(1 - (missed / (_EDGE * _median(missed[pairs]) + 1e-12)) ** 2, 0) ** 2
            terms.append(Term(self._rises[axis], n / _BLOCKS * np.diff(values, axis=axis), weights))
        return terms

    @functools.cached_property
    def _rises(self) -> list[Separable]:
        """Return, for each axis, the functions' slopes along it."""
        matrices = self.bases.matrices
        return [
            Separable([*matrices[:axis], len(own) / _BLOCKS * np.diff(own, axis=0), *matrices[axis + 1 :]])
            for axis, own in enumerate(matrices)
        ]

    @functools.cached_property
    def _bendings(self) -> tuple[np.ndarray, np.ndarray]:
        return self.roughness(2), self.roughness(3)


def _equations(terms: list[Term]) -> tuple[Any, Any, float]:
    """Return the normal matrix, its right side, and the sum of squares."""
    return (
        functools.reduce(np.add, (term.bases.normal(term.weights) for term in terms)),
        sum(term.bases.gathered(term.weights * term.values) for term in terms),
        sum(float(np.sum(term.weights * term.values**2)) for term in terms),
    )


def _median(values: np.ndarray) -> float:
    """Of some thousands of the values, which is exact enough for a scale."""
    return float(np.median(values[:: len(values) // 4000 | 1]))


def _count(terms: list[Term]) -> float:
    return sum(float(term.weights.sum()) for term in terms)
