"""Joseph's projector for a cone beam, its exact adjoint, and the two as an operator.

Lines lie one after another in a flat array, each after `GAP` zeros, so that SIMD vectors may run past either end.
What they add to the target there means nothing, so a target is copied before it serves as a source.

Seen from above, all rays of one detector column are one line, which crosses each plane of voxels between two
vertical lines of them. So volumes are held as (row, column, slice), and values as (view, column, row).
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core import Cache, Progress, compiled, inlined, run_chunks, subprogress
from ...inverse import HoldOutGroups
from ...simd import (
    IS_REFERENCE,
    VECTOR_WIDTH,
    add_product,
    counting,
    larger,
    load,
    picked,
    repeat,
    store,
    whole_part,
)
from ..geometry._angles import AngularCoverage
from ..geometry._grid import Grid
from ..geometry._lines import ConeBeam
from ..geometry._projector import Projector, split
from ..geometry._ray_operator import RayOperator
from ..geometry._tilt import Tilt
from ._cone_geometry import AlignedCone, Slab

GAP = 2 * VECTOR_WIDTH
_MAX_SIMD_STEP = 1.7  # with which sixteen places, and the entries around them, lie within a table of 32

_PLANES = 8  # that one thread spreads into at a time
_STEPS_PER_CHUNK = 2**23

_MIN_HELD_OUT_VIEWS = 8  # with fewer, one of them is too large a fraction to hold out


def aligned_zeros(size: int) -> np.ndarray:
    """Return at least so many zeros, which start on a cache line."""
    room = np.zeros(size + VECTOR_WIDTH, np.float32)
    return room[-(room.ctypes.data // room.itemsize) % VECTOR_WIDTH :]


def lines_of(*shape: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a flat array of zeros that holds lines along the last axis, and a view of it in that shape."""
    size = math.prod(shape[:-1]) * stride_of(shape[-1])
    flat = aligned_zeros(size + GAP)
    return flat, flat[:size].reshape(*shape[:-1], -1)[..., GAP : GAP + shape[-1]]


@compiled
def stride_of(length: int) -> int:
    return GAP + length + -length % VECTOR_WIDTH


@inlined
def add_resampled(
    target: np.ndarray,
    at: int,
    count: int,
    source: np.ndarray,
    pair: tuple[int, int],
    length: int,
    weights: tuple[np.float32, np.float32],
    start: float,
    step: float,
    inverse: float,
) -> None:
    """Blend a `pair` of lines of this `length`, and add their value at ``start + i * step`` to ``target[at + i]``.

    `inverse` is one over the step, which a caller may know without dividing.
    """
    p, q = pair
    a, b = weights
    first = max(math.floor((-1 - start) * inverse) + 1, 0)
    stop = min(math.ceil((length - start) * inverse), count)
    if IS_REFERENCE or step > _MAX_SIMD_STEP:  # this loop is faster than the reference SIMD code
        for i in range(first, stop):
            place = math.floor(start + i * step)
            below = a * source[p + place] + b * source[q + place]
            above = a * source[p + place + 1] + b * source[q + place + 1]
            target[at + i] += below + np.float32(start + i * step - place) * (above - below)
    elif first < stop:
        of_p = repeat(a)
        of_q = repeat(b)
        one = repeat(np.float32(1))
        for i in range(first - first % VECTOR_WIDTH, stop, VECTOR_WIDTH):
            place = math.floor(start + i * step)
            low = add_product(of_p * load(source, p + place), of_q, load(source, q + place))
            high = add_product(
                of_p * load(source, p + place + VECTOR_WIDTH), of_q, load(source, q + place + VECTOR_WIDTH)
            )
            places = counting(np.float32(start + i * step - place), np.float32(step))
            whole = whole_part(places)
            below = picked(low, high, places)
            above = picked(low, high, whole + one)
            store(target, at + i, add_product(load(target, at + i) + below, places - whole, above - below))


