"""A first look at the rays: the grid that suits them, and what their outermost values give away."""

import math
from typing import NamedTuple

import numpy as np

from ..core import Diagnostic, InputError, check_pixel_count, per_axis
from ..inverse import estimate_white_noise, round_significant
from .geometry._angles import AngularCoverage
from .geometry._grid import Grid, check_grid_scale, refuse_if_off_detector
from .geometry._lines import Lines, check_lengths
from .geometry._regular_scan import ScanLayout

BYTES_PER_PIXEL = 120  # of a slice while it is reconstructed

_WIDTHS = ((200, 64), (1500, 128), (60_000, 256), (math.inf, 512))  # up to so many lines, so many pixels
_FEWEST = 8  # rays in a ring, or views or cells of a sinogram, from which anything is concluded

# of the largest offset: where the rim's two rings start
_OUTER = 0.95
_NEXT_IN = 0.88
_BY_CHANCE = 4  # standard errors of the outer ring's level
_OPEN_BEAM = 0.7  # of the peak: counts are at about their highest where rays miss the object
_DIMMED = 0.97  # of the outer ring's level: the object takes the mean of counts below this
_NEGLIGIBLE = 0.003  # as a step between the rings, of their level; as a background, of the peak
_QUIET = 0.1  # of the object's height: a ring that scatters more is not taken for air
_CUT_OFF = 0.03  # of the peak: a ring that reads more, and is no background, crosses the object

_OBJECT = 0.1  # of the peak: rays that read more show the object
_LOST = 1e-3  # of the sum of all values: so much may pass outside the grid
_ROOM = 1.05  # times the offset of the last ray that shows the object

_TILTS = (np.pi / 3, 0.9 * np.pi)  # arcs over which the path through a slab changes, yet stays finite
_STEADY = 0.02  # of the views' level: if they differ by less, they show no slab
_SLAB = 0.97  # a correlation from which a slab explains why the views differ
_COMPLETE = 0.98  # of a sinogram must be known, since the holes are filled with its mean
_ENDS_APART = 0.5  # standard deviations by which a profile's two ends lie to one side of its mean
_ALIKE = 0.1  # the spread of the views' means, over that of the cells' means


def make_default_grid(
    lines: Lines, layout: ScanLayout | None, shape: int | tuple[int, ...] | None, pixel_size: float | None
) -> Grid:
    """Return a grid that spans the rays, completing whichever of `shape` and `pixel_size` is not given."""
    if reach := float(np.abs(lines.offset if layout is None else layout.offsets).max()):
        check_lengths({"The largest offset": reach})
    if layout is None:
        width = 2 * reach
        count = next(pixels for most, pixels in _WIDTHS if lines.offset.size <= most)
    else:
        count = layout.offsets.size
        if layout.is_offset_scan:
            count = round(2 * np.abs(layout.offsets).max() / layout.pitch) + 1
        width = count * layout.pitch
    if width == 0 and (shape is None or pixel_size is None):
        raise InputError(
            "All lines pass through the centre, which leaves the size open; give `shape` and `pixel_size`."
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
    """Random offsets stop just short of the field's edge, which is most likely a round number."""
    round_width = float(f"{spanned:.2g}")
    shortfall = min(0.02, 10 / count + 1e-4)  # it is about 1 / count on average
    return round_width if 0 < round_width - spanned < spanned * shortfall else spanned


def _estimate_peak(values: np.ndarray) -> np.floating:
    """Return the size of the largest values, but for outliers."""
    return np.quantile(np.abs(values), 0.99)


class EdgeStatistics(NamedTuple):
    """What the outermost rays, which should miss the object, read."""

    background: float
    is_truncated: bool
    looks_like_counts: bool

    @classmethod
    def of(cls, offset: np.ndarray, values: np.ndarray) -> "EdgeStatistics":
        distance = np.abs(offset) / (np.abs(offset).max() or 1)
        outer = values[distance > _OUTER]
        inner = values[(distance > _NEXT_IN) & (distance <= _OUTER)]
        if min(outer.size, inner.size) < _FEWEST:
            return cls(0.0, is_truncated=False, looks_like_counts=False)
        level = float(np.median(outer))
        peak = float(_estimate_peak(values))
        if values.min() >= 0 and level > _OPEN_BEAM * peak and np.mean(values) < _DIMMED * level:
            return cls(0.0, is_truncated=False, looks_like_counts=True)
        scatter = 1.5 * float(np.median(np.abs(outer - level)))  # about the standard deviation
        chance_level = _BY_CHANCE * scatter / math.sqrt(outer.size)
        # Chance moves a difference of two medians about half as much again as it moves one.
        is_flat = abs(np.median(inner) - level) <= _NEGLIGIBLE * abs(level) + 1.5 * chance_level
        if (
            is_flat
            and scatter < _QUIET * (peak - level)
            and abs(level) > max(_NEGLIGIBLE * peak, chance_level)
        ):
            return cls(round_significant(level), is_truncated=False, looks_like_counts=False)
        return cls(0.0, is_truncated=level > max(_CUT_OFF * peak, chance_level), looks_like_counts=False)


def estimate_margin(grid: Grid, offset: np.ndarray, angle: np.ndarray, values: np.ndarray) -> float:
    """Return the share of the grid's width to add on each side so that it holds all that the rays show."""
    rows, columns = (n * grid.pixel_size / 2 for n in grid.shape)
    misses = np.abs(offset) > columns * np.abs(np.cos(angle)) + rows * np.abs(np.sin(angle))
    shows_object = np.abs(values) > _OBJECT * _estimate_peak(values)
    if np.sum(values[misses]) <= _LOST * np.sum(np.abs(values)) or not np.any(misses & shows_object):
        return 0.0
    reach = _ROOM * np.abs(offset[shows_object]).max()
    return round_significant((reach - min(rows, columns)) / (2 * grid.half_width))


def correlate_with_slab(sinogram: np.ndarray, views: np.ndarray) -> float:
    """Return the correlation of the views' levels with the path through a slab that is tilted to either side."""
    if len(views) < _FEWEST or not _TILTS[0] < AngularCoverage.of(views, 2 * np.pi).angular_range < _TILTS[1]:
        return 0.0
    path = 1 / np.cos(views - np.angle(np.exp(1j * views).mean()))
    levels = np.median(sinogram, axis=1)
    return float(np.corrcoef(path, levels)[0, 1]) if np.ptp(levels) > _STEADY * np.abs(levels).max() else 0.0


def is_transposed(sinogram: np.ndarray, views: np.ndarray) -> bool:
    """Tell whether it is the columns that look like views.

    Every view sees the whole object, so all have about one mean, while the detector's middle is unlike its ends.
    """
    is_known = np.isfinite(sinogram)
    if min(sinogram.shape) < _FEWEST or is_known.mean() < _COMPLETE:
        return False
    filled = np.where(is_known, sinogram, sinogram[is_known].mean(dtype=float))
    rows = filled.mean(axis=1, dtype=float)
    columns = filled.mean(axis=0, dtype=float)
    has_middle = np.prod(rows[[0, -1]] - rows.mean()) > _ENDS_APART**2 * rows.var()
    are_alike = columns.std() < _ALIKE * rows.std()
    return bool(has_middle and are_alike and abs(correlate_with_slab(filled, views)) < _SLAB)


def estimate_sinogram_noise(sinogram: np.ndarray) -> float:
    """Return the noise's root mean square, from a few dozen of the views."""
    return estimate_white_noise(sinogram[:: max(1, len(sinogram) // 32)])
