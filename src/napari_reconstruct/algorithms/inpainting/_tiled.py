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
from ._constants import COARSE_FILL_DEPTH, MAX_MASKED_FRACTION, TILE_HALOS
from ._find_mask import MOSTLY_MASKED, mask_to_fill
from ._inpaint import ALL_MISSING, inpaint
from ._masked_image import cast_clipped
from ._options import METHODS, InpaintingMethod

_MAX_UNTILED_VALUES = 4 * MAX_TILE_VALUES  # an image of up to this many values is not tiled
_COARSE_PIXELS = 2**20  # about the size of the coarse fill
_SATURATION_TOO_WIDE = make_warning(
    "saturation-too-wide",
    "A saturated area is too wide for tiled processing, so it was filled below the clip level and not extrapolated; "
    "crop the image around it.",
)
_TEXTURE_TILED = make_warning(
    "texture-tiled",
    "The image was processed in tiles, so the center of a wide hole was filled smoothly; for texture there, crop the "
    "image around the hole.",
)


@dataclass(frozen=True, eq=False)
class _CoarseFill:
    """The filled means of blocks of `factor` pixels a side, with the channels first, and the blocks that lie deep."""

    values: np.ndarray
    is_deep: np.ndarray
    factor: int

    def interpolate(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return which pixels of the box lie deep, and their values."""
        from scipy import ndimage

        is_deep = self.is_deep[np.ix_(*(np.arange(part.start, part.stop) // self.factor for part in box))]
        positions = [
            (index + part.start + 0.5) / self.factor - 0.5
            for index, part in zip(np.nonzero(is_deep), box, strict=True)
        ]
        return is_deep, np.stack(
            [ndimage.map_coordinates(c, positions, order=1, mode="nearest") for c in self.values]
        )


@dataclass(frozen=True, eq=False)
class TiledInpainting(TiledOperation):
    """Inpainting of an image too large for memory. `highest` is the whole image's clip level, if it is needed."""

    highest: float | None = None
    coarse: _CoarseFill | None = None

    @property
    def tiling(self) -> Partition:
        if self.channels * math.prod(self.shape) <= _MAX_UNTILED_VALUES or len(self.shape) not in TILE_HALOS:
            return Partition(self.shape, self.shape, self.shape)
        margin = -(-self.preparation.get("margin", 0) // self._halo) * self._halo
        return Partition.of_tiles(self.shape, [self._halo + margin] * len(self.shape), self.channels)

    @property
    def _halo(self) -> int:
        return TILE_HALOS[len(self.shape)]

    @property
    def _channel_axis(self) -> int | None:
        return self.parameters.get("channel_axis")

    @property
    def _method(self) -> InpaintingMethod:
        return METHODS[fill_defaults(inpaint, self.parameters)["method"]]

    def resolve_on_whole(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        operation = self
        if self.preparation.get("saturated"):
            operation = replace(self, highest=self._find_clip_level(read, subprogress(progress, 0, 0.3)))
        halvings = max(1, math.ceil(math.log2(math.prod(self.shape) / _COARSE_PIXELS) / len(self.shape)))
        factor = math.gcd(2**halvings, self._halo)
        means, known_fractions = operation._read_block_means(read, factor, subprogress(progress, 0.3, 0.7))
        if not known_fractions.any():
            raise InputError(ALL_MISSING)
        if (known_fractions == 1).all():
            return operation._resolve_method("steered"), [
                make_note("empty-mask", "The mask is empty and no pixel is NaN, so nothing was filled.")
            ]

        notes = self._check_holes(read, means, known_fractions, factor)
        coarse = self._fill_coarsely(means, known_fractions == 0, factor, subprogress(progress, 0.7, 0.8))
        if coarse is not None:
            if self._method.context:
                notes.append(_TEXTURE_TILED)
            operation = replace(operation, coarse=coarse)
        trial = operation.solve(
            read, self._choose_validation_tile(known_fractions, factor), subprogress(progress, 0.8, 1)
        )
        notes += [note for note in trial.notes if note not in trial.warnings]
        return replace(operation, parameters=trial.parameters), notes

    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        channels, unknown = self._read_unknown(read, tile.outer)
        is_deep = np.zeros(unknown.shape[1:], bool)
        notes = []
        if self.coarse is not None:
            is_deep, values = self.coarse.interpolate(tile.outer)
            deep = channels[:, is_deep]
            channels = channels.copy()
            if self.highest is not None and np.any(deep == self.highest):
                notes.append(_SATURATION_TOO_WIDE)
            channels[:, is_deep] = np.where(unknown[:, is_deep], cast_clipped(values, channels.dtype), deep)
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

    def _check_holes(
        self, read: Reader, means: np.ndarray, known_fractions: np.ndarray, factor: int
    ) -> list[Diagnostic]:
        """Return warnings of deep holes and of a mask that covers most of the image, from the block means."""
        from ._regions import check_hole_depth

        spacing = np.array(per_axis(self.parameters.get("spacing") or 1.0, known_fractions.ndim, "spacing"))
        spacing = factor * np.append([1.0] * (3 - known_fractions.ndim), spacing / spacing.min())
        volume = (1,) * (3 - known_fractions.ndim) + known_fractions.shape
        notes: list[Diagnostic] = [
            *check_hole_depth(means.reshape(-1, *volume), known_fractions.reshape(volume) == 0, spacing)
        ]
        if (
            1 - known_fractions.mean() > MAX_MASKED_FRACTION
            and read(self.tiling.tiles[0].inner)[1] is not None
        ):
            notes.append(MOSTLY_MASKED)
        return notes

    def _fill_coarsely(
        self, means: np.ndarray, empty: np.ndarray, factor: int, progress: Progress
    ) -> _CoarseFill | None:
        """Fill the `empty` blocks of the block means, or return None if no hole is too deep for a tile."""
        from scipy import ndimage

        width = 2 * math.ceil(COARSE_FILL_DEPTH * self._halo / factor) + 1
        if not (is_deep := ndimage.minimum_filter(empty, width, mode="nearest")).any():
            return None
        spacing = self.parameters.get("spacing")
        filled = inpaint(means, empty, method="steered", channel_axis=0, spacing=spacing, progress=progress)
        return _CoarseFill(filled.image, is_deep, factor)

    def _choose_validation_tile(self, known_fractions: np.ndarray, factor: int) -> Tile:
        """Return the tile in which the method is chosen: where holes and known pixels mix most."""
        from scipy import ndimage

        missing = 1 - known_fractions
        mixing = ndimage.uniform_filter(known_fractions, 9) * missing + 1e-6 * missing
        middle = np.unravel_index(np.argmax(mixing), known_fractions.shape)
        box = grow_box(tuple(slice(factor * i, factor * i + 1) for i in middle), 2 * self._halo, self.shape)
        return Tile(box, box)

    def _resolve_method(self, method: str) -> Self:
        """Return the operation with `method` in place of auto."""
        is_automatic = self._method.is_automatic
        return replace(self, parameters=self.parameters | {"method": method}) if is_automatic else self

    def _read_holes(self, read: Reader, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels, and the pixels that lack any of them."""
        channels, unknown = self._read_unknown(read, box)
        return channels, np.asarray(unknown.any(axis=0))

    def _read_unknown(self, read: Reader, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels and which of their values to fill. A tile's own highest value is no saturation."""
        image, mask = read(box)
        channels = channels_first(as_numbers(image, "the image"), self._channel_axis)
        options = dict(self.preparation)
        if options.pop("saturated", False) and self.highest is not None:
            if options.pop("invert", False) and mask is not None:
                mask = np.asarray(mask) == 0
            varies = np.ptp(channels, axis=tuple(range(1, channels.ndim))) != 0  # not opaque alpha
            is_highest = channels[varies if varies.any() else slice(None)] == self.highest
            masked = find_missing_pixels(np.zeros(channels.shape, np.uint8), mask, self._channel_axis)
            mask = masked.any(axis=0) | is_highest.any(axis=0)
        marks = mask_to_fill(image, mask, **options, channel_axis=self._channel_axis)
        return channels, find_missing_pixels(channels, marks, self._channel_axis)

    def _find_clip_level(self, read: Reader, progress: Progress) -> float:
        """Return the highest known value of any channel that is not constant, or NaN if all are."""
        tiles = self.tiling.tiles
        ranges = []
        plain = replace(self, preparation=self.preparation | {"margin": 0, "defects": False})
        for done, tile in enumerate(tiles):
            progress(done / len(tiles))
            channels, holes = plain._read_holes(read, tile.inner)
            if not holes.all():
                known = channels[:, ~holes]
                ranges.append([known.min(axis=1), known.max(axis=1)])
        if not ranges:
            raise InputError(ALL_MISSING)
        low = np.min(ranges, axis=(0, 1))
        high = np.max(ranges, axis=(0, 1))
        return high[low < high].max() if (low < high).any() else math.nan

    def _read_block_means(
        self, read: Reader, factor: int, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each block's known pixels, and the fraction of its pixels that are known."""
        shape = [-(-n // factor) for n in self.shape]
        tiles = self.tiling.tiles
        means = np.zeros((self.channels, *shape), np.float32)
        known_fractions = np.zeros(shape, np.float32)
        for done, tile in enumerate(tiles):
            progress(done / len(tiles))
            channels, holes = self._read_holes(read, tile.outer)
            known = ~holes[tile.within]
            sums = np.stack(
                [*np.where(known, channels[:, *tile.within], 0), known, np.ones_like(known)], dtype=float
            )
            for _ in range(factor.bit_length() - 1):
                sums = pair_sums(sums, range(1, sums.ndim))
            box = tuple(slice(part.start // factor, -(-part.stop // factor)) for part in tile.inner)
            means[:, *box] = sums[:-2] / np.maximum(sums[-2], 1)
            known_fractions[box] = sums[-2] / sums[-1]
        return means, known_fractions
