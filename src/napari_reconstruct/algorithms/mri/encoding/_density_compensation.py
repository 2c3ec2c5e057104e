"""Density compensation: by Pipe and Menon's iteration with a Kaiser-Bessel window, or by Voronoi areas."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...core import Progress, compiled, interpolate_table, run_chunks, subprogress

_TABLE_SIZE = 1024

_DUPLICATE_DISTANCE = 1e-5  # in grid steps
_MAX_VERTICES = 4096


class KaiserBessel:
    """The window at every sample. The grid is periodic and in the FFT's order."""

    def __init__(self, steps: np.ndarray, shape: tuple[int, ...], oversampling: float, width: int) -> None:
        self.shape, self._width = shape, width
        self.grid = tuple(fft.next_fast_len(max(math.ceil(oversampling * n), width)) for n in shape)
        # Beatty, Nishimura and Pauly's shape parameter puts the first alias just outside the image.
        self._beta = np.pi * math.sqrt((width * (1 - 0.5 / oversampling)) ** 2 - 0.8)
        table = special.i0(
            self._beta * np.sqrt(np.maximum(1 - (np.arange(_TABLE_SIZE + 2) / _TABLE_SIZE) ** 2, 0))
        )
        table /= self._transform(np.zeros(1))
        self._first, self._taps = _tabulate_kernel(steps * (np.array(self.grid) / shape), width, table)
        self._volume = (1,) * (3 - len(shape)) + self.grid

    def spread(self, values: np.ndarray) -> np.ndarray:
        grid = np.zeros(self._volume, values.dtype)
        _convolve(grid, self._first, self._taps, values, True)
        return grid.reshape(self.grid)

    def gather(self, grid: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self._first), grid.dtype)
        _convolve(grid.reshape(self._volume), self._first, self._taps, values, False)
        return values

    def image(self, values: np.ndarray) -> np.ndarray:
        """Return ``sum(values * exp(2 pi i k . x))``: spread, transform, crop and deapodise."""
        whole = fft.ifftn(self.spread(values), norm="forward", overwrite_x=True)
        return whole[np.ix_(*self._pixels)] * self._deapodisation

    @functools.cached_property
    def _pixels(self) -> list[np.ndarray]:
        return [np.arange(n) - n // 2 for n in self.shape]

    @functools.cached_property
    def _deapodisation(self) -> np.ndarray:
        falls = (
            self._transform(np.zeros(1)) / self._transform(x / m)
            for x, m in zip(self._pixels, self.grid, strict=True)
        )
        return functools.reduce(np.multiply, np.ix_(*falls)).astype(np.float32)

    def _transform(self, x: np.ndarray) -> np.ndarray:
        root = np.sqrt(self._beta**2 - (np.pi * self._width * x) ** 2 + 0j)
        return (self._width * np.sinh(root) / root).real


@compiled
def _tabulate_kernel(positions: np.ndarray, width: int, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each sample and axis, the first cell under the window and the window's values from there."""
    n, ndim = positions.shape
    first, taps = np.empty((n, ndim), np.int32), np.empty((n, ndim, width), np.float32)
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
        value, total = values[s], values.dtype.type(0)
        for a in range(width if ndim == 3 else 1):
            plane = (first[s, 0] + a) % planes if ndim == 3 else 0
            depth = taps[s, 0, a] if ndim == 3 else np.float32(1)
            for b in range(width):
                row = first[s, ndim - 2] + b
                row = row + rows if row < 0 else row
                row, share = row - rows if row >= rows else row, depth * taps[s, ndim - 2, b]
                for c in range(width):
                    column, tap = first[s, ndim - 1] + c, share * taps[s, ndim - 1, c]
                    column = column - columns if column >= columns else column
                    if to_grid:
                        grid[plane, row, column] += tap * value
                    else:
                        total += tap * grid[plane, row, column]
        if not to_grid:
            values[s] = total


def compute_pipe_menon_weights(
    steps: np.ndarray, shape: tuple[int, ...], progress: Progress | None
) -> np.ndarray:
    """Return the weights that a window smooths to one at every sample, in grid cells."""
    window, report = KaiserBessel(steps, shape, 2.0, 4), subprogress(progress)
    weights, rounds = np.ones(len(steps), np.float32), 12
    for done in range(rounds):
        weights /= window.gather(window.spread(weights))
        report((done + 1) / rounds)
    return weights * (math.prod(shape) / math.prod(window.grid))


def normalize_weights(weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Scale weights to areas in grid cells, by having them integrate a bell over the centre of k-space.

    The centre decides the image's level, and is fully sampled also where the outskirts are not.
    """
    squared = np.sum(steps**2, axis=1)
    variance = max(0.7**2, float(squared[weights > 0].min()))
    bell = np.exp(-squared / (2 * variance)) / (2 * np.pi * variance) ** (steps.shape[1] / 2)
    return weights / np.sum(weights * bell)


class Buckets(NamedTuple):
    """Cell (i, j), counted from `corner`, holds ``points[starts[i * columns + j] : starts[... + 1]]``."""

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
    steps: np.ndarray, normals: np.ndarray, reaches: np.ndarray, progress: Progress | None
) -> np.ndarray:
    """Return the area of each cell within the half-planes of the rim. Samples in one place share theirs."""
    buckets, areas = Buckets.of(steps), np.empty(len(steps))
    run_chunks(
        lambda start, stop: _fill_voronoi_areas(start, stop, *buckets, normals, reaches, areas),
        len(steps),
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
    cell = np.empty((4, _MAX_VERTICES))  # x and y about the sample, then scratch for both
    size, least_reach = float(rows + columns), reaches.min()
    for p in range(start, stop):
        x, y = points[p, 0], points[p, 1]
        row, column = math.floor(x) - corner[0], math.floor(y) - corner[1]
        for v in range(4):
            cell[0, v], cell[1, v] = size if v < 2 else -size, size if 0 < v < 3 else -size
        n, farthest, twins, ring = 4, 2 * size**2, 0, 0
        inset = min(x - math.floor(x), math.floor(x) + 1 - x, y - math.floor(y), math.floor(y) + 1 - y)
        # A sample cuts the cell only if it is nearer than twice the farthest corner.
        while ring < 2 or ((ring - 1 + inset) ** 2 < 4 * farthest and ring <= size):
            for i in range(max(row - ring, 0), min(row + ring + 1, rows)):
                is_edge = abs(i - row) == ring
                for j in range(column - ring, column + ring + 1, 1 if is_edge else 2 * ring):
                    if 0 <= j < columns:
                        first, count = (
                            starts[i * columns + j],
                            starts[i * columns + j + 1] - starts[i * columns + j],
                        )
                        for q in range(first, first + count):
                            dx, dy = points[q, 0] - x, points[q, 1] - y
                            distance = dx * dx + dy * dy
                            if distance < _DUPLICATE_DISTANCE**2:
                                twins += 1
                            elif distance < 4 * farthest:
                                n, farthest = _clip_polygon(cell, n, dx, dy, distance / 2, farthest)
            if ring == 1 and math.hypot(x, y) + math.sqrt(farthest) > least_reach:
                for side in range(reaches.size):
                    u, w = normals[side, 0], normals[side, 1]
                    n, farthest = _clip_polygon(cell, n, u, w, reaches[side] - u * x - w * y, farthest)
            ring += 1
        twice = cell[0, n - 1] * cell[1, 0] - cell[0, 0] * cell[1, n - 1]
        for v in range(n - 1):
            twice += cell[0, v] * cell[1, v + 1] - cell[0, v + 1] * cell[1, v]
        areas[order[p]] = abs(twice) / (2 * twins)


@compiled
def _clip_polygon(
    cell: np.ndarray, n: int, u: float, w: float, limit: float, farthest: float
) -> tuple[int, float]:
    """Keep the part of the polygon with ``u x + w y <= limit``. Return its corners and squared reach."""
    excess = -1.0
    for v in range(n):
        excess = max(excess, u * cell[0, v] + w * cell[1, v] - limit)
    if excess <= 1e-12 or n >= _MAX_VERTICES - 2:
        return n, farthest
    kept, x0, y0 = 0, cell[0, n - 1], cell[1, n - 1]
    before = u * x0 + w * y0 - limit
    for v in range(n):
        x1, y1 = cell[0, v], cell[1, v]
        now = u * x1 + w * y1 - limit
        if (before > 0) != (now > 0):
            share = before / (before - now)
            cell[2, kept], cell[3, kept] = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            kept += 1
        if now <= 0:
            cell[2, kept], cell[3, kept] = x1, y1
            kept += 1
        x0, y0, before = x1, y1, now
    farthest = 0.0
    for v in range(kept):
        cell[0, v], cell[1, v] = cell[2, v], cell[3, v]
        farthest = max(farthest, cell[0, v] ** 2 + cell[1, v] ** 2)
    return kept, farthest
