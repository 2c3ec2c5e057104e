"""Plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg, 2013): a denoiser in the place of a penalty.

ADMM alternates between fitting the data near the last clean image, and one pass of the denoiser: our patch filter, or
the user's function. It starts strong, which removes streaks, and weakens. It minimises nothing, so a run has a start,
which is an image by total variation, and a fixed length. The weight is in the unit of total variation's.

Both denoisers see real channels in units of the image's peak. A complex image has two, less its smooth phase.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..core import (
    InputError,
    Notes,
    Progress,
    UserFunction,
    forward_dct,
    inverse_dct,
    laplacian_spectrum,
    subprogress,
    with_progress,
)
from ._conjugate_gradients import StoppingRule, conjugate_gradients, run_solver
from ._constants import (
    ADMM_RELAXATION,
    ADMM_ROUNDS,
    ADMM_TRIAL_ROUNDS,
    CLEARLY_BETTER_PATCHES,
    DATA_STEPS,
    FINAL_DATA_STEPS,
    FINAL_PENALTY_AT_DC,
    FINAL_PENALTY_CORNER,
    FINAL_PENALTY_MAX,
    FIRST_DENOISER_NOISE,
    LAST_DENOISER_NOISE,
    MAX_WEIGHT_OVER_GUESS,
    NOISY_FRACTION_OF_PILOT,
    PATCH_GAIN_FROM_NOISE,
    PHASE_WIDTH,
    PIECEWISE_CONSTANT_ROUGHNESS,
    PIECEWISE_CONSTANT_TV_ROUGHNESS,
    ROUGHNESS_WIDTH,
    START_WEIGHT,
)
from ._cross_validation import BestCandidate, choose_scale, round_significant
from ._noise import rms
from ._operators import Denoiser
from ._priors import Prior, TotalVariation, with_sign
from ._problem import Problem, Split
from ._total_variation import PrimalDual

_START = StoppingRule(30)  # of the total-variation image that ADMM starts from


Step = Callable[[np.ndarray, np.ndarray, float, Progress], np.ndarray]  # also gets the last clean image


class PlugAndPlay(Prior):
    """For real or complex images."""

    larger_weight_bias = (
        0.007  # where weights predict about equally well, the larger wins, since it makes up less detail
    )

    def fit(self, problem: Problem, options: Any, progress: Progress) -> np.ndarray:
        problem, weight = with_sign(problem, options), options.regularization * problem.weight_scale
        start = run_solver(
            PrimalDual.on(problem, progress), START_WEIGHT * weight, _START, subprogress(progress, 0, 0.2)
        )
        problem = self.reweight(problem, start)
        rounds = options.iterations or ADMM_ROUNDS
        image = _run_admm(problem, options, start, weight, rounds, subprogress(progress, 0.2, 1))
        return self.restore_faint(
            problem,
            image,
            _compute_rho(weight, LAST_DENOISER_NOISE, _estimate_peak(start)),
            subprogress(progress, 1, 1),
        )

    def restore_faint(
        self, problem: Problem, image: np.ndarray, last_rho: float, progress: Progress
    ) -> np.ndarray:
        """The denoiser takes small, faint features for noise. Give back what the data still hold of them."""
        relative_rho = np.minimum(
            FINAL_PENALTY_AT_DC + (laplacian_spectrum(image.shape) / FINAL_PENALTY_CORNER) ** 2,
            FINAL_PENALTY_MAX,
        )
        rho = (last_rho * relative_rho).astype(np.float32)
        image = _enforce_data_consistency(
            problem, problem.backproject(), image, rho, image, FINAL_DATA_STEPS, subprogress(progress, 1, 1)
        )
        return problem.constraints.project(image)

    def tune(self, split: Split, options: Any, progress: Progress) -> BestCandidate[Any]:
        """Choose the weight by short runs from one start. Give up early where the baseline will win anyway."""
        if options.nonnegative is None:
            options = replace(options, nonnegative=_choose_sign(split, options, subprogress(progress, 0, 0)))
        training = with_sign(split.training, options)
        scale = split.training.weight_scale
        given = options.regularization
        solver = PrimalDual.on(training, progress)
        usual = self.choose_start(split, options, subprogress(progress, 0, 0)) * scale
        start = run_solver(
            solver,
            usual if given is None else START_WEIGHT * given * scale,
            _START,
            subprogress(progress, 0, 0.1),
        )
        if given is None:
            guess = 0.6 * _guess_weight_from_noise(split, start) or usual
            start = run_solver(
                solver,
                START_WEIGHT * guess,
                StoppingRule(_START.steps // 2),
                subprogress(progress, 0.1, 0.15),
            )
        training = self.reweight(training, start)

        def error_of(weight: float, report: Progress) -> float:
            return split.validate(
                _run_admm(
                    training, options, start, weight * split.training_fraction**0.5, ADMM_TRIAL_ROUNDS, report
                )
            )

        if given is not None:
            return BestCandidate(options, error_of(given * scale, subprogress(progress, 0.15, 1)))
        weight, _ = choose_scale(
            guess,
            2.0,
            (guess / 300, guess * MAX_WEIGHT_OVER_GUESS),
            lambda weight, report: (
                error_of(weight, report) * max(guess / weight, 1) ** self.larger_weight_bias
            ),
            gain=0.002,
            gives_up=lambda _: self.is_beaten(split),
            progress=subprogress(progress, 0.15, 1),
        )
        return BestCandidate(
            replace(options, regularization=round_significant(weight / scale)), split.best.error
        )

    def choose_start(self, split: Split, options: Any, progress: Progress) -> float:
        """Return the weight of total variation whose residual gives the first guess at the noise."""
        return split.usual_weight()

    def reweight(self, problem: Problem, image: np.ndarray) -> Problem:
        """Return the problem with data weights that suit the noise in this image's residual."""
        return problem

    def is_beaten(self, split: Split) -> bool:
        """Tell whether the object is so flat that no other weight would make this prior the choice."""
        if split.baseline is None:
            return False
        return (
            _measure_roughness(split.baseline.best.image) + _measure_roughness(split.best.image)
            < PIECEWISE_CONSTANT_ROUGHNESS / 2
        )

    def is_preferred(self, split: Split, error: float, best_error: float, notes: Notes) -> bool:
        return is_patch_prior_suitable(split, -PATCH_GAIN_FROM_NOISE, notes) and super().is_preferred(
            split, error, best_error, notes
        )


