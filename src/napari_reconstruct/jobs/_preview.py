"""A quick look at what a job would make of a box of its image."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.core import Box, Progress, Result, Tile, span
from ._image_job import ImageJob
from ._tiled import Tiles

_MOST_VALUES = 250_000  # with the halo
_HALO, _HALO_ACROSS = 16, 3  # within the plane in view, and across it


class Preview:
    """Keeps what was measured on the whole slice, for as long as only the options `free` change."""

    def __init__(self, free: tuple[str, ...]) -> None:
        self._free = free
        self._kept: tuple[Any, Tiles, list[str]] | None = None

    def of(self, job: ImageJob, box: Box, source: Any, progress: Progress) -> tuple[Box, Result]:
        """Return as much of the box's middle as is quickly done, and the result there. Both have all the image's axes.

        `source` is anything that compares unequal once the image or its mask is another.
        """
        index, parameters = tuple(box[axis].start for axis in job.stack_axes), job.recipe.parameters
        free = {name: parameters[name] for name in self._free}
        key = source, index, replace(job.recipe, parameters=parameters | dict.fromkeys(free))
        if (kept := self._kept) is None or kept[0] != key:
            kept = self._kept = key, *Tiles.surveyed(job, index, span(progress, 0, 0.3))
        call, acting = kept[1].call, job.slicing.acting
        tile = _affordable(tuple(box[axis] for axis in acting), call.shape, call.channels)
        tiles = replace(kept[1], whole=job, call=replace(call, parameters=call.parameters | free))
        result = tiles.solve_tile(tile, span(progress, 0.3, 1))
        done = dict(enumerate(box)) | {
            axis: slice(i, i + 1) for axis, i in zip(job.stack_axes, index, strict=True)
        }
        done |= zip(acting, tile.inner, strict=True)
        image = np.expand_dims(result.image, job.stack_axes)
        if job.slicing.channel is not None:
            done[job.slicing.channel] = slice(0, call.channels)
        return tuple(done.values()), replace(result, image=image, notes=tuple(kept[2]))


def _affordable(box: Box, shape: tuple[int, ...], channels: int) -> Tile:
    halo = [_HALO if part.stop - part.start > 1 else _HALO_ACROSS for part in box]
    while True:
        tile, sizes = Tile.around(box, halo, shape), [part.stop - part.start for part in box]
        if (
            channels * math.prod(part.stop - part.start for part in tile.outer) <= _MOST_VALUES
            or max(sizes) <= 64
        ):
            return tile
        longest = sizes.index(max(sizes))
        cut = sizes[longest] // 16
        box = tuple(
            slice(s.start + cut, s.stop - cut) if axis == longest else s for axis, s in enumerate(box)
        )
