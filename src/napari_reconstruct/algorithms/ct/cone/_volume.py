"""A cone-beam scan and the volume to make of it, cut into slabs that each read only their own rows."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core import (
    Diagnostic,
    Index,
    InputError,
    Partition,
    Progress,
    Result,
    check_pixel_count,
    per_axis,
    require_memory,
    subprogress,
)
from ...inverse import (
    Constraints,
    Problem,
    ReferenceImage,
    estimate_fit_uncertainty,
    estimate_uncertainty,
    estimate_white_noise,
    make_refit,
)
from ...simd import VECTOR_WIDTH
from .._constants import SLAB_OVERLAP, VOLUME_OFFSET_THRESHOLD
from .._options import CtOptions
from .._slice import CtProblem
from ..geometry._angles import AngularCoverage
from ..geometry._grid import Grid, check_grid_scale, refuse_if_large, refuse_if_off_detector
from ..geometry._lines import ConeBeam, check_lengths
from ..geometry._projections import Projections
from ..geometry._tilt import Tilt
from ._cone_geometry import AlignedCone, Slab
from ._fdk import BAND_BYTES, estimate_filtering_bytes, fdk
from ._projector import ConeOperator

# Voxels of one slab. They are fixed, and do not go by the free memory, since a fit depends on its slab.
_MAX_DIRECT_VOXELS = 2**26
_MAX_ITERATIVE_VOXELS = 2**24
# of a fit
_BYTES_PER_VOXEL = 140
_BYTES_PER_RAY = 70


@dataclass(frozen=True, eq=False)
class ConeVolume:
    """`options` has a shape, a pixel size and a range of slices. It can be pickled."""

    scan: Projections
    beam: ConeBeam
    options: CtOptions
    constraints: Constraints = field(default_factory=Constraints)

    @cached_property
    def cone(self) -> AlignedCone:
        return AlignedCone.of(self.beam)

    @cached_property
    def whole(self) -> Slab:
        slices, rows, columns = per_axis(self.options.shape, 3, "shape")
        return Slab.centered(Grid((rows, columns), self.options.pixel_size or 1.0), slices)

    @property
    def wanted(self) -> range:
        return range(*self.options.slices or (self.whole.depth,))

    @property
    def plane(self) -> float:
        """The row that is nearest to the plane of the source."""
        return min(max(self.cone.center_row, 0), self.cone.rows - 1)

    def slice_at(self, row: int) -> int:
        """Return the slice that this row shows where it passes the axis."""
        height = (row - self.cone.center_row) / self.cone.rows_per_slice(self.whole.grid)
        return min(max(round(height - self.whole.bottom), 0), self.whole.depth - 1)

    def partition(self, fits: bool | None = None) -> Partition:
        """Return the slabs of the wanted slices."""
        fits = self._needs_operator if fits is None else fits
        most = (_MAX_ITERATIVE_VOXELS if fits else _MAX_DIRECT_VOXELS) // math.prod(self._grid.shape)
        count = math.ceil(len(self.wanted) / max(VECTOR_WIDTH, most - most % VECTOR_WIDTH))
        return Partition(
            (len(self.wanted),),
            (math.ceil(len(self.wanted) / count / VECTOR_WIDTH) * VECTOR_WIDTH,),
            (0,),
            "slab",
        )

    def parts(self, fits: bool | None = None) -> list[range]:
        """Return the slices of each slab."""
        return [self.wanted[tile.inner[0]] for tile in self.partition(fits).tiles]

    def part_with(self, number: int) -> range:
        """Return the slab that has this slice, or of several direct ones the slice alone, which comes out the same."""
        parts = self.parts()
        if self._needs_operator or len(parts) == 1:
            return next(part for part in parts if number in part)
        return range(number, number + 1)

    def solve_slab(self, slabs: Partition, index: Index, progress: Progress) -> Result:
        return self.solve(self.wanted[slabs.tile(index).inner[0]], progress)

    def check_voxel_size(self) -> list[Diagnostic]:
        cone = self.cone
        return check_grid_scale(self.whole.grid, cone.reach, min(cone.pitch_at_axis, cone.reach))

    def require_working_memory(self) -> None:
        cone = self.cone
        filtering = estimate_filtering_bytes(self.cone)
        refuse_if_off_detector(
            cone.axis_gap, cone.n_columns, filtering, "The rotation axis", "check `center`"
        )
        require_memory(filtering, "Filtering the projections", "use `binning`, or check `center`")
        slab = max(
            (self.whole.part(part.start, part.stop) for part in self.parts()), key=self._estimate_bytes
        )
        if self._needs_operator:
            refuse_if_large(self.check_voxel_size(), self._estimate_bytes(slab))
            refuse_if_off_detector(
                cone.axis_gap,
                cone.n_columns,
                self._estimate_bytes(slab),
                "The rotation axis",
                "check `center`",
            )
        require_memory(
            self._estimate_bytes(slab), "One slab of the volume", "use `binning`, or larger voxels"
        )

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Return straightened rows, without the background."""
        tilt = Tilt.of(self.beam.center, self.beam.center_row, self.beam.tilt)
        values = tilt.rows(self.scan.rows, self.scan.shape, start, stop).astype(np.float32, copy=False)
        if self.options.background:
            values -= self.options.background
        return values

    def rows_for(self, slab: Slab) -> range:
        """Return the detector's rows that a fit of the slab takes."""
        start, stop = self.cone.rows_of(
            slab.part(-SLAB_OVERLAP, slab.depth + SLAB_OVERLAP)._replace(grid=self._grid)
        )
        return range(max(start, 0), min(stop, self.cone.rows))

    def around(self, rows: range) -> Slab:
        """Return all that the rays of these rows pass through."""
        return self.cone.band(rows.start, rows.stop).slab_of(self.whole._replace(grid=self._grid))

    def problem(self, rows: range) -> Problem[Any]:
        """Return the known rays of these rows, in units of half the volume's width."""
        values = self.rows(rows.start, rows.stop).swapaxes(1, 2)
        unit = self.whole.grid.half_width
        known = ~np.isnan(values)
        slab = self.around(rows)
        if not known.any():
            raise InputError(
                f"Detector rows {rows[0]} to {rows[-1]} have no usable ray; leave their slices out."
            )
        constraints = self.constraints.scaled(unit)
        if constraints.support is not None:
            slices = np.clip(
                round(slab.bottom - self.whole.bottom) + np.arange(slab.depth), 0, self.whole.depth - 1
            )
            constraints = replace(
                constraints, support=slab.grid.extend(np.moveaxis(constraints.support[slices], 0, 2))
            )
        slab = slab._replace(grid=Grid(slab.grid.shape, slab.grid.pixel_size / unit))
        rays = ConeOperator.of(self.cone.band(rows.start, rows.stop).in_units_of(unit), slab, known)
        return CtProblem(rays, values[known], 1.0, constraints, rays.groups)

    def solve(self, part: range, progress: Progress) -> Result:
        """Return some slices by the options, which must leave nothing open."""
        slab = self.whole.part(part.start, part.stop)
        options = self.options
        if not self._needs_operator or not (rows := self.rows_for(slab)):
            image = np.moveaxis(fdk(self.rows, self.cone, slab, options.filter, progress), 2, 0)
            return Result(
                image, maps={"uncertainty": np.full_like(image, np.nan)} if options.uncertainty else {}
            )
        problem = self.problem(rows)
        work = subprogress(progress, 0, 0.3 if options.uncertainty else 1)
        if options.algorithm.is_iterative:
            rerun = make_refit(problem, options)
        else:
            rerun = partial(_rerun_fdk, problem, options)
        image = rerun(problem.data, None, work)
        arrays = {"": image}
        if options.uncertainty:
            noise = estimate_white_noise(
                problem.operator.on_detector(problem.data, np.nan)[::4].swapaxes(1, 2)
            )
            if options.algorithm.is_iterative:
                arrays["uncertainty"] = estimate_fit_uncertainty(
                    problem, options, image, noise, subprogress(progress, 0.3, 1)
                )
            else:
                arrays["uncertainty"] = estimate_uncertainty(
                    problem, ReferenceImage(image), rerun, noise, subprogress(progress, 0.3, 1)
                )
        arrays = {name: self._crop(array, problem.operator.slab, slab) for name, array in arrays.items()}
        support = self.constraints.support
        own = replace(self.constraints, support=None if support is None else support[part.start : part.stop])
        return Result(own.project(arrays.pop("")), scores={"residual": problem.residual(image)}, maps=arrays)

    @property
    def _needs_operator(self) -> bool:
        return self.options.algorithm.is_iterative or self.options.uncertainty

    @property
    def _grid(self) -> Grid:
        return self.whole.grid.widened(self.options.margin or 0)

    def _estimate_bytes(self, slab: Slab) -> float:
        pixels = math.prod(self._grid.shape)
        rays_per_row = len(self.cone.views) * self.cone.n_columns
        if not self._needs_operator or not (rows := self.rows_for(slab)):
            return 8.0 * pixels * (slab.depth + VECTOR_WIDTH) + 3 * min(
                BAND_BYTES, 4 * rays_per_row * self.cone.rows
            )
        return _BYTES_PER_VOXEL * pixels * self.around(rows).depth + _BYTES_PER_RAY * rays_per_row * len(rows)

    def _crop(self, array: np.ndarray, fitted: Slab, slab: Slab) -> np.ndarray:
        slices = round(slab.bottom - fitted.bottom) + np.arange(slab.depth)
        is_seen = (slices >= 0) & (slices < fitted.depth)
        planes = np.moveaxis(self.whole.grid.crop(array), 2, 0)[np.clip(slices, 0, fitted.depth - 1)]
        return planes * (is_seen / np.float32(self.whole.grid.half_width))[:, np.newaxis, np.newaxis]


