"""The data-consistency check of a reconstruction, for one image and for a stack that shares its parameters.

Measurements are redundant, so most sets of numbers are the measurements of no image at all. If the geometry is
right, the residual of least squares is noise. A larger residual means a geometry error, and a hypothesis that
lowers it greatly names the cause.
"""

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import (
    Diagnostic,
    Index,
    Partition,
    Progress,
    Remedy,
    Result,
    assemble,
    execute,
    has_code,
    in_stack,
    make_note,
    make_warning,
    place_in_stack,
    reword,
    subprogress,
)
from ._constants import (
    CONVINCING_HYPOTHESIS,
    FAINTEST_ITEM,
    MAX_PREDICTION_ERROR,
    MAX_PREDICTION_ERROR_WITH_NOISE,
    NOISIEST_ITEM,
    POOR_FIT,
    SUSPICIOUS_FIT,
    WORSE_THAN_FIRST,
)
from ._noise import ResidualStatistics, rms


class Hypothesis(NamedTuple):
    """Another geometry, and the residual with it. `description` ends a sentence that begins "That falls to 2%"."""

    residual: float
    description: str
    remedy: Remedy | None = None


def check_consistency(
    fit: ResidualStatistics,
    hypotheses: Callable[[], Iterable[Hypothesis]],
    what: str,
    advice: str,
    poor: float = POOR_FIT,
) -> list[Diagnostic]:
    """Return a warning unless the data, which are `what`, fit as well as their noise lets them.

    `hypotheses` yields the likelier ones first, and is called only where there is something to explain. Later items
    of a stack are not checked here; `StackChecks` picks the one that should be.
    """
    if fit.unexplained_fraction < SUSPICIOUS_FIT or not place_in_stack().is_first:
        return []
    best = None
    best_fit = fit
    for hypothesis in hypotheses():
        tried = fit._replace(residual=hypothesis.residual)
        is_convincing = tried.excess < CONVINCING_HYPOTHESIS * best_fit.excess
        if is_convincing and tried.residual < 0.8 * best_fit.residual:
            best = hypothesis
            best_fit = tried
            if best_fit.unexplained_fraction < SUSPICIOUS_FIT:
                break

    finding = f"Poor fit: no image is consistent with these {what}, so expect artifacts."
    residual = f"A coarse fit leaves {_format_percent(fit.unexplained_fraction)} of the signal unexplained"
    if best is not None and (best_fit.unexplained_fraction < poor or math.isnan(fit.noise)):
        explanation = f"That falls to {_format_percent(best_fit.unexplained_fraction)} {best.description}."
        return [make_warning("poor-fit-explained", f"{finding} {residual}. {explanation}", best.remedy)]
    if fit.unexplained_fraction > poor and not math.isnan(fit.noise):
        return [make_warning("poor-fit", f"{finding} {residual}; {advice}.")]
    return []


def check_prediction(
    error: float, values: np.ndarray, noise: float, what: str, advice: str, least_spread: float = 0.2
) -> list[Diagnostic]:
    """Warn if an image misses the `values` by much of their spread.

    `error` and `least_spread` are relative to the values' root mean square. `noise` may be NaN.
    """
    is_noise_known = not math.isnan(noise)
    missed = ResidualStatistics(
        error * rms(values), noise, max(float(values.std()), least_spread * rms(values))
    )
    if missed.unexplained_fraction <= (
        MAX_PREDICTION_ERROR if is_noise_known else MAX_PREDICTION_ERROR_WITH_NOISE
    ):
        return []
    causes = "too few" if is_noise_known else "too few or too noisy"
    text = f"Poor fit: the image misses the {what} by {error:.0%}. They are {causes}, or the model is wrong; {advice}."
    return [make_warning("poor-fit-prediction", text)]


def minimize_parabolic(
    residual_at: Callable[[float], float], step: float, reach: float, at_zero: float | None = None
) -> tuple[float, float]:
    """Return where, within `reach` of 0, a residual is lowest, and its value there.

    This is successive parabolic interpolation of the squared residual, from the points 0 and plus or minus `step`.
    """
    known = {0.0: residual_at(0.0) if at_zero is None else at_zero}
    known |= {x: residual_at(x) for x in (-step, step)}
    for _ in range(4):
        lowest = sorted(known, key=lambda x: known[x])[:3]
        best = lowest[0]
        a, b, c = sorted(lowest)
        left_slope = (known[b] ** 2 - known[a] ** 2) / (b - a)
        right_slope = (known[c] ** 2 - known[b] ** 2) / (c - b)
        if right_slope > left_slope:
            x = (a + b) / 2 - left_slope * (c - a) / (2 * (right_slope - left_slope))
        else:  # the parabola has no minimum, so go on downhill
            x = best + 2 * (best - b)
        x = min(max(x, best - 2 * (c - a), -reach), best + 2 * (c - a), reach)
        if min(abs(x - other) for other in known) < 0.03 * step:
            break
        known[x] = residual_at(x)
    best = min(known, key=lambda x: known[x])
    return best, known[best]


