"""The operator of CT: a flat list of lines over a grid of pixels. Dense scans use SIMD on sixteen rows at a time.

Within a band of rows, lines of about one slope and place form a ray packet. In a copy of the band that is sheared by
that slope, they all stay within nine columns. There, linear interpolation at u is a sum of eight ramps,
``p[0] + sum c[k] (max(u, k) - k)`` with the second differences c of the pixels. That looks up nothing, so it runs
on SIMD vectors, and so does its adjoint. The matrix is that of `Projector`, to rounding.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core import Cache, compiled, inlined, run_chunks
from ...inverse import LinearOperator
from ...simd import (
    IS_REFERENCE,
    VECTOR_WIDTH,
    add_product,
    larger,
    load,
    repeat,
    repeat_at,
    store,
    summed,
    transpose,
)
from ._grid import Grid
from ._projector import ONE, Paths, Projector

_BAND = 64  # rows
_MIDDLE = (_BAND - 1) / 2
# A packet is 4 columns wide in the band's middle. Its slopes add 3 at the ends, and the shear's rounding adds 1.
_PACKET_WIDTH = 4
_SLOPES = 21
_MARGIN = 40  # columns beside the image: a line that touches the band is within 32 of it in the middle
_MIN_LINES_PER_COLUMN = 48  # lines; with fewer, shearing the image takes longer than it saves
_MAX_ENTRIES = 10**8  # of four bytes, one for each line in each band


class _Side(NamedTuple):
    """The steep or the flat lines, in the order of their slopes' classes.

    A line crosses row r at the column ``place + r * (tilt + the slope of its class)``, counted with the margin. The
    lines of a packet are ``entries[bounds[slope, band, packet] : bounds[slope, band, packet + 1]]``.
    """

    members: np.ndarray
    length: np.ndarray
    place: np.ndarray
    tilt: np.ndarray
    bounds: np.ndarray
    entries: np.ndarray


class RayPackets:
    """Joseph's projector by SIMD ray packets, in single precision. Its sums do not depend on the number of threads."""

    def __init__(self, projector: Projector) -> None:
        self.count = projector.count
        shape = projector.grid.shape
        self._shapes = shape, shape[::-1]
        self._sides = run_chunks(
            lambda side, _: _sort_side(projector.members[side], projector.paths[side], *self._shapes[side]),
            2,
            chunk=1,
        )

    @staticmethod
    def is_faster(count: int, shape: tuple[int, ...]) -> bool:
        if IS_REFERENCE:  # without SIMD, `Projector` is the faster
            return False
        is_dense = min(shape) >= _BAND and count >= _MIN_LINES_PER_COLUMN * max(shape)
        return is_dense and count * max(shape) / _BAND <= _MAX_ENTRIES

    def forward(self, image: np.ndarray) -> np.ndarray:
        images = np.ascontiguousarray(image), np.zeros(self._shapes[1], np.float32)
        _add_transposed(images[0], images[1])
        sums = [np.zeros(side.members.size, np.float32) for side in self._sides]

        def integrate(task: int, _: int) -> None:
            slope, side = divmod(task, 2)
            _integrate(images[side], slope, *self._sides[side][2:], sums[side])

        run_chunks(integrate, 2 * _SLOPES, chunk=1)
        values = np.empty(self.count, np.float32)
        for side, own in zip(self._sides, sums, strict=True):
            values[side.members] = own * side.length
        return values

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        images = [np.zeros(shape, np.float32) for shape in self._shapes]
        weighted = [values.ravel()[side.members] * side.length for side in self._sides]
        tasks = [(side, band) for side in (0, 1) for band in range(self._sides[side].bounds.shape[1])]

        def spread(task: int, _: int) -> None:
            side, band = tasks[task]
            _spread(images[side], band, *self._sides[side][2:], weighted[side])

        run_chunks(spread, len(tasks), chunk=1)
        _add_transposed(images[1], images[0])
        return images[0]


@compiled
def _add_transposed(source: np.ndarray, target: np.ndarray) -> None:
    """A few rows at a time stay in the cache, where numpy's whole columns do not."""
    rows, columns = source.shape
    for first in range(0, rows - rows % 8, 8):
        for c in range(columns):
            for r in range(8):
                target[c, first + r] += source[first + r, c]
    for r in range(rows - rows % 8, rows):
        for c in range(columns):
            target[c, r] += source[r, c]