@inlined
def add_spread(
    source: np.ndarray,
    at: int,
    count: int,
    target: np.ndarray,
    pair: tuple[int, int],
    length: int,
    weights: tuple[np.float32, np.float32],
    start: float,
    step: float,
) -> None:
    """The adjoint of `add_resampled`. Each entry of the target gathers the samples that lie within one of it."""
    p, q = pair
    a, b = weights
    inverse = 1 / step
    first = max(math.floor(start), 0)
    stop = min(math.floor(start + (count - 1) * step) + 2, length)
    if IS_REFERENCE or inverse > _MAX_SIMD_STEP:
        for k in range(first, stop):
            center = (k - start) * inverse
            total = 0.0
            for i in range(max(math.ceil(center - inverse), 0), min(math.ceil(center + inverse), count)):
                total += source[at + i] * (1 - abs(i - center) * step)
            target[p + k] += a * total
            target[q + k] += b * total
    elif first < stop:
        zero = repeat(np.float32(0))
        one = repeat(np.float32(1))
        apart = repeat(np.float32(step))
        for k in range(first - first % VECTOR_WIDTH, stop, VECTOR_WIDTH):
            place = math.floor((k - 1 - start) * inverse)
            low = load(source, at + place)
            high = load(source, at + place + VECTOR_WIDTH)
            lowest = counting(np.float32((k - 1 - start) * inverse - place), np.float32(inverse))
            tap = whole_part(lowest)
            sums = zero
            for _ in range(math.ceil(2 * inverse)):
                tap = tap + one
                rising = (tap - lowest) * apart
                sums = add_product(
                    sums, larger(one - larger(rising - one, one - rising), zero), picked(low, high, tap)
                )
            store(target, p + k, add_product(load(target, p + k), repeat(a), sums))
            store(target, q + k, add_product(load(target, q + k), repeat(b), sums))


class _Walk(NamedTuple):
    """The lines that cross the rows, or the columns. `rise` is in slices a detector row, at plane 0."""

    members: np.ndarray
    start: np.ndarray
    step: np.ndarray
    first: np.ndarray
    end: np.ndarray
    rise: np.ndarray
    rise_per_plane: np.ndarray
    strides: tuple[int, int]  # from one plane of voxels to the next, and within one
    planes: int


