"""The iterative methods: weighted least squares stopped early, and total variation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...core import Diagnostic, Progress, make_note, span
from ...inverse import (
    Choice,
    PatchPrior,
    Problem,
    Quadratic,
    Split,
    Stop,
    TotalVariation,
    choose_scale,
    choose_stop,
    converged,
    fitted,
    prefers_patches,
    rounded,
)
from .._options import Options
from ..encoding._encoding import Encoding
from ..encoding._grid import GridSampling

_STOPS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)
_FINAL, _TRIAL = Stop(150, 3e-4), Stop(40, 1e-3)
# Held-back samples leave holes near the centre, which a scan has not, and which total variation fills faster.
_ALLOWANCE = 0.15
_WITH_ROUGH_PHASE = -0.03  # the filter cannot take that off, and draws dark lines along it
# On a grid they lie on measured lines, which hardly see the noise that unfolding adds, and so ask for too little.
_UNFOLDING = 1.25


class Fitting(NamedTuple):
    """A method that fits the samples. `tune` chooses its tuned option, and `fit` also gives the residual."""

    fit: Callable[[Problem[Encoding], Options, Progress], tuple[np.ndarray, float]]
    tune: Callable[[Split[Encoding], Options, Progress], Choice[Options]]


def least_squares(problem: Problem[Encoding], steps: int, progress: Progress | None = None) -> np.ndarray:
    """Return the image after some steps of density-weighted conjugate gradients: CG-SENSE with several coils."""
    return converged(_iterates(problem, steps), 0, steps, progress)


def within(problem: Problem[Encoding], support: str) -> Problem[Encoding]:
    return replace(problem, operator=problem.operator.within(support))


def _iterates(problem: Problem[Encoding], steps: int) -> Iterator[np.ndarray]:
    return Quadratic().on(problem, tolerance=1e-5).iterates(0.0, steps)


def _fit_least_squares(
    problem: Problem[Encoding], options: Options, progress: Progress
) -> tuple[np.ndarray, float]:
    assert options.iterations
    problem = within(problem, options.support)
    image = least_squares(problem, options.iterations, progress)
    # Beyond the trajectory's rim the data say nothing, and what the solver puts there is noise.
    axes, encoding = range(-image.ndim, 0), problem.operator
    limited = fft.ifftn(fft.fftn(encoding.by_sets(image), axes=axes) * encoding.sampling.covered, axes=axes)
    return limited.reshape(image.shape), problem.residual(image)


def _tune_least_squares(split: Split[Encoding], options: Options, progress: Progress) -> Choice[Options]:
    """Go on for as long as held-back samples gain by it."""
    iterates, held = (
        _iterates(within(split.kept, options.support), _STOPS[-1]),
        within(split.held, options.support),
    )
    steps, error = choose_stop(iterates, _STOPS, held.error, patience=2, gain=0.01, progress=progress)
    return Choice(replace(options, iterations=steps), error)


def _fit_tv(problem: Problem[Encoding], options: Options, progress: Progress) -> tuple[np.ndarray, float]:
    assert options.regularization is not None
    solver = _solver(_prior(problem), problem, progress)
    image = fitted(
        solver, options.regularization, Stop(options.iterations) if options.iterations else _FINAL, progress
    )
    return image, problem.residual(image)


def _tune_tv(split: Split[Encoding], options: Options, progress: Progress) -> Choice[Options]:
    prior = _prior(split.kept)
    solver = _solver(prior, split.kept, progress)
    weight, error = choose_scale(
        0.03 * prior.level,
        1 / 2.5,
        (3e-5 * prior.level, 3 * prior.level),
        lambda weight, report: split.judge(fitted(solver, weight, _TRIAL, report)),
        progress=progress,
    )
    return Choice(replace(options, regularization=weight), error)


def _fit_patches(
    problem: Problem[Encoding], options: Options, progress: Progress
) -> tuple[np.ndarray, float]:
    assert options.regularization is not None
    image = _patch_prior(progress).fit(problem, options.regularization, options.iterations, progress)
    return image, problem.residual(image)


def _tune_patches(split: Split[Encoding], options: Options, progress: Progress) -> Choice[Options]:
    weight, error = _patch_prior(progress).tune(split, 0.01 * _prior(split.kept).level, None, progress)
    if isinstance(split.kept.operator.sampling, GridSampling) and len(split.kept.data) > 1:
        weight = rounded(_UNFOLDING * weight)
    return Choice(replace(options, regularization=weight), error)


def tv_or_patches(
    split: Split[Encoding], options: Options, notes: list[Diagnostic], progress: Progress
) -> Choice[Options]:
    own = replace(split)
    tv = _tune_tv(split, replace(options, method="tv"), span(progress, 0, 0.4))
    patch = _tune_patches(own, replace(options, method="patch"), span(progress, 0.4, 1))
    allowance = _WITH_ROUGH_PHASE if _has_rough_phase(split.best.image) else _ALLOWANCE
    best = patch if prefers_patches(split, own, allowance, notes) else tv
    notes.append(
        make_note(
            "method-chosen",
            f"Chose {best.candidate.method}. Held-back samples are missed by {tv.error:.2%} with tv, "
            f"{patch.error:.2%} with patch.",
        )
    )
    return best


def lightly_smoothed(problem: Problem[Encoding], progress: Progress) -> np.ndarray:
    """Return an image by total variation with a small weight, and no search."""
    prior = _prior(problem)
    solver = _solver(prior, problem, progress)
    fitted(solver, 0.03 * prior.level, Stop(15), span(progress, 0, 0.3))  # which fills gaps fast
    return fitted(solver, 0.005 * prior.level, _TRIAL, span(progress, 0.3, 1))


def _has_rough_phase(image: np.ndarray) -> bool:
    """Tell whether blurring by three pixels cancels half of the image in a twentieth of the object."""
    size = ndimage.gaussian_filter(np.abs(image), 3.0)
    cancels = np.abs(ndimage.gaussian_filter(image, 3.0)) < 0.5 * size
    return bool(np.square(size[cancels]).sum() > 0.05 * np.square(size).sum())


def _patch_prior(progress: Progress) -> PatchPrior:
    return PatchPrior(lambda problem: _solver(_prior(problem), problem, progress))


def _solver(prior: TotalVariation, problem: Problem[Encoding], progress: Progress) -> Any:
    return prior.on(problem, problem.operator.bound(problem.density, progress))


def _prior(problem: Problem[Encoding]) -> TotalVariation:
    size = np.abs(least_squares(problem, 1))
    return TotalVariation(float(np.quantile(size, 0.95)) or float(size.max()) or 1.0)


LEAST_SQUARES = Fitting(_fit_least_squares, _tune_least_squares)
TOTAL_VARIATION = Fitting(_fit_tv, _tune_tv)
PATCHES = Fitting(_fit_patches, _tune_patches)
