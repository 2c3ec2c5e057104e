"""The reconstruction of one calibrated frame by any method, and its uncertainty map."""

import functools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core import Notes, Progress, Remedy, make_warning, stage, subprogress
from ..inverse import (
    ReferenceImage,
    Solution,
    estimate_uncertainty,
    estimate_white_noise,
    relative_error,
    solve_problem,
)
from ._data import Frame
from ._options import MriOptions
from .encoding._encoding import Fourier, MriProblem, encode, restrict_to_support, solve_least_squares
from .encoding._sampling import GridSampling, Sampling
from .methods._cartesian import complete_partial_fourier
from .methods._gridding import DirectMethod
from .methods._iterative import limit_to_sampled
from .preparation._coils import Coils
from .preparation._kspace_center import choose_support, estimate_kspace_noise, has_signal_in_corners
from .preparation._sensitivity_maps import estimate_smooth_maps, root_sum_of_squares
from .preparation._whitening_and_compression import mix_coils

_AUTO_PRIORS = ("tv", "patch")  # between which auto chooses, where it needs a prior
_OUTSIDE_SUPPORT_WARNING = make_warning(
    "object-outside-support",
    "The samples show signal outside the inscribed disc, which the disc support has erased from the image; set "
    "`support` to square.",
    Remedy("Keep the corners", {"support": "square"}),
)


def reconstruct_frame(
    frame: Frame, coils: Coils, options: MriOptions, progress: Progress, check: bool
) -> Solution:
    """Return the image of a frame, with the coils combined."""
    fit_end = 0.4 if options.uncertainty and check else 1.0  # of the progress
    samples = mix_coils(coils.mixing, frame.samples)
    report = stage("Reconstructing", progress, 0, fit_end)
    solution = solve_coil_images(frame.sampling, samples, coils, options, report, check)
    method = solution.options.algorithm
    image = coils.combine(solution.image, method)
    if options.kspace:
        solution.maps["kspace"] = image[np.newaxis] if method.is_iterative else solution.image
    if fit_end < 1:
        report = stage("Mapping the uncertainty", progress, fit_end, 1)
        errors = _map_uncertainty(frame.sampling, samples, coils, solution, report)
        solution.maps["uncertainty"] = coils.to_image_scale(errors)
    return replace(solution, image=image)


def solve_coil_images(
    sampling: Sampling,
    samples: np.ndarray,
    coils: Coils,
    options: MriOptions,
    progress: Progress,
    check: bool = False,
) -> Solution:
    """Return the virtual coils' images (coils, *shape). A direct method's residual is computed only with `check`."""
    method = options.algorithm
    report = subprogress(progress, 0.05, 0.95)
    may_widen = method.obeys("support") and options.support in ("auto", "classic")
    if may_widen:
        options = replace(
            options,
            support=choose_support(sampling, samples, options.support, subprogress(progress, 0, 0.05)),
        )
    if method.is_iterative:
        solution = _solve_iteratively(sampling, samples, coils, options, may_widen, report)
    else:
        solution = _solve_directly(sampling, samples, coils, options, may_widen, report, check)
    if isinstance(sampling, GridSampling) and options.partial_fourier and method.uses_maps:
        solution.image = complete_partial_fourier(
            solution.image, sampling, solution.notes, subprogress(progress, 0.95, 1)
        )
    return solution


def plan_direct(sampling: Sampling, options: MriOptions, progress: Progress) -> DirectMethod:
    """Return the plan of a direct method, which frames with the same sampling share."""
    support = "square" if options.algorithm.obeys("support") and options.support == "square" else "disc"
    if (key := ("plan", options.method, support)) not in sampling.cache:
        sampling.cache[key] = options.algorithm.load()(sampling, replace(options, support=support), progress)
    return sampling.cache[key]


