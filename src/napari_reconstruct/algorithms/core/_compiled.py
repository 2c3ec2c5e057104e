"""How kernels are compiled. Importing this loads numba, so public modules import kernels when called."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ._kernel_cache import guard_cache
from ._progress import note_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the assumption that NaN and infinity never occur.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

_cache_suffix = ""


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
