"""A slice by a method that fits the rays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import Progress, span, stage
from ..inverse import Solution, TotalVariation, choose, map_errors, solve_problem
from ._options import Options
from ._slice import Slice
from ._survey import margin_for


def fit_slice(
    data: Slice, options: Options, candidates: Sequence[str], is_cut_off: bool, progress: Progress
) -> Solution:
    """`candidates` are the methods that auto may take."""
    end = 0.5 if options.uncertainty else 1.0
    options = with_margin(data, options, is_cut_off, span(progress, 0, 0.1 * end))
    problem = data.problem(options.margin or 0.0)
    solution = solve_problem(problem, options, candidates, span(progress, 0.1 * end, end))
    if options.uncertainty:
        image = solution.image.astype(np.float32)
        errors = map_errors(
            problem, solution.options, image, data.noise, stage("Mapping the uncertainty", progress, end, 1)
        )
        solution.maps["uncertainty"] = data.grid.crop(errors) / data.grid.half_width
    solution.image = data.grid.crop(solution.image) / data.grid.half_width
    return solution


def with_margin(data: Slice, options: Options, is_cut_off: bool, progress: Progress) -> Options:
    """Widen the grid to what the rays show, and further where held-back rays say that the object goes on."""
    if options.margin is not None:
        return options
    least = margin_for(data.grid, *data.sample())
    if not is_cut_off:
        return replace(options, margin=least)

    def error_of(margin: float, report: Progress) -> float:
        split = data.problem(margin).split()
        trial = replace(options, regularization=split.usual_weight(), nonnegative=False)
        return TotalVariation().tune(split, trial, report).error

    return replace(
        options, margin=choose([least, 1.5 * least + 0.25], error_of, gain=0.05, progress=progress).candidate
    )
