"""The patch prior: a denoiser in the place of a penalty (Venkatakrishnan, Bouman and Wohlberg's plug-and-play).

ADMM alternates between fitting the data near the last clean image, and one pass of the patch filter. The filter
starts strong, which removes streaks, and weakens. It minimises nothing, so a run has a start and a fixed length.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, from_cosines, laplacian_spectrum, span, to_cosines
from ._conjugate_gradients import conjugate_gradients
from ._noise import rms
from ._priors import Solver, Stop, fitted
from ._problem import Problem, Split
from ._tuning import Choice, choose_scale

_ROUNDS, _TRIAL_ROUNDS = 20, 16
_OWN = 0.5  # the share of the noisy image in the pilot; with all of it, noise that a weak prior lets in feeds on itself
_FIRST_NOISE, _LAST_NOISE = 0.08, 0.035  # what the filter assumes, as shares of the image's peak
_START, _START_WEIGHT = Stop(30), 0.2  # of total variation; its weight is this share of ours
_DATA_STEPS, _LAST_STEPS, _RELAXATION = 3, 8, 1.5
# The last step's spring, over the rounds': loose for coarse cosines, and stiff from this squared frequency on.
_LOOSEST, _STIFFEST, _CORNER = 0.02, 3.0, 1.3
_TILT = 0.007  # where weights predict about equally well, the larger wins, since it makes up less detail
_HEAVIEST = (
    4.5  # times the guess; under more, a trial hardly leaves its start, and so hides what a fit would lose
)
_PHASE_WIDTH = 3.0  # pixels


class _Sizes(NamedTuple):
    patch: tuple[int, ...]
    steps: tuple[int, ...]
    window: tuple[int, ...]
    similar: int


_SIZES = {2: _Sizes((7, 7), (5, 5), (21, 32), 32), 3: _Sizes((4, 4, 4), (3, 3, 3), (5, 7, 16), 32)}


@dataclass(frozen=True, eq=False)
class PatchPrior:
    """For real or complex images of two or three axes. Its weight is in the unit of total variation's.

    Attributes
    ----------
    starter : callable
        From a problem to the solver of total variation on it, whose image the rounds start from.
    weighed : callable, optional
        From a problem and that image to the problem with a density that suits its noise.
    """

    starter: Callable[[Problem], Solver]
    nonnegative: bool = False
    weighed: Callable[[Problem, np.ndarray], Problem] = lambda problem, _: problem

    def fit(self, problem: Problem, weight: float, rounds: int | None, progress: Progress) -> np.ndarray:
        start = fitted(self.starter(problem), _START_WEIGHT * weight, _START, span(progress, 0, 0.2))
        problem = self.weighed(problem, start)
        image = self._refined(problem, start, weight, rounds or _ROUNDS, span(progress, 0.2, 1))
        return self._with_faint_features(
            problem, image, _pull(weight, _LAST_NOISE, _peak(start)), span(progress, 1, 1)
        )

    def tune(
        self,
        split: Split,
        usual: float,
        given: float | None,
        progress: Progress,
        is_beaten: Callable[[], bool] = lambda: False,
    ) -> Choice[float]:
        """Choose the weight by short runs from one start. `usual` is a weight that might suit total variation."""
        solver, weight = self.starter(split.kept), given
        start = fitted(
            solver, usual if given is None else _START_WEIGHT * given, _START, span(progress, 0, 0.1)
        )
        if weight is None:
            weight = 0.6 * _balanced(split, start) or usual
            start = fitted(solver, _START_WEIGHT * weight, Stop(_START.steps // 2), span(progress, 0.1, 0.15))
        kept = self.weighed(split.kept, start)

        def error_of(weight: float, report: Progress) -> float:
            return split.judge(self._refined(kept, start, weight * split.share**0.5, _TRIAL_ROUNDS, report))

        if given is not None:
            return Choice(given, error_of(given, span(progress, 0.15, 1)))
        guess = weight
        weight, _ = choose_scale(
            guess,
            2.0,
            (guess / 300, guess * _HEAVIEST),
            lambda weight, report: error_of(weight, report) * max(guess / weight, 1) ** _TILT,
            gain=0.002,
            gives_up=lambda _: is_beaten(),
            progress=span(progress, 0.15, 1),
        )
        return Choice(weight, split.best.error)

    def _refined(
        self, problem: Problem, start: np.ndarray, weight: float, rounds: int, progress: Progress
    ) -> np.ndarray:
        # Importing these runs a test kernel, for which methods without kernels need not wait.
        from ..patches import Grouping, Search

        operator, peak, sizes = problem.operator, _peak(start), _SIZES[start.ndim]
        search, parts = Search.within(start.shape, sizes.patch, sizes.window), _Parts.of(start, peak)
        seen = operator.adjoint(problem.density * problem.data)
        fit, clean, multiplier = start, start, np.zeros_like(start)
        for done, noise in enumerate(np.geomspace(_FIRST_NOISE, _LAST_NOISE, rounds).tolist()):
            report = span(progress, done / rounds, (done + 1) / rounds)
            pull = _pull(weight, noise, peak)
            fit = _near(
                problem, seen, clean - multiplier / pull, pull, fit, _DATA_STEPS, span(report, 0, 0.5)
            )
            noisy = _RELAXATION * fit + (1 - _RELAXATION) * clean + multiplier / pull
            if done % 2 == 0:
                shifts = [done // 2 * (2 + axis) for axis in range(start.ndim)]
                guide = parts.split(clean)[:1]
                groups = Grouping.of(
                    guide, search, sizes.similar, sizes.steps, shifts, span(report, 0.5, 0.6)
                )
            pilot = parts.split(clean + _OWN * (noisy - clean))
            clean = parts.joined(
                groups.filtered(parts.split(noisy), pilot, noise**2, progress=span(report, 0.6, 1))
            )
            if self.nonnegative:
                clean = np.maximum(clean, 0)
            multiplier = pull * (noisy - clean)
        return clean

    def _with_faint_features(
        self, problem: Problem, image: np.ndarray, pull: float, progress: Progress
    ) -> np.ndarray:
        """The filter takes small, faint features for noise. Give back what the data still hold of them."""
        spring = np.minimum(_LOOSEST + (laplacian_spectrum(image.shape) / _CORNER) ** 2, _STIFFEST)
        seen = problem.operator.adjoint(problem.density * problem.data)
        image = _near(problem, seen, image, (pull * spring).astype(np.float32), image, _LAST_STEPS, progress)
        return np.maximum(image, 0) if self.nonnegative else image


def _pull(weight: float, noise: float, peak: float) -> float:
    return max(weight * _LAST_NOISE / (noise**2 * peak), 1e-20)


def _balanced(split: Split, image: np.ndarray) -> float:
    """Return the weight that suits noise as strong as what the image leaves of the data."""
    kept, held = (
        rms(np.sqrt(p.density) * (p.operator.forward(image) - p.data)) for p in (split.kept, split.held)
    )
    return kept * held / (_LAST_NOISE * _peak(image))


def _near(
    problem: Problem,
    seen: np.ndarray,
    target: np.ndarray,
    pull: np.ndarray | float,
    start: np.ndarray,
    steps: int,
    progress: Progress,
) -> np.ndarray:
    """Step towards the image that fits the data, with a spring to `target`. `pull` may differ for each cosine."""
    operator = problem.operator
    curvature = pull + (1.0 if operator.spectrum is None else operator.spectrum)

    def times(factors: np.ndarray | float, image: np.ndarray) -> np.ndarray:
        if isinstance(factors, float):
            return factors * image
        return from_cosines(factors.astype(np.float32) * to_cosines(image))

    def normal(image: np.ndarray) -> np.ndarray:
        progress(0.0)
        return operator.normal(image, problem.density) + times(pull, image)

    *_, image = conjugate_gradients(
        normal,
        seen + times(pull, target),
        steps=steps,
        start=start,
        precondition=partial(times, 1 / curvature),
    )
    return image


class _Parts(NamedTuple):
    """An image as the filter takes it: real channels, in units of its peak, with a smooth phase taken off."""

    unit: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, peak: float) -> "_Parts":
        phase = (
            np.exp(1j * np.angle(ndimage.gaussian_filter(image, _PHASE_WIDTH)))
            if np.iscomplexobj(image)
            else 1
        )
        return cls(np.asarray(peak * phase, image.dtype))

    def split(self, image: np.ndarray) -> np.ndarray:
        scaled = image / self.unit
        return np.stack([scaled.real, scaled.imag]) if np.iscomplexobj(scaled) else scaled[np.newaxis]

    def joined(self, channels: np.ndarray) -> np.ndarray:
        return self.unit * (channels[0] if len(channels) == 1 else channels[0] + 1j * channels[1])


def _peak(image: np.ndarray) -> float:
    size = np.abs(image)
    return max(float(np.quantile(size, 0.995)), 0.1 * float(size.max())) or 1.0
