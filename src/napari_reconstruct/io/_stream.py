"""Arrays larger than memory: `Stream` comes an item at a time, and `Mosaic` is assembled from tiles on disk."""

import itertools
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.core import require_memory
from ._lazy import Key, LazyArray, is_large, map_raw_array, transpose_lazily
from ._writing import spill_path, translate_write_errors

_BLOCK_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Stream:
    """An array that can be read once, with an item for each index along `stack_axes`, the last running fastest.

    An item has the other axes, in their order. It may be lazy, and larger than the memory.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    stack_axes: tuple[int, ...]
    items: Iterator[Any]

    @classmethod
    def of(cls, data: Any, whole_axes: int = 2) -> "Stream":
        """Return an array in blocks that have at least its last `whole_axes` axes."""
        if isinstance(data, Stream):
            return data
        shape = tuple(data.shape)
        dtype = np.dtype(data.dtype)
        leading = 0
        while (
            leading < len(shape) - whole_axes and math.prod(shape[leading:]) * dtype.itemsize > _BLOCK_BYTES
        ):
            leading += 1
        items: Iterator[Any] = (np.asarray(data[(*index, ...)]) for index in np.ndindex(shape[:leading]))
        if leading == 0 and isinstance(data, LazyArray):
            items = iter([data])
        return cls(shape, dtype, tuple(range(leading)), items)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def keys(self) -> Iterator[Key]:
        """Yield where each item belongs."""
        for index in np.ndindex(*(self.shape[axis] for axis in self.stack_axes)):
            places = dict(zip(self.stack_axes, index, strict=True))
            yield tuple(places.get(axis, slice(None)) for axis in range(self.ndim))

    def transpose_items(self, order: tuple[int | None, ...]) -> "Stream":
        """Return the stream with its axes in `order`, as `transpose_lazily` does for an array."""
        item_axes = [axis for axis in range(self.ndim) if axis not in self.stack_axes]
        item_order = tuple(
            None if i is None else item_axes.index(i) for i in order if i not in self.stack_axes
        )
        return Stream(
            tuple(1 if i is None else self.shape[i] for i in order),
            self.dtype,
            tuple(order.index(axis) for axis in self.stack_axes if axis in order),
            (transpose_lazily(item, item_order) for item in self.items),
        )

    def whole(self) -> np.ndarray:
        require_memory(2 * self.nbytes, "Holding the whole result", "write it as .zarr, .tif or .npy")
        array = np.empty(self.shape, self.dtype)
        for key, item in zip(self.keys(), self.items, strict=True):
            array[key] = item
        return array

    def blocks(self, beside: Path) -> Iterator[np.ndarray]:
        """Yield arrays whose values, one after another, are those of the whole in C order.

        A large stream in another order passes through a file `beside` this one.
        """
        stacked = [axis for axis in self.stack_axes if self.shape[axis] > 1]
        leading = [axis for axis in range(self.ndim) if self.shape[axis] > 1]
        if stacked == leading[: len(stacked)]:
            yield from self._strips()
        elif not is_large(self.nbytes):
            yield self.whole()
        else:
            order = [*self.stack_axes, *(axis for axis in range(self.ndim) if axis not in self.stack_axes)]
            spill = spill_path(beside)
            with spill.open("wb") as file:
                file.writelines(np.ascontiguousarray(strip, self.dtype).data for strip in self._strips())
            array = map_raw_array(spill, 0, self.dtype, [self.shape[axis] for axis in order])
            yield from _iter_strips(transpose_lazily(array, tuple(np.argsort(order).tolist())))

    def _strips(self) -> Iterator[np.ndarray]:
        return itertools.chain.from_iterable(map(_iter_strips, self.items))


def _iter_strips(array: Any) -> Iterator[np.ndarray]:
    """Yield an array's values in C order, a lazy one's in parts that are small."""
    if isinstance(array, np.ndarray | np.generic) or array.nbytes <= _BLOCK_BYTES:
        yield np.asarray(array)
        return
    row_bytes = [math.prod(array.shape[axis + 1 :]) * array.dtype.itemsize for axis in range(array.ndim)]
    axis = next(axis for axis, size in enumerate(row_bytes) if size <= _BLOCK_BYTES)
    count = _BLOCK_BYTES // row_bytes[axis]
    for index in np.ndindex(array.shape[:axis]):
        for start in range(0, array.shape[axis], count):
            yield array[(*index, slice(start, start + count))]


class Mosaic(LazyArray):
    """An array in a temporary file. Assign boxes that do not overlap, then read it with slices of step 1.

    `folder` is by default the system's temporary folder.
    """

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, folder: Path | None = None) -> None:
        super().__init__(shape, dtype)
        self._folder = folder or Path(tempfile.gettempdir())
        self._lock = threading.Lock()
        self._boxes: list[tuple[np.ndarray, np.ndarray, int]] = []
        with translate_write_errors(self._folder):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (it lives as long as the array)
        weakref.finalize(self, self._file.close)

    def __setitem__(self, box: tuple[slice, ...], values: np.ndarray) -> None:
        start = np.array([part.start or 0 for part in box])
        with self._lock, translate_write_errors(self._folder):
            self._boxes.append((start, start + values.shape, self._file.seek(0, 2)))
            self._file.write(np.ascontiguousarray(values, self.dtype).data)
            self._file.flush()

    def _read(self, key: Key) -> np.ndarray:
        ranges = [
            range(n)[part if isinstance(part, slice) else slice(part, part + 1)]
            for part, n in zip(key, self.shape, strict=True)
        ]
        low, high = np.transpose([(wanted.start, wanted.stop) for wanted in ranges])
        block = np.empty(high - low, self.dtype)
        for start, stop, offset in self._boxes:
            first = np.maximum(start, low)
            last = np.minimum(stop, high)
            if (first < last).all():
                with self._lock:
                    stored = np.memmap(self._file, self.dtype, "r", offset, tuple(stop - start))
                block[*map(slice, first - low, last - low)] = stored[*map(slice, first - start, last - start)]
        return block[tuple(slice(None, None, part.step) if isinstance(part, slice) else 0 for part in key)]
