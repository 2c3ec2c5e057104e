"""Progress, as a fraction and as named stages. Raising from the callback is how a caller cancels the work."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Progress = Callable[[float], None]
Watcher = Callable[[str, float], None]  # gets a stage's name, and its likely seconds or 0

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_compiling = 0  # kernels; numba compiles under one lock, so the count needs none


def subprogress(progress: Progress | None, start: float = 0.0, stop: float = 1.0) -> Progress:
    """Return a callback whose 0 to 1 fills `start` to `stop` of `progress`, and that accepts its absence."""

    def report(fraction: float) -> None:
        if progress is not None:
            progress(start + (stop - start) * min(max(float(fraction), 0.0), 1.0))

    return report


def with_progress(items: Iterable[T], progress: Progress | None) -> Iterator[tuple[T, Progress]]:
    """Yield each item with an equal span of the progress."""
    listed = list(items)
    return (
        (item, subprogress(progress, i / len(listed), (i + 1) / len(listed))) for i, item in enumerate(listed)
    )


def stage(
    name: str, progress: Progress | None, start: float = 0.0, stop: float = 1.0, seconds: float = 0.0
) -> Progress:
    """Announce a stage, and return its span of the progress."""
    announce_stage(name, seconds)
    return subprogress(progress, start, stop)


def announce_stage(stage: str, seconds: float = 0.0) -> None:
    """Name the stage that begins. A watcher may do other work first if it takes `seconds`, so hold no lock."""
    if (watcher := _watcher.get()) is not None:
        watcher(stage, seconds)


def current_watcher() -> Watcher | None:
    return _watcher.get()


@contextlib.contextmanager
def watch_stages(by: Watcher | None) -> Iterator[None]:
    token = _watcher.set(by)
    try:
        yield
    finally:
        _watcher.reset(token)


def is_compiling() -> bool:
    """Tell whether one of our kernels is being compiled, and not just loaded from the cache."""
    return _compiling > 0


def note_compiling(begins: bool) -> None:
    global _compiling
    _compiling += 1 if begins else -1


def monotonic_progress(progress: Progress | None) -> Progress:
    """Return a callback that holds still where the reports go backwards, as in a search that restarts."""
    reached = 0.0
    clipped = subprogress(progress)

    def report(fraction: float) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        clipped(reached)

    return report


def duration_in_words(seconds: float) -> str:
    """Return a wait as roughly as it is known."""
    if seconds < 5:
        return "a few seconds"
    if seconds < 55:
        return f"about {5 * round(seconds / 5)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 5400 else f"about {seconds / 3600:,.1f} h"
