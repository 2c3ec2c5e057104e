"""The method for textured objects: least squares with a prior that is learned from the image's own patches."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core import Diagnostic, Progress, make_warning, span
from ...inverse import Choice, PatchPrior, Problem, Split, is_plainly_flat, rounded
from .._options import Options
from .._slice import Fitting
from ..geometry._rays import Rays
from . import _tv

_BLUR, _UNCONFIRMED = 3.0, 0.5  # pixels; the share of the detail's power
_CLEARLY = (
    2.0  # times what is left of the fitted rays; a smaller error is noise, which blurs and invents nothing
)
_BINS, _LEAST_RAYS = 8, 400
_TEMPER = 0.75  # the rays with the most photons still have the error of the pixel grid
_BY_CHANCE, _MOST = 0.3, 6.0  # of the logarithm of the variance, from the thinnest path to the thickest


def fit(problem: Problem[Rays], options: Options, progress: Progress) -> np.ndarray:
    assert options.regularization is not None
    weight = options.regularization * problem.operator.grid.pixel_size
    return _prior(options, progress).fit(problem, weight, options.iterations, progress)


def tune(
    split: Split[Rays], options: Options, progress: Progress, rival: Split[Rays] | None = None
) -> Choice[Options]:
    """Give up early where `rival`, which has judged the search of tv, will be preferred whatever the weight."""
    pixel, start = split.kept.operator.grid.pixel_size, 0.0
    usual = _tv.usual_weight(split)
    if options.nonnegative is None:
        start = 0.15
        signs = _tv.tune(replace(split), replace(options, regularization=usual), span(progress, 0, start))
        options = replace(options, nonnegative=signs.candidate.nonnegative)
    weight, error = _prior(options, progress).tune(
        split,
        usual * pixel,
        options.regularization and options.regularization * pixel,
        span(progress, start, 1),
        lambda: rival is not None and is_plainly_flat(rival, split),
    )
    if options.regularization is None:
        options = replace(options, regularization=rounded(weight / pixel))
    return Choice(options, error)


def about_texture(split: Split[Rays]) -> list[Diagnostic]:
    """Warn if the search's best image predicts held-back rays little better than a blurred copy does, noise apart."""
    image, error = split.best.image, split.best.error
    noise, blurred = split.kept.error(image), split.held.error(ndimage.gaussian_filter(image, _BLUR))
    if error**2 - noise**2 <= _UNCONFIRMED * (blurred**2 - noise**2) or error < _CLEARLY * noise:
        return []
    return [
        make_warning(
            "texture-unconfirmed",
            "Held-back rays confirm less than half of the fine detail, so the texture that patch draws may not be "
            "the object's; trust the coarse structure only, or scan more views.",
        )
    ]


def _prior(options: Options, progress: Progress) -> PatchPrior:
    return PatchPrior(
        lambda problem: _tv.solver_on(problem, options, progress), bool(options.nonnegative), by_counts
    )


def by_counts(problem: Problem[Rays], image: np.ndarray) -> Problem[Rays]:
    """Weigh each ray by the photons that got through, as far as what the image leaves of the rays bears that out.

    Their variance grows as exp(value), if the values are attenuation and the noise is that of photons. The rate is
    fitted, so that other units and other noise get what suits them. The values' own noise would bias the weights.
    """
    expected = problem.operator.forward(image)
    through = np.flatnonzero(expected > 0.1 * np.quantile(expected, 0.99))
    if len(through) < _LEAST_RAYS:
        return problem
    bins = np.array_split(through[np.argsort(expected[through])], _BINS)
    levels = np.array([expected[rays].mean() for rays in bins])
    misses = np.array([np.median(np.abs(problem.data[rays] - expected[rays])) for rays in bins])
    if misses.min() == 0 or (reach := np.ptp(levels)) == 0:
        return problem
    growth = np.polyfit((levels - levels[0]) / reach, 2 * np.log(misses), 1)[0]
    depth = np.clip((expected - levels[0]) / reach, 0, 2)
    counts = np.exp(-_TEMPER * np.clip(growth - _BY_CHANCE, 0, _MOST) * (depth - depth[through].mean()))
    return replace(problem, density=counts.astype(np.float32))


METHOD = Fitting(fit, tune)
