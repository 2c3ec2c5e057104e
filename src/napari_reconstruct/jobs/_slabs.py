"""Reading a lazy array an item at a time, without decoding each of its chunks once for every item."""

import math
import threading
from typing import Any

import numpy as np

from ..algorithms.core import Index, load_values, require_memory
from ..io import chunk_shape

SLAB_BYTES = 96 * 2**20


class SlabReader:
    """Items of an array by the indices of `axes`. Neighbours along the last of these are read together."""

    def __init__(
        self, array: Any, axes: tuple[int, ...], least: int = 1, most_bytes: int = SLAB_BYTES
    ) -> None:
        self._array, self._axes, self._least, self._most_bytes = array, axes, least, most_bytes
        self.shape = tuple(array.shape)
        self._item_bytes = np.dtype(array.dtype).itemsize * math.prod(np.delete(array.shape, axes).tolist())
        self._kept: dict[Index, np.ndarray] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SlabReader, (self._array, self._axes, self._least, self._most_bytes)

    def __getitem__(self, index: Index) -> np.ndarray:
        if isinstance(self._array, np.ndarray):
            return self._array[self._key(index)]
        require_memory(
            2 * self._item_bytes, "Loading one slice or volume", "work slice by slice, or on a crop"
        )
        if not index:
            return self._read(())
        wanted = max(chunk_shape(self._array)[self._axes[-1]], self._least)
        depth = max(1, min(wanted, self._most_bytes // self._item_bytes))
        if depth == 1:
            return self._read(index)
        start = index[-1] - index[-1] % depth
        with self._lock:
            if (slab := self._kept.get((*index[:-1], start))) is None:
                # A slower thread may still want the last one.
                self._kept = dict(list(self._kept.items())[-1:])
                slab = self._read(
                    (*index[:-1], slice(start, min(start + depth, self._array.shape[self._axes[-1]])))
                )
                self._kept[(*index[:-1], start)] = slab
        return slab.take(
            index[-1] - start, self._axes[-1] - sum(axis < self._axes[-1] for axis in self._axes)
        )

    def part(self, index: Index, box: tuple[slice, ...] | None) -> np.ndarray:
        """Return a box of an item, or all of it. An axis of size 1 serves any box."""
        return self[index] if box is None else self._read(index, box)

    def _key(self, index: tuple[Any, ...], box: tuple[slice, ...] = ()) -> tuple[Any, ...]:
        others = [axis for axis in range(len(self.shape)) if axis not in self._axes]
        parts = {axis: part for axis, part in zip(others, box, strict=False) if self.shape[axis] > 1}
        parts |= zip(self._axes, index, strict=True)
        return tuple(parts.get(axis, slice(None)) for axis in range(len(self.shape)))

    def _read(self, index: tuple[Any, ...], box: tuple[slice, ...] = ()) -> np.ndarray:
        return np.asarray(load_values(self._array[self._key(index, box)]))