class CautiousPlugAndPlay(PlugAndPlay):
    """For an unknown operator. If that blurs, least squares amplifies noise that no held-out measurement shows."""

    larger_weight_bias = 0.02  # set on the development cases of benchmarks/solve.py

    def choose_start(self, split: Split, options: Any, progress: Progress) -> float:
        by_tv = (
            split.baseline.choice
            if split.baseline
            else TotalVariation().tune(replace(split), options, progress)
        )
        return by_tv.candidate.regularization

    def restore_faint(
        self, problem: Problem, image: np.ndarray, last_rho: float, progress: Progress
    ) -> np.ndarray:
        return image


def is_patch_prior_suitable(split: Split, allowance: float, notes: Notes) -> bool:
    """Tell whether the object is textured, and patches miss by at most the fraction `allowance` more than tv.

    Cross-validation favours patches even on piecewise-constant objects, where total variation is up to 4 dB better.
    So the roughness of the two trial images counts too.
    """
    assert split.baseline is not None
    by_tv = split.baseline.best
    by_patches = split.best
    of_tv = _measure_roughness(by_tv.image)
    of_patches = _measure_roughness(by_patches.image)
    if of_tv + of_patches < PIECEWISE_CONSTANT_ROUGHNESS or (
        of_tv < PIECEWISE_CONSTANT_TV_ROUGHNESS and by_patches.error > CLEARLY_BETTER_PATCHES * by_tv.error
    ):
        notes.note(
            "piecewise-constant", "The object is piecewise constant, which suits tv better than patch."
        )
        return False
    return by_patches.error < (1 + allowance) * by_tv.error


