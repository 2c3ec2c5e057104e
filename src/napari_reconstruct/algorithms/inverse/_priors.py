"""What fills in where the measurements leave an image open. A prior that is written once serves every operator."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..core import Progress
from ._conjugate_gradients import conjugate_gradients, converged
from ._operators import LinearOperator
from ._primal_dual import PrimalDual
from ._problem import Problem


class Stop(NamedTuple):
    """A solver ends after `steps`, or once its image changes by less than `tolerance` in each of three."""

    steps: int
    tolerance: float = 0.0


class Solver(Protocol):
    """A prior on one problem. Each call goes on from the last, so a walk over weights is cheap."""

    def iterates(self, weight: float, steps: int) -> Iterator[np.ndarray]: ...


def fitted(solver: Solver, weight: float, stop: Stop, progress: Progress | None = None) -> np.ndarray:
    return converged(solver.iterates(weight, stop.steps), stop.tolerance, stop.steps, progress)


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """``weight * sum |grad x|``, for real or complex images of up to three axes.

    Attributes
    ----------
    level : float
        The typical size of the image's values. It sets the solver's speed, not its result.
    has_time : bool
        Whether a further, first axis counts frames. Its differences are a term of their own, with the solver's
        `time_weight`, so that an edge in space does not make changes cheap.
    """

    level: float
    nonnegative: bool = False
    has_time: bool = False

    def on(self, problem: Problem, bound: np.ndarray) -> PrimalDual:
        """`bound` is that of the problem's operator, or of one with more measurements."""
        return PrimalDual(problem, bound, self.level, self.nonnegative, bound.ndim - self.has_time)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``weight * |z|^2`` for the image ``root(z)``, which has the covariance ``root root^H`` if z is white.

    Attributes
    ----------
    root : LinearOperator, optional
        By default z is the image itself.
    curvature : ndarray, optional
        Roughly the diagonal of the data's normal matrix in z, as a preconditioner.
    """

    root: LinearOperator | None = None
    curvature: np.ndarray | None = None

    def on(self, problem: Problem, tolerance: float = 1e-7) -> Solver:
        return _LeastSquares(self, problem, tolerance)


class _LeastSquares:
    def __init__(self, prior: Quadratic, problem: Problem, tolerance: float) -> None:
        self._prior, self._problem, self._tolerance = prior, problem, tolerance
        self._last: np.ndarray | None = None

    def iterates(self, weight: float, steps: int) -> Iterator[np.ndarray]:
        root, curvature, density = self._prior.root, self._prior.curvature, self._problem.density
        operator = self._problem.operator if root is None else self._problem.operator @ root
        inverse = None if curvature is None else (1 / (curvature + weight)).astype(np.float32)

        def normal(z: np.ndarray) -> np.ndarray:
            response = operator.normal(z, density)
            return response + weight * z if weight else response

        for z in conjugate_gradients(
            normal,
            operator.adjoint(density * self._problem.data),
            steps=steps,
            start=self._last,
            precondition=None if inverse is None else lambda residual: inverse * residual,
            tolerance=self._tolerance,
        ):
            self._last = z
            yield z if root is None else root.forward(z)
