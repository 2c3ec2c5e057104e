"""B-spline resampling with mirrored edges: interpolation to enlarge, least-squares projection to shrink."""

import math

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.interpolate import BSpline

from ..core import Progress, run_chunks, span
from ._along_axis import along


def regrid(array: np.ndarray, shape: tuple[int, ...], order: int, progress: Progress) -> np.ndarray:
    """Return a new array of `shape` with the same outer edges."""
    shrunk = [axis for axis, n in enumerate(shape) if n < array.shape[axis]]
    # The last axis is the slowest to work along, so it goes when the array is smallest.
    grown = [axis for axis, n in enumerate(shape) if n > array.shape[axis]][::-1]
    if not shrunk + grown:
        return array.copy()
    for done, axis in enumerate(shrunk):
        array = _shrink(array, axis, shape[axis], order, span(progress, 0.5 * done / len(shrunk), 0.5))
    for axis in grown:
        array = coefficients(array, axis, order, span(progress, 0.5, 0.5))
    for done, axis in enumerate(grown):
        matrix = _splines_at(centres(array.shape[axis], shape[axis]), array.shape[axis], order)
        array = along(matrix, array, axis, span(progress, 0.5 + 0.5 * done / len(grown), 1))
    return array


def centres(size: int, count: int) -> np.ndarray:
    """Return where the centres of `count` new pixels lie among `size` old ones."""
    return (np.arange(count) + 0.5) * (size / count) - 0.5


def coefficients(array: np.ndarray, axis: int, order: int, progress: Progress) -> np.ndarray:
    """Return the B-spline coefficients that interpolate `array` along `axis`."""
    if order < 2 or array.shape[axis] == 1:
        return array
    lines = np.ascontiguousarray(array).reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)
    out = np.empty_like(lines)
    across = 0 if len(lines) >= lines.shape[2] else 2

    def solve(start: int, stop: int) -> None:
        part = (slice(None),) * across + (slice(start, stop),)
        ndimage.spline_filter1d(lines[part], order, axis=1, output=out[part], mode="reflect")

    run_chunks(
        solve,
        lines.shape[across],
        chunk=max(1, 500_000 * lines.shape[across] // lines.size),
        progress=progress,
    )
    return out.reshape(array.shape)


def _splines_at(x: np.ndarray, size: int, order: int) -> sparse.csr_array:
    """Return the B-splines of `size` pixels at `x`, with those beyond the edges mirrored back in."""
    if order == 0:
        nearest = np.clip(np.floor(x + 0.5).astype(int), 0, size - 1)
        return sparse.csr_array((np.ones(x.size), nearest, np.arange(x.size + 1)), shape=(x.size, size))
    knots = np.arange(-order, size + 2 * order + 1) - (order + 1) / 2
    wide = BSpline.design_matrix(x, knots, order).tocoo()
    column = (wide.col - order) % (2 * size)
    return sparse.csr_array(
        (wide.data, (wide.row, np.minimum(column, 2 * size - 1 - column))), shape=(x.size, size)
    )


def _shrink(array: np.ndarray, axis: int, count: int, order: int, progress: Progress) -> np.ndarray:
    """Return the samples of the coarse spline that is nearest to the fine one. That projection cannot alias."""
    size = array.shape[axis]
    # Gauss's rule between the knots of both splines integrates their products exactly.
    cuts = np.union1d(np.linspace(0, 1, 2 * size + 1), np.linspace(0, 1, 2 * count + 1))
    nodes, weights = np.polynomial.legendre.leggauss(order + 1)
    x = (cuts[:-1, np.newaxis] + np.outer(np.diff(cuts), (nodes + 1) / 2)).ravel()
    fine, coarse = (_splines_at(x * n - 0.5, n, order) for n in (size, count))
    weighted = coarse.T @ sparse.diags_array(np.outer(np.diff(cuts), weights).ravel())
    gram = weighted @ coarse
    bands = np.array([np.pad(gram.diagonal(-k), (0, k)) for k in range(min(order, count - 1) + 1)])
    products = along(
        (weighted @ fine).tocsr(), coefficients(array, axis, order, span(progress, 0, 0)), axis, progress
    )
    lines = np.moveaxis(products, axis, 0)
    factor = linalg.cholesky_banded(bands, lower=True).astype(array.dtype)
    solved = linalg.cho_solve_banded((factor, True), lines.reshape(count, -1), check_finite=False)
    at_centres = _splines_at(np.arange(count, dtype=float), count, order)
    return along(at_centres, np.moveaxis(solved.reshape(lines.shape), 0, axis), axis)


def warp(
    array: np.ndarray,
    affine: np.ndarray,
    shape: tuple[int, ...],
    order: int,
    outside: float,
    progress: Progress,
) -> np.ndarray:
    """Return `array` at the positions ``affine @ (index, 1)``, first shrunk where those lie farther apart."""
    sizes = np.array(array.shape)
    if order > 0:
        counts = np.maximum(
            np.round(sizes / np.maximum(np.linalg.norm(affine[:, :-1], axis=1), 1)), 1
        ).astype(int)
        array = regrid(array, tuple(counts), order, span(progress, 0, 0.2))
        for axis in range(array.ndim):
            array = coefficients(array, axis, order, span(progress, 0.2, 0.2))
    out = np.empty(shape, array.dtype)

    def fill(start: int, stop: int) -> None:
        index = np.unravel_index(np.arange(start, stop), shape)
        share = (np.einsum("ij,jn->in", affine[:, :-1], index) + affine[:, -1:] + 0.5) / sizes[:, np.newaxis]
        inside = np.all((share >= 0) & (share < 1), axis=0)
        places = share[:, inside] * np.array(array.shape)[:, np.newaxis]
        part = out.reshape(-1)[start:stop]
        part[~inside] = outside
        if order == 0:
            part[inside] = array[tuple(places.astype(int))]
        else:
            part[inside] = ndimage.map_coordinates(
                array, places - 0.5, order=order, mode="reflect", prefilter=False
            )

    run_chunks(fill, out.size, chunk=100_000, progress=span(progress, 0.2, 1))
    return out
