"""Streams of an OLE compound file as lazy frames. olefile lists them, but reads one only whole."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...algorithms.core import InputError
from .._files import check_claim, reading
from .._lazy import Key, LazyArray

OLE_START = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


class Compound:
    """An open ``OleFileIO``, whose streams are named in any case."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        self._next = np.asarray(file.fat, np.int64)
        self._run_ends = np.flatnonzero(self._next != np.arange(len(self._next)) + 1)

    def has(self, name: str) -> bool:
        return self._entry(name) is not None

    def numbers(self, name: str, dtype: DTypeLike = "<f4") -> np.ndarray:
        """Return a stream of numbers of four bytes, or none if there is no such stream."""
        if (entry := self._entry(name)) is None:
            return np.zeros(0)
        check_claim(self.path, (entry.size,), np.uint8)
        return np.frombuffer(self._file.openstream(name).read(), dtype, entry.size // 4).astype(float)

    def integer(self, name: str, default: int = 0) -> int:
        return int(next(iter(self.numbers(name, "<i4")), default))

    def frame(self, name: str, shape: tuple[int, int], dtype: DTypeLike) -> Any:
        check_claim(self.path, shape, dtype)
        entry, size = self._entry(name), math.prod(shape) * np.dtype(dtype).itemsize
        if entry is None or entry.size != size:
            raise InputError(f"{self.path.name} lacks a whole image as {name}; export it again.")
        if entry.is_minifat:
            return np.frombuffer(self._file.openstream(name).read(), dtype).reshape(shape)
        return _Frame(self.path, self._runs(entry.isectStart, size), shape, dtype)

    def _entry(self, name: str) -> Any:
        entry = self._file.root
        for part in name.lower().split("/"):
            entry = entry and entry.kids_dict.get(part)
        return entry

    def _runs(self, sector: int, size: int) -> list[tuple[int, int]]:
        """Return the place and the length of each unbroken piece of a stream."""
        runs, unit, end = [], self._file.sectorsize, self.path.stat().st_size
        while size:
            place = np.searchsorted(self._run_ends, sector)
            last = int(self._run_ends[place]) if place < len(self._run_ends) else -1
            start, length = (sector + 1) * unit, min((last + 1 - sector) * unit, size)
            if length <= 0 or start + length > end:
                raise InputError(
                    f"{self.path.name} is too short for its images; it is cut off, so copy it again."
                )
            runs.append((start, length))
            sector, size = int(self._next[last]), size - length
        return runs


class _Frame(LazyArray):
    def __init__(
        self, path: Path, runs: list[tuple[int, int]], shape: tuple[int, int], dtype: DTypeLike
    ) -> None:
        super().__init__(shape, dtype)
        self._path, self._runs, self._stored = path.absolute(), runs, np.dtype(dtype)

    def _read(self, key: Key) -> np.ndarray:
        rows = np.arange(self.shape[0])[key[0]]
        first, last = (int(rows.min()), int(rows.max())) if rows.size else (0, 0)
        width = self.shape[1] * self.dtype.itemsize
        begin, end, pieces = first * width, (last + 1) * width, []
        with reading(self._path, "an array"), self._path.open("rb") as file:
            for start, length in self._runs:
                if begin < length and end > 0:
                    file.seek(start + max(begin, 0))
                    pieces.append(file.read(min(end, length) - max(begin, 0)))
                begin, end = begin - length, end - length
            block = np.frombuffer(b"".join(pieces), self._stored).reshape(last + 1 - first, self.shape[1])
        return np.array(block[rows - first, key[1]], self.dtype)
