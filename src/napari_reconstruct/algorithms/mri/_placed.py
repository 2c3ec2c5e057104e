"""Frames on their matrix: each with the positions that count, and what is planned for those."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..core import Diagnostic, InputError, countable, make_note, per_axis, require_memory
from ._frames import Frames, Index
from ._options import Options
from .encoding._grid import sampling_at
from .encoding._sampling import Sampling
from .preparation._centre import CentreFit
from .preparation._delays import delayed, found_delay, shifts_for_unit_delays
from .preparation._extent import extent_of
from .preparation._geometry import Geometry, edge_of, field_in_mm, geometry_of
from .preparation._readouts import readout_length, spokes_in

_ENOUGH_READOUTS = 40  # to cross each other all over the centre of k-space


@dataclass(frozen=True, eq=False)
class Planned:
    """What frames with the same positions share."""

    sampling: Sampling
    weights: np.ndarray | None = None
    passes: dict[Any, Any] = field(default_factory=dict)
    judged: set[str] = field(default_factory=set)  # the methods for which its gaps were

    def subset(self, chosen: np.ndarray) -> "Planned":
        sampling = replace(self.sampling, steps=self.sampling.steps[chosen])
        return Planned(sampling, None if self.weights is None else self.weights[chosen])


class Frame(NamedTuple):
    planned: Planned
    samples: np.ndarray
    notes: tuple[Diagnostic, ...] = ()

    @property
    def sampling(self) -> Sampling:
        return self.planned.sampling


def joined(frames: list[Frame], may_be_grid: bool) -> Frame:
    """Return several frames' samples as one frame."""
    if len(frames) == 1:
        return frames[0]
    sampling = sampling_at(
        np.concatenate([frame.sampling.steps for frame in frames]), frames[0].sampling.shape, may_be_grid
    )
    return Frame(
        Planned(replace(sampling, alone=False)), np.concatenate([frame.samples for frame in frames], axis=1)
    )


def require_room(shape: tuple[int, ...], coils: int, frames: int) -> None:
    require_memory(
        math.prod(shape) * (200 + 40 * coils + 16 * frames),
        f"A matrix of {' x '.join(f'{n:,}' for n in shape)}",
        "choose a smaller shape",
    )


class Planner:
    """It keeps the last few plans for a trajectory, or for each frame's."""

    def __init__(
        self,
        k: np.ndarray,
        weights: np.ndarray | None,
        geometry: Geometry,
        options: Options,
        is_grid: bool = False,
    ) -> None:
        self._is_grid = is_grid
        self._k, self._weights, self.geometry, self._options = k, weights, geometry, options
        self._planned = functools.lru_cache(4)(self._plan)

    def working_shape(self, overscan: Any) -> tuple[int, ...]:
        """Return the matrix that is reconstructed, of which the image is the middle."""
        shape = self.geometry.shape
        factors = per_axis(overscan or 1, len(shape), "overscan")
        remedy = "check `units`, `shape` and `overscan`"
        sizes = (countable(n * factor, remedy) for n, factor in zip(shape, factors, strict=True))
        return tuple(map(round, sizes))

    def planned(
        self, index: Index, known: np.ndarray, coils: int, overscan: Any = None, delay: Any = None
    ) -> tuple[Planned, np.ndarray, tuple[Diagnostic, ...]]:
        """Return the plan for the `known` positions of a frame, which of all it uses, and notes."""
        return self._planned(
            index if self._k.ndim > 2 else (),
            np.packbits(known).tobytes(),
            coils == 1 or not self._options.algorithm.is_iterative,
            self.working_shape(overscan),
            tuple(delay) if isinstance(delay, list) else delay or None,
        )

    def _plan(
        self, index: Index, packed: bytes, alone: bool, shape: tuple[int, ...], delay: Any
    ) -> tuple[Planned, np.ndarray, tuple[Diagnostic, ...]]:
        k = self._k[index]
        known = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(k)).view(bool)
        if delay is not None and np.any(delay):
            placed, k = np.isfinite(k).all(axis=1), k.copy()
            k[placed] = delayed(k[placed], spokes_in(k[placed]), delay)
        cycles = k / self.geometry.per_cycle.astype(k.dtype)
        # Beyond the matrix's edge, samples would wrap round to the other side.
        slack = 0.5 / np.array(shape)
        used = known & np.all((cycles >= -0.5 - slack) & (cycles <= 0.5 + slack), axis=1)
        if self._is_grid:  # one that is cut has both edges, which would fall on the same cells
            used &= np.all(cycles < 0.5 - slack / 2, axis=1)
        if used.sum() < 4:
            raise InputError(
                f"Hardly a sample lies within the matrix; check `units`, which is {self.geometry.units}, and `shape`."
            )
        beyond = int(np.sum(known & ~used))
        beyond *= not np.any(delay) or beyond > 0.02 * len(k)  # a delay moves the spokes' ends out
        notes = (
            make_note(
                "samples-beyond-matrix",
                f"{beyond:,} samples lie beyond the edge of k-space for this matrix and were left out.",
            ),
        ) * bool(beyond)
        sampling = sampling_at(cycles[used] * np.array(shape, k.dtype), shape, self._options.cartesian)
        weights = (
            None if self._weights is None else np.broadcast_to(self._weights, self._k.shape[:-1])[index][used]
        )
        return Planned(replace(sampling, alone=alone), weights), used, notes


