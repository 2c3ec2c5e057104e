"""From one frame's samples to what each virtual coil sees of its image, by any method."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import Diagnostic, Progress, Remedy, make_warning, span
from ..inverse import relative_error, solve_problem
from ._options import Options
from ._placed import Planned
from ._uncertainty import frame_uncertainty
from .encoding._encoding import Fourier, encode
from .encoding._grid import GridSampling
from .encoding._problem import MriProblem, least_squares, within
from .methods._fitting import limit_to_sampled
from .methods._fourier import with_other_half
from .preparation._coils import Coils
from .preparation._maps import root_sum_of_squares, smooth_maps
from .preparation._support import likely_support, shows_corners

_ERASED = make_warning(
    "object-outside-support",
    "The samples show something outside the disc, which that support has erased; set `support` to square.",
    Remedy("Keep the corners", {"support": "square"}),
)


class Seen(NamedTuple):
    """Each coil's image, and the options with all that was chosen."""

    images: np.ndarray
    options: Options
    scores: dict[str, float]
    maps: dict[str, np.ndarray]
    notes: list[Diagnostic]


def solved(
    planned: Planned,
    samples: np.ndarray,
    coils: Coils,
    options: Options,
    progress: Progress,
    judge: bool = False,
) -> Seen:
    """`samples` are those of the virtual coils. Only with `judge` is a one-pass method's residual taken."""
    sampling, is_open = planned.sampling, options.support in ("auto", "classic")
    if is_open and options.algorithm.obeys("support"):
        options = replace(
            options, support=likely_support(sampling, samples, options.support, span(progress, 0, 0.05))
        )
    if not options.algorithm.is_iterative and is_open and options.support == "disc":
        problem = MriProblem.of(
            encode(sampling, smooth_maps(sampling, samples, span(progress, 0.05, 0.05))), samples
        )
        if shows_corners(problem, least_squares(within(problem, "disc"), 8)):
            options = replace(options, support="square")
    if options.algorithm.is_iterative:
        seen = _fitted(planned, samples, coils, options, is_open, span(progress, 0.05, 0.95))
    else:
        seen = _passed(planned, samples, coils, options, span(progress, 0.05, 0.95), judge)
    if isinstance(sampling, GridSampling) and options.partial_fourier and seen.options.algorithm.uses_maps:
        return seen._replace(
            images=with_other_half(seen.images, sampling, seen.notes, span(progress, 0.95, 1))
        )
    return seen


def one_pass(planned: Planned, options: Options, progress: Progress) -> Any:
    """Return the plan of a method that takes one pass."""
    support = (
        options.support if options.algorithm.obeys("support") and options.support == "square" else "disc"
    )
    if (options.method, support) not in planned.passes:
        planned.passes[options.method, support] = options.algorithm.load()(
            planned.sampling, planned.weights, replace(options, support=support), progress
        )
    return planned.passes[options.method, support]


def uncertainty(
    planned: Planned, samples: np.ndarray, coils: Coils, seen: Seen, progress: Progress
) -> np.ndarray:
    """Return each pixel's likely error, on the scale of the virtual coils."""
    subset = functools.lru_cache(1)(lambda kept: planned.subset(np.frombuffer(kept, bool)))

    def again(values: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        plan, values = (planned, values) if kept is None else (subset(kept.tobytes()), values[:, kept])
        own = coils
        if _are_own(coils, seen.options):
            own = replace(coils, maps=smooth_maps(plan.sampling, values, span(report, 0, 0)))
        return solved(plan, np.ascontiguousarray(values), own, seen.options, report).images

    maps = smooth_maps(planned.sampling, samples, span(progress, 0, 0)) if coils.maps is None else coils.maps
    encoding = encode(planned.sampling, maps)
    errors = frame_uncertainty(
        MriProblem.of(encoding, samples), seen.images, again, seen.options.algorithm.is_iterative, progress
    )
    return root_sum_of_squares(
        encoding.coils.by_sets(errors * (root_sum_of_squares(maps) if encoding.coils.sets > 1 else 1))
    )


def _fitted(
    planned: Planned, samples: np.ndarray, coils: Coils, options: Options, may_widen: bool, progress: Progress
) -> Seen:
    assert coils.maps is not None
    problem, asked = MriProblem.of(encode(planned.sampling, coils.maps), samples), options
    if _are_own(coils, options):
        pulse = span(progress, 0, 0)
        problem = replace(
            problem, estimate_maps=lambda kept, values, density: smooth_maps(kept, values, pulse, density)
        )
    solution = solve_problem(problem, options, ["tv", "patch"], progress)
    image, options, scores, notes = solution.image, solution.options, solution.scores, solution.notes
    if not options.algorithm.is_nonlinear:
        image = limit_to_sampled(image, problem.operator)
    if options.algorithm.obeys("support") and options.support == "disc" and shows_corners(problem, image):
        if may_widen:
            return _fitted(
                planned, samples, coils, replace(asked, support="square"), False, span(progress, 1, 1)
            )
        notes.append(_ERASED)
    return Seen(problem.operator.coils.forward(image), options, scores, {}, notes)


def _passed(
    planned: Planned, samples: np.ndarray, coils: Coils, options: Options, progress: Progress, judge: bool
) -> Seen:
    method, sampling = one_pass(planned, options, span(progress, 0, 0.7)), planned.sampling
    images = method.coil_images(samples, coils.maps, span(progress, 0.7, 1))
    judge &= not method.is_exact
    scores = {"residual": relative_error(Fourier(sampling).forward(images), samples)} if judge else {}
    return Seen(images, options, scores, dict(method.maps), list(method.notes))


def _are_own(coils: Coils, options: Options) -> bool:
    """Tell whether a fit's maps are shares of the frame's own coarse image, which know its samples by heart."""
    return coils.calibration == "smooth" and not coils.is_shared and options.algorithm.is_iterative
