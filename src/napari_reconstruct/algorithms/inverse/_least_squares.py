"""Least squares with a quadratic penalty: by conjugate gradients, and under constraints by ADMM around those."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core import forward_dct, inverse_dct
from ._conjugate_gradients import conjugate_gradients
from ._constants import SUSPICIOUS_FIT
from ._noise import ResidualStatistics, rms
from ._operators import LinearOperator
from ._problem import Problem

_INNER_STEPS = 5  # of conjugate gradients, in each step of ADMM
_IMBALANCE = 5.0  # between ADMM's relative residuals, beyond which rho is doubled or halved (Wohlberg, 2017)


@dataclass(frozen=True, eq=False)
class ScaledDct(LinearOperator):
    """From the coefficients of the orthonormal cosines to the image, each with a gain."""

    gains: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.gains.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return inverse_dct(self.gains * image)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.gains * forward_dct(data)


class LeastSquares:
    """Minimises ``|A x - b|^2 + weight * |z|^2`` for the image ``x = root(z)``. Each call goes on from the last.

    If z is white, the image has the covariance ``root root^H``. By default z is the image itself. Where z holds
    cosine coefficients, `variances` is about the diagonal of ``root^H root``, and gives a preconditioner.
    """

    def __init__(
        self,
        problem: Problem,
        root: LinearOperator | None = None,
        variances: np.ndarray | None = None,
        tolerance: float = 1e-7,
    ) -> None:
        self._problem = problem
        self._root = root
        self._variances = variances
        self._tolerance = tolerance
        self._last: np.ndarray | None = None

    def iterates(self, weight: float, steps: int) -> Iterator[np.ndarray]:
        backprojection = self._problem.backproject()
        if self._problem.constraints:
            return self._iterate_within_constraints(backprojection, weight, steps)
        return self._iterate(backprojection, weight, 0.0, steps)

    def _iterate(self, right_side: np.ndarray, weight: float, rho: float, steps: int) -> Iterator[np.ndarray]:
        """Yield the images of conjugate gradients on the normal equations, with `rho` added to ``A^H A``."""
        problem = self._problem
        root = self._root
        inverse = None
        if self._variances is not None:
            inverse = (1 / (self._variances * (problem.spectrum + rho) + weight)).astype(np.float32)  # type: ignore[operator]

        def normal(z: np.ndarray) -> np.ndarray:
            image = z if root is None else root.forward(z)
            response = problem.operator.normal(image, problem.data_weights)
            if rho:
                response = response + rho * image
            if root is not None:
                response = root.adjoint(response)
            return response + weight * z if weight else response

        for z in conjugate_gradients(
            normal,
            right_side if root is None else root.adjoint(right_side),
            steps=steps,
            start=self._last,
            precondition=None if inverse is None else lambda residual: inverse * residual,
            tolerance=self._tolerance,
        ):
            self._last = z
            yield z if root is None else root.forward(z)

    def _iterate_within_constraints(
        self, backprojection: np.ndarray, weight: float, steps: int
    ) -> Iterator[np.ndarray]:
        spectrum = self._problem.spectrum
        project = self._problem.constraints.project
        rho = 1.0 if spectrum is None else float(np.median(spectrum))
        *_, fit = self._iterate(backprojection, weight, 0.0, _INNER_STEPS)
        image = project(fit)
        multiplier = np.zeros_like(fit)
        for _ in range(steps):
            *_, fit = self._iterate(backprojection + rho * image - multiplier, weight, rho, _INNER_STEPS)
            before = image
            image = project(fit + multiplier / rho)
            multiplier = multiplier + rho * (fit - image)
            yield image
            primal = rms(fit - image) * rms(multiplier)
            dual = rho * rms(image - before) * rms(image)
            if max(primal, dual) > _IMBALANCE * min(primal, dual) and multiplier.any():
                rho *= 2.0 if primal > dual else 0.5


def least_squares_residual(
    problem: Problem, steps: int, scale: ResidualStatistics, enough: float = SUSPICIOUS_FIT / 2
) -> float:
    """Return the root mean square residual of least squares.

    It stops early once the unexplained fraction, with the noise and signal of `scale`, is low `enough`.
    """
    operator = problem.operator
    root = np.sqrt(problem.data_weights, dtype=np.float32)
    unit = rms(problem.data) or 1.0  # squares of the data themselves might leave single precision's range
    problem = replace(problem, data=problem.data / unit)
    spectrum = problem.spectrum
    residual = math.inf
    whitening = None if spectrum is None else ScaledDct((spectrum**-0.5).astype(np.float32))
    for step, image in enumerate(LeastSquares(problem, whitening, tolerance=1e-6).iterates(0.0, steps), 1):
        if step % 5 == 0:
            before = residual
            residual = unit * rms(root * (operator.forward(image) - problem.data))
            if scale._replace(residual=residual).unexplained_fraction < enough or residual > 0.97 * before:
                return residual
    return unit * rms(root * (operator.forward(image) - problem.data))