def resolve_volume_size(
    beam: ConeBeam, shape: int | tuple[int, ...] | None, voxel: float | None
) -> tuple[tuple[int, ...], float]:
    """Return a shape and a voxel size that span the detector, completing whichever is not given."""
    cone = AlignedCone.of(beam)
    pitch_at_axis = beam.pitch * beam.source_to_axis / beam.source_to_detector
    check_lengths({name: getattr(beam, name) for name in ("pitch", "source_to_axis", "source_to_detector")})
    check_lengths({"The pitch at the axis": pitch_at_axis, "The voxel size": voxel or pitch_at_axis})
    check_pixel_count(cone.axis_gap, "check `center`")
    check_pixel_count(cone.plane_gap, "check `center_row`")
    is_offset = abs(cone.center - (cone.n_columns - 1) / 2) > VOLUME_OFFSET_THRESHOLD * cone.n_columns
    is_full = not AngularCoverage.of(cone.views, 2 * np.pi).is_wedge.any()
    across = round(2 * cone.reach / pitch_at_axis) if is_offset and is_full else cone.n_columns
    off_middle = abs(cone.center_row - (cone.rows - 1) / 2)
    height = cone.rows
    if off_middle > VOLUME_OFFSET_THRESHOLD * cone.rows:
        height += 2 * round(off_middle)

    def spanning(count: int) -> int:
        return max(
            1, math.ceil(check_pixel_count(count * pitch_at_axis / size, "choose larger voxels") - 1e-6)
        )

    if shape is None:
        size = voxel or pitch_at_axis
        return (spanning(height), spanning(across), spanning(across)), float(f"{size:.10g}")
    sizes = per_axis(shape, 2 if np.size(shape) < 3 else 3, "shape")
    size = float(f"{voxel or across * pitch_at_axis / max(sizes[-2:]):.10g}")
    if len(sizes) == 3:
        return sizes, size
    slices = spanning(height)
    if voxel and np.ndim(shape) == 0:
        slices = min(slices, sizes[0])
    return (slices, *sizes), size


def _rerun_fdk(
    problem: Problem[ConeOperator],
    options: CtOptions,
    values: np.ndarray,
    _: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    rays = problem.operator
    projections = rays.on_detector(values, np.nan).swapaxes(1, 2)
    read = partial(Tilt(0, 0).rows, lambda start, stop: projections[:, start:stop], projections.shape)
    return fdk(read, rays.cone, rays.slab, options.filter, progress)
