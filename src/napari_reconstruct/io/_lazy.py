"""Lazy arrays, which stay on disk until they are indexed. When one is pickled, the receiver reopens its files."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.core import InputError, require_memory
from ._files import check_declared_size, translate_read_errors

LOADED_WHOLE = 256 * 2**20  # bytes; larger arrays stay on disk

Key = tuple[int | slice, ...]


class LazyArray(ABC):
    """An array that is read when it is indexed, by integers and slices. `chunks` is the block that is read at once."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int] | None = None) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.chunks = tuple(chunks or (1,) * len(self.shape))
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        require_memory(self.nbytes, "Loading the whole image", "work on it slice by slice")
        return np.asarray(self[()], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        key = list(index if isinstance(index, tuple) else (index,))
        ellipsis = next((i for i, part in enumerate(key) if part is Ellipsis), len(key))
        key[ellipsis : ellipsis + 1] = [slice(None)] * (self.ndim - ellipsis - len(key[ellipsis + 1 :]))
        if len(key) != self.ndim:
            raise IndexError(f"The array has {self.ndim} axes.")
        return self._read(
            tuple(
                part if isinstance(part, slice) else range(n)[part]
                for part, n in zip(key, self.shape, strict=True)
            )
        )

    @abstractmethod
    def _read(self, key: Key) -> np.ndarray:
        """Return a new array, for a key that has an entry for each axis."""


class FileArray(LazyArray):
    """The array that ``open(path, *arguments)`` returns. `like` gives its shape, type and chunks.

    `open` must be defined at a module's top level, so that it can be pickled.
    """

    def __init__(self, like: Any, open: Callable[..., Any], path: Path, *arguments: Any) -> None:
        super().__init__(like.shape, like.dtype, getattr(like, "chunks", None))
        self._open = open
        self._path = path.absolute()
        self._arguments = arguments
        self._opened: Any = None
        self._lock = threading.Lock()

    @property
    def is_mapped(self) -> bool:
        return self._open is np.memmap

    def __reduce__(self) -> tuple[Any, ...]:
        return FileArray, (
            ArraySpec(self.shape, self.dtype, self.chunks),
            self._open,
            self._path,
            *self._arguments,
        )

    def _read(self, key: Any) -> np.ndarray:
        with self._lock, translate_read_errors(self._path, "an array"):
            source = self._open(self._path, *self._arguments) if self._opened is None else self._opened
            # A memory map that stayed open would keep every page that was ever read.
            should_close = isinstance(source, np.ndarray) or is_whole(key)
            self._opened = None if should_close else source
            return np.array(source[key], self.dtype, copy=isinstance(source, np.ndarray) or None)


class ArraySpec:
    """The shape, type and chunks of an array that has not been opened."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int] | None = None) -> None:
        self.shape = shape
        self.dtype = dtype
        self.chunks = chunks


class FrameSubset(LazyArray):
    """Some of an array's entries along its first axis, given in rising order."""

    def __init__(self, array: LazyArray, frames: np.ndarray) -> None:
        super().__init__((len(frames), *array.shape[1:]), array.dtype, array.chunks)
        self._array = array
        self._frames = frames

    def _read(self, key: Key) -> np.ndarray:
        numbers = self._frames[key[0]]
        if isinstance(self._array, FileArray) and (not numbers.ndim or (np.diff(numbers) > 0).all()):
            return self._array._read((numbers.tolist(), *key[1:]))
        block = np.empty(np.broadcast_to(False, self.shape)[key].shape, self.dtype)
        for place, number in np.ndenumerate(numbers):
            block[place] = self._array[(int(number), *key[1:])]
        return block


class PaletteArray(LazyArray):
    """An array of indices looked up in `table`. A table of colours adds a last axis."""

    def __init__(self, indices: Any, table: np.ndarray) -> None:
        super().__init__(indices.shape + table.shape[1:], table.dtype, chunk_shape(indices) + table.shape[1:])
        self._indices = indices
        self._table = table

    def _read(self, key: Key) -> np.ndarray:
        count = self._indices.ndim
        return self._table[(slice(None), *key[count:])].take(self._indices[key[:count]], axis=0, mode="clip")


class StackedArray(LazyArray):
    """Arrays of one shape and type along new leading axes of the shape `stack`.

    `parts` may be a sequence that opens its entries only when they are asked for.
    """

    def __init__(self, parts: Any, stack: tuple[int, ...]) -> None:
        first = parts[0]
        super().__init__(stack + tuple(first.shape), first.dtype, (1,) * len(stack) + chunk_shape(first))
        self.parts = parts
        self._numbers = np.arange(math.prod(stack)).reshape(stack)

    def _read(self, key: Key) -> np.ndarray:
        numbers = self._numbers[key[: self._numbers.ndim]]
        within = key[self._numbers.ndim :]
        block = np.empty(np.broadcast_to(False, self.shape)[key].shape, self.dtype)
        for place, number in np.ndenumerate(numbers):
            block[place] = self.parts[number][within]
        return block


class _TransposedArray(LazyArray):
    def __init__(self, array: Any, order: tuple[int | None, ...]) -> None:
        shape, chunks = (
            [1 if i is None else sizes[i] for i in order] for sizes in (array.shape, chunk_shape(array))
        )
        super().__init__(shape, array.dtype, chunks)
        self._array = array
        self._order = order

    def _read(self, key: Key) -> np.ndarray:
        parts = dict(zip(self._order, key, strict=True))
        block = np.asarray(self._array[tuple(parts.get(i, 0) for i in range(len(self._array.shape)))])
        kept = [i for i in self._order if i is not None and isinstance(parts[i], slice)]
        return block.transpose(ranks(kept)).reshape(np.broadcast_to(False, self.shape)[key].shape)


def transpose_lazily(array: Any, order: tuple[int | None, ...]) -> Any:
    """Return a view with the array's axes in `order`. None adds an axis, and one of size 1 may be left out."""
    if order == tuple(range(len(array.shape))):
        return array
    if hasattr(array, "transpose_items"):
        return array.transpose_items(order)
    if not isinstance(array, np.ndarray) and not hasattr(array, "dask"):
        return _TransposedArray(array, order)
    kept = array[tuple(slice(None) if i in order else 0 for i in range(array.ndim))]
    transposed = kept.transpose(ranks([i for i in order if i is not None]))
    return transposed[tuple(None if i is None else slice(None) for i in order)]


class _FlippedArray(LazyArray):
    def __init__(self, array: LazyArray, axes: tuple[int, ...]) -> None:
        super().__init__(array.shape, array.dtype, array.chunks)
        self._array = array
        self._axes = [axis % array.ndim for axis in axes]

    def _read(self, key: Key) -> np.ndarray:
        parts = list(key)
        reversals = []
        for axis, part in enumerate(key):
            indices = range(self.shape[axis])[:: -1 if axis in self._axes else 1][part]
            if isinstance(indices, range):  # HDF5 reads only forwards
                ascending = indices if indices.step > 0 else indices[::-1]
                parts[axis] = slice(ascending[0], ascending[-1] + 1, ascending.step) if indices else slice(0)
                reversals.append(slice(None, None, 1 if indices.step > 0 else -1))
            else:
                parts[axis] = indices
        return np.asarray(self._array[tuple(parts)][tuple(reversals)], order="C")


def flip_lazily(array: Any, axes: tuple[int, ...]) -> Any:
    """Return the array reversed along `axes`, lazily if it is lazy."""
    if not axes:
        return array
    return _FlippedArray(array, axes) if isinstance(array, LazyArray) else np.flip(array, axes).copy()


def map_raw_array(
    path: Path, offset: int, dtype: DTypeLike, shape: Sequence[int], order: str = "C"
) -> FileArray:
    """Return a lazy array over uncompressed, contiguous values that start at the byte `offset`."""
    check_declared_size(path, tuple(shape), dtype)
    if offset + math.prod(shape) * np.dtype(dtype).itemsize > path.stat().st_size:
        raise InputError(f"{path.name} is too short for its values; it is truncated, so copy it again.")
    return FileArray(
        ArraySpec(shape, dtype), np.memmap, path, np.dtype(dtype), "r", offset, tuple(shape), order
    )


def load_if_small(array: Any) -> Any:
    return array[()] if isinstance(array, LazyArray) and not is_large(array.nbytes) else array


def is_large(n_bytes: float) -> bool:
    return n_bytes > LOADED_WHOLE


def is_whole(key: Key) -> bool:
    return all(part == slice(None) for part in key)


def chunk_shape(array: Any) -> tuple[int, ...]:
    """Return the block that a lazy array of any library reads at once."""
    return tuple(
        getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1,) * len(array.shape)
    )


def ranks(numbers: Sequence[int]) -> list[int]:
    """Return the rank of each number: its index once they are sorted."""
    return [sorted(numbers).index(number) for number in numbers]
