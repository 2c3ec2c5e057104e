"""FDK: the cone-beam filtered backprojection of Feldkamp, Davis and Kress.

It is linear, and filters each detector row by itself. So a slab is summed from bands of rows, and neither its
rows nor all views of them need be in memory at once.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...core import Progress, compiled, poll_cancellation, run_chunks, subprogress
from ...simd import VECTOR_WIDTH
from .._constants import FDK_OFFSET_THRESHOLD, SHORT_SCAN_TAPER
from ..geometry._angles import AngularCoverage, smooth_step
from ..geometry._regular_scan import fill_projections
from ..methods._fbp import extrapolate_truncated, make_ramp_filter
from ._cone_geometry import AlignedCone, Slab
from ._projector import GAP, add_resampled, aligned_zeros, lines_of, stride_of

Rows = Callable[[int, int], np.ndarray]  # straightened rows of all views, NaN where unknown

BAND_BYTES = 400 * 2**20
_VIEWS_AT_ONCE = 48
_TILE = 8
_READ_HEIGHTS = 3  # of the detector: its own rows, and as many to either side for a tilt to draw on


def fdk(read: Rows, cone: AlignedCone, slab: Slab, window: str, progress: Progress) -> np.ndarray:
    """Return the slab as (row, column, slice). Voxels that the detector's ends miss in some views get its last rows."""
    # Detail finer than the voxels would come back as noise.
    row_binning = max(1, int(cone.rows_per_slice(slab.grid) + 0.01))
    coarse = cone._replace(
        center_row=(cone.center_row - (row_binning - 1) / 2) / row_binning,
        row_pitch=cone.row_pitch * row_binning,
    )
    depth = slab.depth + -slab.depth % VECTOR_WIDTH
    size = math.prod(slab.grid.shape) * depth
    voxels = aligned_zeros(size)
    volume = voxels[:size].reshape(*slab.grid.shape, depth)[..., : slab.depth]
    rows = (slab.bottom + np.arange(slab.depth)) * cone.rows_per_slice(slab.grid) + cone.center_row
    is_seen = np.abs(rows - (cone.rows - 1) / 2) <= (cone.rows + row_binning) / 2
    if not (seen := np.flatnonzero(is_seen).tolist()):
        return volume
    start, stop = coarse.rows_of(slab.part(seen[0], seen[-1] + 1))
    each = min(row_binning, _READ_HEIGHTS * cone.rows)
    count = math.ceil((stop - start) * each * 4 * len(cone.views) * cone.n_columns / BAND_BYTES)
    edges = np.unique(np.linspace(start, stop, count + 1).round().astype(int)).tolist()
    for done, (a, b) in enumerate(itertools.pairwise(edges)):
        with poll_cancellation(progress):
            values = _average_rows(read, cone, a, b, row_binning)
        _add_band(
            voxels,
            values,
            coarse.band(a, b),
            slab,
            window,
            subprogress(progress, done / count, (done + 1) / count),
        )
        del values
    volume[..., ~is_seen] = 0
    return volume


