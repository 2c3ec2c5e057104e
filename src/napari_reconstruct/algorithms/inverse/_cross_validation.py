"""Hold-out cross-validation: choose a regularization weight (lambda), a stopping point or a method.

Each candidate is fitted to the training data, and scored by how well it predicts the held-out measurements. The
caller gives that error as a function; this module holds the searches over it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..core import Progress, Result, subprogress, with_progress

T = TypeVar("T")


class BestCandidate(NamedTuple, Generic[T]):
    """The best candidate of a search, and its error."""

    candidate: T
    error: float


def draw_holdout(count: int, *, fraction: float = 0.1, seed: int = 0) -> np.ndarray:
    """Return a seeded boolean array that marks `fraction` of `count` items: some, but never all."""
    size = min(max(1, round(fraction * count)), count - 1)
    held_out = np.zeros(count, bool)
    held_out[np.random.default_rng(seed).choice(count, max(size, 0), replace=False)] = True
    return held_out


def choose(
    candidates: Sequence[T],
    error_of: Callable[[T, Progress], float],
    *,
    patience: int | None = None,
    gain: float = 0.0,
    progress: Progress | None = None,
) -> BestCandidate[T]:
    """Try `candidates` in order, so that each fit can start from the last, and return the best.

    A candidate displaces the best so far only if its error is lower by the fraction `gain`. The search ends
    after `patience` candidates in a row that do not. `error_of` gets the candidate and a progress callback.
    """
    best = BestCandidate(candidates[0], math.inf)
    misses = 0
    for candidate, report in with_progress(candidates, progress):
        report(0.0)
        error = error_of(candidate, report)
        if error < best.error * (1.0 - gain):
            best = BestCandidate(candidate, error)
            misses = 0
        elif (misses := misses + 1) == patience:
            break
    return best


def choose_stop(
    iterates: Iterator[np.ndarray],
    stops: Sequence[int],
    error_of: Callable[[np.ndarray], float],
    *,
    patience: int,
    gain: float,
    progress: Progress | None = None,
) -> BestCandidate[int]:
    """Choose after how many of a solver's steps to stop, in one run of it."""
    counted = enumerate(iterates, 1)

    def error_after(stop: int, report: Progress) -> float:
        for done, image in counted:
            report(0.0)
            if done == stop:
                return error_of(image)
        return math.inf  # the solver had converged before

    return choose(stops, error_after, patience=patience, gain=gain, progress=progress)


def choose_scale(
    start: float,
    factor: float,
    limits: tuple[float, float],
    error_of: Callable[[float, Progress], float],
    *,
    gain: float = 0.005,
    gives_up: Callable[[list[float]], bool] = lambda _: False,
    progress: Progress | None = None,
) -> BestCandidate[float]:
    """Choose a positive number, such as a weight, on the geometric grid ``start * factor**step``.

    The search multiplies by `factor` while the error falls, or else divides. The result is the minimum of the parabola
    through the best step and its neighbours. No further step is tried once `gives_up` says so of the errors so far.
    """
    start = min(max(start, limits[0]), limits[1])
    errors: dict[int, float] = {}

    def error_at(step: int, report: Progress) -> float:
        if step not in errors:
            if errors and gives_up(list(errors.values())):
                return math.inf
            errors[step] = error_of(start * factor**step, report)
        return errors[step]

    for direction, report in ((1, subprogress(progress, 0, 0.9)), (-1, subprogress(progress, 0.5, 1))):
        steps = [
            r for r in range(0, 60 * direction, direction) if limits[0] <= start * factor**r <= limits[1]
        ]
        best, error = choose(steps, error_at, patience=1, gain=gain, progress=report)
        if best != 0:
            break
    before = errors.get(best - 1, error)
    after = errors.get(best + 1, error)
    is_valley = error < min(before, after) and math.isfinite(before + after)
    shift = (before - after) / (2 * (before + after - 2 * error)) if is_valley else 0.0
    return BestCandidate(round_significant(start * factor ** (best + shift)), error)


def levels_off_above(errors: list[float], limit: float) -> bool:
    """Tell whether falling errors stay above the limit if their steps go on shrinking at the latest rate."""
    if len(errors) < 3:
        return False
    earlier = errors[-3] - errors[-2]
    latest = errors[-2] - errors[-1]
    return 0 < latest < earlier and errors[-1] - latest**2 / (earlier - latest) > limit


def round_significant(value: float) -> float:
    """Return a chosen value with three significant digits, so that what users see is what was used."""
    return float(f"{value:.3g}")


def relative_error(predicted: np.ndarray, measured: np.ndarray) -> float:
    """Return the norm of the residual over the norm of `measured`; 0 where both are zero."""
    residual, size = (
        math.sqrt(np.square(np.abs(v), dtype=np.float64).sum()) for v in (predicted - measured, measured)
    )
    return residual / size if size > 0 else float(residual > 0)


def rank_methods(
    methods: Sequence[str],
    trial: Callable[[Any, Progress], tuple[float, dict[str, Any]]],
    final: Callable[[dict[str, Any], Progress], Result],
    progress: Progress | None,
) -> list[Result]:
    """Cross-validate each method, then run it on all with the parameters that it chose."""
    results = []
    for method, report in with_progress(methods, progress):
        error, chosen = trial(method, subprogress(report, 0, 0.7))
        result = final(chosen, subprogress(report, 0.7, 1))
        results.append(replace(result, scores=result.scores | {"held_back_error": error}))
    return sorted(results, key=lambda result: result.scores["held_back_error"])
