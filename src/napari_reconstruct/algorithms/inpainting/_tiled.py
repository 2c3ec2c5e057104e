"""Filling the holes of an image that is read tile by tile.

A tile cannot see across a hole that is wider than its halo. So the whole image is first filled at a coarse scale,
and the middle of a wide hole is taken from that, which neighbouring tiles then agree on.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core import (
    MAX_TILE_VALUES,
    Box,
    Diagnostic,
    InputError,
    Partition,
    Progress,
    Reader,
    Result,
    Tile,
    TiledOperation,
    as_numbers,
    channels_first,
    fill_defaults,
    find_missing_pixels,
    grow_box,
    make_note,
    make_warning,
    pair_sums,
    per_axis,
    restore_channels,
    subprogress,
)
from ._find_mask import MAX_MASKED_FRACTION, MOSTLY_MASKED, mask_to_fill
from ._inpaint import ALL_MISSING, inpaint
from ._masked_image import in_type
from ._options import METHODS, InpaintingMethod

_WHOLE = 4 * MAX_TILE_VALUES  # an image of no more values is not cut
_HALO = {2: 96, 3: 16}  # by the number of axes; a multiple of the blocks that group the holes
_DEEP = 0.3  # of the halo: pixels further from a known one come from the coarse fill
_COARSE = 2**20  # pixels
_WIDELY_CLIPPED = make_warning(
    "saturation-too-wide",
    "A saturated area is too wide for the tiles, and was filled below the clip level; crop the image about it.",
)
_SMOOTH_MIDDLE = make_warning(
    "texture-tiled",
    "The image was cut into tiles, so the middle of a wide hole is smooth; for texture there, crop the image.",
)


@dataclass(frozen=True, eq=False)
class _Coarse:
    """The filled means of blocks of `factor` pixels a side, with the channels first, and the blocks that lie deep."""

    values: np.ndarray
    is_deep: np.ndarray
    factor: int

    def at(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return which pixels of the box lie deep, and their values."""
        from scipy import ndimage

        is_deep = self.is_deep[np.ix_(*(np.arange(part.start, part.stop) // self.factor for part in box))]
        places = [
            (index + part.start + 0.5) / self.factor - 0.5
            for index, part in zip(np.nonzero(is_deep), box, strict=True)
        ]
        return is_deep, np.stack(
            [ndimage.map_coordinates(c, places, order=1, mode="nearest") for c in self.values]
        )


@dataclass(frozen=True, eq=False)
class TiledInpainting(TiledOperation):
    highest: float | None = None
    coarse: _Coarse | None = None

    @property
    def tiling(self) -> Partition:
        if self.channels * math.prod(self.shape) <= _WHOLE or len(self.shape) not in _HALO:
            return Partition(self.shape, self.shape, self.shape)
        margin = -(-self.preparation.get("margin", 0) // self._halo) * self._halo
        return Partition.of_tiles(self.shape, [self._halo + margin] * len(self.shape), self.channels)

    @property
    def _halo(self) -> int:
        return _HALO[len(self.shape)]

    @property
    def _channel_axis(self) -> int | None:
        return self.parameters.get("channel_axis")

    @property
    def _method(self) -> InpaintingMethod:
        return METHODS[fill_defaults(inpaint, self.parameters)["method"]]

    def resolve_on_whole(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        call = self
        if self.preparation.get("saturated"):
            call = replace(self, highest=self._highest(read, subprogress(progress, 0, 0.3)))
        halvings = max(1, math.ceil(math.log2(math.prod(self.shape) / _COARSE) / len(self.shape)))
        factor = math.gcd(2**halvings, self._halo)
        means, known = call._block_means(read, factor, subprogress(progress, 0.3, 0.7))
        if not known.any():
            raise InputError(ALL_MISSING)
        if (known == 1).all():
            return call._with_method("steered"), [
                make_note("empty-mask", "The mask is empty and no pixel is NaN, so nothing was filled.")
            ]

        notes = self._about_holes(read, means, known, factor)
        if (
            coarse := self._coarse_fill(means, known == 0, factor, subprogress(progress, 0.7, 0.8))
        ) is not None:
            if self._method.context:
                notes.append(_SMOOTH_MIDDLE)
            call = replace(call, coarse=coarse)
        trial = call.solve(read, self._trial_tile(known, factor), subprogress(progress, 0.8, 1))
        notes += [note for note in trial.notes if note not in trial.warnings]
        return replace(call, parameters=trial.parameters), notes

    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        channels, unknown = self._unknown(read, tile.outer)
        is_deep, notes = np.zeros(unknown.shape[1:], bool), []
        if self.coarse is not None:
            is_deep, values = self.coarse.at(tile.outer)
            channels, deep = channels.copy(), channels[:, is_deep]
            notes = [_WIDELY_CLIPPED] * bool(self.highest is not None and np.any(deep == self.highest))
            channels[:, is_deep] = np.where(unknown[:, is_deep], in_type(values, channels.dtype), deep)
        image = restore_channels(channels, self._channel_axis)
        result = inpaint(
            image,
            restore_channels(unknown & ~is_deep, self._channel_axis),
            **self.parameters,
            progress=progress,
        )
        if self.coarse is not None and "uncertainty" in result.maps:
            result.maps["uncertainty"][is_deep] = (
                self.coarse.values.var(axis=tuple(range(1, channels.ndim))).mean() ** 0.5
            )
        return replace(result, notes=(*result.notes, *notes))

    def _about_holes(
        self, read: Reader, means: np.ndarray, known: np.ndarray, factor: int
    ) -> list[Diagnostic]:
        from ._regions import check_hole_depth

        steps = np.array(per_axis(self.parameters.get("spacing") or 1.0, known.ndim, "spacing"))
        steps = factor * np.append([1.0] * (3 - known.ndim), steps / steps.min())
        volume = (1,) * (3 - known.ndim) + known.shape
        notes: list[Diagnostic] = [
            *check_hole_depth(means.reshape(-1, *volume), known.reshape(volume) == 0, steps)
        ]
        if 1 - known.mean() > MAX_MASKED_FRACTION and read(self.tiling.tiles[0].inner)[1] is not None:
            notes.append(MOSTLY_MASKED)
        return notes

    def _coarse_fill(
        self, means: np.ndarray, empty: np.ndarray, factor: int, progress: Progress
    ) -> _Coarse | None:
        """Return None if no hole is too deep for a tile."""
        from scipy import ndimage

        width = 2 * math.ceil(_DEEP * self._halo / factor) + 1
        if not (is_deep := ndimage.minimum_filter(empty, width, mode="nearest")).any():
            return None
        spacing = self.parameters.get("spacing")
        filled = inpaint(means, empty, method="steered", channel_axis=0, spacing=spacing, progress=progress)
        return _Coarse(filled.image, is_deep, factor)

    def _trial_tile(self, known: np.ndarray, factor: int) -> Tile:
        """The method is chosen where holes and known pixels mix most."""
        from scipy import ndimage

        mixing = ndimage.uniform_filter(known, 9) * (1 - known) + 1e-6 * (1 - known)
        middle = np.unravel_index(np.argmax(mixing), known.shape)
        box = grow_box(tuple(slice(factor * i, factor * i + 1) for i in middle), 2 * self._halo, self.shape)
        return Tile(box, box)

    def _with_method(self, method: str) -> Self:
        is_open = self._method.is_automatic
        return replace(self, parameters=self.parameters | {"method": method}) if is_open else self

    def _holes(self, read: Reader, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels, and the pixels that lack any of them."""
        channels, unknown = self._unknown(read, box)
        return channels, np.asarray(unknown.any(axis=0))

    def _unknown(self, read: Reader, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels and which of their values to fill. A tile's own highest value is no saturation."""
        image, mask = read(box)
        channels, options = (
            channels_first(as_numbers(image, "the image"), self._channel_axis),
            dict(self.preparation),
        )
        if options.pop("saturated", False) and self.highest is not None:
            if options.pop("invert", False) and mask is not None:
                mask = np.asarray(mask) == 0
            varies = np.ptp(channels, axis=tuple(range(1, channels.ndim))) != 0  # not opaque alpha
            is_highest = channels[varies if varies.any() else slice(None)] == self.highest
            mask = find_missing_pixels(np.zeros(channels.shape, np.uint8), mask, self._channel_axis).any(
                axis=0
            ) | is_highest.any(axis=0)
        marks = mask_to_fill(image, mask, **options, channel_axis=self._channel_axis)
        return channels, find_missing_pixels(channels, marks, self._channel_axis)

    def _highest(self, read: Reader, progress: Progress) -> float:
        tiles, ends = self.tiling.tiles, []
        for done, tile in enumerate(tiles):
            progress(done / len(tiles))
            channels, holes = replace(
                self, preparation=self.preparation | {"margin": 0, "defects": False}
            )._holes(read, tile.inner)
            if not holes.all():
                ends.append([(known := channels[:, ~holes]).min(axis=1), known.max(axis=1)])
        if not ends:
            raise InputError(ALL_MISSING)
        low, high = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
        return high[low < high].max() if (low < high).any() else math.nan

    def _block_means(self, read: Reader, factor: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each block's known pixels, and their share of it."""
        shape, tiles = [-(-n // factor) for n in self.shape], self.tiling.tiles
        means, shares = np.zeros((self.channels, *shape), np.float32), np.zeros(shape, np.float32)
        for done, tile in enumerate(tiles):
            progress(done / len(tiles))
            channels, holes = self._holes(read, tile.outer)
            known = ~holes[tile.within]
            sums = np.stack(
                [*np.where(known, channels[:, *tile.within], 0), known, np.ones_like(known)], dtype=float
            )
            for _ in range(factor.bit_length() - 1):
                sums = pair_sums(sums, range(1, sums.ndim))
            box = tuple(slice(part.start // factor, -(-part.stop // factor)) for part in tile.inner)
            means[:, *box], shares[box] = sums[:-2] / np.maximum(sums[-2], 1), sums[-2] / sums[-1]
        return means, shares
