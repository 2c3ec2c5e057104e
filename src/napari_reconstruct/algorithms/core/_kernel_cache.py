"""Guards around numba's cache on disk, so that a kernel that cannot be kept or read back is just compiled.

numba has no public hook for this. Where the private attributes are not found, its cache stays as it is.
"""

import contextlib
import pickle
import zlib
from typing import Any

import llvmlite
import numba


def guard_cache(kernel: Any) -> None:
    with contextlib.suppress(AttributeError, ImportError):
        kernel._cache = _OptionalCache(kernel._cache)
        kernel._cache.check_files()


class _OptionalCache:
    """Treats every failure as a miss: unpickling a damaged file can raise any exception."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def check_files(self) -> None:
        self._cache._cache_file = _CheckedFiles(self._cache._cache_file)

    def load_overload(self, *args: Any, **keywords: Any) -> Any:
        try:
            return self._cache.load_overload(*args, **keywords)
        except Exception:
            # numba reads the index before it saves, so a damaged one would never be replaced.
            with contextlib.suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, *args: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*args, **keywords)


class _CheckedFiles:
    """Stores machine code with a checksum and with what it was compiled from, since wrong code crashes.

    numba writes the index first. If the disk is then full, the index names a file that holds an older kernel.
    """

    def __init__(self, files: Any) -> None:
        from numba.core.serialize import dumps

        self._files = files
        self._dumps = dumps
        self._source = (files._source_stamp, numba.__version__)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save(self, key: Any, data: Any) -> None:
        key = (key, llvmlite.__version__)  # numba's own key leaves the compiler out
        body = self._dumps((self._source, key, data))
        self._files.save(key, (zlib.crc32(body), body))

    def load(self, key: Any) -> Any:
        key = (key, llvmlite.__version__)
        stored = self._files.load(key)
        if stored is None:
            return None
        checksum, body = stored
        if zlib.crc32(body) != checksum:
            return None
        source, stored_key, data = pickle.loads(body)
        return data if (source, stored_key) == (self._source, key) else None
