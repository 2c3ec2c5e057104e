"""The iterative methods: weighted least squares stopped early, and total variation."""

from typing import Any

import numpy as np
from scipy import fft

from ..core._conjugate_gradients import largest_eigenvalue, settled
from ..core._holdout import choose, choose_scale, relative_error
from ..core._progress import Progress, span
from ..core._result import Result
from ..core._total_variation import Measurement, TotalVariation
from ._encoding import Encoding

_STOPS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)


def least_squares(model: Encoding, settings: dict[str, Any], progress: Progress) -> Result:
    """Run conjugate gradients (CG-SENSE with several coils) for as long as held-back samples gain by it."""
    model, steps, scores, start = model.within(settings["support"]), settings["iterations"], {}, 0.0
    if steps is None:
        kept, held = model.split()
        iterates, start = enumerate(kept.least_squares(_STOPS[-1]), 1), 0.6

        def error_after(stop: int, report: Progress) -> float:
            for done, image in iterates:
                report(0.0)
                if done == stop:
                    return held.error(image)
            return np.inf if stop > 1 else 0.0  # the solver had converged before

        steps, scores["held_back_error"] = choose(
            _STOPS, error_after, patience=2, gain=0.01, progress=span(progress, 0, start)
        )
    image = settled(model.least_squares(steps), 0, steps, span(progress, start, 1))
    scores["residual"] = relative_error(model.forward(image), model.data)
    # Beyond the trajectory's rim the data say nothing, and what the solver puts there is noise.
    image = fft.ifftn(fft.fftn(image) * model.sampling.covered)
    return Result(image, {"iterations": steps}, scores)


def total_variation(model: Encoding, settings: dict[str, Any], progress: Progress) -> Result:
    """Fit with a total-variation penalty, whose weight predicts held-back samples best."""
    weight, scores, start = settings["regularization"], {}, 0.0
    first = next(model.least_squares(1))
    level = float(np.quantile(np.abs(first), 0.95)) or float(np.abs(first).max()) or 1.0
    noise = np.random.default_rng(0).standard_normal(first.shape, np.float32).astype(np.complex64)

    def reporting_normal(image: np.ndarray) -> np.ndarray:
        progress(0.0)
        return model.normal(image)

    bound = np.full(first.shape, 1.1 * largest_eigenvalue(reporting_normal, noise) or 1.0)

    def solver(part: Encoding) -> TotalVariation:
        return TotalVariation(Measurement(part.forward, part.adjoint, bound, part.density), part.data, level)

    if weight is None:
        kept, held = model.split()
        trial, start = solver(kept), 0.65
        weight, scores["held_back_error"] = choose_scale(
            0.03 * level,
            1 / 2.5,
            (3e-5 * level, 3 * level),
            lambda w, report: held.error(settled(trial.iterates(w, steps=40), 1e-3, 40, report)),
            progress=span(progress, 0, start),
        )
    steps = settings["iterations"] or 150
    iterates = solver(model).iterates(weight, steps=steps)
    image = settled(iterates, 0 if settings["iterations"] else 3e-4, steps, span(progress, start, 1))
    scores["residual"] = relative_error(model.forward(image), model.data)
    return Result(image, {"regularization": weight}, scores)
