"""A first look at the rays: the grid that suits them, and what their outermost values give away."""

import math
from typing import NamedTuple

import numpy as np

from ..core import InputError, countable, per_axis
from ..inverse import noise_level, rounded
from .geometry._angles import Turn
from .geometry._grid import Grid
from .geometry._layout import Layout
from .geometry._lines import Lines


def default_grid(
    lines: Lines, layout: Layout | None, shape: int | tuple[int, ...] | None, pixel_size: float | None
) -> Grid:
    """Return a grid that spans the rays, completing whichever of `shape` and `pixel_size` is not given."""
    if layout is None:
        width = 2 * float(np.abs(lines.offset).max())
        count = next(
            n
            for most, n in ((200, 64), (1500, 128), (60_000, 256), (math.inf, 512))
            if lines.offset.size <= most
        )
    else:
        count = layout.offsets.size
        if layout.doubles_the_field:
            count = round(2 * np.abs(layout.offsets).max() / layout.pitch) + 1
        width = count * layout.pitch
    if width == 0 and (shape is None or pixel_size is None):
        raise InputError(
            "All lines pass through the centre, which leaves the size open; give shape and pixel_size."
        )
    if shape is None:
        across = count if pixel_size is None else countable(width / pixel_size, "choose larger pixels")
        shape = max(1, math.ceil(across - 1e-6))
    rows, columns = per_axis(shape, 2, "shape")
    if pixel_size is None:
        # Random offsets stop just short of the field's edge, which is most likely a round number.
        round_width = float(f"{width:.2g}")
        if layout is None and 0 < round_width - width < width * min(0.02, 10 / lines.offset.size + 1e-4):
            width = round_width
        pixel_size = float(f"{width / max(rows, columns):.10g}")
    return Grid((rows, columns), pixel_size)


class Rim(NamedTuple):
    """What the outermost rays, which should miss the object, read."""

    background: float
    is_cut_off: bool
    looks_like_counts: bool

    @classmethod
    def of(cls, offset: np.ndarray, values: np.ndarray) -> "Rim":
        distance = np.abs(offset) / (np.abs(offset).max() or 1)
        outer, next_in = values[distance > 0.95], values[(distance > 0.88) & (distance <= 0.95)]
        if min(outer.size, next_in.size) < 8:
            return cls(0.0, False, False)
        level, peak = float(np.median(outer)), float(np.quantile(np.abs(values), 0.99))
        scatter = 1.5 * float(np.median(np.abs(outer - level)))
        if values.min() >= 0 and level > 0.7 * peak and np.mean(values) < 0.97 * level:
            return cls(0.0, False, True)
        by_chance = 4 * scatter / math.sqrt(outer.size)
        is_flat = abs(np.median(next_in) - level) <= 0.003 * abs(level) + 1.5 * by_chance
        if is_flat and scatter < 0.1 * (peak - level) and abs(level) > max(0.003 * peak, by_chance):
            return cls(rounded(level), False, False)
        return cls(0.0, level > max(0.03 * peak, by_chance), False)


def margin_for(grid: Grid, offset: np.ndarray, angle: np.ndarray, values: np.ndarray) -> float:
    """Return the share of the grid's width to add on each side so that it holds all that the rays show."""
    rows, columns = (n * grid.pixel_size / 2 for n in grid.shape)
    misses = np.abs(offset) > columns * np.abs(np.cos(angle)) + rows * np.abs(np.sin(angle))
    shows_object = np.abs(values) > 0.1 * np.quantile(np.abs(values), 0.99)
    if np.sum(values[misses]) <= 1e-3 * np.sum(np.abs(values)) or not np.any(misses & shows_object):
        return 0.0
    reach = 1.05 * np.abs(offset[shows_object]).max()
    return rounded((reach - min(rows, columns)) / (2 * grid.half_width))


def like_a_slab(sinogram: np.ndarray, views: np.ndarray) -> float:
    """Return the correlation of the views' levels with the path through a slab that is tilted to either side."""
    if len(views) < 8 or not np.pi / 3 < Turn.of(views, 2 * np.pi).arc < 0.9 * np.pi:
        return 0.0
    path, levels = 1 / np.cos(views - np.angle(np.exp(1j * views).mean())), np.median(sinogram, axis=1)
    return float(np.corrcoef(path, levels)[0, 1]) if np.ptp(levels) > 0.02 * np.abs(levels).max() else 0.0


def seems_transposed(sinogram: np.ndarray, views: np.ndarray) -> bool:
    """Tell whether it is the columns that look like views.

    Every view sees the whole object, so all have about one mean, while the detector's middle is unlike its ends.
    """
    is_known = np.isfinite(sinogram)
    if min(sinogram.shape) < 8 or is_known.mean() < 0.98:
        return False
    filled = np.where(is_known, sinogram, sinogram[is_known].mean(dtype=float))
    rows, columns = filled.mean(axis=1, dtype=float), filled.mean(axis=0, dtype=float)
    has_middle = np.prod(rows[[0, -1]] - rows.mean()) > 0.25 * rows.var()
    return bool(has_middle and columns.std() < 0.1 * rows.std() and abs(like_a_slab(filled, views)) < 0.97)


def noise_in(sinogram: np.ndarray) -> float:
    return noise_level(sinogram[:: max(1, len(sinogram) // 32)])