def _sort_side(members: np.ndarray, paths: Paths, rows: int, columns: int) -> _Side:
    slopes = paths.step / ONE - (columns + 3)
    classes = np.clip((slopes + 1) / 2 * _SLOPES, 0, _SLOPES - 1).astype(np.int8)
    order = np.argsort(classes, kind="stable")
    classes = classes[order]
    place = paths.start[order] / ONE - 1 + _MARGIN
    tilt = slopes[order] - _slope_of.py_func(classes)  # type: ignore[attr-defined]
    bounds = np.zeros(
        (
            _SLOPES,
            -(-rows // _BAND),
            -(-(columns + 2 * _MARGIN) // VECTOR_WIDTH) * VECTOR_WIDTH // _PACKET_WIDTH + 1,
        ),
        np.int64,
    )
    entries = _sort_into_packets(classes, place, tilt, paths.first_row[order], paths.end_row[order], bounds)
    return _Side(members[order], paths.length[order].astype(np.float32), place, tilt, bounds, entries)


@inlined
def _slope_of(slope_class: int) -> float:
    return (slope_class + 0.5) * (2 / _SLOPES) - 1


@inlined
def _column(place: float, tilt: float, slope_class: int, band: int) -> float:
    """Return where a line crosses the middle of a band."""
    return place + (band * _BAND + _MIDDLE) * (tilt + _slope_of(slope_class))


@compiled
def _sort_into_packets(
    classes: np.ndarray,
    place: np.ndarray,
    tilt: np.ndarray,
    first_row: np.ndarray,
    end_row: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Return the entries, and fill in their bounds, by counting them first."""
    ends = bounds.reshape(-1)
    entries = np.empty(0, np.uint32)
    for is_counting in (True, False):
        for i in range(place.size - 1, -1, -1):
            for band in range(first_row[i] // _BAND, -(-end_row[i] // _BAND) * (end_row[i] > first_row[i])):
                packet = int(_column(place[i], tilt[i], classes[i], band)) // _PACKET_WIDTH
                if is_counting:
                    bounds[classes[i], band, packet] += 1
                else:
                    bounds[classes[i], band, packet] -= 1
                    entries[bounds[classes[i], band, packet]] = i
        if is_counting:
            ends[:] = np.cumsum(ends)
            entries = np.empty(ends[-1], np.uint32)
    return entries


@compiled
def _shear(slope_class: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each row of a band its distance from the middle, its shift, and what rounding that leaves."""
    down = np.arange(_BAND) - _MIDDLE
    exact = down * _slope_of(slope_class)
    shifts = np.floor(exact + 0.5)
    return down.astype(np.float32), shifts.astype(np.int64), (exact - shifts).astype(np.float32)


@compiled
def _integrate(
    image: np.ndarray,
    slope: int,
    place: np.ndarray,
    tilt: np.ndarray,
    bounds: np.ndarray,
    entries: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` the integrals of the lines of one class. Here u and k count from the middle of a packet."""
    rows, columns = image.shape
    width = (bounds.shape[2] - 1) * _PACKET_WIDTH
    down, shifts, left = _shear(slope)
    sheared = np.zeros((_BAND, width), np.float32)
    transposed = np.empty((width, _BAND), np.float32)
    most = np.diff(bounds[slope]).max()
    lines = np.empty((most, 2), np.float32)
    totals = np.empty((most, VECTOR_WIDTH), np.float32)
    one = repeat(1)
    zero = repeat(0)
    for band in range(bounds.shape[1]):
        starts = bounds[slope, band]
        if starts[0] == starts[-1]:
            continue
        count = min(_BAND, rows - band * _BAND)
        sheared[count:] = 0
        for r in range(count):
            row = image[band * _BAND + r]
            shifted = sheared[r, _MARGIN - shifts[r] :]
            for c in range(columns):
                shifted[c] = row[c]
        transpose(sheared, _BAND, transposed, width)
        for packet in range(len(starts) - 1):
            own = entries[starts[packet] : starts[packet + 1]]
            for j, i in enumerate(own):
                lines[j, 0] = _column(place[i], tilt[i], slope, band) - (packet + 0.5) * _PACKET_WIDTH
                lines[j, 1] = tilt[i]
                store(totals, j * VECTOR_WIDTH, zero)
            for r in range(0, _BAND * (len(own) > 0), VECTOR_WIDTH):
                at = (packet * _PACKET_WIDTH - 2) * _BAND + r
                d0, d1 = _step(transposed, at, 0), _step(transposed, at, 1)
                d2, d3 = _step(transposed, at, 2), _step(transposed, at, 3)
                d4, d5 = _step(transposed, at, 4), _step(transposed, at, 5)
                d6, d7 = _step(transposed, at, 6), _step(transposed, at, 7)
                c1, c2, c3, c4, c5, c6, c7 = d1 - d0, d2 - d1, d3 - d2, d4 - d3, d5 - d4, d6 - d5, d7 - d6
                level = load(transposed, at + 4 * _BAND) - (c5 + repeat(2) * c6 + repeat(3) * c7)
                rows_down = load(down, r)
                rest = load(left, r)
                for j in range(len(own)):
                    u = add_product(rest + repeat_at(lines, 2 * j), repeat_at(lines, 2 * j + 1), rows_down)
                    a, b = (
                        add_product(level, d0, u),
                        add_product(load(totals, j * VECTOR_WIDTH), c1, larger(u, repeat(-3))),
                    )
                    a, b = (
                        add_product(a, c2, larger(u, repeat(-2))),
                        add_product(b, c3, larger(u, repeat(-1))),
                    )
                    a, b = add_product(a, c4, larger(u, zero)), add_product(b, c5, larger(u, one))
                    a, b = add_product(a, c6, larger(u, repeat(2))), add_product(b, c7, larger(u, repeat(3)))
                    store(totals, j * VECTOR_WIDTH, a + b)
            for j, i in enumerate(own):
                sums[i] += summed(load(totals, j * VECTOR_WIDTH))


@inlined
def _step(transposed: np.ndarray, at: int, k: int) -> Any:
    return load(transposed, at + (k + 1) * _BAND) - load(transposed, at + k * _BAND)


@compiled
def _spread(
    image: np.ndarray,
    band: int,
    place: np.ndarray,
    tilt: np.ndarray,
    bounds: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add all lines' values to one band of the image. A pixel gets the second difference of the ramps' sums."""
    rows, columns = image.shape
    width = (bounds.shape[2] - 1) * _PACKET_WIDTH
    sheared = np.empty((_BAND, width), np.float32)
    transposed = np.empty((width, _BAND), np.float32)
    for slope in range(_SLOPES):
        starts = bounds[slope, band]
        if starts[0] == starts[-1]:
            continue
        down, shifts, left = _shear(slope)
        lines = np.empty((np.diff(starts).max(), 3), np.float32)
        transposed[:] = 0
        for packet in range(len(starts) - 1):
            own = entries[starts[packet] : starts[packet + 1]]
            total = np.float32(0)
            for j, i in enumerate(own):
                lines[j, 0] = _column(place[i], tilt[i], slope, band) - (packet + 0.5) * _PACKET_WIDTH
                lines[j, 1] = tilt[i]
                lines[j, 2] = values[i]
                total += values[i]
            for r in range(0, _BAND * (len(own) > 0), VECTOR_WIDTH):
                g0 = g1 = g2 = g3 = g4 = g5 = g6 = g7 = zero = repeat(0)
                rows_down = load(down, r)
                rest = load(left, r)
                for j in range(len(own)):
                    u = add_product(rest + repeat_at(lines, 3 * j), repeat_at(lines, 3 * j + 1), rows_down)
                    v = repeat_at(lines, 3 * j + 2)
                    g0, g1 = add_product(g0, v, u), add_product(g1, v, larger(u, repeat(-3)))
                    g2, g3 = (
                        add_product(g2, v, larger(u, repeat(-2))),
                        add_product(g3, v, larger(u, repeat(-1))),
                    )
                    g4, g5 = add_product(g4, v, larger(u, zero)), add_product(g5, v, larger(u, repeat(1)))
                    g6, g7 = (
                        add_product(g6, v, larger(u, repeat(2))),
                        add_product(g7, v, larger(u, repeat(3))),
                    )
                at = (packet * _PACKET_WIDTH - 2) * _BAND + r
                before = zero
                g8 = repeat(4 * total)
                for step in (
                    g1 - g0,
                    g2 - g1,
                    g3 - g2,
                    g4 - g3,
                    g5 - g4,
                    g6 - g5,
                    g7 - g6,
                    g8 - g7,
                    repeat(total),
                ):
                    store(transposed, at, load(transposed, at) + (step - before))
                    at = at + _BAND
                    before = step
        transpose(transposed, width, sheared, _BAND)
        for r in range(min(_BAND, rows - band * _BAND)):
            row = image[band * _BAND + r]
            shifted = sheared[r, _MARGIN - shifts[r] :]
            for c in range(columns):
                row[c] += shifted[c]


@dataclass(frozen=True, eq=False)
class RayOperator(LinearOperator):
    """Lengths are in units of half the field of view."""

    offset: np.ndarray
    angle: np.ndarray
    grid: Grid
    cache: Cache = field(default_factory=Cache)

    def __len__(self) -> int:
        return self.offset.size

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def planes(self) -> float:
        """How many slices the rays are divided among."""
        return 1

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.offset, self.angle, self.grid)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._choose_projector(image).forward(image)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._choose_projector(data).adjoint(data)

    def _choose_projector(self, array: np.ndarray) -> Projector | RayPackets:
        if array.dtype == np.float32 and RayPackets.is_faster(len(self), self.shape):
            return self._packets
        return self.projector

    @cached_property
    def _packets(self) -> RayPackets:
        return RayPackets(Projector(self.offset, self.angle, self.grid))

    def subset(self, chosen: np.ndarray) -> "RayOperator":
        return RayOperator(self.offset[chosen], self.angle[chosen], self.grid)


@dataclass(frozen=True, eq=False)
class ViewMeanRemoval(LinearOperator):
    """Subtracts the mean of its view from each ray."""

    views: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.views.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        means = np.bincount(self.views, image) / np.bincount(self.views)
        return image - means.astype(image.dtype)[self.views]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.forward(data)
