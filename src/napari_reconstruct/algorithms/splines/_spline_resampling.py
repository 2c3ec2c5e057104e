"""B-spline resampling with mirrored edges: interpolation to enlarge, averaging or a least-squares projection to shrink.

Sharpening keeps the sum and stays within bounds by flux-corrected transport, with Zalesak's limiter.
"""

import math

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.interpolate import BSpline

from ..core import Progress, run_chunks, subprogress, with_progress
from ._bases import multiply_along
from ._constants import ENLARGEMENT_TOLERANCE_ULPS, LIMITER_PASSES, MIN_ENLARGEMENT


def resample_splines(array: np.ndarray, shape: tuple[int, ...], order: int, progress: Progress) -> np.ndarray:
    """Return a new array of `shape` with the same outer edges, shrunk by least squares."""
    shrunk = [axis for axis, n in enumerate(shape) if n < array.shape[axis]]
    # The last axis is the slowest to work along, so it goes when the array is smallest.
    grown = [axis for axis, n in enumerate(shape) if n > array.shape[axis]][::-1]
    if not shrunk + grown:
        return array.copy()
    for done, axis in enumerate(shrunk):
        array = _project_along(
            array, axis, shape[axis], order, subprogress(progress, 0.5 * done / len(shrunk), 0.5)
        )
    for axis in grown:
        array = prefilter(array, axis, order, subprogress(progress, 0.5, 0.5))
    for done, axis in enumerate(grown):
        matrix = _design_matrix(pixel_centers(array.shape[axis], shape[axis]), array.shape[axis], order)
        array = multiply_along(matrix, array, axis, subprogress(progress, 0.5 + 0.5 * done / len(grown), 1))
    return array


def resample_bounded(array: np.ndarray, shape: tuple[int, ...], progress: Progress) -> np.ndarray:
    """Return `array` in another `shape` with the same outer edges and mean, within its local range."""
    changed = [axis for axis, n in enumerate(shape) if n != array.shape[axis]]
    for axis, part in with_progress(
        sorted(changed, key=lambda axis: shape[axis] > array.shape[axis]), progress
    ):
        array = _average_along(array, axis, shape[axis], part)
    return array


def undo_enlargement(array: np.ndarray, shape: tuple[int, ...], order: int) -> np.ndarray:
    """Return the array that `resample_splines` enlarged to this one along the shrinking axes, or else `array`."""
    shrunk = [axis for axis, n in enumerate(shape) if n < array.shape[axis]]
    if not shrunk or any(array.shape[axis] / shape[axis] < MIN_ENLARGEMENT for axis in shrunk):
        return array
    tolerance = ENLARGEMENT_TOLERANCE_ULPS * np.finfo(array.dtype).eps * max(array.max(), -array.min())
    # Nearly every image fails on a single line, which spares it the fit of all lines.
    peak = [int(i) for i in np.unravel_index(np.argmax(array), array.shape)]
    for axis in shrunk:
        line = np.moveaxis(array, axis, -1)[tuple(peak[:axis] + peak[axis + 1 :])]
        if _undo_enlargement_along(line, 0, shape[axis], order, tolerance) is None:
            return array
    original = array
    for axis in shrunk:
        smaller = _undo_enlargement_along(original, axis, shape[axis], order, tolerance)
        if smaller is None:
            return array
        original = smaller
    return original


def _undo_enlargement_along(
    array: np.ndarray, axis: int, count: int, order: int, tolerance: float
) -> np.ndarray | None:
    """Return the `count` samples of the spline that passes through every line along `axis`, if there is one."""
    splines = _design_matrix(pixel_centers(count, array.shape[axis]), count, order)
    fitted = _solve_along(splines.T @ splines, multiply_along(splines.T.tocsr(), array, axis), axis, order)
    if np.abs(multiply_along(splines, fitted, axis) - array).max() > tolerance:
        return None
    return multiply_along(_design_matrix(np.arange(count, dtype=float), count, order), fitted, axis)


def _solve_along(gram: sparse.csr_array, products: np.ndarray, axis: int, order: int) -> np.ndarray:
    """Solve the normal equations of B-splines of this order, for every line of `products` along `axis`."""
    count = gram.shape[0]
    bands = np.array([np.pad(gram.diagonal(-k), (0, k)) for k in range(min(order, count - 1) + 1)])
    lines = np.moveaxis(products, axis, 0)
    factor = linalg.cholesky_banded(bands, lower=True).astype(products.dtype)
    solved = linalg.cho_solve_banded((factor, True), lines.reshape(count, -1), check_finite=False)
    return np.moveaxis(solved.reshape(lines.shape), 0, axis)


