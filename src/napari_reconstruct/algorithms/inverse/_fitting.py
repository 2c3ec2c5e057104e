"""Regularized reconstruction: cross-validate the priors and their weights, fit the best, and estimate its uncertainty.

CT, MRI and `solve` all come here. The options are their public function's, whose `algorithm` is a registry's row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import (
    Diagnostic,
    Notes,
    Progress,
    Remedy,
    make_warning,
    stage,
    subprogress,
    with_progress,
)
from ._constants import CONTRADICTED_CONSTRAINTS
from ._cross_validation import BestCandidate
from ._options import Constraints
from ._priors import Prior, TotalVariation
from ._problem import Baseline, Problem, Split
from ._uncertainty import ReferenceImage, Rerun, estimate_uncertainty

_TUNING = 0.7  # the fraction of the progress bar that cross-validation takes


@dataclass
class Solution:
    """An image, and the options that give it again."""

    image: np.ndarray
    options: Any
    scores: dict[str, float] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    maps: dict[str, np.ndarray] = field(default_factory=dict)


def solve_problem(problem: Problem, options: Any, candidates: Sequence[str], progress: Progress) -> Solution:
    """Choose what the options leave open, and fit. `candidates` are the methods that `auto` may take."""
    solution = cross_validate(problem, options, candidates, subprogress(progress, 0, _TUNING))
    options = solution.options
    start = _TUNING if solution.scores else 0.0
    solution.image = _make_prior(options).fit(
        problem, options, stage(f"Reconstructing by {options.method}", progress, start, 1)
    )
    solution.scores["residual"] = problem.residual(solution.image.astype(problem.image_type, copy=False))
    return solution


def cross_validate(problem: Problem, options: Any, candidates: Sequence[str], progress: Progress) -> Solution:
    """Return the options with the open ones chosen, and no image yet. The first candidate is the baseline."""
    solution = Solution(np.empty(0), options)
    is_open = options.algorithm.is_automatic
    if not is_open:
        candidates = [options.method]
    for name in candidates:
        options = _make_prior(replace(options, method=name)).prepare(problem, options)
    solution.options = options
    if problem.constraints:
        solution.notes += _check_constraints(problem, options, subprogress(progress, 0, 0))
    if not is_open and all(getattr(options, name) is not None for name in options.algorithm.tuned):
        return solution
    if is_open and options.regularization is not None:
        candidates = candidates[:1]
        text = f"Chose {candidates[0]}, because `regularization` was given."
        solution.notes.note("method-chosen", text)
    choice = _select_prior(
        problem.split(), [replace(options, method=name) for name in candidates], solution.notes, progress
    )
    solution.options, solution.scores["held_back_error"] = choice
    return solution


def make_refit(problem: Problem, options: Any) -> Rerun:
    """Return the function that fits other data, or some of them, with the same options."""

    def rerun(data: np.ndarray, kept: np.ndarray | None, progress: Progress) -> np.ndarray:
        other = replace(problem, data=data)
        image = _make_prior(options).fit(other if kept is None else other.subset(kept), options, progress)
        return image.astype(problem.image_type, copy=False)

    return rerun


def estimate_fit_uncertainty(
    problem: Problem, options: Any, image: np.ndarray, noise: float, progress: Progress
) -> np.ndarray:
    """Return the likely error of each pixel of a fit.

    A smooth result hides the edges at which it errs, so that of tv stands for the object if it predicts better.
    """
    reference = ReferenceImage(image, make_refit(problem, options), problem.groups().draw_split()[1])
    if not options.algorithm.is_nonlinear:
        split = problem.split()
        own = split.validation.error(
            make_refit(split.training, options)(split.training.data, None, subprogress(progress, 0, 0.05))
        )
        asked = replace(options, method="tv", iterations=None)
        asked = replace(asked, **dict.fromkeys(asked.algorithm.tuned))
        if (tv := TotalVariation().tune(split, asked, subprogress(progress, 0.05, 0.2))).error < own:
            refit_by_tv = make_refit(problem, tv.candidate)
            reference = reference._replace(
                image=refit_by_tv(problem.data, None, subprogress(progress, 0.2, 0.3)), method=refit_by_tv
            )
    return estimate_uncertainty(
        problem, reference, make_refit(problem, options), noise, subprogress(progress, 0.3, 1)
    )


def _make_prior(options: Any) -> Prior:
    return options.algorithm.load()()


def _select_prior(
    split: Split, candidates: list[Any], notes: Notes, progress: Progress
) -> BestCandidate[Any]:
    """Tune each candidate's options, and return the best."""
    tried: list[BestCandidate[Any]] = []
    baseline = None
    for options, report in with_progress(candidates, progress):
        prior = _make_prior(options)
        own = replace(split, baseline=baseline)
        choice = prior.tune(own, options, stage(f"Cross-validating {options.method}", report))
        if baseline is None:
            baseline = Baseline(choice, own.best)
            best = choice
            best_split = own
        elif prior.is_preferred(own, choice.error, best.error, notes):
            best = choice
            best_split = own
        tried.append(choice)
    if len(tried) > 1:
        errors = ", ".join(f"{choice.error:.2%} with {choice.candidate.method}" for choice in tried)
        text = f"Chose {best.candidate.method}. The cross-validation error is {errors}."
        notes.note("method-chosen", text)
    notes += _make_prior(best.candidate).check(best_split)
    return best


def _check_constraints(problem: Problem, options: Any, progress: Progress) -> list[Diagnostic]:
    """Warn if held-out data are predicted clearly better without the support, or without the bounds."""
    split = problem.split()
    given = problem.constraints
    trial = replace(options, regularization=split.usual_weight(), iterations=None)

    def error_within(constraints: Constraints) -> float:
        return split.validation.error(
            TotalVariation().fit(replace(split.training, constraints=constraints), trial, progress)
        )

    error = error_within(given)
    without = {}
    if given.support is not None:
        without["the support"] = error_within(replace(given, support=None))
    if given.has_bounds:
        without["`bounds`"] = error_within(Constraints(support=given.support))
    if len(without) > 1 and min(without.values()) >= CONTRADICTED_CONSTRAINTS * error:
        without = {"the support and `bounds`": error_within(Constraints())}
    name = min(without, key=lambda name: without[name])
    if without[name] >= CONTRADICTED_CONSTRAINTS * error:
        return []
    text = (
        f"Poor fit: the {problem.word} contradict {name}, which distorts the image. The cross-validation error is "
        f"{error:.1%}, and only {without[name]:.1%} without; widen or remove that constraint."
    )
    return [
        make_warning(
            "poor-fit-constraints",
            text,
            None if "support" in name else Remedy("Drop the bounds", {"bounds": None}),
        )
    ]
