"""A cone-beam scan as a job. Its items are slices, which are made a slab at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algorithms import ct
from ..algorithms.core import Index, Progress, Result, execute, plain, resolve, span, stage
from ..io import NamedImage, stated
from ._drafts import drafting
from ._job import Job, Outcome
from ._scan_job import RowsJob, ScanJob, centred
from ._workers import workers_for

if TYPE_CHECKING:
    from ..algorithms.ct import Lines, Volume

# What a slab counts as: so much that threads share one, and so little that a cluster has one for every worker.
_BYTES_HERE, _BYTES_ON_CLUSTER = 2**30, 2**24


@dataclass(frozen=True, eq=False)
class ConeJob(ScanJob):
    """`finished` has the slab that settling the job has made."""

    finished: dict[Index, Result] = field(default_factory=dict)

    @cached_property
    def volume(self) -> "Volume":
        options, beam = (
            ct.Options(**resolve(ct.reconstruct_ct, self.recipe.parameters)),
            self.corrected.geometry(),
        )
        assert isinstance(beam, ct.ConeBeam)
        volume = ct.volume_of(self.corrected, beam, None, None, options)
        if self.chosen_row is None:
            return volume
        number = volume.slice_at(self.chosen_row // self.corrected.raw.row_binning)
        return replace(volume, options=replace(volume.options, slices=(number, number + 1)))

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return (len(self.volume.wanted),)

    @property
    def settling_share(self) -> float:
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

    def prepared(self, progress: Progress | None = None) -> ScanJob:
        job = super().prepared(progress)
        if job.corrected.is_cone:
            return job
        return RowsJob(job.recipe, job.scan, job.mask, job.corrected, job.chosen_row)

    def settle_prepared(self, progress: Progress) -> tuple[Job, Result]:
        share = 0.33 if self.volume.options.algorithm.is_iterative else 0.02
        with drafting(lambda: self.draft(span(progress, 0, 0))):
            volume, scores, notes = ct.settled(self.volume, span(progress, 0, share))
        recipe = replace(self.recipe, parameters=plain(vars(volume.options)))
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
        settled, result = job.settle(progress)
        return Outcome(result, settled, self.recipe)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        number = self.volume.wanted[index[0]]
        part = self.volume.part_with(number)
        return self._take_slice(self.volume.solve(part, span(progress)), part.index(number))

    def results(
        self, first: Result, skip: int, client: Any, progress: Progress
    ) -> Iterator[tuple[Index, Result]]:
        slabs, workers = (
            self.volume.partition(),
            workers_for(client, _BYTES_HERE if client is None else _BYTES_ON_CLUSTER),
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
        return centred(data, self.recipe, self.scan.unit, stated("z", voxel, self.scan.unit, voxel * bottom))
