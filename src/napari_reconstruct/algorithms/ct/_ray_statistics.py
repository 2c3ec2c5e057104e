"""Statistics of the rays before any fit: the default grid, and background, truncation and other signs in the data."""

import math
from typing import NamedTuple

import numpy as np

from ..core import Diagnostic, InputError, check_pixel_count, per_axis
from ..inverse import estimate_white_noise, round_significant
from ._constants import (
    DEFAULT_GRID_WIDTHS,
    EDGE_MIN_SIGNIFICANCE,
    INNER_RING_START,
    MARGIN_FACTOR,
    MAX_AIR_SCATTER,
    MAX_MASS_OUTSIDE_GRID,
    MAX_MEAN_COUNTS,
    MIN_STATISTIC_SAMPLES,
    NEGLIGIBLE_LEVEL,
    OBJECT_LEVEL,
    OPEN_BEAM_LEVEL,
    OUTER_RING_START,
    SLAB_ANGULAR_RANGE,
    SLAB_CORRELATION,
    SLAB_MIN_VARIATION,
    TRANSPOSE_END_OFFSET,
    TRANSPOSE_MIN_KNOWN,
    TRANSPOSE_SPREAD_RATIO,
    TRUNCATION_LEVEL,
)
from .geometry._angles import AngularCoverage
from .geometry._grid import Grid, check_grid_scale, refuse_if_off_detector
from .geometry._lines import Lines, check_lengths
from .geometry._regular_scan import ScanLayout

BYTES_PER_PIXEL = 120  # of a slice while it is reconstructed


def make_default_grid(
    lines: Lines, layout: ScanLayout | None, shape: int | tuple[int, ...] | None, pixel_size: float | None
) -> Grid:
    """Return a grid that spans the rays, completing whichever of `shape` and `pixel_size` is not given."""
    if reach := float(np.abs(lines.offset if layout is None else layout.offsets).max()):
        check_lengths({"The largest offset": reach})
    if layout is None:
        width = 2 * reach
        count = next(pixels for most, pixels in DEFAULT_GRID_WIDTHS if lines.offset.size <= most)
    else:
        count = layout.offsets.size
        if layout.is_offset_scan:
            count = round(2 * np.abs(layout.offsets).max() / layout.pitch) + 1
        width = count * layout.pitch
    if width == 0 and (shape is None or pixel_size is None):
        raise InputError(
            "All lines pass through the center, which leaves the size open; give `shape` and `pixel_size`."
        )
    if shape is None:
        across = (
            count if pixel_size is None else check_pixel_count(width / pixel_size, "choose larger pixels")
        )
        shape = max(1, math.ceil(across - 1e-6))
        if layout is not None:
            n_bytes = BYTES_PER_PIXEL * shape**2
            remedy = "check `center`, or give a shape"
            refuse_if_off_detector(layout.axis_gap, layout.offsets.size, n_bytes, "The rotation axis", remedy)
    rows, columns = per_axis(shape, 2, "shape")
    if pixel_size is None:
        if layout is None:
            width = _round_field_width(width, lines.offset.size)
        pixel_size = float(f"{width / max(rows, columns):.10g}")
    check_lengths({"The pixel size": pixel_size})
    return Grid((rows, columns), pixel_size)


def check_pixel_size(lines: Lines, layout: ScanLayout | None, grid: Grid) -> list[Diagnostic]:
    if layout is not None:
        return check_grid_scale(grid, float(np.abs(layout.offsets).max()), layout.pitch)
    reach = float(np.abs(lines.offset).max())
    return check_grid_scale(grid, reach, 2 * reach / lines.offset.size)


def _round_field_width(spanned: float, count: int) -> float:
    """Return the field's width. Random offsets stop just short of its edge, which is most likely a round number."""
    round_width = float(f"{spanned:.2g}")
    shortfall = min(0.02, 10 / count + 1e-4)  # it is about 1 / count on average
    return round_width if 0 < round_width - spanned < spanned * shortfall else spanned


def _estimate_peak(values: np.ndarray) -> np.floating:
    """Return the size of the largest values, but for outliers."""
    return np.quantile(np.abs(values), 0.99)


