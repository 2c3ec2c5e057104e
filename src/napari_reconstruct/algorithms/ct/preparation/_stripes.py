"""Removing the stripes that uneven detector cells draw down a sinogram, and that become rings."""

import numpy as np
from scipy import ndimage


def without_stripes(sinogram: np.ndarray) -> np.ndarray:
    """Return the sinogram with each cell's response matched to its neighbours', and broken cells as NaN.

    Sorting each column lines up like values across the detector (Vo, Atwood and Drakopoulos, 2018). A cell's
    error is its distance from the median of its neighbours there, smoothed along the ranks so that the
    correction takes no detail or noise from other cells.
    """
    views, cells = sinogram.shape
    if views < 16 or cells < 16 or np.isnan(sinogram).all():
        return sinogram
    sinogram = np.where(_broken_cells(sinogram), np.nan, sinogram)
    filled = _bridged(sinogram)
    order = np.argsort(filled, axis=0)
    bins = np.array_split(np.take_along_axis(filled, order, axis=0), 16)
    levels = np.stack([part.mean(axis=0) for part in bins])
    error = _departure(levels, max(2, min(cells // 50, 10)))
    error = ndimage.median_filter(error, (9, 1), mode="mirror")
    by_rank = ndimage.zoom(error, (views / len(bins), 1), order=1, mode="nearest", grid_mode=True)
    correction = np.empty_like(filled)
    np.put_along_axis(correction, order, by_rank, axis=0)
    return sinogram - correction


def _departure(rows: np.ndarray, reach: int) -> np.ndarray:
    """Return each cell's distance from its neighbours' median, once their common slope is taken off.

    On a slope, a plain median would return the cell itself.
    """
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


def _broken_cells(sinogram: np.ndarray) -> np.ndarray:
    """Return the cells that are mostly NaN, or whose distance from their neighbours changes with the view."""
    filled = _bridged(sinogram)
    unrest = ndimage.convolve1d(filled, [-0.5, 1, -0.5], axis=1, mode="mirror").std(axis=0)
    usual = np.maximum(ndimage.median_filter(unrest, 15, mode="mirror"), np.median(unrest))
    # A broken cell unsettles each neighbour half as much as itself.
    stands_out = (unrest > 2.5 * usual + 1e-3 * np.ptp(filled)) & (
        unrest > 0.7 * ndimage.maximum_filter(unrest, 3)
    )
    return stands_out | (np.isnan(sinogram).mean(axis=0) > 0.5)


def _bridged(sinogram: np.ndarray) -> np.ndarray:
    filled, cells = np.nan_to_num(sinogram), np.arange(sinogram.shape[1])
    for view in np.flatnonzero(np.isnan(sinogram).any(axis=1) & ~np.isnan(sinogram).all(axis=1)):
        known = ~np.isnan(sinogram[view])
        filled[view] = np.interp(cells, cells[known], sinogram[view, known])
    return filled
