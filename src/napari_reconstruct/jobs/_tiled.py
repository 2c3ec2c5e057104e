"""Jobs whose slices are cut into tiles, so that neither a slice nor its result need fit in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..algorithms.core import (
    MAX_TILE_VALUES,
    Diagnostic,
    Index,
    Partition,
    Progress,
    Result,
    Tile,
    TiledOperation,
    Workers,
    assemble,
    execute,
    make_note,
    run_sequentially,
    subprogress,
)
from ..io import Mosaic, NamedImage, Recipe, is_large
from ._image_job import ImageJob, make_untiled_job
from ._migration import migrate_for_image
from ._operations import begin_step
from ._workers import choose_workers

_WORKING_BYTES = 16 * MAX_TILE_VALUES  # a tile's nominal size, so that few are in memory at once


def image_job(image: NamedImage, recipe: Recipe, mask: Any = None, cut_large: bool = False) -> ImageJob:
    """Return the job, with the image's channels and spacing wherever the recipe gives none.

    `mask` is an array or a NamedImage. One that lacks some of the image's axes serves every index along them.
    """
    recipe = begin_step(recipe, image.recipe, mask)
    job = make_untiled_job(image, migrate_for_image(recipe, image, cut_large), mask, cut_large)
    if (call := job.make_tiled_operation()) is None or math.prod(call.tiling.counts) == 1:
        return replace(job, recipe=replace(job.recipe, whole=False))
    return job if job.recipe.whole else TiledJob(**vars(job))


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles of one slice of a job. Each result is a tile without its halo."""

    whole: ImageJob
    index: Index
    call: TiledOperation
    tiling: Partition

    @classmethod
    def resolve_on_whole(
        cls, job: ImageJob, index: Index, progress: Progress
    ) -> tuple[Self, list[Diagnostic]]:
        """Estimate on the whole slice what all its tiles must agree on. Return the tiles, and the diagnostics."""
        call = job.make_tiled_operation()
        assert call is not None
        call, notes = call.resolve_on_whole(job.reader(index), progress)
        return cls(job, index, call, call.tiling), notes

    def solve(self, index: Index, progress: Progress) -> Result:
        return self.solve_tile(self.tiling.tile(index), progress)

    def solve_tile(self, tile: Tile, progress: Progress | None = None) -> Result:
        result = self.whole.restore_axis_order(
            self.call.solve(self.whole.reader(self.index), tile, subprogress(progress))
        )

        def crop_halo(array: np.ndarray) -> np.ndarray:
            return array[self.whole.box_to_key(tile.within, array.ndim)].copy()

        return replace(
            result,
            image=crop_halo(result.image),
            maps={name: crop_halo(a) for name, a in result.maps.items()},
        )


@dataclass(frozen=True, eq=False)
class TiledJob(ImageJob):
    """Solves slices one after another, with their tiles in parallel. A large result is buffered in `folder`."""

    client: Any = None
    folder: Path | None = None

    def with_resources(self, client: Any, folder: Path | None) -> Self:
        return replace(self, client=client, folder=folder)

    def workers(self, client: Any, first: Result) -> Workers:
        return run_sequentially

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        untiled = ImageJob(
            **{name: value for name, value in vars(self).items() if name not in ("client", "folder")}
        )
        tiles, notes = Tiles.resolve_on_whole(untiled, index, subprogress(progress, 0, 0.05))
        tiling = tiles.tiling
        parameters = {}

        def results() -> Iterator[tuple[Index, Result]]:
            workers = choose_workers(self.client, _WORKING_BYTES)
            for tile, result in execute(tiling, tiles.solve, subprogress(progress, 0.05, 1), workers):
                known_codes = {note.code for note in notes}
                notes.extend(warning for warning in result.warnings if warning.code not in known_codes)
                parameters.update(result.parameters)
                yield tile, result

        arrays = assemble(
            results(), self._allocate, lambda tile, part: self.box_to_key(tiling.tile(tile).inner, part.ndim)
        )
        notes.append(make_note("tiled", f"The image was processed in {len(tiling.tiles):,} tiles."))
        return Result(arrays.pop(""), parameters, {}, arrays, tuple(notes))

    def _allocate(self, part: np.ndarray) -> Any:
        """Return an empty slice or map of the kind that `part` is a tile of, on disk if it is large."""
        shape = [self.slicing.image.data.shape[axis] for axis in sorted(self.item_axes(part.ndim))]
        if is_large(math.prod(shape) * part.itemsize):
            return Mosaic(shape, part.dtype, self.folder)
        return np.empty(shape, part.dtype)
