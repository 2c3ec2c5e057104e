"""The consistency check of a fit, for one image and for a stack that shares its parameters.

Measurements overlap in what they see, so most sets of numbers are the measurements of no image at all. What
the best image leaves of them is noise if the set-up is right. Anything beyond the noise means that it is not,
and a set-up that leaves much less names the cause.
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
    """Another set-up's misfit, and the end of a sentence that begins "They fit much better"."""

    residual: float
    description: str
    remedy: Remedy | None = None


def check_consistency(
    fit: ResidualStatistics,
    suspects: Callable[[], Iterable[Hypothesis]],
    what: str,
    advice: str,
    poor: float = POOR_FIT,
) -> list[Diagnostic]:
    """Return a warning unless the data, which are `what`, fit as well as their noise lets them.

    `suspects` yields the likelier set-ups first, and is called only where there is something to explain. A
    later item of a stack gets no verdict of its own; `StackChecks` picks the one that should.
    """
    if fit.unexplained_fraction < SUSPICIOUS_FIT or not place_in_stack().is_first:
        return []
    best = None
    left = fit
    for suspect in suspects():
        tried = fit._replace(residual=suspect.residual)
        if tried.excess < CONVINCING_HYPOTHESIS * left.excess and tried.residual < 0.8 * left.residual:
            best = suspect
            left = tried
            if left.unexplained_fraction < SUSPICIOUS_FIT:
                break
    missed = (
        f"Poor fit: no image gives these {what}, which leave {_percent(fit.unexplained_fraction)} unexplained"
    )
    if best is not None and (left.unexplained_fraction < poor or math.isnan(fit.noise)):
        return [
            make_warning(
                "poor-fit-explained",
                f"{missed}. They fit much better ({_percent(left.unexplained_fraction)}) {best.description}.",
                best.remedy,
            )
        ]
    if fit.unexplained_fraction > poor and not math.isnan(fit.noise):
        return [make_warning("poor-fit", f"{missed} beyond their noise; {advice}.")]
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
    misfit_at: Callable[[float], float], step: float, reach: float, at_zero: float | None = None
) -> tuple[float, float]:
    """Return where, within `reach` of 0, a misfit is lowest, and its value. Its square is about a parabola there."""
    known = {0.0: misfit_at(0.0) if at_zero is None else at_zero}
    known |= {x: misfit_at(x) for x in (-step, step)}
    for _ in range(4):
        (a, fa), (b, fb), (c, fc) = sorted(
            (x, known[x] ** 2) for x in sorted(known, key=lambda x: known[x])[:3]
        )
        best = min(known, key=lambda x: known[x])
        left = (fb - fa) / (b - a)
        right = (fc - fb) / (c - b)
        is_valley = right > left
        x = (a + b) / 2 - left * (c - a) / (2 * (right - left)) if is_valley else best + 2 * (best - b)
        x = min(max(x, best - 2 * (c - a), -reach), best + 2 * (c - a), reach)
        if min(abs(x - other) for other in known) < 0.03 * step:
            break
        known[x] = misfit_at(x)
    best = min(known, key=lambda x: known[x])
    return best, known[best]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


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
    """Collects the items' results. `word` is what an item is called."""

    def __init__(self, word: str, index: Index, first: Result) -> None:
        self._word = word
        self._first_index = index
        self._fits: dict[Index, ResidualStatistics] = {}
        self._first_warnings = first.warnings
        self._others: dict[
            str, tuple[Index, Diagnostic, int]
        ] = {}  # by code: the first item, its warning, a count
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
        notes = [
            reword(warning, f"In {self._name(index)}{f' and {count - 1:,} more' * (count > 1)}: {warning}")
            for index, warning, count in self._others.values()
        ]
        if len(self._fits) < 2:
            return notes
        shares = self._shares()
        worst = max(shares, key=lambda index: shares[index])
        named = f"The worst fit is that of {self._name(worst)}"
        is_new = shares[worst] > max(
            SUSPICIOUS_FIT, min(POOR_FIT, WORSE_THAN_FIRST * shares.get(self._first_index, 0))
        )
        poor = sum(share > POOR_FIT for share in shares.values())
        named += f", one of {poor:,} poor ones" * (poor > 1)
        if is_new and worst != self._first_index and not has_code(self._first_warnings, "poor-fit"):
            if found := [warning for warning in examine(worst).warnings if has_code([warning], "poor-fit")]:
                others = [note for note in notes if not has_code([note], "poor-fit")]
                return [*others, reword(found[0], f"{named}. {found[0]}")]
            if shares[worst] > POOR_FIT and self._fits[worst].noise > self._most_noise():
                text = f"{named}, which is far noisier than the others; check its data."
                return [*notes, make_warning("noisy-slice", text)]
        return [*notes, make_note("worst-fit", f"{named}.")] if shares[worst] > SUSPICIOUS_FIT else notes

    def _shares(self) -> dict[Index, float]:
        least = (
            FAINTEST_ITEM
            * statistics.quantiles([fit.signal for fit in self._fits.values()], n=10, method="inclusive")[-1]
        )
        most = self._most_noise()
        return {
            index: ResidualStatistics(
                fit.residual, min(fit.noise, most), max(fit.signal, least)
            ).unexplained_fraction
            for index, fit in self._fits.items()
        }

    def _most_noise(self) -> float:
        return NOISIEST_ITEM * statistics.median(fit.noise for fit in self._fits.values())

    def _name(self, index: Index) -> str:
        return f"{self._word} {', '.join(map(str, index))}"


def _kind_of(warning: Diagnostic) -> str:
    """The variants of a poor fit are one kind."""
    return "poor-fit" if has_code([warning], "poor-fit") else warning.code
