"""Maxima over boxes and dilation. They give what scipy.ndimage does, several times sooner."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import compiled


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
