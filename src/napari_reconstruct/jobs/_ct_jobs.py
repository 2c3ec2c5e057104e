"""CT reconstruction as a job: from a regular scan, from a list of rays, or from a cone beam, slab by slab."""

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

# The nominal size of a slab, which limits how many are solved at once: threads all work on the same slab,
# whereas every worker of a cluster gets its own.
_SLAB_BYTES_ON_THREADS = 2**30
_SLAB_BYTES_ON_CLUSTER = 2**24


def ct_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> Job:
    """Return the job, in which the recipe overrides what the measurements state."""
    recipe = migrate_for_measurements(recipe, measurements)
    recipe = begin_step(recipe, measurements._recipe if isinstance(measurements, Scan) else None, mask)
    # Take the file's grid whole or not at all: its pixel size with another shape would crop the object.
    if not any(recipe.parameters.get(name) for name in ("shape", "pixel_size")):
        recipe = replace(recipe, parameters=recipe.parameters | measurements.options)
    if isinstance(measurements, Rays):
        return RaysJob(replace(recipe, preparation={}), measurements)
    if not isinstance(measurements, Scan):
        raise InputError(
            "The input holds no CT measurements; choose a sinogram, a stack of projections or a table of lines."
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
            f"The method {method.name} is 2D, so the detector rows were reconstructed as separate fan beams. For a "
            f"cone beam that blurs slices away from the central plane; use {METHODS.name_those_taking('cone')}, "
            "or set `separate_fans` if the rows are separate fan beams.",
        )
        measurements = replace(measurements, notes=(*measurements.notes, warning))
        corrected = replace(corrected, options=replace(corrected.options, separate_fans=True))
    return (ConeJob if corrected.is_cone else RowsJob)(recipe, measurements, mask, corrected)


def _check_geometry_overrides(scan: Scan, recipe: Recipe) -> list[Diagnostic]:
    """Warn where a recipe that was saved from some scan overrides the geometry in this scan's file."""
    differences = []
    for name in ("pitch", "source_to_axis", "source_to_detector", "center_row"):
        stated = scan.preparation.get(name)
        given = recipe.preparation.get(name, stated)
        if stated is None or given == stated:
            continue
        if given is None:
            differences.append(f"no {name} instead of {stated:g}")
        else:
            differences.append(f"{name} {given:g} instead of {stated:g}")
    # A saved recipe lists every option. A user who sets only a few means to override the file.
    is_saved_recipe = {"center", "signal", "curved"} <= recipe.preparation.keys()
    if not differences or not is_saved_recipe or has_code(scan.notes, "recipe-overrides-file"):
        return []
    text = (
        f"The recipe overrides the file's geometry ({', '.join(differences)}). A wrong geometry blurs or rescales "
        "the image; check that the recipe is meant for this scan."
    )
    return [make_warning("recipe-overrides-file", text)]


@dataclass(frozen=True, eq=False)
class RaysJob(Job):
    """Reconstruction from a list of rays, one frame at a time."""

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
    """Cone-beam reconstruction. Its items are slices, but they are computed a slab at a time.

    `finished` holds the slab that was already computed while the options were resolved.
    """

    finished: dict[Index, Result] = field(default_factory=dict)

    @cached_property
    def volume(self) -> "ConeVolume":
        options = ct.CtOptions(**fill_defaults(ct.reconstruct_ct, self.recipe.parameters))
        beam = self.corrected.geometry()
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
        slab_count = len(self.volume.parts(fits=method.is_iterative and not method.is_automatic))
        return max(0.05, 0.95 / slab_count**2)

    def inputs(self, index: Index) -> tuple[np.ndarray, "Lines"]:
        """Return the fan-beam sinogram in the plane of the source, and its lines."""
        plane = ct.extract_fan_slice(self.volume, self.volume.plane)
        return plane.values, plane.lines

    def slice_at(self, row: int) -> int:
        return self.volume.slice_at(row)

    def resolve_preparation(self, progress: Progress | None = None) -> ScanJob:
        job = super().resolve_preparation(progress)
        if job.corrected.is_cone:
            return job
        return RowsJob(job.recipe, job.scan, job.mask, job.corrected, job.chosen_row)

    def resolve_reconstruction(self, progress: Progress) -> tuple[Job, Result]:
        search_fraction = 0.33 if self.volume.options.algorithm.is_iterative else 0.02
        with draft_if_slow(lambda: self.draft(subprogress(progress, 0, 0))):
            volume, scores, notes = ct.resolve_cone_options(
                self.volume, subprogress(progress, 0, search_fraction)
            )
        recipe = replace(self.recipe, parameters=to_json_types(vars(volume.options)))
        job = replace(self, recipe=recipe, chosen_row=None)
        slice_index = volume.wanted[self.middle()[0]]
        part = volume.part_with(slice_index)
        slab = volume.solve(
            part, stage(f"Reconstructing by {volume.options.method}", progress, search_fraction, 1)
        )
        if part in volume.parts():
            job = replace(job, finished={(volume.parts().index(part),): slab})
        first = job._take_slice(slab, part.index(slice_index))
        return job, replace(
            first, parameters=recipe.parameters, scores=scores | slab.scores, notes=(*job.scan.notes, *notes)
        )

    def draft(self, progress: Progress) -> Outcome:
        """Return one slice by the fast method, since even FDK of a whole slab takes long."""
        row = round(self.volume.plane) * self.corrected.raw.row_binning
        job = replace(
            self,
            recipe=self.operation.with_fast_options(self.recipe),
            chosen_row=row if self.chosen_row is None else self.chosen_row,
        )
        resolved, result = job.resolve_options(progress)
        return Outcome(result, resolved, self.recipe)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        slice_index = self.volume.wanted[index[0]]
        part = self.volume.part_with(slice_index)
        return self._take_slice(self.volume.solve(part, subprogress(progress)), part.index(slice_index))

    def results(
        self, first: Result, skip: int, client: Any, progress: Progress
    ) -> Iterator[tuple[Index, Result]]:
        slabs = self.volume.partition()
        workers = choose_workers(client, _SLAB_BYTES_ON_THREADS if client is None else _SLAB_BYTES_ON_CLUSTER)
        depth = slabs.size[0]
        remaining = list(np.ndindex(slabs.counts))[skip // slabs.size[0] :]
        for (slab_index,), slab in execute(
            slabs, partial(self.volume.solve_slab, slabs), progress, workers, self.finished, remaining
        ):
            for offset in range(max(skip - slab_index * depth, 0), len(slab.image)):
                yield (slab_index * depth + offset,), self._take_slice(slab, offset)
            del slab  # to make room for the next

    def _take_slice(self, slab: Result, offset: int) -> Result:
        maps = {
            name: array[offset].astype(self.corrected.dtype, order="C") for name, array in slab.maps.items()
        }
        return Result(slab.image[offset].astype(self.corrected.dtype, order="C"), maps=maps)

    def output(self, data: Any) -> NamedImage:
        voxel_size = self.volume.whole.grid.pixel_size
        bottom = self.volume.whole.bottom + self.volume.wanted.start
        return center_on_axis(
            data,
            self.recipe,
            self.scan.unit,
            make_valid_axis("z", voxel_size, self.scan.unit, voxel_size * bottom),
        )
