"""Denoising an image that is read tile by tile."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from ..core import (
    Box,
    Diagnostic,
    Large,
    Partition,
    Progress,
    Reader,
    Result,
    Tile,
    as_numbers,
    channels_first,
    missing_pixels,
    plain,
    resolve,
)
from ._axes import Axes
from ._denoise import denoise
from ._holes import BLANKED, is_out_of_reach
from ._options import Options


@dataclass(frozen=True, eq=False)
class LargeDenoising(Large):
    @property
    def _options(self) -> Options:
        return Options(**resolve(denoise, self.parameters))

    @property
    def tiling(self) -> Partition:
        return Axes.of(self.shape, self._options).tiling(self.shape, self.channels)

    def surveyed(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        from ._survey import surveyed

        def part(box: Box) -> tuple[np.ndarray, np.ndarray]:
            image, mask = read(box)
            channels = channels_first(as_numbers(image, "the image"), options.channel_axis)
            return channels, missing_pixels(channels, mask, options.channel_axis)

        options = self._options
        settled, notes = surveyed(part, self.shape, Axes.of(self.shape, options), options, progress)
        return replace(self, parameters=plain(asdict(settled))), notes

    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        image, mask = read(tile.outer)
        result = denoise(image, mask=mask, **self.parameters, progress=progress)
        axis = self._options.channel_axis
        is_blank = is_out_of_reach(missing_pixels(channels_first(image, axis), mask, axis), self.tiling)
        if math.prod(self.tiling.counts) == 1 or not is_blank[:, *tile.within].any():
            return replace(result, notes=tuple(note for note in result.notes if note.code != BLANKED.code))
        channels_first(result.image, axis)[is_blank] = np.nan
        return replace(result, notes=(BLANKED,))
