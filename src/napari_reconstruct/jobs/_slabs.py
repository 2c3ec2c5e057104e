"""Reading a lazy array an item at a time, without decoding each of its chunks once for every item."""

import math
import threading
from typing import Any

import numpy as np

from ..algorithms.core import Index, load_values, require_memory
from ..io import chunk_shape

SLAB_BYTES = 96 * 2**20


class SlabReader:
    """Reads the items of an array, indexed along `axes`. Neighbours along the last of these are read as one slab.

    A slab is as deep as the array's chunks, or `min_depth` if that is more, as far as `max_bytes` allows.
    """

    def __init__(
        self, array: Any, axes: tuple[int, ...], min_depth: int = 1, max_bytes: int = SLAB_BYTES
    ) -> None:
        self._array = array
        self._axes = axes
        self._min_depth = min_depth
        self._max_bytes = max_bytes
        self.shape = tuple(array.shape)
        self._item_bytes = np.dtype(array.dtype).itemsize * math.prod(np.delete(array.shape, axes).tolist())
        self._cache: dict[Index, np.ndarray] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SlabReader, (self._array, self._axes, self._min_depth, self._max_bytes)

    def __getitem__(self, index: Index) -> np.ndarray:
        if isinstance(self._array, np.ndarray):
            return self._array[self._key(index)]
        require_memory(
            2 * self._item_bytes, "Loading one slice or volume", "work slice by slice, or on a crop"
        )
        if not index:
            return self._read(())
        slab_axis = self._axes[-1]
        wanted = max(chunk_shape(self._array)[slab_axis], self._min_depth)
        depth = max(1, min(wanted, self._max_bytes // self._item_bytes))
        if depth == 1:
            return self._read(index)
        outer = index[:-1]
        start = index[-1] - index[-1] % depth
        with self._lock:
            slab = self._cache.get((*outer, start))
            if slab is None:
                # Keep the latest slab, which a slower thread may still need.
                self._cache = dict(list(self._cache.items())[-1:])
                stop = min(start + depth, self._array.shape[slab_axis])
                slab = self._read((*outer, slice(start, stop)))
                self._cache[(*outer, start)] = slab
        dropped_axes = sum(axis < slab_axis for axis in self._axes)
        return slab.take(index[-1] - start, slab_axis - dropped_axes)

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
