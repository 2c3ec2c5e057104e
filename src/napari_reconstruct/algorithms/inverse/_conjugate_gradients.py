"""Preconditioned conjugate gradients, the stopping rule of iterative solvers, and Lanczos's method."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..core import Progress, subprogress

Operator = Callable[[np.ndarray], np.ndarray]


class StoppingRule(NamedTuple):
    """A solver ends after `steps`, or once its image changes by less than `tolerance` in each of three."""

    steps: int
    tolerance: float = 0.0


class Solver(Protocol):
    """A prior on one problem. Each call goes on from the last, so a search over weights is cheap."""

    def iterates(self, weight: float, steps: int) -> Iterator[np.ndarray]: ...


def conjugate_gradients(
    normal: Operator,
    right_side: np.ndarray,
    *,
    steps: int,
    start: np.ndarray | None = None,
    precondition: Operator | None = None,
    tolerance: float = 1e-6,
) -> Iterator[np.ndarray]:
    """Yield the iterates for ``normal(x) = right_side``, with `normal` Hermitian and positive semidefinite.

    The caller reports progress between steps, and may stop early. At least one iterate comes, each a new
    array. They end when the residual has fallen to `tolerance` times the right side.
    """
    x = np.zeros_like(right_side) if start is None else start
    residual = right_side if start is None else right_side - normal(start)
    small = tolerance**2 * inner_product(right_side, right_side)
    direction = np.zeros_like(right_side)
    size = 1.0
    for step in range(max(steps, 1)):
        scaled = residual if precondition is None else precondition(residual)
        size, size_before = inner_product(residual, scaled), size
        direction = scaled + (size / size_before) * direction if step else scaled
        response = normal(direction)
        curvature = inner_product(direction, response)
        if steps == 0 or size <= 0 or curvature <= 0:
            if step == 0:
                yield x.copy()
            return
        x = x + (size / curvature) * direction
        residual = residual - (size / curvature) * response
        yield x
        if inner_product(residual, residual) <= small:
            return


def run_solver(
    solver: Solver, weight: float, stop: StoppingRule, progress: Progress | None = None
) -> np.ndarray:
    """Return the solver's image for this weight."""
    return run_to_convergence(solver.iterates(weight, stop.steps), stop, progress)


def run_to_convergence(
    iterates: Iterator[np.ndarray], stop: StoppingRule, progress: Progress | None = None
) -> np.ndarray:
    """Return the last iterate before the rule stops the solver."""
    steps, tolerance = stop
    report = subprogress(progress)
    small_steps = 0
    last = next(iterates)
    for step, x in enumerate(iterates, 2):
        if tolerance:
            change = x - last
            small_steps = (
                small_steps + 1 if inner_product(change, change) < tolerance**2 * inner_product(x, x) else 0
            )
        last = x
        report((step / steps) ** 0.5)  # most runs end early
        if small_steps == 3:
            break
    return last


def inner_product(a: np.ndarray, b: np.ndarray) -> float:
    """Return the real part of the inner product of two arrays, summed in double precision.

    BLAS would leave its threads spinning on the cores that the operator needs next.
    """
    a, b = (np.ravel(v).view(v.real.dtype) for v in (a, b))
    return float(np.einsum("i,i->", a, b, dtype=np.float64))


def largest_eigenvalue(normal: Operator, start: np.ndarray, steps: int = 8) -> float:
    """Estimate, from below, the norm of a Hermitian positive semidefinite operator by Lanczos's method."""
    vector = start / inner_product(start, start) ** 0.5
    before = start
    beta = 0.0
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for step in range(steps):
        response = normal(vector)
        tridiagonal[step, step] = alpha = inner_product(vector, response)
        response = response - alpha * vector - beta * before
        tridiagonal[step + 1, step] = beta = inner_product(response, response) ** 0.5
        if beta <= 1e-6 * abs(alpha):
            break
        vector, before = response / beta, vector
    return float(np.linalg.eigvalsh(tridiagonal[:steps, :steps])[-1])