def _choose_sign(split: Split, options: Any, progress: Progress) -> bool:
    """Tell whether total variation keeps the image at or above zero."""
    if split.baseline is not None:
        return split.baseline.choice.candidate.nonnegative
    trial = replace(options, regularization=split.usual_weight())
    return TotalVariation().tune(replace(split), trial, progress).candidate.nonnegative


def _run_admm(
    problem: Problem, options: Any, start: np.ndarray, weight: float, rounds: int, progress: Progress
) -> np.ndarray:
    peak = _estimate_peak(start)
    backprojection = problem.backproject()
    denoise = make_denoiser(options.method, start, peak)
    fit = start
    clean = start
    multiplier = np.zeros_like(start)
    for noise, report in with_progress(
        np.geomspace(FIRST_DENOISER_NOISE, LAST_DENOISER_NOISE, rounds).tolist(), progress
    ):
        rho = _compute_rho(weight, noise, peak)
        fit = _enforce_data_consistency(
            problem,
            backprojection,
            clean - multiplier / rho,
            rho,
            fit,
            DATA_STEPS,
            subprogress(report, 0, 0.5),
        )
        noisy = ADMM_RELAXATION * fit + (1 - ADMM_RELAXATION) * clean + multiplier / rho
        clean = problem.constraints.project(denoise(noisy, clean, noise, subprogress(report, 0.5, 1)))
        multiplier = rho * (noisy - clean)
    return clean


def _compute_rho(weight: float, noise: float, peak: float) -> float:
    return max(weight * LAST_DENOISER_NOISE / (noise**2 * peak), 1e-20)


def _guess_weight_from_noise(split: Split, image: np.ndarray) -> float:
    """Return the weight for which ADMM's last rho is the data's noise variance over the denoiser's.

    The training residual underestimates the noise and the validation residual overestimates it, so their product
    stands for its variance. This only starts the search, which begins somewhat below it.
    """
    training, validation = (
        rms(np.sqrt(p.data_weights) * (p.operator.forward(image) - p.data))
        for p in (split.training, split.validation)
    )
    return training * validation / (LAST_DENOISER_NOISE * _estimate_peak(image))


def _enforce_data_consistency(
    problem: Problem,
    backprojection: np.ndarray,
    target: np.ndarray,
    rho: np.ndarray | float,
    start: np.ndarray,
    steps: int,
    progress: Progress,
) -> np.ndarray:
    """Step towards the minimum of ``|A x - b|^2 + rho |x - target|^2``. `rho` may differ for each cosine."""
    curvature = rho + (1.0 if problem.spectrum is None else problem.spectrum)

    def times(factors: np.ndarray | float, image: np.ndarray) -> np.ndarray:
        if isinstance(factors, float):
            return factors * image
        return inverse_dct(factors.astype(np.float32) * forward_dct(image))

    def normal(image: np.ndarray) -> np.ndarray:
        progress(0.0)
        return problem.operator.normal(image, problem.data_weights) + times(rho, image)

    right_side = backprojection + times(rho, target)
    precondition = partial(times, 1 / curvature)
    *_, image = conjugate_gradients(normal, right_side, steps=steps, start=start, precondition=precondition)
    return image


def _estimate_peak(image: np.ndarray) -> float:
    size = np.abs(image)
    return max(float(np.quantile(size, 0.995)), 0.1 * float(size.max())) or 1.0


