"""From one frame's samples to its image and its likely errors, by any method."""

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

_CANDIDATES = ("tv", "patch")  # of auto, where it needs a prior
_ERASED = make_warning(
    "object-outside-support",
    "The samples show something outside the disc, which that support has erased; set `support` to square.",
    Remedy("Keep the corners", {"support": "square"}),
)


def reconstruct_frame(
    frames: list[Frame], coils: Coils, options: MriOptions, progress: Progress, check: bool
) -> Solution:
    """Return the image of the one frame, with the coils combined."""
    (frame,), end = frames, 0.4 if options.uncertainty and check else 1.0
    samples = mix_coils(coils.mixing, frame.samples)
    solution = solve_coil_images(
        frame.sampling, samples, coils, options, stage("Reconstructing", progress, 0, end), check
    )
    method = solution.options.algorithm
    image = coils.combine(solution.image, method)
    if options.kspace:
        solution.maps["kspace"] = image[np.newaxis] if method.is_iterative else solution.image
    if end < 1:
        errors = _map_errors(
            frame.sampling, samples, coils, solution, stage("Mapping the uncertainty", progress, end, 1)
        )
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
    """Return what each virtual coil sees of the image. Only with `check` is a direct method's residual taken."""
    method, work = options.algorithm, subprogress(progress, 0.05, 0.95)
    may_widen = method.obeys("support") and options.support in ("auto", "classic")
    if may_widen:
        options = replace(
            options,
            support=choose_support(sampling, samples, options.support, subprogress(progress, 0, 0.05)),
        )
    if method.is_iterative:
        solution = _solve_iteratively(sampling, samples, coils, options, may_widen, work)
    else:
        solution = _solve_directly(sampling, samples, coils, options, may_widen, work, check)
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
    problem = MriProblem.of(encode(sampling, coils.maps), samples)
    if _are_own(coils, options):
        pulse = subprogress(progress, 0, 0)
        problem = replace(
            problem,
            estimate_maps=lambda kept, values, density: estimate_smooth_maps(kept, values, pulse, density),
        )
    solution = solve_problem(problem, options, _CANDIDATES, progress)
    if not solution.options.algorithm.is_nonlinear:
        solution.image = limit_to_sampled(solution.image, problem.operator)
    if (
        options.algorithm.obeys("support")
        and options.support == "disc"
        and has_signal_in_corners(problem, solution.image)
    ):
        if may_widen:
            return _solve_iteratively(
                sampling,
                samples,
                coils,
                replace(options, support="square"),
                False,
                subprogress(progress, 1, 1),
            )
        solution.notes.append(_ERASED)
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
    images, scores = plan.coil_images(samples, coils.maps, subprogress(progress, 0.7, 1)), {}
    if check and not plan.is_exact:
        scores["residual"] = relative_error(Fourier(sampling).forward(images), samples)
    return Solution(images, options, scores, Notes(plan.notes), dict(plan.maps))


def _are_own(coils: Coils, options: MriOptions) -> bool:
    """Tell whether a fit's maps are shares of the frame's own coarse image, which know its samples by heart."""
    return coils.calibration == "smooth" and not coils.is_shared and options.algorithm.is_iterative


def _map_errors(
    sampling: Sampling, samples: np.ndarray, coils: Coils, solution: Solution, progress: Progress
) -> np.ndarray:
    """Return each pixel's likely error, on the scale of the virtual coils. The solution has their images."""
    maps = (
        estimate_smooth_maps(sampling, samples, subprogress(progress, 0, 0))
        if coils.maps is None
        else coils.maps
    )
    problem = MriProblem.of(encode(sampling, maps), samples)
    encoding, options = problem.operator, solution.options
    subset = functools.lru_cache(1)(lambda kept: sampling.subset(np.frombuffer(kept, bool)))

    def rerun(data: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        values = data / np.float32(encoding.scale)
        own, values = (sampling, values) if kept is None else (subset(kept.tobytes()), values[:, kept])
        anew = (
            replace(coils, maps=estimate_smooth_maps(own, values, subprogress(report, 0, 0)))
            if _are_own(coils, options)
            else coils
        )
        images = solve_coil_images(own, np.ascontiguousarray(values), anew, options, report).image
        image = encoding.coils.adjoint(images)
        return (
            root_sum_of_squares(images) * np.exp(1j * np.angle(image)) if encoding.coils.sets == 1 else image
        )

    image, noise = encoding.coils.adjoint(solution.image), estimate_kspace_noise(sampling, problem.data)
    if sampling.is_undersampled and options.algorithm.is_iterative:
        like = ReferenceImage(image, rerun, problem.groups().draw_split()[1])
    else:
        like = ReferenceImage(image, finest=sampling.radius >= 0.9 * sampling.radius.max())
        noise = min(noise, _bound_noise(problem, subprogress(progress, 0, 0)))
    errors = estimate_uncertainty(problem, like, rerun, noise, progress)
    return root_sum_of_squares(
        encoding.coils.split_sets(errors * (root_sum_of_squares(maps) if encoding.coils.sets > 1 else 1))
    )


def _bound_noise(problem: MriProblem, progress: Progress) -> float:
    """Return the most noise that samples without gaps can have."""
    fitted = float(np.mean(problem.data_weights)) / len(problem.data)
    if fitted < 0.8:  # the samples overlap enough for least squares to leave most of their noise
        left = problem.operator.forward(solve_least_squares(problem, 20, progress)) - problem.data
        return estimate_white_noise(left, order=0) / (1 - fitted) ** 0.5
    # The noise of a full grid passes into the image as it is, and shows in its smoothest parts.
    rough = np.square(np.abs(np.diff(problem.backproject(), 2, axis=-1)), dtype=np.float64) / 6
    if not rough.size:
        return np.inf
    return 1.2 * float(np.quantile(ndimage.uniform_filter(rough, 7), 0.05).clip(0)) ** 0.5
