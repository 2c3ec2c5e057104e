"""Which method to believe where there is no ground truth: the one that predicts the same held-back data best."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..core import Progress, Result, each, span


def ranked(
    methods: Sequence[str],
    trial: Callable[[Any, Progress], tuple[float, dict[str, Any]]],
    final: Callable[[dict[str, Any], Progress], Result],
    progress: Progress | None,
) -> list[Result]:
    """Judge each method without the held-back data, then run it on all with the parameters that it chose."""
    results = []
    for method, report in each(methods, progress):
        error, chosen = trial(method, span(report, 0, 0.7))
        result = final(chosen, span(report, 0.7, 1))
        results.append(replace(result, scores=result.scores | {"held_back_error": error}))
    return sorted(results, key=lambda result: result.scores["held_back_error"])
