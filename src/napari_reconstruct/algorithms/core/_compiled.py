"""How kernels are compiled and cached. Importing this loads numba, so public modules do so only when called.

The cache on disk is guarded, so that a kernel which cannot be cached still runs. numba has no public hook for that.
Where the private attributes are not found, its cache stays as it is.
"""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite
import numba

from ._progress import note_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the assumption that NaN and infinity never occur.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

_cache_suffix = ""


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


def _watch_compilations() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            _note_if_ours(started, True)

        def on_end(self, ended: Any) -> None:
            _note_if_ours(ended, False)

    event.register("numba:compile", Listener())


def _note_if_ours(event: Any, begins: bool) -> None:
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        if event.data["dispatcher"].py_func.__module__.startswith(
            "napari_reconstruct"
        ):  # napari has kernels too
            note_compiling(begins)


# The events serve only the progress line, so a numba that changes them must stop no kernel.
with contextlib.suppress(Exception):
    _watch_compilations()


def set_cache_suffix(suffix: str) -> None:
    """Keep the kernels that are defined from now on in cache files of their own.

    numba's cache does not notice that what a kernel calls has been swapped.
    """
    global _cache_suffix
    _cache_suffix = suffix


def inlined(function: F) -> F:
    """Compile a kernel into the loops that call it, where a call would cost as much as its work."""
    return compiled(function, forceinline=True)


def compiled(function: F, **more: bool) -> F:
    """Compile a serial kernel that releases the interpreter lock, and keep its machine code on disk."""
    settings = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", **more}
    function.__qualname__ += _cache_suffix  # numba names its files and symbols after this
    try:
        kernel = numba.njit(cache=True, **settings)(function)
    except (RuntimeError, OSError):  # neither the install folder nor the user's cache folder can be written
        return cast(F, numba.njit(**settings)(function))
    guard_cache(kernel)
    return cast(F, kernel)