def _measure_roughness(image: np.ndarray) -> float:
    """Return the object's usual slope over that of its edges."""
    size = np.abs(image).astype(float)
    if min(size.shape) < 2 or not size.any():
        return 0.0
    size /= size.max()
    slope = np.linalg.norm(np.gradient(size), axis=0)[ndimage.gaussian_filter(size, 2) > 0.05]
    quantile = min(0.5 * max(size.shape) / ROUGHNESS_WIDTH, 0.6)  # edges take up most of a small image
    return float(np.quantile(slope, quantile) * slope.sum() / np.square(slope).sum()) if slope.any() else 0.0


class _Sizes(NamedTuple):
    patch: tuple[int, ...]
    steps: tuple[int, ...]
    window: tuple[int, ...]
    similar: int


_SIZES = {2: _Sizes((7, 7), (5, 5), (21, 32), 32), 3: _Sizes((4, 4, 4), (3, 3, 3), (5, 7, 16), 32)}


class _Channels:
    """Between an image like `start` and its channels."""

    def __init__(self, start: np.ndarray, peak: float) -> None:
        is_complex = np.iscomplexobj(start)
        phase = np.exp(1j * np.angle(ndimage.gaussian_filter(start, PHASE_WIDTH))) if is_complex else 1
        self._unit = np.asarray(peak * phase, start.dtype)

    def split(self, image: np.ndarray) -> np.ndarray:
        scaled = image / self._unit
        return np.stack([scaled.real, scaled.imag]) if np.iscomplexobj(scaled) else scaled[np.newaxis]

    def join(self, channels: np.ndarray) -> np.ndarray:
        return self._unit * (channels[0] if len(channels) == 1 else channels[0] + 1j * channels[1])


def make_denoiser(method: str, start: np.ndarray, peak: float) -> Step:
    """Return the denoising step for one run of ADMM, which starts from this image."""
    channels = _Channels(start, peak)
    if isinstance(method, UserFunction):
        return partial(_call_user, method.function, channels)
    return _PatchFilter(start.shape, channels)


class _PatchFilter:
    """Similar patches are sought anew in every second round, on a lattice that moves."""

    def __init__(self, shape: tuple[int, ...], channels: _Channels) -> None:
        self._channels = channels
        self._sizes = _SIZES[len(shape)]
        self._done = 0

    def __call__(self, noisy: np.ndarray, last: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
        # Importing these runs a test kernel, for which methods without kernels need not wait.
        from ..patches import PatchGroups, PatchSearch

        split = self._channels.split
        sizes = self._sizes
        if self._done % 2 == 0:
            search = PatchSearch.within(last.shape, sizes.patch, sizes.window)
            shifts = [self._done // 2 * (2 + axis) for axis in range(last.ndim)]
            self._groups = PatchGroups.of(
                split(last)[:1], search, sizes.similar, sizes.steps, shifts, subprogress(progress, 0, 0.2)
            )
        self._done += 1
        pilot = split(last + NOISY_FRACTION_OF_PILOT * (noisy - last))
        return self._channels.join(
            self._groups.filtered(split(noisy), pilot, noise**2, progress=subprogress(progress, 0.2, 1))
        )


def _call_user(
    denoiser: Denoiser,
    channels: _Channels,
    noisy: np.ndarray,
    _: np.ndarray,
    noise: float,
    progress: Progress,
) -> np.ndarray:
    parts = channels.split(noisy)
    for part in parts:
        try:
            clean = np.asarray(denoiser(part.copy(), noise))
        except TypeError as error:
            raise InputError(
                f"The denoiser cannot be called as denoiser(image, sigma) ({error}); wrap it in a function that can."
            ) from error
        if clean.shape != part.shape or clean.dtype.kind != "f":
            raise InputError(
                f"The denoiser gave {clean.dtype} of shape {clean.shape} for an image of shape {part.shape}; "
                "let it return an array of floating-point values of that shape, such as a Result's image."
            )
        if not np.isfinite(clean).all():
            raise InputError("The denoiser gave NaN or infinite values; let it return finite ones.")
        part[...] = clean
    progress(1.0)
    return channels.join(parts)