def estimate_filtering_bytes(cone: AlignedCone) -> float:
    """Return what the weights and the filtered views take. They reach as far to both sides of the axis."""
    places = 2 * max(cone.center, cone.n_columns - 1 - cone.center)
    views = len(cone.views)
    band = min(cone.rows, BAND_BYTES // (4 * views * cone.n_columns) + 1)
    return 4.0 * places * (4 * views + min(_VIEWS_AT_ONCE, views) * (GAP + VECTOR_WIDTH + band))


def _average_rows(read: Rows, cone: AlignedCone, start: int, stop: int, row_binning: int) -> np.ndarray:
    """Return the means of `row_binning` rows each, from the mean `start` to the one before `stop`."""
    if row_binning <= _READ_HEIGHTS * cone.rows:
        values = fill_projections(read(start * row_binning, stop * row_binning), cone.views)
        if row_binning == 1:
            return values
        return values.reshape(len(values), stop - start, row_binning, -1).mean(axis=2)
    # Most of these rows lie beyond the detector and repeat its outermost ones, so they are counted and not read.
    first = -cone.rows
    values = fill_projections(read(first, first + _READ_HEIGHTS * cone.rows), cone.views)
    edges = np.r_[-np.inf, first + np.arange(1, values.shape[1]), np.inf] / float(row_binning)
    fractions = np.diff(np.clip(edges - np.arange(start, stop)[:, np.newaxis], 0, 1))
    return np.einsum("mr,vrc->vmc", fractions.astype(values.dtype), values)


def make_redundancy_weights(cone: AlignedCone) -> np.ndarray:
    """Return each ray's part of the angular range, over the number of times that its line was measured.

    A line that is seen from both sides is split with weights that fade towards the ends of a short scan, as
    Parker's do, and towards the near end of an offset detector.
    """
    coverage = AngularCoverage.of(cone.views, 2 * np.pi)
    u = np.arange(cone.n_columns) - cone.center
    opposite_angles = (
        cone.views[:, np.newaxis] + np.pi - 2 * np.arctan(u * cone.pitch / cone.source_to_detector)
    )
    own = coverage.taper(cone.views, SHORT_SCAN_TAPER)[:, np.newaxis]
    opposite = coverage.taper(opposite_angles, SHORT_SCAN_TAPER)
    if _is_offset_detector(cone):
        near = min(-u[0], u[-1]) + 0.5
        width = max(min(near, cone.n_columns / 10), 1.0)
        outward = np.sign(u * (u[0] + u[-1])) * smooth_step((np.abs(u) - near + width) / width)
        own = own * (1 + outward + 1e-9)
        opposite = opposite * (1 - outward)
    return (coverage.angular_range * coverage.weights()[:, np.newaxis] * own / (own + opposite)).astype(
        np.float32
    )


def _is_offset_detector(cone: AlignedCone) -> bool:
    return abs(cone.center - (cone.n_columns - 1) / 2) > FDK_OFFSET_THRESHOLD * cone.n_columns


def _make_filter(length: int, window: str, pitch: float, voxel: float) -> np.ndarray:
    """Return the ramp filter's response, with its middle frequencies lifted and its highest lowered.

    Linear interpolation dims the former and aliases the latter.
    """
    cycles = np.arange(length // 2 + 1) / length
    height = np.sin(np.pi * cycles) ** 2
    response = make_ramp_filter(length, window) * (1 + 0.2 * height - 0.32 * height**2) / pitch
    return np.where(cycles <= 0.5**0.5 * pitch / voxel, response, 0).astype(np.float32)


def _add_band(
    voxels: np.ndarray, values: np.ndarray, cone: AlignedCone, slab: Slab, window: str, progress: Progress
) -> None:
    """Weight, filter and backproject a band of detector rows, adding to `voxels`."""
    present = np.flatnonzero(~np.isnan(values[:, :, 0]).all(axis=1))
    if not present.size:
        return
    cone = cone._replace(views=cone.views[present])
    grid = slab.grid
    # The filter spreads a view beyond the near end of the detector, as far as the other end reaches.
    far = math.ceil(max(cone.center, cone.n_columns - 1 - cone.center)) + 2
    places = np.arange(math.floor(cone.center) - far, math.ceil(cone.center) + far + 1)
    length = fft.next_fast_len(2 * len(places), real=True)
    response = _make_filter(length, window, cone.pitch_at_axis, grid.pixel_size)
    cosines = (1 / cone.secants()).astype(np.float32)
    # Each end's weight holds for its half of the padding.
    padding = length - cone.n_columns
    weights = np.roll(
        np.pad(make_redundancy_weights(cone), ((0, 0), (padding - padding // 2, padding // 2)), "edge"),
        padding // 2 - padding,
        1,
    )

    x, y = (np.ravel(along) / cone.source_to_axis for along in grid.coordinates())
    scales = (
        cone.source_to_detector / cone.pitch,
        cone.rows_per_slice(grid),
        (cone.reach / cone.source_to_axis) ** 2,
    )
    origin = (cone.center - places[0], float(cone.center_row), float(slab.bottom))
    rays, filtered = lines_of(min(_VIEWS_AT_ONCE, len(present)), len(places), cone.rows)
    for first in range(0, len(present), _VIEWS_AT_ONCE):
        views = cone.views[first : first + _VIEWS_AT_ONCE]

        def filter_view(i: int, _: int, first: int = first) -> None:
            rows = extrapolate_truncated(values[present[first + i]] * cosines, length, per_row=True)
            rows *= weights[first + i]
            filtered[i] = fft.irfft(fft.rfft(rows) * response, length).T.take(places, axis=0, mode="wrap")

        def spread(a: int, b: int, views: np.ndarray = views) -> None:
            sizes = (len(places), cone.rows, slab.depth)
            _backproject(voxels, rays, np.cos(views), np.sin(views), x, y, a, b, sizes, scales, origin)

        run_chunks(filter_view, len(views), chunk=1)
        report = subprogress(progress, first / len(present), (first + len(views)) / len(present))
        run_chunks(spread, len(y), chunk=_TILE, progress=report)


@compiled
def _backproject(
    voxels: np.ndarray,
    rays: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    first_row: int,
    end_row: int,
    sizes: tuple[int, int, int],
    scales: tuple[float, float, float],
    origin: tuple[float, float, float],
) -> None:
    """x and y are in units of the source's distance. A tile of voxels stays in the cache while the views pass."""
    n_columns, rows, slices = sizes
    to_columns, to_rows, reach = scales
    center, center_row, bottom = origin
    stride = stride_of(rows)
    depth = slices + -slices % VECTOR_WIDTH
    to_slices = 1 / to_rows
    top = bottom + slices - 1
    across = 1.5 * _TILE * (max(x[-1] - x[0], y[0] - y[-1]) / max(len(x) - 1, len(y) - 1, 1))
    xs, distances, nearnesses, places = np.zeros((4, _TILE))
    for left in range(0, len(x), _TILE):
        xs[: min(_TILE, len(x) - left)] = x[left : left + _TILE]
        for view in range(len(cos)):
            # Most tiles see only some of a slab's bands.
            distance = 1 + y[first_row] * cos[view] - x[left] * sin[view]
            steps = to_rows / (distance + across), to_rows / max(distance - across, 1e-3)
            lowest = min(bottom * steps[0], bottom * steps[1])
            highest = max(top * steps[0], top * steps[1])
            if center_row + highest < -1 or center_row + lowest > rows:
                continue
            for row in range(first_row, end_row):
                # A loop of its own, so that it runs on SIMD vectors and no resampling waits for a division.
                for k in range(_TILE):
                    distances[k] = 1 + y[row] * cos[view] - xs[k] * sin[view]
                    nearnesses[k] = 1 / distances[k]
                    places[k] = center + to_columns * nearnesses[k] * (xs[k] * cos[view] + y[row] * sin[view])
                for k in range(min(_TILE, len(x) - left)):
                    if xs[k] ** 2 + y[row] ** 2 > reach:
                        continue
                    nearness = nearnesses[k]
                    place = places[k]
                    column = min(max(int(place), 0), n_columns - 2)
                    weight = nearness**2
                    step = to_rows * nearness
                    p = GAP + (view * n_columns + column) * stride
                    weights = np.float32(weight * (column + 1 - place)), np.float32(weight * (place - column))
                    at = (row * len(x) + left + k) * depth
                    start = center_row + bottom * step
                    add_resampled(
                        voxels,
                        at,
                        slices,
                        rays,
                        (p, p + stride),
                        rows,
                        weights,
                        start,
                        step,
                        distances[k] * to_slices,
                    )
