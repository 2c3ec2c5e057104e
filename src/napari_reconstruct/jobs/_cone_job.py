"""A cone-beam scan as a job. Its items are slices, which are made a slab at a time."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..algorithms import ct
from ..algorithms.core import Progress, Result, announce, plain, resolve, span
from ..io import NamedImage, stated
from ._drafts import drafting
from ._job import Index, Job, Outcome
from ._scan_job import RowsJob, ScanJob, centred
from ._workers import solved

if TYPE_CHECKING:
    from ..algorithms.ct import Lines, Volume

# What a slab counts as: so much that threads share one, and so little that a cluster has one for every worker.
_BYTES_HERE, _BYTES_ON_CLUSTER = 2**30, 2**24


@dataclass
class _Supply:
    """The slabs that are at hand, and those that are to come."""

    first: tuple[range, Result] | None = None
    current: tuple[range, Result] | None = None
    coming: Iterator[Result] | None = None
    expected: int = 0


@dataclass(frozen=True, eq=False)
class ConeJob(ScanJob):
    client: Any = None
    supply: _Supply = field(default_factory=_Supply)
    is_one_volume = shares_out_its_items = True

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

    def using(self, client: Any, folder: Path | None) -> Self:
        return replace(self, client=client)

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
        announce(f"Reconstructing by {volume.options.method}")
        recipe = replace(self.recipe, parameters=plain(asdict(volume.options)))
        part = volume.part_with(volume.wanted[self.middle()[0]])
        slab = volume.solve(part, span(progress, share, 1))
        job = replace(self, recipe=recipe, chosen_row=None, supply=_Supply((part, slab)))
        first = job.solve(job.middle())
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
        number, supply = self.volume.wanted[index[0]], self.supply
        if not any(each and number in each[0] for each in (supply.first, supply.current)):
            supply.current = None  # to make room for the next
            supply.current = self._next_with(number, span(progress))
        part, slab = next(each for each in (supply.first, supply.current) if each and number in each[0])
        image, *maps = (
            array[part.index(number)].astype(self.corrected.dtype, order="C")
            for array in (slab.image, *slab.maps.values())
        )
        return Result(image, maps=dict(zip(slab.maps, maps, strict=True)))

    def output(self, data: Any) -> NamedImage:
        voxel, bottom = self.volume.whole.grid.pixel_size, self.volume.whole.bottom + self.volume.wanted.start
        return centred(data, self.recipe, self.scan.unit, stated("z", voxel, self.scan.unit, voxel * bottom))

    def _next_with(self, number: int, pulse: Progress) -> tuple[range, Result]:
        supply = self.supply
        parts = [part for part in self.volume.parts() if not supply.first or part != supply.first[0]]
        place = next(place for place, part in enumerate(parts) if number in part)
        if supply.coming is None or place != supply.expected:
            size = _BYTES_HERE if self.client is None else _BYTES_ON_CLUSTER
            rest = ((later,) for later in range(place, len(parts)))
            supply.coming = solved(_Slabs(self.recipe, self.volume, parts), rest, size, self.client, pulse)
        supply.expected = place + 1
        return parts[place], next(supply.coming)


@dataclass(frozen=True, eq=False)
class _Slabs(Job):
    volume: "Volume"
    parts: list[range]
    item_word = "slab"

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return (len(self.parts),)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        return self.volume.solve(self.parts[index[0]], span(progress))

    def output(self, data: Any) -> NamedImage:
        return NamedImage(data)