class Placed:
    """`options` have the matrix, the unit and the delay settled. Frames along the axes `apart` are never pooled."""

    def __init__(
        self, frames: Frames, options: Options, apart: tuple[int, ...] = (), planner: Planner | None = None
    ) -> None:
        self.frames, self.apart, self.middle = frames, apart, frames.middle
        self._overscan: list[float] | None = None
        if planner is None:
            geometry = self._of_grid(options) if frames.grid else self._of_trajectory(options)
            planner = Planner(self.frames.k, frames.weights, geometry, options, bool(frames.grid))
        self.planner, geometry = planner, planner.geometry
        require_room(planner.working_shape(self._overscan or options.overscan), frames.coils, 1)
        self.notes = (*frames.notes, *geometry.notes)
        self.options = replace(options, shape=geometry.shape, units=geometry.units, fov=geometry.fov)
        if options.delay is None:
            self.options = replace(self.options, delay=0.0)
            self.options = replace(self.options, delay=self._delay())

    def frame(self, index: Index, overscan: Any = None) -> Frame:
        samples, known, lost = self.frames.values(index)
        planned, used, notes = self.planner.planned(
            index, known, len(samples), self._overscan or overscan, self.options.delay
        )
        notes += (
            make_note("samples-not-finite", f"{lost:,} samples were NaN or infinite and were left out."),
        ) * bool(lost)
        return Frame(planned, samples if used.all() else np.ascontiguousarray(samples[:, used]), notes)

    def pooled(self, indices: list[Index], overscan: Any = None) -> Frame:
        return joined([self.frame(index, overscan) for index in indices], self.options.cartesian)

    def relatives(self, index: Index) -> list[Index]:
        """Return the frames that may show the same slice as this one, the nearest first."""
        alike = (
            i for i in np.ndindex(self.frames.stack) if all(i[axis] == index[axis] for axis in self.apart)
        )
        return sorted(alike, key=lambda other: [abs(a - b) for a, b in zip(other, index, strict=True)])

    def differ(self, indices: list[Index]) -> bool:
        """Tell whether these frames were sampled at different positions."""
        frames, (first, *others) = self.frames, indices
        others = [other for other in others if frames.peaks[other]]
        if frames.grid:
            known = frames.values(first)[1]
            return any(np.sum(frames.values(other)[1] != known) > 0.1 * known.sum() for other in others)
        k = frames.positions(first)
        return frames.k.ndim > 2 and any(
            not np.array_equal(frames.k[other], k, equal_nan=True) for other in others
        )

    def neighbours(self, index: Index) -> list[Index]:
        """Return the frame, and as many others with positions of their own as it takes to fill the centre."""
        k = self.frames.positions(index)
        if self.frames.k.ndim == 2:
            return [index]
        k = k[np.isfinite(k).all(axis=1)]
        count = -(-_ENOUGH_READOUTS * (readout_length(k) or len(k)) // len(k))
        others = (i for i in self.relatives(index) if self.differ([index, i]))
        return [index, *(other for other, _ in zip(others, range(count - 1), strict=False))]

    def _of_trajectory(self, options: Options) -> Geometry:
        parts = [(self.frames.positions(i), *self.frames.values(i)[:2]) for i in self.neighbours(self.middle)]
        k = np.concatenate([k[np.isfinite(k).all(axis=1)] for k, _, _ in parts])

        def extent() -> float | None:
            return extent_of(
                np.concatenate([k[known] for k, _, known in parts]),
                np.concatenate([samples[:, known] for _, samples, known in parts], axis=1),
            )

        return geometry_of(k, edge_of(self.frames.k), options, extent)

    def _of_grid(self, options: Options) -> Geometry:
        """Take off the oversampling of readouts first, where that is exact."""
        grid, notes = self.frames.grid, list[Diagnostic]()
        assert grid is not None
        factors = np.array(per_axis(options.overscan or 1, len(grid), "overscan"), float)
        shape = per_axis(
            options.shape or np.maximum(np.rint(grid / factors), 2).astype(int).tolist(), len(grid), "shape"
        )
        for axis, size in enumerate(np.divide(grid, factors)):
            if (
                factors[axis] > 1
                and size.is_integer()
                and (narrow := self.frames.cropped(axis, int(size))) is not self.frames
            ):
                self.frames, factors[axis] = narrow, 1
        self._overscan = factors.tolist()
        fov = field_in_mm(options.fov, len(grid), notes)
        return Geometry(np.rint(shape * factors), shape, options.units, fov, tuple(notes))

    def _delay(self) -> float | tuple[float, ...]:
        if self.frames.grid:
            return 0.0
        shifts, indices = [], self.neighbours(self.middle)
        for index in indices:
            k = self.frames.positions(index)
            placed = np.isfinite(k).all(axis=1)
            if (spokes := spokes_in(k[placed])) is None:
                return 0.0
            used = self.planner.planned(index, self.frames.values(index)[1], self.frames.coils)[1]
            shifts.append(shifts_for_unit_delays(k[placed], spokes)[:, used[placed]])
        frame, geometry = self.pooled(indices), self.planner.geometry
        in_steps = np.concatenate(shifts, axis=1) * (geometry.shape / geometry.per_cycle)
        if (delay := found_delay(CentreFit(frame.sampling, frame.samples), in_steps)) is None:
            return 0.0
        sizes = " and ".join(f"{entry:.2f}" for entry in delay[: len(geometry.shape)])
        self.notes += (
            make_note(
                "delay-corrected",
                f"The spokes were corrected for gradient delays of {sizes} samples; `delay` overrides this.",
            ),
        )
        return delay
