"""Density compensation: by Pipe and Menon's iteration with a Kaiser-Bessel kernel, or by Voronoi areas.

A weight is the area of k-space that a sample stands for, in cells of the matrix's Cartesian grid. Coordinates are
in grid steps (1 / FOV). Gridding uses the same kernel.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...core import Progress, compiled, interpolate_table, run_chunks, subprogress
from .._constants import PIPE_MENON_ITERATIONS, PIPE_MENON_KERNEL_WIDTH, PIPE_MENON_OVERSAMPLING

_TABLE_SIZE = 1024  # entries over the kernel's half-width

_DUPLICATE_DISTANCE = 1e-5  # grid steps; samples nearer than this divide one Voronoi cell between them
_MAX_VERTICES = 4096  # of a Voronoi cell


class KaiserBessel:
    """The gridding kernel, tabulated at every sample. The oversampled grid is periodic and in the FFT's order."""

    def __init__(self, coords: np.ndarray, shape: tuple[int, ...], oversampling: float, width: int) -> None:
        self.shape = shape
        self._width = width
        self.grid = tuple(fft.next_fast_len(max(math.ceil(oversampling * n), width)) for n in shape)
        # Beatty, Nishimura and Pauly's shape parameter puts the first alias just outside the image.
        self._beta = np.pi * math.sqrt((width * (1 - 0.5 / oversampling)) ** 2 - 0.8)
        table = special.i0(
            self._beta * np.sqrt(np.maximum(1 - (np.arange(_TABLE_SIZE + 2) / _TABLE_SIZE) ** 2, 0))
        )
        table /= self._kernel_spectrum(np.zeros(1))
        self._first, self._taps = _tabulate_kernel(coords * (np.array(self.grid) / shape), width, table)
        self._volume = (1,) * (3 - len(shape)) + self.grid

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Convolve the samples' values (n,) onto the oversampled grid."""
        grid = np.zeros(self._volume, values.dtype)
        _convolve(grid, self._first, self._taps, values, True)
        return grid.reshape(self.grid)

    def gather(self, grid: np.ndarray) -> np.ndarray:
        """Interpolate the oversampled grid at the samples. It is the adjoint of `spread`."""
        values = np.zeros(len(self._first), grid.dtype)
        _convolve(grid.reshape(self._volume), self._first, self._taps, values, False)
        return values

    def image(self, values: np.ndarray) -> np.ndarray:
        """Return ``sum(values * exp(2 pi i k . x))``: spread, transform, crop and deapodize."""
        oversampled = fft.ifftn(self.spread(values), norm="forward", overwrite_x=True)
        return oversampled[np.ix_(*self._pixels)] * self._deapodization

    @functools.cached_property
    def _pixels(self) -> list[np.ndarray]:
        return [np.arange(n) - n // 2 for n in self.shape]

    @functools.cached_property
    def _deapodization(self) -> np.ndarray:
        corrections = (
            self._kernel_spectrum(np.zeros(1)) / self._kernel_spectrum(x / m)
            for x, m in zip(self._pixels, self.grid, strict=True)
        )
        return functools.reduce(np.multiply, np.ix_(*corrections)).astype(np.float32)

    def _kernel_spectrum(self, x: np.ndarray) -> np.ndarray:
        """Return the kernel's Fourier transform at `x`, in fractions of the oversampled field of view."""
        root = np.sqrt(self._beta**2 - (np.pi * self._width * x) ** 2 + 0j)
        return (self._width * np.sinh(root) / root).real


@compiled
def _tabulate_kernel(positions: np.ndarray, width: int, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each sample and axis, the first grid point under the kernel and the kernel's values from there."""
    n, ndim = positions.shape
    first = np.empty((n, ndim), np.int32)
    taps = np.empty((n, ndim, width), np.float32)
    for s in range(n):
        for axis in range(ndim):
            first[s, axis] = math.ceil(positions[s, axis] - width / 2)
            for t in range(width):
                taps[s, axis, t] = interpolate_table(
                    table, abs(first[s, axis] + t - positions[s, axis]) * (2 * _TABLE_SIZE / width)
                )
    return first, taps


@compiled
def _convolve(
    grid: np.ndarray, first: np.ndarray, taps: np.ndarray, values: np.ndarray, to_grid: bool
) -> None:
    """Add the values into the grid, or read them from it. Negative indices wrap, as the grid does."""
    n, ndim, width = taps.shape
    planes, rows, columns = grid.shape
    for s in range(n):
        value = values[s]
        total = values.dtype.type(0)
        for a in range(width if ndim == 3 else 1):
            plane = (first[s, 0] + a) % planes if ndim == 3 else 0
            plane_weight = taps[s, 0, a] if ndim == 3 else np.float32(1)
            for b in range(width):
                row = first[s, ndim - 2] + b
                row = row + rows if row < 0 else row
                row = row - rows if row >= rows else row
                row_weight = plane_weight * taps[s, ndim - 2, b]
                for c in range(width):
                    column = first[s, ndim - 1] + c
                    tap = row_weight * taps[s, ndim - 1, c]
                    column = column - columns if column >= columns else column
                    if to_grid:
                        grid[plane, row, column] += tap * value
                    else:
                        total += tap * grid[plane, row, column]
        if not to_grid:
            values[s] = total


def compute_pipe_menon_weights(
    coords: np.ndarray, shape: tuple[int, ...], progress: Progress | None
) -> np.ndarray:
    """Return weights (n,), in grid cells, whose convolution with the kernel is 1 at every sample."""
    kernel = KaiserBessel(coords, shape, PIPE_MENON_OVERSAMPLING, PIPE_MENON_KERNEL_WIDTH)
    report = subprogress(progress)
    weights = np.ones(len(coords), np.float32)
    for iteration in range(PIPE_MENON_ITERATIONS):
        weights /= kernel.gather(kernel.spread(weights))
        report((iteration + 1) / PIPE_MENON_ITERATIONS)
    return weights * (math.prod(shape) / math.prod(kernel.grid))


def normalize_weights(weights: np.ndarray, coords: np.ndarray) -> np.ndarray:
    """Scale weights to areas in grid cells, so that they integrate a Gaussian at the center of k-space to 1.

    The center sets the image's intensity, and is fully sampled even where the periphery is not.
    """
    squared_radius = np.sum(coords**2, axis=1)
    variance = max(0.7**2, float(squared_radius[weights > 0].min()))
    gaussian = np.exp(-squared_radius / (2 * variance)) / (2 * np.pi * variance) ** (coords.shape[1] / 2)
    return weights / np.sum(weights * gaussian)


class Buckets(NamedTuple):
    """2D points sorted by the grid cell that they lie in, for finding neighbors.

    Cell (i, j), counted from `corner`, holds ``points[starts[i * columns + j] : starts[... + 1]]``. `order` has their
    original indices.
    """

    points: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    corner: np.ndarray
    rows: int
    columns: int

    @classmethod
    def of(cls, points: np.ndarray) -> "Buckets":
        cells = [np.floor(column).astype(np.int64) for column in points.T]
        corner = np.array([column.min() for column in cells])
        rows, columns = (int(column.max() - low) + 1 for column, low in zip(cells, corner, strict=True))
        flat = (cells[0] - corner[0]) * columns + cells[1] - corner[1]
        order = np.argsort(flat, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(flat, minlength=rows * columns))])
        return cls(np.ascontiguousarray(points[order]), order, starts, corner, rows, columns)


