"""CT reconstruction as a job: from a regular scan, a list of rays, or a cone beam that is made a slab at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algorithms import ct
from ..algorithms.core import (
    Diagnostic,
    Index,
    InputError,
    Progress,
    Result,
    execute,
    fill_defaults,
    has_code,
    make_warning,
    stage,
    subprogress,
    to_json_types,
)
from ..algorithms.ct import METHODS, Lines, reconstruct_ct
from ..io import Axis, Measurements, NamedImage, Rays, Recipe, Scan, make_valid_axis
from ._job import Job, Outcome, draft_if_slow
from ._migration import migrate_for_measurements
from ._operations import begin_step
from ._scan_job import RowsJob, ScanJob, center_on_axis, make_corrected_scan
from ._workers import choose_workers

if TYPE_CHECKING:
    from ..algorithms.ct import ConeVolume, Lines

# What a slab counts as: so much that threads share one, and so little that a cluster has one for every worker.
_SLAB_BYTES_ON_THREADS, _SLAB_BYTES_ON_CLUSTER = 2**30, 2**24


def ct_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> Job:
    """Return the job, in which the recipe overrides what the measurements state."""
    recipe = migrate_for_measurements(recipe, measurements)
    recipe = begin_step(recipe, measurements._recipe if isinstance(measurements, Scan) else None, mask)
    # A stated grid holds as a whole: another shape with its pixel size would crop the object.
    if not any(recipe.parameters.get(name) for name in ("shape", "pixel_size")):
        recipe = replace(recipe, parameters=recipe.parameters | measurements.options)
    if isinstance(measurements, Rays):
        return RaysJob(replace(recipe, preparation={}), measurements)
    if not isinstance(measurements, Scan):
        raise InputError(
            "These are no CT measurements; choose a sinogram, a stack of projections or a table of lines."
        )
    measurements = replace(
        measurements, notes=(*measurements.notes, *_check_geometry_overrides(measurements, recipe))
    )
    recipe = replace(recipe, preparation=measurements.preparation | recipe.preparation)
    corrected = make_corrected_scan(measurements, recipe, mask)
    method = METHODS[fill_defaults(reconstruct_ct, recipe.parameters)["method"]]
    if corrected.is_cone and corrected.options.separate_fans is None and "cone" not in method.takes:
        warning = make_warning(
            "cone-as-fans",
            f"The method {method.name} takes single slices, so the rows were taken as separate fan beams. That blurs a "
            f"cone beam away from its middle; use {METHODS.name_those_taking('cone')} for one, or set "
            "`separate_fans` if this is right.",
        )
        measurements = replace(measurements, notes=(*measurements.notes, warning))
        corrected = replace(corrected, options=replace(corrected.options, separate_fans=True))
    return (ConeJob if corrected.is_cone else RowsJob)(recipe, measurements, mask, corrected)


def _check_geometry_overrides(scan: Scan, recipe: Recipe) -> list[Diagnostic]:
    """Name the geometry in which a recipe overrides the file. One that lists every option was made for some scan."""
    differing = [
        f"{name} {given:g} for {stated:g}" if given is not None else f"no {name} for {stated:g}"
        for name in ("pitch", "source_to_axis", "source_to_detector", "center_row")
        if (stated := scan.preparation.get(name)) is not None
        and (given := recipe.preparation.get(name, stated)) != stated
    ]
    if not differing or not {"center", "signal", "curved"} <= recipe.preparation.keys():
        return []
    note = (
        f"The recipe overrides the file's geometry ({', '.join(differing)}); check that it is for this scan."
    )
    return (
        [] if has_code(scan.notes, "recipe-overrides-file") else [make_warning("recipe-overrides-file", note)]
    )


@dataclass(frozen=True, eq=False)
class RaysJob(Job):
    rays: Rays
    item_word = "frame"

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.rays.values.shape[:-1]

    def middle(self) -> Index:
        """Return the frame with the most signal: many frames of a time series show nothing."""
        return (int(np.argmax(np.nansum(np.abs(self.rays.values), axis=-1))),) if self.stack_shape else ()

    def inputs(self, index: Index) -> tuple[np.ndarray, Lines]:
        return self.rays.values[index], self.rays.lines

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        result = reconstruct_ct(*self.inputs(index), **self.recipe.parameters, progress=progress)
        return replace(result, notes=self.rays.notes + result.notes)

    def output(self, data: Any) -> NamedImage:
        return center_on_axis(data, self.recipe, self.rays.unit, Axis("t"))


@dataclass(frozen=True, eq=False)
class ConeJob(ScanJob):
    """`finished` has the slab that settling the job has made."""

    finished: dict[Index, Result] = field(default_factory=dict)

    @cached_property
    def volume(self) -> "ConeVolume":
        options, beam = (
            ct.CtOptions(**fill_defaults(ct.reconstruct_ct, self.recipe.parameters)),
            self.corrected.geometry(),
        )
        assert isinstance(beam, ct.ConeBeam)
        volume = ct.make_cone_volume(self.corrected, beam, None, None, options)
        if self.chosen_row is None:
            return volume
        number = volume.slice_at(self.chosen_row // self.corrected.raw.row_binning)
        return replace(volume, options=replace(volume.options, slices=(number, number + 1)))

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return (len(self.volume.wanted),)

    @property
    def resolving_fraction(self) -> float:
        method = self.volume.options.algorithm
        return max(
            0.05, 0.95 / len(self.volume.parts(fits=method.is_iterative and not method.is_automatic)) ** 2
        )

    def inputs(self, index: Index) -> tuple[np.ndarray, "Lines"]:
        """Return the fan in the plane of the source."""
        plane = ct.fan_at(self.volume, self.volume.plane)
        return plane.values, plane.lines

    def slice_at(self, row: int) -> int:
        return self.volume.slice_at(row)

    def resolve_preparation(self, progress: Progress | None = None) -> ScanJob:
        job = super().resolve_preparation(progress)
        if job.corrected.is_cone:
            return job
        return RowsJob(job.recipe, job.scan, job.mask, job.corrected, job.chosen_row)

    def resolve_reconstruction(self, progress: Progress) -> tuple[Job, Result]:
        share = 0.33 if self.volume.options.algorithm.is_iterative else 0.02
        with draft_if_slow(lambda: self.draft(subprogress(progress, 0, 0))):
            volume, scores, notes = ct.resolve_cone_options(self.volume, subprogress(progress, 0, share))
        recipe = replace(self.recipe, parameters=to_json_types(vars(volume.options)))
        job, number = replace(self, recipe=recipe, chosen_row=None), volume.wanted[self.middle()[0]]
        part = volume.part_with(number)
        slab = volume.solve(part, stage(f"Reconstructing by {volume.options.method}", progress, share, 1))
        if part in volume.parts():
            job = replace(job, finished={(volume.parts().index(part),): slab})
        first = job._take_slice(slab, part.index(number))
        return job, replace(
            first, parameters=recipe.parameters, scores=scores | slab.scores, notes=(*job.scan.notes, *notes)
        )

    def draft(self, progress: Progress) -> Outcome:
        """Return one slice, since FDK of a whole slab is a wait of its own."""
        row = round(self.volume.plane) * self.corrected.raw.row_binning
        job = replace(
            self,
            recipe=self.operation.hurried(self.recipe),
            chosen_row=row if self.chosen_row is None else self.chosen_row,
        )
        settled, result = job.resolve_options(progress)
        return Outcome(result, settled, self.recipe)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        number = self.volume.wanted[index[0]]
        part = self.volume.part_with(number)
        return self._take_slice(self.volume.solve(part, subprogress(progress)), part.index(number))

    def results(
        self, first: Result, skip: int, client: Any, progress: Progress
    ) -> Iterator[tuple[Index, Result]]:
        slabs, workers = (
            self.volume.partition(),
            choose_workers(client, _SLAB_BYTES_ON_THREADS if client is None else _SLAB_BYTES_ON_CLUSTER),
        )
        depth, left = slabs.size[0], list(np.ndindex(slabs.counts))[skip // slabs.size[0] :]
        for (place,), slab in execute(
            slabs, partial(self.volume.solve_slab, slabs), progress, workers, self.finished, left
        ):
            for number in range(max(skip - place * depth, 0), len(slab.image)):
                yield (place * depth + number,), self._take_slice(slab, number)
            del slab  # to make room for the next

    def _take_slice(self, slab: Result, number: int) -> Result:
        maps = {
            name: array[number].astype(self.corrected.dtype, order="C") for name, array in slab.maps.items()
        }
        return Result(slab.image[number].astype(self.corrected.dtype, order="C"), maps=maps)

    def output(self, data: Any) -> NamedImage:
        voxel, bottom = self.volume.whole.grid.pixel_size, self.volume.whole.bottom + self.volume.wanted.start
        return center_on_axis(
            data, self.recipe, self.scan.unit, make_valid_axis("z", voxel, self.scan.unit, voxel * bottom)
        )