def _solve_iteratively(
    sampling: Sampling,
    samples: np.ndarray,
    coils: Coils,
    options: MriOptions,
    may_widen: bool,
    progress: Progress,
) -> Solution:
    """Return the coil images of a SENSE fit. With `may_widen`, a disc support that erases signal is given up."""
    problem = MriProblem.of(encode(sampling, coils.maps), samples)
    if _has_self_calibrated_maps(coils, options):
        heartbeat = subprogress(progress, 0, 0)

        def estimate_maps(training: Sampling, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return estimate_smooth_maps(training, values, heartbeat, weights)

        problem = replace(problem, estimate_maps=estimate_maps)
    solution = solve_problem(problem, options, _AUTO_PRIORS, progress)
    if not solution.options.algorithm.is_nonlinear:
        solution.image = limit_to_sampled(solution.image, problem.operator)
    if (
        options.algorithm.obeys("support")
        and options.support == "disc"
        and has_signal_in_corners(problem, solution.image)
    ):
        if may_widen:
            options = replace(options, support="square")
            return _solve_iteratively(sampling, samples, coils, options, False, subprogress(progress, 1, 1))
        solution.notes.append(_OUTSIDE_SUPPORT_WARNING)
    return replace(solution, image=problem.operator.coils.forward(solution.image))


def _solve_directly(
    sampling: Sampling,
    samples: np.ndarray,
    coils: Coils,
    options: MriOptions,
    may_widen: bool,
    progress: Progress,
    check: bool,
) -> Solution:
    if may_widen and options.support == "disc":
        problem = MriProblem.of(
            encode(sampling, estimate_smooth_maps(sampling, samples, subprogress(progress, 0, 0))), samples
        )
        if has_signal_in_corners(problem, solve_least_squares(restrict_to_support(problem, "disc"), 8)):
            options = replace(options, support="square")
    plan = plan_direct(sampling, options, subprogress(progress, 0, 0.7))
    images = plan.coil_images(samples, coils.maps, subprogress(progress, 0.7, 1))
    scores = {}
    if check and not plan.is_exact:
        scores["residual"] = relative_error(Fourier(sampling).forward(images), samples)
    return Solution(images, options, scores, Notes(plan.notes), dict(plan.maps))


def _has_self_calibrated_maps(coils: Coils, options: MriOptions) -> bool:
    """Tell whether a fit's maps are smooth ones from the frame's own samples, which would leak into validation."""
    return coils.calibration == "smooth" and not coils.is_shared and options.algorithm.is_iterative


def _map_uncertainty(
    sampling: Sampling, samples: np.ndarray, coils: Coils, solution: Solution, progress: Progress
) -> np.ndarray:
    """Return each pixel's likely error, on the scale of the virtual coils. The solution holds their images."""
    maps = (
        estimate_smooth_maps(sampling, samples, subprogress(progress, 0, 0))
        if coils.maps is None
        else coils.maps
    )
    problem = MriProblem.of(encode(sampling, maps), samples)
    encoding = problem.operator
    options = solution.options

    @functools.lru_cache(1)
    def get_subset(mask: bytes) -> Sampling:
        return sampling.subset(np.frombuffer(mask, bool))

    def rerun(data: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        """Repeat the whole reconstruction on other data, or on their `kept` samples."""
        values = data / np.float32(encoding.scale)
        trial_sampling = sampling
        if kept is not None:
            trial_sampling = get_subset(kept.tobytes())
            values = values[:, kept]
        trial_coils = coils
        if _has_self_calibrated_maps(coils, options):
            trial_coils = replace(
                coils, maps=estimate_smooth_maps(trial_sampling, values, subprogress(report, 0, 0))
            )
        images = solve_coil_images(
            trial_sampling, np.ascontiguousarray(values), trial_coils, options, report
        ).image
        image = encoding.coils.adjoint(images)
        return (
            root_sum_of_squares(images) * np.exp(1j * np.angle(image)) if encoding.coils.sets == 1 else image
        )

    image = encoding.coils.adjoint(solution.image)
    noise = estimate_kspace_noise(sampling, problem.data)
    if sampling.is_undersampled and options.algorithm.is_iterative:
        reference = ReferenceImage(image, rerun, problem.groups().draw_split()[1])
    else:
        reference = ReferenceImage(image, finest=sampling.radius >= 0.9 * sampling.radius.max())
        noise = min(noise, _bound_noise(problem, subprogress(progress, 0, 0)))
    errors = estimate_uncertainty(problem, reference, rerun, noise, progress)
    if encoding.coils.sets > 1:
        errors = errors * root_sum_of_squares(maps)
    return root_sum_of_squares(encoding.coils.split_sets(errors))


def _bound_noise(problem: MriProblem, progress: Progress) -> float:
    """Return an upper bound on the standard deviation of the noise in fully sampled data."""
    unknowns_per_sample = float(np.mean(problem.data_weights)) / len(problem.data)
    if unknowns_per_sample < 0.8:  # the samples overlap enough for least squares to leave most of their noise
        residual = problem.operator.forward(solve_least_squares(problem, 20, progress)) - problem.data
        return estimate_white_noise(residual, order=0) / (1 - unknowns_per_sample) ** 0.5
    # The noise of a full grid passes into the image as it is, and shows in its smoothest parts.
    roughness = np.square(np.abs(np.diff(problem.backproject(), 2, axis=-1)), dtype=np.float64) / 6
    if not roughness.size:
        return np.inf
    return 1.2 * float(np.quantile(ndimage.uniform_filter(roughness, 7), 0.05).clip(0)) ** 0.5