def _average_along(array: np.ndarray, axis: int, count: int, progress: Progress) -> np.ndarray:
    """Average the linear interpolant under a B-spline on each new pixel, and take back the excess blur.

    No weight is negative, so nothing rings. Both sets of splines sum to one, which keeps constants and the mean.
    """
    size = array.shape[axis]
    ratio = size / count
    # A wider spline aliases less. Near a ratio of 1 there is little to alias, and it would only blur.
    if ratio >= 1.5:
        degree = 2
    elif ratio >= 1.25:
        degree = 1
    else:
        degree = 0
    result = multiply_along(
        count * _overlap_integrals(count, degree, size, 1), array, axis, subprogress(progress, 0, 0.4)
    )
    if ratio > 1:
        means = multiply_along(
            count * _overlap_integrals(count, 0, size, 0), array, axis, subprogress(progress, 0.4, 0.6)
        )
        # Half the variance by which that kernel exceeds the mean of whole pixels, in new pixels.
        strength = degree / 24 + 1 / (8 * ratio**2)
        result = sharpen(result, means, axis, strength, subprogress(progress, 0.6, 1))
    # Rounding alone must not take a flat background below its level.
    return result.clip(array.min(axis, keepdims=True), array.max(axis, keepdims=True), out=result)


def pixel_centers(size: int, count: int) -> np.ndarray:
    """Return where the centers of `count` new pixels lie among `size` old ones."""
    return (np.arange(count) + 0.5) * (size / count) - 0.5


