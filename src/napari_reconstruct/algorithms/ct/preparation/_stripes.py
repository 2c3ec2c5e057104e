"""Removing the stripes that uneven detector cells draw down a sinogram, and that become rings."""

import functools

import numpy as np
from scipy import ndimage

from ..geometry._gaps import bridged

_LEVELS = 16


def stripes_in(sinogram: np.ndarray) -> np.ndarray:
    """Return what to subtract to match each cell's response to its neighbours', and NaN for broken cells.

    Sorting each column lines up like values across the detector (Vo, Atwood and Drakopoulos, 2018). A cell's
    error is its distance from the median of its neighbours there, smoothed along the ranks so that the
    correction takes no detail or noise from other cells.
    """
    views, cells = sinogram.shape
    unknown = np.isnan(sinogram)
    if views < _LEVELS or cells < 16 or unknown.all():
        return np.zeros_like(sinogram)
    filled = bridged(sinogram) if unknown.any() else sinogram
    broken = _erratic_cells(filled) | (unknown.mean(axis=0) > 0.5)
    columns = np.ascontiguousarray(
        (bridged(np.where(broken, np.nan, sinogram)) if broken.any() else filled).T
    )
    order = np.argsort(columns, axis=1)
    order += views * np.arange(cells)[:, np.newaxis]
    levels = np.stack([part.mean(axis=1) for part in np.array_split(columns.take(order), _LEVELS, axis=1)])
    error = ndimage.median_filter(departure(levels), (9, 1), mode="mirror")
    correction = np.empty(columns.shape, columns.dtype)
    correction.put(order, error.T.astype(columns.dtype) @ _between_levels(views))
    correction[broken] = np.nan
    return correction.T


@functools.lru_cache(4)
def _between_levels(views: int) -> np.ndarray:
    return ndimage.zoom(
        np.eye(_LEVELS, dtype=np.float32), (1, views / _LEVELS), order=1, mode="nearest", grid_mode=True
    )


def departure(rows: np.ndarray) -> np.ndarray:
    """Return each cell's distance from its neighbours' median, once their common slope is taken off.

    On a slope, a plain median would return the cell itself.
    """
    reach = max(2, min(rows.shape[1] // 50, 10))
    window = np.arange(-reach, reach + 1)
    near = np.lib.stride_tricks.sliding_window_view(
        np.pad(rows, ((0, 0), (reach, reach)), "reflect"), window.size, 1
    )
    slope = np.median(near[..., reach:] - near[..., : reach + 1], axis=-1, keepdims=True) / reach
    level = near - slope * window
    middle = np.median(level, axis=-1)
    # The rim of a centred cylinder is a kink in every view, not a stripe: it bends the whole window.
    spread = np.median(np.abs(level - middle[..., np.newaxis]), axis=-1)
    usual = 4 * np.median(spread) + 1e-30
    return (rows - middle) / (1 + (spread / usual) ** 4)


def _erratic_cells(filled: np.ndarray) -> np.ndarray:
    """Return the cells whose distance from their neighbours changes with the view."""
    unrest = ndimage.convolve1d(filled, [-0.5, 1, -0.5], axis=1, mode="mirror").std(axis=0)
    usual = np.maximum(ndimage.median_filter(unrest, 15, mode="mirror"), np.median(unrest))
    # A broken cell unsettles each neighbour half as much as itself.
    return (unrest > 2.5 * usual + 1e-3 * np.ptp(filled)) & (unrest > 0.7 * ndimage.maximum_filter(unrest, 3))
