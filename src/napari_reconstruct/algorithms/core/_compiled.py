"""How kernels are compiled. Importing this loads numba, so public modules import kernels when called."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ._kernel_cache import guard_cache
from ._stages import note_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the assumption that NaN and infinity never occur.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


class _Compilations(event.Listener):
    def on_start(self, started: Any) -> None:
        self._note(started, True)

    def on_end(self, ended: Any) -> None:
        self._note(ended, False)

    def _note(self, of: Any, begins: bool) -> None:
        module = getattr(of.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("napari_reconstruct"):  # napari compiles kernels too
            note_compiling(begins)


event.register("numba:compile", _Compilations())


def inlined(function: F) -> F:
    """Compile a kernel into the loops that call it, where a call would cost as much as its work."""
    return compiled(function, forceinline=True)


def compiled(function: F, **more: bool) -> F:
    """Compile a serial kernel that releases the interpreter lock, and keep its machine code on disk."""
    settings = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", **more}
    try:
        kernel = numba.njit(cache=True, **settings)(function)
    except (RuntimeError, OSError):  # neither the install folder nor the user's cache folder can be written
        return cast(F, numba.njit(**settings)(function))
    guard_cache(kernel)
    return cast(F, kernel)
