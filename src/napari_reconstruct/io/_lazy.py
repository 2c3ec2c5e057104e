"""Arrays that stay on disk. They can be pickled, and a cluster's worker then opens the file itself."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core._memory import require_memory
from ._files import LOADED_WHOLE, reading


@dataclass(eq=False)
class LazyArray:
    """An array in a file, indexed by integers and slices.

    Attributes
    ----------
    open : callable
        A module-level function from `path` and `name` to an array-like.
    chunks : tuple of int
        The block that the file decodes at once.
    axes : tuple of int, optional
        For each axis, the file's axis.
    frames : ndarray, optional
        The file's indices along the first axis, where some are left out.
    """

    open: Callable[[Path, str], Any]
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    axes: tuple[int, ...] | None = None
    frames: np.ndarray | None = None
    _opened: Any = field(default=None, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyArray, (
            self.open,
            self.path.resolve(),
            self.name,
            self.shape,
            self.dtype,
            self.chunks,
            self.axes,
            self.frames,
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        require_memory(self.nbytes, f"Loading {self.path.name}", "work on it slice by slice")
        return np.asarray(self[()], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        key = list(index if isinstance(index, tuple) else (index,))
        gap = next((i for i, part in enumerate(key) if part is Ellipsis), len(key))
        key[gap : gap + 1] = [slice(None)] * (self.ndim - gap - len(key[gap + 1 :]))
        if self.frames is not None:
            key[0] = self.frames[key[0]].tolist()
        axes = self.axes or range(self.ndim)
        with self._lock, reading(self.path, "an array"):
            source = self.open(self.path, self.name) if self._opened is None else self._opened
            # A memory map that stayed open would keep every page that was ever read.
            self._opened = None if isinstance(source, np.memmap) else source
            block = np.array(source[tuple(key[i] for i in np.argsort(axes))], self.dtype)
        kept = [axis for axis, part in zip(axes, key, strict=True) if isinstance(part, slice | list)]
        return block.transpose(np.argsort(np.argsort(kept)))

    def loaded_if_small(self) -> "np.ndarray | LazyArray":
        if self.nbytes > LOADED_WHOLE:
            return self
        array, self._opened = self[()], None
        return array


def lazy(open: Callable[[Path, str], Any], path: Path, name: str, source: Any) -> LazyArray:
    """Describe `source`, which ``open(path, name)`` returns."""
    chunks = getattr(source, "chunks", None) or (1,) * len(source.shape)
    return LazyArray(
        open,
        path,
        name,
        tuple(map(int, source.shape)),
        np.dtype(source.dtype).newbyteorder("="),
        tuple(chunks),
    )


def open_hdf5(path: Path, name: str) -> Any:
    import h5py

    return h5py.File(path, "r")[name]
