"""An array that is put together from boxes in a temporary file, which no name leads to and no crash leaves behind."""

import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ._lazy import Key, LazyArray
from ._writing import writing


class Mosaic(LazyArray):
    """Set boxes that do not overlap, then read with any steps of 1. `folder` is by default the system's."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, folder: Path | None = None) -> None:
        super().__init__(shape, dtype)
        self._folder, self._lock = folder or Path(tempfile.gettempdir()), threading.Lock()
        self._boxes: list[tuple[np.ndarray, np.ndarray, int]] = []
        with writing(self._folder):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (it lives as long as the array)
        weakref.finalize(self, self._file.close)

    def __setitem__(self, box: tuple[slice, ...], values: np.ndarray) -> None:
        start = np.array([part.start or 0 for part in box])
        with self._lock, writing(self._folder):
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
            first, last = np.maximum(start, low), np.minimum(stop, high)
            if (first < last).all():
                with self._lock:
                    stored = np.memmap(self._file, self.dtype, "r", offset, tuple(stop - start))
                block[*map(slice, first - low, last - low)] = stored[*map(slice, first - start, last - start)]
        return block[tuple(slice(None, None, part.step) if isinstance(part, slice) else 0 for part in key)]
