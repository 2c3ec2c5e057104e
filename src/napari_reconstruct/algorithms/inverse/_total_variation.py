"""Total-variation reconstruction, for real or complex images of two or three axes, or a series of them.

It minimises ``|A x - b|^2 / 2 + weight * sum |grad x|`` by a primal-dual method whose primal step is taken
in a metric that the cosine transform diagonalises (near-circulant splitting). The metric absorbs the
``1 / frequency`` spectrum of a tomographic ``A^T A`` and all of the Laplacian, so that tens of steps do
what takes gradient methods hundreds.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..core import Progress, compiled, forward_dct, inlined, inverse_dct, laplacian_spectrum
from ._conjugate_gradients import inner_product
from ._problem import Problem

# These set the speed, not the minimum. They were fastest over phantoms and photographs, clean and noisy.
_TYPICAL_EDGE = 0.2  # a jump between pixels, as a fraction of the image's level
_TYPICAL_CHANGE = 0.05  # likewise, between frames
_CONSTRAINT_STEP = 0.3  # of the constraints, beside that of the gradient
_RELAXATION = 1.7
_CONTINUATION_STEPS, _MAX_CONTINUATION_STAGES = 12, 10  # of continuation


class PrimalDual:
    """The state of one problem. `constraints` and `time_weight` may be changed between calls.

    `bound` is a spectrum above that of the normal operator, and `level` the typical size of the image's values. Both
    set the speed, and not the result. With `has_time`, the first axis counts frames. Its differences are a term of
    their own, so that an edge in space does not make changes cheap.
    """

    def __init__(self, problem: Problem, bound: np.ndarray, level: float, has_time: bool = False) -> None:
        self.constraints = problem.constraints
        self._problem = problem
        self._level = level or 1.0
        self._bound = bound.astype(np.float32)
        self._residual = -problem.data
        self._image = np.zeros(bound.shape, problem.image_type)
        self._data_dual = np.zeros_like(problem.data)
        self._ndim = min(bound.ndim - has_time, 3)  # any further axes count separate volumes
        self.time_weight = 0.0
        volumes = self._as_volumes(self._image)
        self._gradient_dual = np.zeros((len(volumes), 3, *volumes.shape[1:]), volumes.dtype)
        self._time_dual = np.zeros_like(volumes[1:])  # the dual variable along time
        self._multiplier = np.zeros_like(self._image)
        self._weight = 0.0  # with continuation, that of the dual variables
        self._laplacian = laplacian_spectrum(bound.shape[-self._ndim :])
        frames = len(volumes) if has_time else 1
        self._in_time = laplacian_spectrum([frames]).reshape(-1, *[1] * (bound.ndim - 1))

    @classmethod
    def on(cls, problem: Problem, progress: Progress) -> "PrimalDual":
        solver = cls(problem, problem.estimate_bound(progress), problem.estimate_level())
        if problem.search.continuation:
            solver._weight = problem.search.continuation * problem.weight_unit(1.0) * problem.weight_scale
        return solver

    def iterates(self, weight: float, steps: int) -> Iterator[np.ndarray]:
        """Yield the image after each step. With continuation, the solver first comes down to the weight in stages.

        From zero, a small weight would jump to the inverse filter's noise, and take hundreds of steps to shed it.
        """
        if self._weight:
            for _ in range(_MAX_CONTINUATION_STAGES):
                if self._weight > 3.5 * weight:
                    self._rescale_duals(self._weight / 3)
                    deque(self._iterate(self._weight, _CONTINUATION_STEPS), maxlen=0)
            self._rescale_duals(weight or self._weight)
        return self._iterate(weight, steps)

    def _rescale_duals(self, weight: float) -> None:
        """They balance each other at the scale of the weight, and would push the image far off at another."""
        for dual in (self._data_dual, self._gradient_dual, self._multiplier):
            dual *= weight / self._weight
        self._weight = weight

    def _iterate(self, weight: float, steps: int) -> Iterator[np.ndarray]:
        """The data weights act as a preconditioner: they speed this up, and leave the minimum."""
        operator = self._problem.operator
        constraints = self.constraints
        root = np.sqrt(self._problem.data_weights, dtype=np.float32)
        gradient_step, constraint_step, inverse, data_rate = self._choose_step_sizes(weight)
        if not constraints:
            self._multiplier[...] = 0
        for _ in range(steps):
            gradient = np.ascontiguousarray(operator.adjoint(self._data_dual) + self._multiplier)
            self._add_divergences(self._as_volumes(gradient))
            spectrum = forward_dct(gradient) * inverse
            move = inverse_dct(spectrum)
            response = operator.forward(move)
            image = self._image - move
            extrapolated = image - move
            self._image -= _RELAXATION * move
            self._data_dual += data_rate * (self._residual - 2 * response - self._data_dual)
            self._residual -= _RELAXATION * response
            self._step_duals(self._as_volumes(extrapolated), gradient_step, weight)
            if constraints:
                self._multiplier += _RELAXATION * self._step_multiplier(extrapolated, constraint_step)
            # The bound is an estimate. A mode that breaks it grows until it rules a step, and shows here.
            weighed = root * response
            seen = inner_product(weighed, weighed)
            allowed = inner_product(self._bound * spectrum, spectrum)
            if seen > allowed > 0:
                self._bound *= 1.2 * seen / allowed
                gradient_step, constraint_step, inverse, data_rate = self._choose_step_sizes(weight)
            yield constraints.project(image)

    def _step_multiplier(self, image: np.ndarray, step: float) -> np.ndarray:
        """Return the change of the constraints' multiplier: ``step * (image - project(image + multiplier / step))``."""
        constraints = self.constraints
        change = -self._multiplier
        if constraints.low is not None:
            change = np.minimum(step * (image - constraints.low), change)
        if constraints.high is not None:
            change = np.maximum(step * (image - constraints.high), change)
        return change if constraints.support is None else np.where(constraints.support, change, step * image)

    @property
    def _time_step(self) -> float:
        return self.time_weight / (_TYPICAL_CHANGE * self._level)

    def _as_volumes(self, image: np.ndarray) -> np.ndarray:
        return image.reshape(-1, *(1,) * (3 - self._ndim), *image.shape[-self._ndim :])

    def _add_divergences(self, volumes: np.ndarray) -> None:
        for dual, volume in zip(self._gradient_dual, volumes, strict=True):
            _add_divergence(dual, volume)
        volumes[1:] += self._time_dual
        volumes[:-1] -= self._time_dual

    def _step_duals(self, volumes: np.ndarray, gradient_step: float, weight: float) -> None:
        for dual, volume in zip(self._gradient_dual, volumes, strict=True):
            _step_gradient_dual(dual, volume, gradient_step, weight)
        moved = self._time_dual + self._time_step * np.diff(volumes, axis=0)
        shrink = self.time_weight / np.maximum(np.abs(moved), max(self.time_weight, 1e-30))
        self._time_dual += _RELAXATION * (shrink * moved - self._time_dual)

    def _choose_step_sizes(self, weight: float) -> tuple[float, float, np.ndarray, np.ndarray]:
        data_weights = self._problem.data_weights
        typical = float(np.median(self._bound))
        usual = float(np.median(data_weights))
        gradient_step = float(max(weight / (_TYPICAL_EDGE * self._level), 1e-6 * typical / usual))
        constraint_step = _CONSTRAINT_STEP * gradient_step if self.constraints else 0.0
        data_step = min(max(gradient_step, self._time_step) / typical, 1 / usual)
        metric = data_step * self._bound + gradient_step * self._laplacian + constraint_step
        metric += self._time_step * self._in_time
        data_rate = _RELAXATION / (1 + 1 / (data_step * data_weights))
        return (
            gradient_step,
            constraint_step,
            (1 / metric).astype(np.float32),
            np.asarray(data_rate, np.float32),
        )


