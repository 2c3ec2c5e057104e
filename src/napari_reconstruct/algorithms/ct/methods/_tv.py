"""The edge-preserving method: least squares with a total-variation penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import Progress, span
from ...inverse import Choice, Problem, Split, Stop, TotalVariation, choose, choose_scale, fitted, rms
from .._options import Options
from .._slice import Fitting
from ..geometry._rays import Rays

_FINAL, _TRIAL = {2: Stop(400, 2e-4), 3: Stop(80, 1e-3)}, Stop(40, 1e-3)  # the first by the image's axes


def fit(problem: Problem[Rays], options: Options, progress: Progress) -> np.ndarray:
    assert options.regularization is not None
    solver, weight = (
        solver_on(problem, options, progress),
        options.regularization * problem.operator.grid.pixel_size,
    )
    stop = Stop(options.iterations) if options.iterations else _FINAL[len(problem.operator.shape)]
    return fitted(solver, weight, stop, progress)


def tune(split: Split[Rays], options: Options, progress: Progress) -> Choice[Options]:
    """Walk the weight down with warm starts, then see whether the data ask for negative values."""
    solver, unit = solver_on(split.kept, options, progress), weight_unit(split)

    def error_of(regularization: float, nonnegative: bool, report: Progress) -> float:
        solver.nonnegative = nonnegative
        weight = regularization * split.kept.operator.grid.pixel_size * split.share**0.5
        return split.judge(fitted(solver, weight, _TRIAL, report))

    def walk(nonnegative: bool, report: Progress) -> Choice[float]:
        if (given := options.regularization) is not None:
            return Choice(given, error_of(given, nonnegative, report))
        limits = 1e-4 * unit, 10 * unit
        return choose_scale(
            0.1 * unit, 1 / 3, limits, lambda r, p: error_of(r, nonnegative, p), progress=report
        )

    nonnegative = options.nonnegative is not False
    regularization, error = walk(nonnegative, span(progress, 0, 0.85))
    if options.nonnegative is None:
        rest = span(progress, 0.85, 1)
        signs = choose(
            [True, False],
            lambda n, p: error if n else error_of(regularization, n, p),
            gain=0.1,
            progress=rest,
        )
        if not signs.candidate:
            nonnegative = False
            regularization, error = walk(False, rest)
    return Choice(replace(options, regularization=regularization, nonnegative=nonnegative), error)


def weight_unit(split: Split[Rays]) -> float:
    """Return the weight that would suit noise as strong as the signal. It grows as the root of the rays."""
    size, rays = rms(split.kept.data) or 1.0, split.kept.operator
    return size * np.sqrt(len(rays) / rays.planes / split.share / max(rays.grid.shape))


def usual_weight(split: Split[Rays]) -> float:
    """Return the weight that suits noise of 1%, for trials that are about something else."""
    return 0.01 * weight_unit(split)


def solver_on(problem: Problem[Rays], options: Options, progress: Progress) -> Any:
    size, rays = np.abs(problem.data), problem.operator
    peak = float(np.quantile(size, 0.99))
    width = 2 * np.abs(rays.offset[size >= 0.2 * peak]).max() + rays.grid.pixel_size
    return TotalVariation(peak / float(width), bool(options.nonnegative)).on(
        problem, rays.bound(progress=progress)
    )


METHOD = Fitting(fit, tune)
