"""Progress reports. Raising from the callback is how a caller cancels the work."""

from collections.abc import Callable

Progress = Callable[[float], None]


def span(progress: Progress | None, start: float = 0.0, stop: float = 1.0) -> Progress:
    """Return a callback whose 0 to 1 fills `start` to `stop` of `progress`, and that accepts its absence."""

    def report(fraction: float) -> None:
        if progress is not None:
            progress(start + (stop - start) * min(max(float(fraction), 0.0), 1.0))

    return report


def never_back(progress: Progress | None) -> Progress:
    """Return a callback that holds still where the reports go backwards, as in a search that restarts."""
    reached = 0.0
    clipped = span(progress)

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
