"""The one judge of a fit.

Measurements overlap in what they see, so most sets of numbers are the measurements of no image at all. What
the best image leaves of them is noise if the set-up is right. Anything beyond the noise means that it is not,
and a set-up that leaves much less names the cause.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import Diagnostic, Remedy, make_warning, place_in_stack
from ._fit import POOR, SUSPICIOUS, Fit
from ._least_squares import Cosines, LeastSquares
from ._noise import rms
from ._problem import Problem

_CONVINCING = 0.5  # of the misfit, that another set-up may leave
# Of the data's spread, that held-back ones may be missed by. Where the noise is not known, it is part of that.
_UNPREDICTED, _UNPREDICTED_WITH_NOISE = 0.3, 0.6


class Suspect(NamedTuple):
    """Another set-up's misfit, and the end of a sentence that begins "They fit much better"."""

    misfit: float
    words: str
    remedy: Remedy | None = None


def verdict(
    fit: Fit, suspects: Callable[[], Iterable[Suspect]], what: str, advice: str, poor: float = POOR
) -> list[Diagnostic]:
    """Return a warning unless the data, which are `what`, fit as well as their noise lets them.

    `suspects` yields the likelier set-ups first, and is called only where there is something to explain. A
    later item of a stack gets no verdict of its own; `StackVerdict` picks the one that should.
    """
    if fit.share < SUSPICIOUS or not place_in_stack().is_first:
        return []
    best, left = None, fit
    for suspect in suspects():
        tried = fit._replace(misfit=suspect.misfit)
        if tried.excess < _CONVINCING * left.excess and tried.misfit < 0.8 * left.misfit:
            best, left = suspect, tried
            if left.share < SUSPICIOUS:
                break
    missed = f"Poor fit: no image gives these {what}, which leave {_percent(fit.share)} unexplained"
    if best is not None and (left.share < poor or math.isnan(fit.noise)):
        return [
            make_warning(
                "poor-fit-explained",
                f"{missed}. They fit much better ({_percent(left.share)}) {best.words}.",
                best.remedy,
            )
        ]
    if fit.share > poor and not math.isnan(fit.noise):
        return [make_warning("poor-fit", f"{missed} beyond their noise; {advice}.")]
    return []


def check_prediction(
    error: float, values: np.ndarray, noise: float, what: str, advice: str
) -> list[Diagnostic]:
    """Warn if an image misses the `values` by much of their spread. `error` is relative, and `noise` may be NaN."""
    is_noise_known = not math.isnan(noise)
    missed = Fit(error * rms(values), noise, max(float(values.std()), 0.2 * rms(values)))
    if missed.share <= (_UNPREDICTED if is_noise_known else _UNPREDICTED_WITH_NOISE):
        return []
    causes = "too few" if is_noise_known else "too few or too noisy"
    text = f"Poor fit: the image misses the {what} by {error:.0%}. They are {causes}, or the model is wrong; {advice}."
    return [make_warning("poor-fit-prediction", text)]


def least_misfit(problem: Problem, steps: int, scale: Fit, enough: float = SUSPICIOUS / 2) -> float:
    """Return the root mean square that least squares leaves, or one whose share on this `scale` is low `enough`."""
    operator, root = problem.operator, np.sqrt(problem.density, dtype=np.float32)
    unit = rms(problem.data) or 1.0  # squares of the data themselves might leave single precision's range
    problem = replace(problem, data=problem.data / unit)
    spectrum, misfit = problem.spectrum, math.inf
    whitening = None if spectrum is None else Cosines((spectrum**-0.5).astype(np.float32))
    for step, image in enumerate(LeastSquares(problem, whitening, tolerance=1e-6).iterates(0.0, steps), 1):
        if step % 5 == 0:
            before, misfit = misfit, unit * rms(root * (operator.forward(image) - problem.data))
            if scale._replace(misfit=misfit).share < enough or misfit > 0.97 * before:
                return misfit
    return unit * rms(root * (operator.forward(image) - problem.data))


def lowest(
    misfit_at: Callable[[float], float], step: float, reach: float, at_zero: float | None = None
) -> tuple[float, float]:
    """Return where, within `reach` of 0, a misfit is lowest, and its value. Its square is about a parabola there."""
    known = {0.0: misfit_at(0.0) if at_zero is None else at_zero}
    known |= {x: misfit_at(x) for x in (-step, step)}
    for _ in range(4):
        (a, fa), (b, fb), (c, fc) = sorted(
            (x, known[x] ** 2) for x in sorted(known, key=lambda x: known[x])[:3]
        )
        best = min(known, key=lambda x: known[x])
        left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
        is_valley = right > left
        x = (a + b) / 2 - left * (c - a) / (2 * (right - left)) if is_valley else best + 2 * (best - b)
        x = min(max(x, best - 2 * (c - a), -reach), best + 2 * (c - a), reach)
        if min(abs(x - other) for other in known) < 0.03 * step:
            break
        known[x] = misfit_at(x)
    best = min(known, key=lambda x: known[x])
    return best, known[best]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"