@compiled
def _step_gradient_dual(dual: np.ndarray, image: np.ndarray, step: float, weight: float) -> None:
    """Move the dual variable along the image's gradient, and keep its length within `weight`."""
    planes, rows, columns = image.shape
    relaxation = np.float32(_RELAXATION)
    size = np.float32(step)
    moved = np.empty((3, columns), dual.dtype)
    shrink = np.empty_like(image[0, 0].real)
    a = moved[0]
    b = moved[1]
    d = moved[2]
    for p in range(planes):
        for r in range(rows):
            # Each loop writes one array, so that it runs on vectors.
            here = image[p, r]
            _add_steps(a, dual[0, p, r], image[min(p + 1, planes - 1), r], here, size)
            _add_steps(b, dual[1, p, r], image[p, min(r + 1, rows - 1)], here, size)
            _add_steps(d, dual[2, p, r], here[1:], here, size)
            d[-1] = dual[2, p, r, -1]
            for c in range(columns):
                length = np.sqrt(_square(a[c]) + _square(b[c]) + _square(d[c]))
                shrink[c] = weight / length if length > weight else 1.0
            for axis in range(3):
                line = dual[axis, p, r]
                target = moved[axis]
                for c in range(columns):
                    line[c] += relaxation * (shrink[c] * target[c] - line[c])


@inlined
def _square(value: complex) -> float:
    """In double precision, since the data may have any unit."""
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@inlined
def _add_steps(
    out: np.ndarray, dual: np.ndarray, ahead: np.ndarray, here: np.ndarray, size: np.float32
) -> None:
    for c in range(len(ahead)):
        out[c] = dual[c] + size * (ahead[c] - here[c])


@compiled
def _add_divergence(dual: np.ndarray, image: np.ndarray) -> None:
    """Add the adjoint of the forward differences. The dual across the far edges is always zero."""
    planes, rows, columns = image.shape
    for p in range(planes):
        for r in range(rows):
            line = image[p, r]
            f0 = dual[0, p, r]
            f1 = dual[1, p, r]
            f2 = dual[2, p, r]
            before = dual[0, p - 1, r]
            above = dual[1, p, r - 1]
            for c in range(columns):
                line[c] += before[c] - f0[c] + above[c] - f1[c] - f2[c]
            for c in range(columns - 1):
                line[c + 1] += f2[c]