def compute_voronoi_areas(
    coords: np.ndarray, normals: np.ndarray, reaches: np.ndarray, progress: Progress | None
) -> np.ndarray:
    """Return the area of each sample's Voronoi cell within the hull's half-planes. Duplicates divide theirs."""
    buckets = Buckets.of(coords)
    areas = np.empty(len(coords))
    run_chunks(
        lambda start, stop: _fill_voronoi_areas(start, stop, *buckets, normals, reaches, areas),
        len(coords),
        chunk=1024,
        progress=progress,
    )
    return areas


@compiled
def _fill_voronoi_areas(
    start: int,
    stop: int,
    points: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    corner: np.ndarray,
    rows: int,
    columns: int,
    normals: np.ndarray,
    reaches: np.ndarray,
    areas: np.ndarray,
) -> None:
    """Clip a large square around each sample by the bisectors to its neighbors, in growing rings of buckets."""
    cell = np.empty((4, _MAX_VERTICES))  # x and y about the sample, then scratch for both
    size = float(rows + columns)
    min_reach = reaches.min()
    for p in range(start, stop):
        x = points[p, 0]
        y = points[p, 1]
        row = math.floor(x) - corner[0]
        column = math.floor(y) - corner[1]
        for v in range(4):
            cell[0, v] = size if v < 2 else -size
            cell[1, v] = size if 0 < v < 3 else -size
        n = 4
        farthest = 2 * size**2
        duplicates = 0
        ring = 0
        inset = min(x - math.floor(x), math.floor(x) + 1 - x, y - math.floor(y), math.floor(y) + 1 - y)
        # A sample cuts the cell only if it is nearer than twice the farthest corner.
        while ring < 2 or ((ring - 1 + inset) ** 2 < 4 * farthest and ring <= size):
            for i in range(max(row - ring, 0), min(row + ring + 1, rows)):
                is_edge = abs(i - row) == ring
                for j in range(column - ring, column + ring + 1, 1 if is_edge else 2 * ring):
                    if 0 <= j < columns:
                        first = starts[i * columns + j]
                        count = starts[i * columns + j + 1] - starts[i * columns + j]
                        for q in range(first, first + count):
                            dx = points[q, 0] - x
                            dy = points[q, 1] - y
                            distance = dx * dx + dy * dy
                            if distance < _DUPLICATE_DISTANCE**2:
                                duplicates += 1
                            elif distance < 4 * farthest:
                                n, farthest = _clip_polygon(cell, n, dx, dy, distance / 2, farthest)
            if ring == 1 and math.hypot(x, y) + math.sqrt(farthest) > min_reach:
                for side in range(reaches.size):
                    u = normals[side, 0]
                    w = normals[side, 1]
                    n, farthest = _clip_polygon(cell, n, u, w, reaches[side] - u * x - w * y, farthest)
            ring += 1
        # The shoelace formula.
        doubled_area = cell[0, n - 1] * cell[1, 0] - cell[0, 0] * cell[1, n - 1]
        for v in range(n - 1):
            doubled_area += cell[0, v] * cell[1, v + 1] - cell[0, v + 1] * cell[1, v]
        areas[order[p]] = abs(doubled_area) / (2 * duplicates)


