"""Silencing Python's warnings on one thread.

``warnings.catch_warnings`` swaps the filters of the whole process, and two threads that overlap in it can leave
them swapped for good.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator

_local = threading.local()


class _WhileSilenced(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return getattr(_local, "is_silenced", False)


class _SilencedWarning(Warning, metaclass=_WhileSilenced):
    """To a filter, every warning of a silenced thread is of this category, and no other thread's is."""


_FILTER = ("ignore", None, _SilencedWarning, None, 0)


@contextlib.contextmanager
def silence_warnings() -> Iterator[None]:
    """Ignore the warnings that this thread raises meanwhile, and leave those of other threads alone."""
    was_silenced = getattr(_local, "is_silenced", False)
    filters: list = warnings.filters  # type: ignore[assignment]
    filters.insert(0, _FILTER)
    _local.is_silenced = True
    try:
        yield
    finally:
        _local.is_silenced = was_silenced
        with contextlib.suppress(ValueError):  # the program may have reset its filters meanwhile
            filters.remove(_FILTER)