def prefilter(array: np.ndarray, axis: int, order: int, progress: Progress) -> np.ndarray:
    """Return the B-spline coefficients that interpolate `array` along `axis`."""
    if order < 2 or array.shape[axis] == 1:
        return array
    lines = np.ascontiguousarray(array).reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)
    out = np.empty_like(lines)
    chunk_axis = 0 if len(lines) >= lines.shape[2] else 2

    def solve(start: int, stop: int) -> None:
        part = (slice(None),) * chunk_axis + (slice(start, stop),)
        ndimage.spline_filter1d(lines[part], order, axis=1, output=out[part], mode="reflect")

    run_chunks(
        solve,
        lines.shape[chunk_axis],
        chunk=max(1, 500_000 * lines.shape[chunk_axis] // lines.size),
        progress=progress,
    )
    return out.reshape(array.shape)


def _design_matrix(x: np.ndarray, size: int, order: int) -> sparse.csr_array:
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


def _quadrature(size: int, count: int, degree: int) -> tuple[np.ndarray, sparse.dia_array]:
    """Return Gauss-Legendre nodes and weights between the knots of two grids, exact for products up to `degree`."""
    breakpoints = np.union1d(np.linspace(0, 1, 2 * size + 1), np.linspace(0, 1, 2 * count + 1))
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    x = (breakpoints[:-1, np.newaxis] + np.outer(np.diff(breakpoints), (nodes + 1) / 2)).ravel()
    return x, sparse.diags_array(np.outer(np.diff(breakpoints), weights).ravel())


def _overlap_integrals(count: int, new_degree: int, size: int, old_degree: int) -> sparse.csr_array:
    """Return the integrals of each new pixel's B-spline times each old one's, over an image of length 1."""
    x, weights = _quadrature(size, count, max(new_degree, old_degree))
    new = _design_matrix(x * count - 0.5, count, new_degree)
    old = _design_matrix(x * size - 0.5, size, old_degree)
    return (new.T @ weights @ old).tocsr() / 2  # Gauss's weights sum to 2


def _project_along(array: np.ndarray, axis: int, count: int, order: int, progress: Progress) -> np.ndarray:
    """Return the samples of the coarse spline that is nearest to the fine one. That projection cannot alias."""
    size = array.shape[axis]
    x, weights = _quadrature(size, count, order)
    fine, coarse = (_design_matrix(x * n - 0.5, n, order) for n in (size, count))
    weighted = coarse.T @ weights
    products = multiply_along(
        (weighted @ fine).tocsr(),
        prefilter(array, axis, order, subprogress(progress, 0, 0)),
        axis,
        progress,
    )
    at_centers = _design_matrix(np.arange(count, dtype=float), count, order)
    return multiply_along(at_centers, _solve_along(weighted @ coarse, products, axis, order), axis)


def shape_for_affine(affine: np.ndarray, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape at which an image is no finer than the positions ``affine @ (index, 1)``."""
    steps = np.maximum(np.linalg.norm(affine[:, :-1], axis=1), 1)
    return tuple(np.maximum(np.round(sizes / steps), 1).astype(int).tolist())


def warp(
    array: np.ndarray,
    affine: np.ndarray,
    shape: tuple[int, ...],
    order: int,
    outside: float,
    is_bounded: bool,
    undoes_enlargement: bool,
    progress: Progress,
) -> np.ndarray:
    """Return `array` at the positions ``affine @ (index, 1)``, first shrunk where those lie farther apart."""
    sizes = np.array(array.shape)
    counts = shape_for_affine(affine, array.shape)
    if order > 0 and is_bounded:
        if undoes_enlargement:
            array = undo_enlargement(array, counts, order)
        array = resample_bounded(array, counts, subprogress(progress, 0, 0.2))
        order = 1
    elif order > 0:
        array = resample_splines(array, counts, order, subprogress(progress, 0, 0.2))
        for axis in range(array.ndim):
            array = prefilter(array, axis, order, subprogress(progress, 0.2, 0.2))
    out = np.empty(shape, array.dtype)

    def fill(start: int, stop: int) -> None:
        index = np.unravel_index(np.arange(start, stop), shape)
        mapped = np.einsum("ij,jn->in", affine[:, :-1], index) + affine[:, -1:]
        relative = (mapped + 0.5) / sizes[:, np.newaxis]
        inside = np.all((relative >= 0) & (relative < 1), axis=0)
        positions = relative[:, inside] * np.array(array.shape)[:, np.newaxis]
        part = out.reshape(-1)[start:stop]
        part[~inside] = outside
        if order == 0:
            part[inside] = array[tuple(positions.astype(int))]
        else:
            part[inside] = ndimage.map_coordinates(
                array, positions - 0.5, order=order, mode="reflect", prefilter=False
            )

    run_chunks(fill, out.size, chunk=100_000, progress=subprogress(progress, 0.2, 1))
    return out


def sharpen(
    blurred: np.ndarray, means: np.ndarray, axis: int, strength: float, progress: Progress
) -> np.ndarray:
    """Undo blur along `axis` by antidiffusion of this `strength`, within the range of the three nearest `means`."""
    shape = math.prod(blurred.shape[:axis]), blurred.shape[axis], -1
    lines = blurred.reshape(shape)
    limits = means.reshape(shape)
    chunk_axis = 0 if len(lines) >= lines.shape[2] else 2

    def sharpen_chunk(start: int, stop: int) -> None:
        part = (slice(None),) * chunk_axis + (slice(start, stop),)
        _transport_flux(lines[part].swapaxes(0, 1), limits[part].swapaxes(0, 1), strength)

    chunk = max(1, 200_000 * lines.shape[chunk_axis] // lines.size)
    run_chunks(sharpen_chunk, lines.shape[chunk_axis], chunk=chunk, progress=progress)
    return lines.reshape(blurred.shape)


def _transport_flux(values: np.ndarray, means: np.ndarray, strength: float) -> None:
    """Apply flux-corrected transport in place, along the first axis. A positive flux goes to the next pixel."""
    ends = ((1, 1), (0, 0), (0, 0))
    padded = np.pad(means, ends, mode="edge")
    near = values, padded[:-2], means, padded[2:]
    low = np.minimum.reduce(near)
    high = np.maximum.reduce(near)
    remaining_flux = np.pad(strength * np.diff(values, axis=0), ends)
    for _ in range(LIMITER_PASSES):
        forward = np.maximum(remaining_flux, 0)
        back = np.maximum(-remaining_flux, 0)
        inflow_limit = _limit_ratio(high - values, forward[:-1] + back[1:])
        outflow_limit = _limit_ratio(values - low, forward[1:] + back[:-1])
        flux = forward[1:-1] * np.minimum(outflow_limit[:-1], inflow_limit[1:])
        flux -= back[1:-1] * np.minimum(inflow_limit[:-1], outflow_limit[1:])
        values[:-1] -= flux
        values[1:] += flux
        remaining_flux[1:-1] -= flux


def _limit_ratio(room: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return the fraction of the flux `demand` that fits into `room`: Zalesak's ratio R."""
    return np.divide(room.clip(0, demand), demand, out=np.ones_like(room), where=demand > 0)
