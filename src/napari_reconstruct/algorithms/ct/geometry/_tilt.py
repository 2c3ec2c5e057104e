"""Straightening projections in which the rotation axis is tilted.

A rotation in the detector's plane is two shears. Each shifts whole lines, so one kernel does both and their
adjoints.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core import compiled, run_chunks

_TAPS = 6  # of Lanczos's kernel, which keeps the sharpness that linear interpolation would cost


class Tilt(NamedTuple):
    """A slice climbs by `slant` rows per column, and the axis then moves by `shear` columns per row, about the center.

    `is_blurred` blurs across the rows, and so leaves as much noise at one slant as at another.
    """

    center: float
    center_row: float
    slant: float = 0.0
    shear: float = 0.0
    is_blurred: bool = False

    @classmethod
    def of(cls, center: float, center_row: float, angle: float, shear: float = 0.0) -> "Tilt":
        """The straightened detector's columns are ``1 / cos(angle)`` times as far apart, its rows ``cos(angle)``."""
        return cls(center, center_row, -math.tan(angle), math.sin(angle) * math.cos(angle) + shear)

    def reach(self, n_columns: int) -> int:
        """Return how many rows above and below it a straightened row draws on."""
        climb = abs(self.slant) * max(abs(self.center), abs(n_columns - 1 - self.center))
        return math.ceil(climb) + _TAPS // 2 if self.slant else 0

    def rows(
        self, read: Callable[[int, int], np.ndarray], shape: tuple[int, ...], start: int, stop: int
    ) -> np.ndarray:
        """Return straightened rows of all views. Beyond the detector, its outermost rows and columns go on."""
        _, count, n_columns = shape
        reach = self.reach(n_columns)
        first_row, last = (min(max(row, 0), count - 1) for row in (start - reach, stop - 1 + reach))
        block = read(first_row, last + 1)
        if self.slant:
            block = _shift_lines(
                block, 1, start - first_row + self._row_shifts(n_columns), stop - start, self.is_blurred
            )
        elif (first_row, last + 1) != (start, stop):
            block = block.take(np.arange(start, stop) - first_row, axis=1, mode="clip")
        return _shift_lines(block, 2, self._column_shifts(start, stop), n_columns) if self.shear else block

    def apply_tilt(self, straight: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """Return what the tilted detector sees, or the adjoint. Both need a wide enough frame of zeros."""
        _, count, n_columns = straight.shape
        moves = self._column_shifts(0, count)
        climbs = self._row_shifts(n_columns)
        if is_adjoint:
            return _shift_lines(_shift_lines(straight, 1, climbs, count), 2, moves, n_columns)
        return _shift_lines(_shift_lines(straight, 2, -moves, n_columns), 1, -climbs, count)

    def frame(self, rows: int, n_columns: int) -> int:
        """Return how wide that frame must be."""
        farthest = max(abs(self.center), abs(self.center_row)) + max(rows, n_columns)
        return math.ceil(2 * abs(self.slant) * farthest) + 2 * _TAPS

    def _row_shifts(self, n_columns: int) -> np.ndarray:
        return self.slant * (np.arange(n_columns) - self.center)

    def _column_shifts(self, start: int, stop: int) -> np.ndarray:
        return self.shear * (np.arange(start, stop) - self.center_row)


def _shift_lines(
    block: np.ndarray, axis: int, shifts: np.ndarray, count: int, is_blurred: bool = False
) -> np.ndarray:
    """Return `count` entries along axis 1 or 2. Those of line j of the other axis start at ``shifts[j]``."""
    firsts = np.floor(shifts).astype(np.int64) - (_TAPS // 2 - 1)
    distances = firsts[:, np.newaxis] + np.arange(_TAPS) - shifts[:, np.newaxis]
    weights = (
        np.exp(-0.7 * distances**2) if is_blurred else np.sinc(distances) * np.sinc(distances / (_TAPS // 2))
    )
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(block.dtype)
    nearest = np.round(shifts).astype(np.int64)
    moved = np.empty((*block.shape[:axis], count, *block.shape[axis + 1 :]), block.dtype)
    source, target = (np.swapaxes(array, axis, 2) for array in (block, moved))
    run_chunks(lambda a, b: _shift(source[a:b], firsts, nearest, weights, target[a:b]), len(block), chunk=32)
    return moved


@compiled
def _shift(
    source: np.ndarray, firsts: np.ndarray, nearest: np.ndarray, weights: np.ndarray, target: np.ndarray
) -> None:
    """An unknown ray stays one: its neighbors take the nearest value in its place."""
    last = source.shape[2] - 1
    for view in range(len(source)):
        for j in range(len(firsts)):
            for i in range(target.shape[2]):
                total = own = source[view, j, min(max(i + nearest[j], 0), last)]
                for tap in range(_TAPS):
                    value = source[view, j, min(max(i + firsts[j] + tap, 0), last)]
                    if not np.isnan(value):
                        total += weights[j, tap] * (value - own)
                target[view, j, i] = total
