"""Denoising an image that is read tile by tile."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from ..core import (
    Box,
    Caution,
    InputError,
    Large,
    Progress,
    Reader,
    Result,
    Tile,
    Tiling,
    as_numbers,
    channels_first,
    float_type,
    missing_pixels,
    plain,
    resolve,
)
from ._axes import Axes
from ._denoise import ALL_MISSING, denoise
from ._options import Options

_EMPTY = Caution("Whole tiles of the image are masked or NaN, and were set to 0; do not measure there.")


@dataclass(frozen=True, eq=False)
class LargeDenoising(Large):
    @property
    def _options(self) -> Options:
        return Options(**resolve(denoise, self.parameters))

    @property
    def tiling(self) -> Tiling:
        return Axes.of(self.shape, self._options).tiling(self.shape, self.channels)

    def surveyed(self, read: Reader, progress: Progress) -> tuple[Self, list[str]]:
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
        try:
            return denoise(image, mask=mask, **self.parameters, progress=progress)
        except InputError as error:
            if str(error) != ALL_MISSING:
                raise
        zeros = np.zeros(image.shape, float_type(image.dtype))
        return Result(
            zeros, self.parameters, {}, {"removed": zeros} if self._options.removed else {}, (_EMPTY,)
        )