@compiled
def _clip_polygon(
    cell: np.ndarray, n: int, u: float, w: float, limit: float, farthest: float
) -> tuple[int, float]:
    """Keep the part with ``u x + w y <= limit``. Return its number of vertices and their largest squared radius."""
    excess = -1.0
    for v in range(n):
        excess = max(excess, u * cell[0, v] + w * cell[1, v] - limit)
    if excess <= 1e-12 or n >= _MAX_VERTICES - 2:
        return n, farthest
    kept = 0
    x0 = cell[0, n - 1]
    y0 = cell[1, n - 1]
    previous_excess = u * x0 + w * y0 - limit
    for v in range(n):
        x1 = cell[0, v]
        y1 = cell[1, v]
        vertex_excess = u * x1 + w * y1 - limit
        if (previous_excess > 0) != (vertex_excess > 0):
            fraction = previous_excess / (previous_excess - vertex_excess)
            cell[2, kept] = x0 + fraction * (x1 - x0)
            cell[3, kept] = y0 + fraction * (y1 - y0)
            kept += 1
        if vertex_excess <= 0:
            cell[2, kept] = x1
            cell[3, kept] = y1
            kept += 1
        x0 = x1
        y0 = y1
        previous_excess = vertex_excess
    farthest = 0.0
    for v in range(kept):
        cell[0, v], cell[1, v] = cell[2, v], cell[3, v]
        farthest = max(farthest, cell[0, v] ** 2 + cell[1, v] ** 2)
    return kept, farthest