def _format_percent(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction >= 0.095 else f"{fraction:.1%}"


def solve_stack(
    stack: Partition,
    first_index: Index,
    solve: Callable[[Index, Any, Progress], Any],
    options: Any,
    own_maps: Collection[str],
    progress: Progress,
    indices: list[Index] | None = None,
) -> Result:
    """Return all items as one result, or those at `indices` with NaN for the others.

    Each item has the maps that `own_maps` names. The other maps are those of the first.
    """
    count = int(np.prod(stack.shape)) if indices is None else len(indices)

    def examine(index: Index, report: Progress) -> Result:
        with in_stack(count, is_first=True):
            return solve(index, options, report)

    first = examine(first_index, subprogress(progress, 0, 1 / count))
    if not stack.shape:
        return first
    options = type(options)(**first.parameters)
    checks = StackChecks(stack.word, first_index, first)

    def results() -> Iterator[tuple[Index, Result]]:
        report = subprogress(progress, 1 / count, 1)
        finished = {first_index: first}
        for index, result in execute(
            stack, lambda i, p: solve(i, options, p), report, finished=finished, indices=indices
        ):
            checks.add(index, result)
            yield (
                index,
                replace(result, maps={name: result.maps[name] for name in own_maps if name in first.maps}),
            )

    arrays = assemble(results(), lambda part: np.full(stack.shape + part.shape, np.nan, part.dtype))
    worst = checks.notes(lambda index: examine(index, subprogress(progress, 1, 1)))
    return replace(first, image=arrays.pop(""), maps=first.maps | arrays, notes=(*first.notes, *worst))


class StackChecks:
    """Gathers the warnings of a stack's items, each kind once, and names the worst fit. `word` names an item."""

    def __init__(self, word: str, index: Index, first: Result) -> None:
        self._word = word
        self._first_index = index
        self._fits: dict[Index, ResidualStatistics] = {}
        self._first_warnings = first.warnings
        # For each code: the first item that has it, its warning, and the count of such items.
        self._others: dict[str, tuple[Index, Diagnostic, int]] = {}
        self.add(index, first)

    def add(self, index: Index, result: Result) -> None:
        if result._fit is not None:
            self._fits[index] = result._fit
        for code, warning in {warning.code: warning for warning in result.warnings}.items():
            if _kind_of(warning) not in map(_kind_of, self._first_warnings):
                first, text, count = self._others.get(code, (index, warning, 0))
                self._others[code] = first, text, count + 1

    def notes(self, examine: Callable[[Index], Result]) -> list[Diagnostic]:
        """Return what to add to the first item's notes. `examine` solves an item again, as if it were alone."""
        notes = []
        for index, warning, count in self._others.values():
            others = f" and {count - 1:,} more" if count > 1 else ""
            notes.append(reword(warning, f"In {self._name(index)}{others}: {warning}"))
        if len(self._fits) < 2:
            return notes

        residuals = self._compute_relative_residuals()
        worst = max(residuals, key=lambda index: residuals[index])
        named = f"The worst fit is that of {self._name(worst)}"
        poor_count = sum(residual > POOR_FIT for residual in residuals.values())
        if poor_count > 1:
            named += f", one of {poor_count:,} poor ones"

        limit = max(SUSPICIOUS_FIT, min(POOR_FIT, WORSE_THAN_FIRST * residuals.get(self._first_index, 0)))
        is_new = residuals[worst] > limit and worst != self._first_index
        if is_new and not has_code(self._first_warnings, "poor-fit"):
            found = [warning for warning in examine(worst).warnings if has_code([warning], "poor-fit")]
            if found:
                kept = [note for note in notes if not has_code([note], "poor-fit")]
                return [*kept, reword(found[0], f"{named}. {found[0]}")]
            if residuals[worst] > POOR_FIT and self._fits[worst].noise > self._estimate_noise_limit():
                text = f"{named}, which is far noisier than the others; check its data."
                return [*notes, make_warning("noisy-slice", text)]
        if residuals[worst] > SUSPICIOUS_FIT:
            notes.append(make_note("worst-fit", f"{named}."))
        return notes

    def _compute_relative_residuals(self) -> dict[Index, float]:
        """Return each item's unexplained fraction, with its signal and noise kept near those of the others."""
        signals = [fit.signal for fit in self._fits.values()]
        least_signal = FAINTEST_ITEM * statistics.quantiles(signals, n=10, method="inclusive")[-1]
        most_noise = self._estimate_noise_limit()
        residuals = {}
        for index, fit in self._fits.items():
            bounded = fit._replace(noise=min(fit.noise, most_noise), signal=max(fit.signal, least_signal))
            residuals[index] = bounded.unexplained_fraction
        return residuals

    def _estimate_noise_limit(self) -> float:
        return NOISIEST_ITEM * statistics.median(fit.noise for fit in self._fits.values())

    def _name(self, index: Index) -> str:
        return f"{self._word} {', '.join(map(str, index))}"


def _kind_of(warning: Diagnostic) -> str:
    """The variants of a poor fit are one kind."""
    return "poor-fit" if has_code([warning], "poor-fit") else warning.code
