"""A stack of slices or frames: one settles the parameters, every item's fit is checked, and the worst is named."""

import statistics
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import (
    Diagnostic,
    Index,
    Partition,
    Progress,
    Result,
    assemble,
    execute,
    has_code,
    in_stack,
    make_note,
    make_warning,
    reword,
    span,
)
from ._fit import POOR, SUSPICIOUS, Fit

_FAINT = 0.3  # of the strongest item's signal; a slice of mere air is judged as if it had this much
_NOISIER = 5  # times the usual noise; more than that is taken for damage
_WORSE = 1.5  # times the first item's misfit, whose causes have been tried already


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

    first = examine(first_index, span(progress, 0, 1 / count))
    if not stack.shape:
        return first
    options, checks = type(options)(**first.parameters), StackVerdict(stack.word, first_index, first)

    def results() -> Iterator[tuple[Index, Result]]:
        report, finished = span(progress, 1 / count, 1), {first_index: first}
        for index, result in execute(
            stack, lambda i, p: solve(i, options, p), report, finished=finished, indices=indices
        ):
            checks.add(index, result)
            yield (
                index,
                replace(result, maps={name: result.maps[name] for name in own_maps if name in first.maps}),
            )

    arrays = assemble(results(), lambda part: np.full(stack.shape + part.shape, np.nan, part.dtype))
    worst = checks.notes(lambda index: examine(index, span(progress, 1, 1)))
    return replace(first, image=arrays.pop(""), maps=first.maps | arrays, notes=(*first.notes, *worst))


class StackVerdict:
    """Collects the items' results. `word` is what an item is called."""

    def __init__(self, word: str, index: Index, first: Result) -> None:
        self._word, self._first_index = word, index
        self._fits: dict[Index, Fit] = {}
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
        is_new = shares[worst] > max(SUSPICIOUS, min(POOR, _WORSE * shares.get(self._first_index, 0)))
        poor = sum(share > POOR for share in shares.values())
        named += f", one of {poor:,} poor ones" * (poor > 1)
        if is_new and worst != self._first_index and not has_code(self._first_warnings, "poor-fit"):
            if found := [warning for warning in examine(worst).warnings if has_code([warning], "poor-fit")]:
                others = [note for note in notes if not has_code([note], "poor-fit")]
                return [*others, reword(found[0], f"{named}. {found[0]}")]
            if shares[worst] > POOR and self._fits[worst].noise > self._most_noise():
                text = f"{named}, which is far noisier than the others; check its data."
                return [*notes, make_warning("noisy-slice", text)]
        return [*notes, make_note("worst-fit", f"{named}.")] if shares[worst] > SUSPICIOUS else notes

    def _shares(self) -> dict[Index, float]:
        least = (
            _FAINT
            * statistics.quantiles([fit.signal for fit in self._fits.values()], n=10, method="inclusive")[-1]
        )
        most = self._most_noise()
        return {
            index: Fit(fit.misfit, min(fit.noise, most), max(fit.signal, least)).share
            for index, fit in self._fits.items()
        }

    def _most_noise(self) -> float:
        return _NOISIER * statistics.median(fit.noise for fit in self._fits.values())

    def _name(self, index: Index) -> str:
        return f"{self._word} {', '.join(map(str, index))}"


def _kind_of(warning: Diagnostic) -> str:
    """The variants of a poor fit are one kind."""
    return "poor-fit" if has_code([warning], "poor-fit") else warning.code
