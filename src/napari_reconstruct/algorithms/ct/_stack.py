"""Reconstructing slices that have the same lines: the parameters are chosen on one slice, and used for all."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    InputError,
    Notes,
    Partition,
    Progress,
    Result,
    announce_stage,
    find_missing,
    float_type,
    require_memory,
    stage,
    subprogress,
)
from ..inverse import (
    Constraints,
    Solution,
    TotalVariation,
    choose,
    estimate_fit_uncertainty,
    rms,
    solve_problem,
    solve_stack,
)
from ._constants import TRUNCATION_ERROR
from ._diagnostics import check_slice
from ._method_choice import CostEstimate, choose_ct_method
from ._options import CtOptions, resolve_slice_range
from ._ray_statistics import (
    BYTES_PER_PIXEL,
    EdgeStatistics,
    check_pixel_size,
    estimate_margin,
    make_default_grid,
)
from ._slice import SliceProblem
from .geometry._angles import check_angles
from .geometry._grid import check_axis_on_detector
from .geometry._lines import Lines, check_values_on_lines
from .geometry._projections import choose_reference_row, measure_row_strengths, select_sample_views
from .geometry._regular_scan import ScanLayout
from .preparation._open_beam import drop_missing_views
from .preparation._signal_type import choose_consistent_signal

_MIN_RAYS = 3


def reconstruct_stack(
    values: ArrayLike,
    lines: Lines,
    mask: ArrayLike | None,
    support: ArrayLike | None,
    options: CtOptions,
    progress: Progress,
) -> Result:
    given = check_values_on_lines(lines, values)
    sinograms, unknown = (
        _select_slices(array, len(lines.shape), options.slices)
        for array in (given, find_missing(given, mask))
    )
    layout = ScanLayout.of(lines)
    notes = Notes(check_angles(lines.angle if layout is None else layout.views))
    grid = make_default_grid(lines, layout, options.shape, options.pixel_size)
    notes += check_pixel_size(lines, layout, grid)
    if layout is not None:
        notes += check_axis_on_detector(layout.axis_gap)
    stack = sinograms.shape[: sinograms.ndim - len(lines.shape)]
    dtype = float_type(sinograms.dtype)
    require_memory(
        (BYTES_PER_PIXEL + 8 * math.prod(stack)) * math.prod(grid.shape) + 200 * lines.offset.size,
        f"An image of {grid.shape[0]:,} x {grid.shape[1]:,} pixels",
        "choose a smaller shape",
    )
    constraints = Constraints.of(options.bounds, support, given.shape[: len(stack)] + grid.shape)
    supports = None if constraints.support is None else _select_slices(constraints.support, 2, options.slices)
    first, indices = _list_slices(sinograms, unknown, stack, layout)
    if left_out := int(unknown.sum()):
        notes.note("rays-left-out", f"{left_out:,} rays in all were left out as masked, faulty or NaN.")
    if len(indices) < math.prod(stack):
        notes.warn(
            "empty-slices", f"{math.prod(stack) - len(indices):,} slices have no usable rays and are NaN."
        )
    options = replace(options, shape=grid.shape, pixel_size=grid.pixel_size)

    def solve(index: tuple[int, ...], options: CtOptions, report: Progress) -> Result:
        own = constraints if supports is None else replace(constraints, support=supports[index])
        data = SliceProblem(
            np.where(unknown[index], dtype(np.nan), sinograms[index]), lines, layout, grid, own
        )
        result = reconstruct_slice(data, options, report)
        maps = {"uncertainty": result.maps["uncertainty"].astype(dtype)} if options.uncertainty else {}
        return replace(result, image=own.project(result.image.astype(dtype)), maps=maps)

    result = solve_stack(
        Partition.of_stack(stack, "slice"), first, solve, options, ["uncertainty"], progress, indices
    )
    return replace(result, notes=(*notes, *result.notes))


def _select_slices(stack: np.ndarray, ndim: int, slices: tuple[int, ...] | None) -> np.ndarray:
    """Return these slices of a stack whose items have `ndim` axes."""
    if slices is None:
        return stack
    if (axis := stack.ndim - ndim - 1) < 0:
        raise InputError("`slices` is given, but these rays are those of one slice; leave it out.")
    return stack.take(resolve_slice_range(slices, stack.shape[axis]), axis)


def _list_slices(
    sinograms: np.ndarray, unknown: np.ndarray, stack: tuple[int, ...], layout: ScanLayout | None
) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
    """Return the slice to choose the parameters on, and all that have rays."""
    usable = (~unknown).reshape(*stack, -1).sum(axis=-1)
    if not (indices := [index for index in np.ndindex(stack) if usable[index] >= _MIN_RAYS]):
        raise InputError(
            f"Fewer than {_MIN_RAYS} rays are usable; give more, or check the mask and the NaN values."
        )
    middle = len(indices) // 2
    if layout is not None and len(indices) > 1:
        views = select_sample_views(len(layout.views))
        some = [np.where(unknown[index][views], np.nan, sinograms[index][views]) for index in indices]
        middle = choose_reference_row(measure_row_strengths(np.stack(some, axis=1)), middle)
    return indices[middle], indices


def reconstruct_slice(data: SliceProblem, options: CtOptions, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes = Notes()
    data, options, edges = remove_background_offset(data, options, notes)
    kind = "lines" if data.layout is None else "scan"
    is_automatic_choice = options.algorithm.is_automatic
    options, candidates = choose_ct_method(
        data, options, kind, CostEstimate.of(data, edges.is_truncated), notes
    )
    if options.algorithm.is_iterative:
        solution = fit_slice(data, options, candidates, edges.is_truncated, subprogress(progress, 0, 0.98))
    else:
        solution = options.algorithm.load()(
            data, options, is_automatic_choice, edges.is_truncated, subprogress(progress, 0, 0.98)
        )
    announce_stage("Checking the fit")
    fit, warnings = check_slice(data, edges, solution)
    if options.uncertainty and edges.is_truncated:
        errors = solution.maps["uncertainty"]
        solution.maps["uncertainty"] = np.hypot(errors, _estimate_truncation_error(data), dtype=np.float32)
    notes += [*solution.notes, *warnings]
    return Result(solution.image, vars(solution.options), solution.scores, solution.maps, tuple(notes), fit)


def _estimate_truncation_error(data: SliceProblem) -> np.ndarray:
    """Return the error of guessing what lies beyond the outermost rays: a level, and a rise towards the rim."""
    offset, _, values = data.sample()
    reach = np.abs(offset).max()
    x, y = data.grid.coordinates()
    height = rms(values[np.abs(offset) > 0.95 * reach]) / reach
    return height * (TRUNCATION_ERROR[0] + TRUNCATION_ERROR[1] * np.minimum(np.hypot(x, y) / reach, 1) ** 4)


def remove_background_offset(
    data: SliceProblem, options: CtOptions, notes: Notes
) -> tuple[SliceProblem, CtOptions, EdgeStatistics]:
    """Return the rays less the constant that the outermost ones show, the options with it, and their statistics."""
    offset, _, values = data.sample()
    edges = EdgeStatistics.of(offset, values)
    layout = data.layout
    if edges.looks_like_counts and layout is not None:
        signal = choose_consistent_signal(
            *drop_missing_views(data.values, layout.views), not layout.is_parallel
        )
        if signal == "attenuation":  # as of a specimen in a wide tube
            edges = EdgeStatistics(0.0, is_truncated=True, looks_like_counts=False)
    if options.background is None:
        options = replace(options, background=edges.background)
        if edges.background:
            notes.note(
                "offset-subtracted",
                f"Rays that miss the object read {edges.background:.3g}, which was subtracted as a constant "
                "offset; set `background` to 0 to keep it.",
            )
    if edges.is_truncated:
        notes.note(
            "truncated-projections",
            "The projections are truncated: the object extends beyond the outermost rays, so values near the edge "
            "of the field of view are less certain.",
        )
    return data.subtract_background(options.background), options, edges


def fit_slice(
    data: SliceProblem, options: CtOptions, candidates: Sequence[str], is_truncated: bool, progress: Progress
) -> Solution:
    """Return the slice by an iterative method. `candidates` are the methods that auto may take."""
    end = 0.5 if options.uncertainty else 1.0
    options = choose_margin(data, options, is_truncated, subprogress(progress, 0, 0.1 * end))
    problem = data.problem(options.margin or 0.0)
    solution = solve_problem(problem, options, candidates, subprogress(progress, 0.1 * end, end))
    if options.uncertainty:
        image = solution.image.astype(np.float32)
        errors = estimate_fit_uncertainty(
            problem, solution.options, image, data.noise, stage("Mapping the uncertainty", progress, end, 1)
        )
        solution.maps["uncertainty"] = data.grid.crop(errors) / data.grid.half_width
    solution.image = data.grid.crop(solution.image) / data.grid.half_width
    return solution


def choose_margin(
    data: SliceProblem, options: CtOptions, is_truncated: bool, progress: Progress
) -> CtOptions:
    """Return the options with a margin that holds what the rays show, or more if cross-validation favors that."""
    if options.margin is not None:
        return options
    min_margin = estimate_margin(data.grid, *data.sample())
    if not is_truncated:
        return replace(options, margin=min_margin)

    def error_of(margin: float, report: Progress) -> float:
        split = data.problem(margin).split()
        trial = replace(options, regularization=split.usual_weight(), nonnegative=False)
        return TotalVariation().tune(split, trial, report).error

    return replace(
        options,
        margin=choose(
            [min_margin, 1.5 * min_margin + 0.25], error_of, gain=0.05, progress=progress
        ).candidate,
    )
