"""Work in parts: the items of a stack, the slabs of a volume, and tiles, each with a halo that is then dropped."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Box = tuple[slice, ...]
Index = tuple[int, ...]

MOST_VALUES = 2**22  # in a tile with its halo


class Tile(NamedTuple):
    """A box of an image, and the larger box that the work on it sees."""

    inner: Box
    outer: Box

    @classmethod
    def around(cls, box: Box, halo: int | Sequence[int], shape: Sequence[int]) -> "Tile":
        return cls(box, grown(box, halo, shape))

    @property
    def within(self) -> Box:
        """Where the inner box lies in the outer one."""
        return tuple(
            slice(i.start - o.start, i.stop - o.start) for i, o in zip(self.inner, self.outer, strict=True)
        )


class Partition(NamedTuple):
    """Parts of one `size` that cover an array. `word` is what a part is called."""

    shape: tuple[int, ...]
    size: tuple[int, ...]
    halo: tuple[int, ...]
    word: str = "tile"

    @classmethod
    def of_stack(cls, shape: Sequence[int], word: str) -> "Partition":
        return cls(tuple(shape), (1,) * len(shape), (0,) * len(shape), word)

    @classmethod
    def of_tiles(cls, shape: Sequence[int], halo: Sequence[int], channels: int = 1) -> "Partition":
        """Return the largest tiles that hold MOST_VALUES, or the image whole if it has no more.

        Their size is a multiple of the halo, so that all keep to the image's lattices.
        """
        whole, widths, counts = np.array(shape), np.array(halo), np.ones(len(shape), int)
        while True:
            size = np.where(counts > 1, -(-whole // (counts * widths)) * widths, whole)
            outer = np.minimum(size + widths * np.minimum(counts - 1, 2), whole)
            if channels * math.prod(outer.tolist()) <= MOST_VALUES or (size <= 2 * widths).all():
                return cls(tuple(shape), tuple(size.tolist()), tuple(halo))
            counts[np.argmax(size / widths)] += 1

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // size) for n, size in zip(self.shape, self.size, strict=True))

    @property
    def tiles(self) -> list[Tile]:
        return [self.tile(index) for index in np.ndindex(self.counts)]

    def tile(self, index: Sequence[int]) -> Tile:
        box = tuple(
            slice(i * size, min(i * size + size, n))
            for i, size, n in zip(index, self.size, self.shape, strict=True)
        )
        return Tile.around(box, self.halo, self.shape)


def grown(box: Box, margin: int | Sequence[int], shape: Sequence[int]) -> Box:
    margins = np.broadcast_to(margin, len(box)).tolist()
    return tuple(
        slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in zip(box, margins, shape, strict=True)
    )