class ConeProjector:
    def __init__(self, cone: AlignedCone, slab: Slab) -> None:
        self._cone = cone
        self._slab = slab
        grid = slab.grid
        fan = cone.fan()
        angle = fan.angle.ravel()
        views = np.repeat(cone.views, cone.n_columns)
        above = Projector(fan.offset.ravel(), angle, grid)
        rows, columns = grid.shape
        stride = stride_of(slab.depth)
        x, y = (along.flat[0] for along in grid.coordinates())
        rise = np.cos(views - angle) * cone.row_pitch / (cone.source_to_detector * grid.pixel_size)
        # For each side: from the source to plane 0, the cosine of the rays to that direction, and the next plane.
        sides = (
            (y + cone.source_to_axis * np.cos(views), np.cos(angle), -grid.pixel_size),
            (x - cone.source_to_axis * np.sin(views), -np.sin(angle), grid.pixel_size),
        )
        strides = (columns + 3) * stride, stride
        self._walks = []
        lengths = np.empty(angle.size, np.float32)
        for side, (distance, cosine, plane_step) in enumerate(sides):
            m = above.members[side]
            paths = above.paths[side]
            within = paths.step - ((grid.shape[1 - side] + 3) << 32)
            rises = rise[m] / cosine[m] * distance[m], rise[m] / cosine[m] * plane_step
            order = (strides[side], strides[1 - side])
            self._walks.append(
                _Walk(m, paths.start, within, paths.first_row, paths.end_row, *rises, order, grid.shape[side])
            )
            lengths[m] = paths.length
        secants = cone.secants().T
        flat = np.cos(cone.views[0] - fan.angle[0])[:, np.newaxis]
        self._lengths = lengths.reshape(-1, cone.n_columns, 1)
        self._slopes = (secants * flat).astype(np.float32)
        self._heights = cone.rows, slab.depth, float(cone.center_row), float(slab.bottom)
        self._padded = rows + 3, columns + 3, slab.depth

    def forward(self, volume: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        voxels, inside = lines_of(*self._padded)
        rays, sums = self._rays()
        inside[1:-2, 1:-2] = volume
        for side, walk in enumerate(self._walks):
            run_chunks(
                lambda a, b, walk=walk: _walk(voxels, rays, walk, self._heights, a, b, 0, walk.planes, False),  # type: ignore[misc]
                len(walk.members),
                chunk=_STEPS_PER_CHUNK // (walk.planes * self._cone.rows) + 1,
                progress=subprogress(progress, side / 2, (side + 1) / 2),
            )
        return sums * self._lengths * self._slopes

    def adjoint(self, values: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        voxels, inside = lines_of(*self._padded)
        rays, weighted = self._rays()
        np.multiply(values * self._lengths, self._slopes, out=weighted)
        for side, walk in enumerate(self._walks):
            run_chunks(
                lambda a, b, walk=walk: _walk(
                    voxels, rays, walk, self._heights, 0, len(walk.members), a, b, True
                ),  # type: ignore[misc]
                walk.planes,
                chunk=_PLANES,
                progress=subprogress(progress, side / 2, (side + 1) / 2),
            )
        return inside[1:-2, 1:-2].copy()

    def _rays(self) -> tuple[np.ndarray, np.ndarray]:
        return lines_of(len(self._cone.views), self._cone.n_columns, self._cone.rows)


class TiltedProjector:
    """The same for any ConeBeam, with the axes in their public order."""

    def __init__(self, cone: ConeBeam, shape: tuple[int, ...], pixel_size: float) -> None:
        frame = (
            Tilt.of(cone.center, cone.center_row, cone.tilt).frame(*cone.detector_shape) if cone.tilt else 0
        )
        upright = AlignedCone.of(cone, frame)
        self._tilt = Tilt.of(upright.center, upright.center_row, cone.tilt)
        self._frame = frame
        self._projector = ConeProjector(
            upright, Slab.centered(Grid((shape[1], shape[2]), pixel_size), shape[0])
        )

    def forward(self, volume: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        values = self._projector.forward(np.moveaxis(volume, 0, 2), progress).swapaxes(1, 2)
        n = self._frame
        return self._tilt.apply_tilt(values)[:, n:-n, n:-n] if n else values

    def adjoint(self, values: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        if n := self._frame:
            values = self._tilt.apply_tilt(np.pad(values, ((0, 0), (n, n), (n, n))), is_adjoint=True)
        return np.moveaxis(self._projector.adjoint(values.swapaxes(1, 2), progress), 2, 0)


@compiled
def _walk(
    voxels: np.ndarray,
    rays: np.ndarray,
    walk: _Walk,
    heights: tuple[int, int, float, float],
    first_line: int,
    end_line: int,
    first_plane: int,
    end_plane: int,
    is_adjoint: bool,
) -> None:
    rows, slices, center_row, bottom = heights
    members, starts, steps, firsts, ends, rises, rises_per_plane, (across, along), _ = walk
    for i in range(first_line, end_line):
        at = GAP + members[i] * stride_of(rows)
        for plane in range(max(firsts[i], first_plane), min(ends[i], end_plane)):
            rise = rises[i] + plane * rises_per_plane[i]
            if rise > 1e-6:  # and so in front of the source
                line, fraction = split(starts[i] + plane * steps[i])
                p = GAP + (plane + 1) * across + int(np.int64(line)) * along
                pair = (p, p + along)
                weights = (np.float32(1) - fraction, fraction)
                start = -center_row * rise - bottom
                if is_adjoint:
                    add_spread(rays, at, rows, voxels, pair, slices, weights, start, rise)
                else:
                    add_resampled(rays, at, rows, voxels, pair, slices, weights, start, rise, 1 / rise)


@dataclass(frozen=True, eq=False)
class ConeOperator(RayOperator):
    """The rays that `known` marks in the shape (view, column, row), through a slab of (row, column, slice)."""

    cone: AlignedCone = field(kw_only=True)
    slab: Slab = field(kw_only=True)
    known: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, cone: AlignedCone, slab: Slab, known: np.ndarray) -> "ConeOperator":
        present = known.any(axis=(1, 2))
        cone = cone._replace(views=cone.views[present])
        known = known[present]
        fan = cone.fan()
        offset, angle = (
            np.repeat(a.astype(np.float32), known.sum(axis=2).ravel()) for a in (fan.offset, fan.angle)
        )
        return cls(offset, angle, slab.grid, Cache(), cone=cone, slab=slab, known=known)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.grid.shape, self.slab.depth

    @property
    def planes(self) -> float:
        return self.cone.rows / self.cone.rows_per_slice(self.grid)

    @cached_property
    def _projector(self) -> ConeProjector:
        return ConeProjector(self.cone, self.slab)

    def forward(self, image: np.ndarray) -> np.ndarray:
        values = self._projector.forward(image)
        return values.ravel() if values.size == len(self) else values[self.known]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._projector.adjoint(self.on_detector(data, 0))

    def on_detector(self, data: np.ndarray, unknown: float) -> np.ndarray:
        if self.known.size == len(self):
            return data.reshape(self.known.shape)
        values = np.full(self.known.shape, unknown, np.float32)
        values[self.known] = data
        return values

    def subset(self, chosen: np.ndarray) -> "ConeOperator":
        return self.of(self.cone, self.slab, self.on_detector(chosen, 0) > 0)

    def groups(self) -> HoldOutGroups:
        """What is unknown lies between the views, so whole ones are held out, each with its opposite."""
        counts = self.known.sum(axis=2)
        views = AngularCoverage.of(self.cone.views, np.pi).group
        if views.max() + 1 >= _MIN_HELD_OUT_VIEWS:
            return HoldOutGroups(np.repeat(views, counts.sum(axis=1)), 0.1)
        return HoldOutGroups(np.repeat(np.arange(np.count_nonzero(counts)), counts[counts > 0]), 0.1)