class EdgeStatistics(NamedTuple):
    """What the outermost rays, which should miss the object, reveal: a constant background, truncation, or counts."""

    background: float
    is_truncated: bool
    looks_like_counts: bool

    @classmethod
    def of(cls, offset: np.ndarray, values: np.ndarray) -> "EdgeStatistics":
        distance = np.abs(offset) / (np.abs(offset).max() or 1)
        outer = values[distance > OUTER_RING_START]
        inner = values[(distance > INNER_RING_START) & (distance <= OUTER_RING_START)]
        if min(outer.size, inner.size) < MIN_STATISTIC_SAMPLES:
            return cls(0.0, is_truncated=False, looks_like_counts=False)
        level = float(np.median(outer))
        peak = float(_estimate_peak(values))
        if values.min() >= 0 and level > OPEN_BEAM_LEVEL * peak and np.mean(values) < MAX_MEAN_COUNTS * level:
            return cls(0.0, is_truncated=False, looks_like_counts=True)
        scatter = 1.5 * float(np.median(np.abs(outer - level)))  # about the standard deviation
        chance_level = EDGE_MIN_SIGNIFICANCE * scatter / math.sqrt(outer.size)
        # Chance moves a difference of two medians about half as much again as it moves one.
        is_flat = abs(np.median(inner) - level) <= NEGLIGIBLE_LEVEL * abs(level) + 1.5 * chance_level
        if (
            is_flat
            and scatter < MAX_AIR_SCATTER * (peak - level)
            and abs(level) > max(NEGLIGIBLE_LEVEL * peak, chance_level)
        ):
            return cls(round_significant(level), is_truncated=False, looks_like_counts=False)
        return cls(
            0.0, is_truncated=level > max(TRUNCATION_LEVEL * peak, chance_level), looks_like_counts=False
        )


def estimate_margin(grid: Grid, offset: np.ndarray, angle: np.ndarray, values: np.ndarray) -> float:
    """Return the fraction of the grid's width to add on each side so that it holds all that the rays show."""
    rows, columns = (n * grid.pixel_size / 2 for n in grid.shape)
    misses = np.abs(offset) > columns * np.abs(np.cos(angle)) + rows * np.abs(np.sin(angle))
    shows_object = np.abs(values) > OBJECT_LEVEL * _estimate_peak(values)
    if np.sum(values[misses]) <= MAX_MASS_OUTSIDE_GRID * np.sum(np.abs(values)) or not np.any(
        misses & shows_object
    ):
        return 0.0
    reach = MARGIN_FACTOR * np.abs(offset[shows_object]).max()
    return round_significant((reach - min(rows, columns)) / (2 * grid.half_width))


def correlate_with_slab(sinogram: np.ndarray, views: np.ndarray) -> float:
    """Return the correlation of the views' levels with the path through a slab that is tilted to either side."""
    if (
        len(views) < MIN_STATISTIC_SAMPLES
        or not SLAB_ANGULAR_RANGE[0]
        < AngularCoverage.of(views, 2 * np.pi).angular_range
        < SLAB_ANGULAR_RANGE[1]
    ):
        return 0.0
    path = 1 / np.cos(views - np.angle(np.exp(1j * views).mean()))
    levels = np.median(sinogram, axis=1)
    return (
        float(np.corrcoef(path, levels)[0, 1])
        if np.ptp(levels) > SLAB_MIN_VARIATION * np.abs(levels).max()
        else 0.0
    )


def is_transposed(sinogram: np.ndarray, views: np.ndarray) -> bool:
    """Tell whether it is the columns that look like views.

    Every view sees the whole object, so all have about one mean, while the detector's middle is unlike its ends.
    """
    is_known = np.isfinite(sinogram)
    if min(sinogram.shape) < MIN_STATISTIC_SAMPLES or is_known.mean() < TRANSPOSE_MIN_KNOWN:
        return False
    filled = np.where(is_known, sinogram, sinogram[is_known].mean(dtype=float))
    rows = filled.mean(axis=1, dtype=float)
    columns = filled.mean(axis=0, dtype=float)
    has_middle = np.prod(rows[[0, -1]] - rows.mean()) > TRANSPOSE_END_OFFSET**2 * rows.var()
    are_alike = columns.std() < TRANSPOSE_SPREAD_RATIO * rows.std()
    return bool(has_middle and are_alike and abs(correlate_with_slab(filled, views)) < SLAB_CORRELATION)


def estimate_sinogram_noise(sinogram: np.ndarray) -> float:
    """Return the noise's root mean square, from a few dozen of the views."""
    return estimate_white_noise(sinogram[:: max(1, len(sinogram) // 32)])
