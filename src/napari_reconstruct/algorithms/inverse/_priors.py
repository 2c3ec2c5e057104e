"""Priors (regularizers): total variation, Tikhonov and early stopping. Each serves every operator.

The options are those of the public function. Priors read `regularization`, `iterations` and `nonnegative` in them.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Diagnostic, Notes, Progress, subprogress
from ._conjugate_gradients import StoppingRule, run_solver
from ._constants import NEGATIVE_VALUES_GAIN
from ._cross_validation import BestCandidate, choose, choose_scale, choose_stop
from ._least_squares import LeastSquares, ScaledDct
from ._problem import Problem, Split
from ._total_variation import PrimalDual

TRIAL_STOPPING_RULE = StoppingRule(40, 1e-3)


class Prior(ABC):
    """The code of a method that fits an operator to data."""

    def prepare(self, problem: Problem, options: Any) -> Any:
        """Return the options with those chosen that need no trial."""
        return options

    @abstractmethod
    def tune(self, split: Split, options: Any, progress: Progress) -> BestCandidate[Any]:
        """Return the options with the open ones chosen by cross-validation, and their validation error."""

    @abstractmethod
    def fit(self, problem: Problem, options: Any, progress: Progress) -> np.ndarray:
        """Return the image. It depends on the options alone, and not on a search that went before."""

    def is_preferred(self, split: Split, error: float, best_error: float, notes: Notes) -> bool:
        """Tell whether `auto` should take it over the best so far. Few held-out data can favour any by chance."""
        return error < best_error * (1 - min(0.5, 2 / len(split.validation)))

    def check(self, split: Split) -> list[Diagnostic]:
        """Return the warnings that its search gives reason for."""
        return []


def with_sign(problem: Problem, options: Any) -> Problem:
    return replace(problem, constraints=problem.constraints.with_sign(options.nonnegative))


class TotalVariation(Prior):
    """``|A x - b|^2 / 2 + weight * sum |grad x|``, which keeps edges and flattens what lies between."""

    def fit(self, problem: Problem, options: Any, progress: Progress) -> np.ndarray:
        stop = StoppingRule(options.iterations) if options.iterations else problem.stop
        solver = PrimalDual.on(with_sign(problem, options), progress)
        return run_solver(solver, options.regularization * problem.weight_scale, stop, progress)

    def tune(self, split: Split, options: Any, progress: Progress) -> BestCandidate[Any]:
        """Lower the weight step by step, with warm starts. Then test whether the data ask for negative values."""
        training = split.training
        search = split.training.search
        solver = PrimalDual.on(training, progress)
        unit = training.weight_unit(split.training_fraction)

        def error_of(regularization: float, nonnegative: bool, report: Progress) -> float:
            solver.constraints = training.constraints.with_sign(nonnegative)
            weight = (
                regularization * training.weight_scale * split.training_fraction**search.fraction_exponent
            )
            return split.validate(run_solver(solver, weight, TRIAL_STOPPING_RULE, report))

        def search_weight(nonnegative: bool, report: Progress) -> BestCandidate[float]:
            if (given := options.regularization) is not None:
                return BestCandidate(given, error_of(given, nonnegative, report))
            limits = search.limits[0] * unit, search.limits[1] * unit
            weight, error = choose_scale(
                search.first * unit,
                search.factor,
                limits,
                lambda tried, part: (
                    error_of(tried, nonnegative, part) * (unit / tried) ** search.larger_weight_bias
                ),
                progress=report,
            )
            return BestCandidate(weight, error / (unit / weight) ** search.larger_weight_bias)

        regularization, error = search_weight(
            options.nonnegative is not False, subprogress(progress, 0, 0.85)
        )
        chosen = options
        if options.nonnegative is None:
            rest = subprogress(progress, 0.85, 1)
            errors = {True: error, False: error_of(regularization, False, rest)}
            chosen = replace(
                options,
                nonnegative=choose(
                    [True, False], lambda n, _: errors[n], gain=NEGATIVE_VALUES_GAIN
                ).candidate,
            )
            if not chosen.nonnegative:
                regularization, error = search_weight(False, rest)
        return BestCandidate(replace(chosen, regularization=regularization), error)


class Tikhonov(Prior):
    """``|A x - b|^2 + weight * |x|^2``, or ridge regression. The problem must have a spectrum."""

    _FINAL = StoppingRule(1000, 1e-6)

    def fit(self, problem: Problem, options: Any, progress: Progress) -> np.ndarray:
        stop = StoppingRule(options.iterations) if options.iterations else self._FINAL
        return run_solver(
            self._make_solver(problem), options.regularization * problem.ridge_scale, stop, progress
        )

    def tune(self, split: Split, options: Any, progress: Progress) -> BestCandidate[Any]:
        solver = self._make_solver(split.training)
        scale = split.training.ridge_scale
        largest = float(np.max(split.training.spectrum)) / scale  # type: ignore[arg-type]
        regularization, error = choose_scale(
            0.01 * largest,
            1 / 4,
            (1e-7 * largest, 10 * largest),
            lambda ridge, report: split.validate(
                run_solver(solver, ridge * scale, TRIAL_STOPPING_RULE, report)
            ),
            progress=progress,
        )
        return BestCandidate(replace(options, regularization=regularization), error)

    def _make_solver(self, problem: Problem) -> LeastSquares:
        ones = np.ones(problem.operator.shape, np.float32)
        return LeastSquares(problem, ScaledDct(ones), ones)


class EarlyStopping(Prior):
    """No penalty: a solver is stopped before it fits the noise. Cross-validation chooses among the counts `stops`."""

    stops: tuple[int, ...]

    @abstractmethod
    def iterate(self, problem: Problem, progress: Progress) -> Iterator[np.ndarray]:
        """Yield the image after each iteration, without end."""

    def fit(self, problem: Problem, options: Any, progress: Progress) -> np.ndarray:
        iterates = self.iterate(with_sign(problem, options), subprogress(progress, 0, 0))
        for done, image in enumerate(itertools.islice(iterates, options.iterations), 1):  # noqa: B007
            progress(done / options.iterations)
        return image

    def tune(self, split: Split, options: Any, progress: Progress) -> BestCandidate[Any]:
        if options.nonnegative is None:
            values = split.training.data
            options = replace(
                options, nonnegative=bool(np.minimum(values, 0).sum() >= -0.1 * np.abs(values).sum())
            )
        iterates = self.iterate(with_sign(split.training, options), subprogress(progress, 0, 0))
        counts = (options.iterations,) if options.iterations else self.stops
        count, error = choose_stop(
            iterates, counts, split.validation.error, patience=1, gain=0.005, progress=progress
        )
        return BestCandidate(replace(options, iterations=count), error)
