"""Joseph's projector: a line is sampled once a row, between the two nearest pixels.

Flat lines run on the transposed image, so that one loop serves all. Positions are fixed-point integers and
each line's rows are clipped beforehand, which leaves the inner loop without a branch. The image is walked
in bands of rows that stay in the cache, and each band belongs to one thread, so sums do not depend on the
number of threads.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from ...core import Progress, compiled, run_chunks, subprogress
from ._grid import Grid

ONE = 2**32
_BAND = 64
_LINES_PER_CHUNK = 4096


class Paths(NamedTuple):
    """For each line of a group: its flat position in row 0 of the padded image, and the step per row."""

    start: np.ndarray
    step: np.ndarray
    first_row: np.ndarray
    end_row: np.ndarray
    length: np.ndarray


class Projector:
    """The matrix from a pixel grid to the integrals along given lines, in the precision of its argument."""

    def __init__(self, offset: np.ndarray, angle: np.ndarray, grid: Grid) -> None:
        self.grid = grid
        self.count = offset.size
        cos = np.cos(angle)
        sin = np.sin(angle)
        is_steep = np.abs(cos) >= np.abs(sin)
        self.members = np.flatnonzero(is_steep), np.flatnonzero(~is_steep)
        steep, flat = self.members
        self.paths = (
            Paths(*_trace(offset[steep], cos[steep], -sin[steep], *grid.shape, float(grid.pixel_size))),
            Paths(*_trace(offset[flat], -sin[flat], cos[flat], *grid.shape[::-1], float(grid.pixel_size))),
        )

    def forward(self, image: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        """Return the integral along each line."""
        padded = pad(image), pad(image.T)
        sums = [np.zeros(members.size, image.dtype) for members in self.members]
        tasks = [(side, i) for side in (0, 1) for i in range(0, sums[side].size, _LINES_PER_CHUNK)]

        def integrate(task: int, _stop: int) -> None:
            side, first = tasks[task]
            part = slice(first, first + _LINES_PER_CHUNK)
            start, step, first_row, end_row, _ = (column[part] for column in self.paths[side])
            _integrate(padded[side], start, step, first_row, end_row, sums[side][part])

        run_chunks(integrate, len(tasks), chunk=1, progress=progress)
        values = np.empty(self.count, image.dtype)
        for side in (0, 1):
            values[self.members[side]] = sums[side] * self.paths[side].length
        return values

    def adjoint(self, values: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        """Return the image of each value spread along its line."""
        rows, columns = self.grid.shape
        padded = np.zeros((rows, columns + 3), values.dtype), np.zeros((columns, rows + 3), values.dtype)
        weighted = [
            (values.ravel()[m] * p.length).astype(values.dtype)
            for m, p in zip(self.members, self.paths, strict=True)
        ]
        tasks = [(side, row) for side in (0, 1) for row in range(0, len(padded[side]), _BAND)]

        def spread(task: int, _: int) -> None:
            side, row = tasks[task]
            _spread(padded[side], row, *self.paths[side][:4], weighted[side])

        run_chunks(spread, len(tasks), chunk=1, progress=subprogress(progress))
        return padded[0][:, 1:-2] + padded[1][:, 1:-2].T


def pad(image: np.ndarray) -> np.ndarray:
    """Return the image between the columns of zeros that `Paths` expects."""
    padded = np.zeros((image.shape[0], image.shape[1] + 3), image.dtype)
    padded[:, 1:-2] = image
    return padded


@compiled
def _trace(
    offset: np.ndarray, across: np.ndarray, down: np.ndarray, rows: int, columns: int, pixel_size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the Paths of the lines ``across * column + down * row = offset``, measured from the middle."""
    n = offset.size
    start = np.zeros(n, np.int64)
    step = np.zeros(n, np.int64)
    length = np.zeros(n)
    first_row = np.zeros(n, np.int32)
    end_row = np.zeros(n, np.int32)
    limit = (columns + 1) * ONE
    for i in range(n):
        if abs(offset[i]) > (rows + columns) * pixel_size:
            continue
        slope = -down[i] / across[i]
        column = offset[i] / (pixel_size * across[i]) - slope * (rows - 1) / 2 + (columns + 1) / 2
        a = round(column * ONE)
        b = round(slope * ONE)
        # The rows where 0 <= a + b * row <= limit, in exact arithmetic.
        if b > 0:
            low = -(a // b)
            high = (limit - a) // b + 1
        elif b < 0:
            low = -((limit - a) // -b)
            high = a // -b + 1
        else:
            low = 0
            high = rows if 0 <= a <= limit else 0
        first_row[i] = min(max(low, 0), rows)
        end_row[i] = min(max(high, 0), rows)
        start[i] = a
        step[i] = b + (columns + 3) * ONE
        length[i] = pixel_size * math.hypot(1.0, slope)
    return start, step, first_row, end_row, length


@compiled
def split(position: int) -> tuple[int, np.float32]:
    """Return the pixel left of a fixed-point position, and the fraction of the pixel right of it."""
    return uint64(position) >> uint64(32), np.float32(uint32(position)) * np.float32(1 / ONE)


@compiled
def _integrate(
    padded: np.ndarray,
    start: np.ndarray,
    step: np.ndarray,
    first_row: np.ndarray,
    end_row: np.ndarray,
    sums: np.ndarray,
) -> None:
    left = padded.reshape(-1)
    right = padded.reshape(-1)[1:]
    for band in range(0, len(padded), _BAND):
        for i in range(sums.size):
            low = max(first_row[i], band)
            high = min(end_row[i], band + _BAND)
            position = start[i] + low * step[i]
            stride = step[i]
            total = sums[i]
            for _ in range(high - low):
                pixel, fraction = split(position)
                total += left[pixel] + fraction * (right[pixel] - left[pixel])
                position += stride
            sums[i] = total


@compiled
def _spread(
    padded: np.ndarray,
    band: int,
    start: np.ndarray,
    step: np.ndarray,
    first_row: np.ndarray,
    end_row: np.ndarray,
    values: np.ndarray,
) -> None:
    left = padded.reshape(-1)
    right = padded.reshape(-1)[1:]
    for i in range(values.size):
        low = max(first_row[i], band)
        high = min(end_row[i], band + _BAND)
        position = start[i] + low * step[i]
        stride = step[i]
        value = values[i]
        for _ in range(high - low):
            pixel, fraction = split(position)
            left[pixel] += value - fraction * value
            right[pixel] += fraction * value
            position += stride
