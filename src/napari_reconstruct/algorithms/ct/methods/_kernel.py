"""The kernel method: which form solves it, and how its parameters are chosen."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import InputError, Progress, dct_frequencies, subprogress, with_progress
from ...inverse import (
    BestCandidate,
    Diagonal,
    LeastSquares,
    Prior,
    Problem,
    ScaledDct,
    Split,
    StoppingRule,
    choose_scale,
    levels_off_above,
    relative_error,
    round_significant,
    run_solver,
)
from .._constants import (
    DENSE_SOLVER_DEFAULT_LINES,
    DENSE_SOLVER_MAX_LINES,
    INITIAL_EPSILON,
    KERNEL_GIVE_UP_RATIO,
)
from .._options import CtOptions
from ..geometry._ray_operator import RayOperator
from . import _kernel_closed_form
from ._kernel_closed_form import Mixture

_FINAL_STOP = StoppingRule(200, 2e-4)
_TRIAL_STOP = StoppingRule(50, 1e-3)


class Kernel(Prior):
    def prepare(self, problem: Problem[RayOperator], options: CtOptions) -> CtOptions:
        """Choose the solver."""
        one_sided = options.weighting == "one-sided"
        solver = options.solver
        count = len(problem)
        if solver == "auto":
            is_small = count <= DENSE_SOLVER_DEFAULT_LINES and not problem.constraints
            solver = "dense" if one_sided or is_small else "grid"
        if one_sided and solver == "grid":
            raise InputError(
                "One-sided weighting has no form on the grid; use `solver` 'dense', or weight symmetrically."
            )
        if solver == "dense" and (count > DENSE_SOLVER_MAX_LINES or problem.constraints):
            raise InputError(
                f"The dense solver takes up to {DENSE_SOLVER_MAX_LINES:,} lines ({count:,} here), and no "
                "support or `bounds`; use symmetric weighting with `solver` 'grid'."
            )
        return replace(options, solver=solver)

    def fit(self, problem: Problem[RayOperator], options: CtOptions, progress: Progress) -> np.ndarray:
        assert options.regularization is not None and options.epsilon and options.nu
        kernel = Mixture.of(options.kernel, options.epsilon, options.nu)
        rays = problem.operator
        ridge = options.regularization
        symmetric = options.weighting == "symmetric"
        if options.solver == "grid":
            return _make_grid_solver(problem, kernel, _FINAL_STOP)(ridge, progress)
        solve = rays.cache.get(
            ("factor", kernel, ridge, symmetric),
            lambda: _kernel_closed_form.factorise(
                _kernel_closed_form.matrix(rays, rays, kernel, symmetric, subprogress(progress, 0, 0.3)),
                ridge,
                symmetric,
            ),
        )
        return _kernel_closed_form.image(
            rays, solve(problem.data), kernel, symmetric, subprogress(progress, 0.4, 1)
        )

    def tune(
        self, split: Split[RayOperator], options: CtOptions, progress: Progress
    ) -> BestCandidate[CtOptions]:
        """Choose the ridge, nu, epsilon and the ridge again. Give up early when far behind the baseline."""
        baseline_error = math.inf if split.baseline is None else split.baseline.choice.error
        finest = 0.4 * max(split.training.operator.shape) if options.solver == "grid" else 200.0
        start = {
            "regularization": 1e-2,
            "nu": 1.0,
            "epsilon": round_significant(
                min(max(INITIAL_EPSILON[options.kernel] * len(split.training) ** 0.5, 2.0), finest)
            ),
        }
        search_ranges = {
            "regularization": (1 / 5, (1e-8, 10.0)),
            "nu": (1.5, (0.25, 3.5)),
            "epsilon": (1 / 1.5, (1.0, finest)),
        }
        given = {name: getattr(options, name) for name in options.algorithm.tuned}
        chosen: dict[str, Any] = {
            name: start[name] if value is None else value for name, value in given.items()
        }

        @functools.lru_cache(maxsize=1)
        def trial_for(epsilon: float, nu: float) -> Callable[[float, Progress], float]:
            kernel = Mixture.of(options.kernel, epsilon, nu)
            if options.solver == "dense":
                return _make_dense_trial(
                    split, kernel, options.weighting == "symmetric", subprogress(progress, 0, 0)
                )
            solve = _make_grid_solver(split.training, kernel, _TRIAL_STOP)
            return lambda ridge, report: split.validation.error(solve(ridge, report))

        def error_with(name: str, value: float, report: Progress) -> float:
            if value == chosen[name] and error < math.inf:
                return error
            tried = chosen | {name: value}
            return trial_for(tried["epsilon"], tried["nu"])(tried["regularization"], report)

        error = math.inf
        order = [
            name for name in ("regularization", "nu", "epsilon", "regularization") if given[name] is None
        ]
        for name, report in with_progress(order, progress):
            # A few held-out rays favour some epsilon or nu by chance, so these move only for a clear gain.
            gain = 0.01 if name == "regularization" else 0.02
            chosen[name], error = choose_scale(
                chosen[name],
                *search_ranges[name],
                functools.partial(error_with, name),
                gain=gain,
                gives_up=functools.partial(levels_off_above, limit=KERNEL_GIVE_UP_RATIO * baseline_error),
                progress=report,
            )
            if error > KERNEL_GIVE_UP_RATIO * baseline_error:
                break
        return BestCandidate(replace(options, **chosen), error_with("nu", chosen["nu"], progress))


def _make_dense_trial(
    split: Split[RayOperator], kernel: Mixture, symmetric: bool, progress: Progress
) -> Callable[[float, Progress], float]:
    training = split.training.operator
    entries = _kernel_closed_form.matrix(training, training, kernel, symmetric, progress)
    to_validation = _kernel_closed_form.matrix(
        split.validation.operator, training, kernel, symmetric, progress
    )
    return lambda ridge, _: relative_error(
        to_validation @ _kernel_closed_form.factorise(entries, ridge, symmetric)(split.training.data),
        split.validation.data,
    )


def _make_grid_solver(
    problem: Problem[RayOperator], kernel: Mixture, stop: StoppingRule
) -> Callable[[float, Progress], np.ndarray]:
    """Return the function from a ridge to the image, for many lines. Each call starts from the last one's.

    The image is ``w * IDCT(sqrt(spectrum) * z)``, which has the kernel as its covariance when z is white. So
    ridge regression in z gives the dense method's image, limited to the field of view.
    """
    rays = problem.operator
    x, y = rays.grid.coordinates()
    down, right = dct_frequencies(rays.shape)
    area = rays.grid.pixel_size**2
    weight = np.exp(-(kernel.nu**2) * (x**2 + y**2)).astype(np.float32)
    spectrum = kernel.spectrum((down**2 + right**2) / area) / area
    root = np.sqrt(np.where(spectrum > 1e-16 * spectrum.max(), spectrum, 0)).astype(np.float32)
    solver = LeastSquares(
        problem, Diagonal(weight) @ ScaledDct(root), root**2 * np.float64(np.mean(weight**2))
    )
    unit = kernel.mean_diagonal(rays.offset)
    return lambda ridge, progress: run_solver(solver, max(ridge, 1e-9) * unit, stop, progress)
