"""A slice's likely errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core import Progress, span
from ..inverse import Likeness, Problem, rms, uncertainty_map
from ._options import Options
from ._slice import Slice, Solved
from ._survey import noise_in
from .geometry._caches import cache_of
from .geometry._rays import Rays
from .methods import _tv
from .methods._fbp import filtered_backprojection

_CUPPING = 0.035, 0.06  # of the outermost rays' value over their offset, as on textured objects


def slice_uncertainty(data: Slice, solved: Solved, is_cut_off: bool, progress: Progress) -> np.ndarray:
    options, image = solved.options, solved.whole.astype(np.float32)
    problem = data.problem((options.margin or 0.0) if options.algorithm.is_iterative else 0.0)
    noise = np.nan if data.layout is None else noise_in(data.values)
    if not options.algorithm.is_iterative:
        errors = uncertainty_map(problem, Likeness(image), partial(_direct, data, options), noise, progress)
    else:
        like = _likeness(data, problem, options, image, span(progress, 0, 0.3))
        errors = uncertainty_map(
            problem, like, partial(refitted, problem, options), noise, span(progress, 0.3, 1)
        )
    errors = data.grid.crop(errors) / data.grid.half_width
    return np.hypot(errors, _of_the_outside(data), dtype=np.float32) if is_cut_off else errors


def _of_the_outside(data: Slice) -> np.ndarray:
    """Return the error of guessing what lies beyond the outermost rays: a level, and a rise towards the rim."""
    offset, _, values = data.sample()
    reach, (x, y) = np.abs(offset).max(), data.grid.coordinates()
    height = rms(values[np.abs(offset) > 0.95 * reach]) / reach
    return height * (_CUPPING[0] + _CUPPING[1] * np.minimum(np.hypot(x, y) / reach, 1) ** 4)


def _likeness(
    data: Slice, problem: Problem[Rays], options: Options, image: np.ndarray, progress: Progress
) -> Likeness:
    """A smooth result hides the edges at which it errs, so that of tv stands for the object if it predicts better."""
    groups = data.groups(problem.operator)
    if not options.algorithm.is_nonlinear:
        split = problem.split(groups)
        own = split.held.error(refitted(split.kept, options, split.kept.data, None, span(progress, 0, 0.2)))
        open_ones = replace(options, method="tv", regularization=None, iterations=None, nonnegative=None)
        if (tv := _tv.tune(split, open_ones, span(progress, 0.2, 0.7))).error < own:
            options = tv.candidate
            image = refitted(problem, options, problem.data, None, span(progress, 0.7, 1))
    return Likeness(image, partial(refitted, problem, options), groups.parts()[1])


def refitted(
    problem: Problem[Rays], options: Options, values: np.ndarray, kept: np.ndarray | None, progress: Progress
) -> np.ndarray:
    whole = Problem(problem.operator, values)
    image = options.algorithm.load().fit(whole if kept is None else whole.subset(kept), options, progress)
    return image.astype(np.float32)


def _direct(
    data: Slice, options: Options, values: np.ndarray, _: np.ndarray | None, progress: Progress
) -> np.ndarray:
    assert data.layout is not None
    progress(0.0)
    sinogram = np.full(data.values.shape, np.nan)
    sinogram[data.known] = values
    image = filtered_backprojection(data.layout, sinogram, data.grid, options.filter, cache_of(data.lines))
    return (data.grid.half_width * image).astype(np.float32)
