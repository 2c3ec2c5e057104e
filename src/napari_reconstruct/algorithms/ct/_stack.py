"""Slices that share their lines: one settles the parameters, and the others follow."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    InputError,
    Partition,
    Progress,
    Result,
    float_type,
    make_note,
    make_warning,
    missing,
    require_memory,
)
from ..inverse import Constraints, solve_stack
from ._one_slice import reconstruct_slice
from ._options import Options, chosen_slices
from ._slice import Slice
from ._survey import BYTES_A_PIXEL, default_grid, pixel_size_warnings
from .geometry._angles import check_angles
from .geometry._layout import Layout
from .geometry._lines import Lines, values_on
from .geometry._plausibility import off_axis_warnings
from .geometry._projections import some_views, strengths_of, typical

_FEWEST_RAYS = 3


def reconstruct_stack(
    values: ArrayLike,
    lines: Lines,
    mask: ArrayLike | None,
    support: ArrayLike | None,
    options: Options,
    progress: Progress,
) -> Result:
    given = values_on(lines, values)
    sinograms, unknown = (
        _chosen(array, len(lines.shape), options.slices) for array in (given, missing(given, mask))
    )
    layout = Layout.of(lines)
    notes = check_angles(lines.angle if layout is None else layout.views)
    grid = default_grid(lines, layout, options.shape, options.pixel_size)
    notes += pixel_size_warnings(lines, layout, grid)
    if layout is not None:
        notes += off_axis_warnings(layout.axis_gap)
    stack, dtype = sinograms.shape[: sinograms.ndim - len(lines.shape)], float_type(sinograms.dtype)
    require_memory(
        (BYTES_A_PIXEL + 8 * math.prod(stack)) * math.prod(grid.shape) + 200 * lines.offset.size,
        f"An image of {grid.shape[0]:,} x {grid.shape[1]:,} pixels",
        "choose a smaller shape",
    )
    constraints = Constraints.of(options.bounds, support, given.shape[: len(stack)] + grid.shape)
    supports = None if constraints.support is None else _chosen(constraints.support, 2, options.slices)
    first, indices = _list_slices(sinograms, unknown, stack, layout)
    if left_out := int(unknown.sum()):
        notes.append(
            make_note(
                "rays-left-out", f"{left_out:,} rays were masked or had no usable value, and were left out."
            )
        )
    if len(indices) < math.prod(stack):
        notes.append(
            make_warning(
                "empty-slices", f"{math.prod(stack) - len(indices):,} slices have no usable rays and are NaN."
            )
        )
    options = replace(options, shape=grid.shape, pixel_size=grid.pixel_size)

    def solve(index: tuple[int, ...], options: Options, report: Progress) -> Result:
        own = constraints if supports is None else replace(constraints, support=supports[index])
        data = Slice(np.where(unknown[index], dtype(np.nan), sinograms[index]), lines, layout, grid, own)
        result = reconstruct_slice(data, options, report)
        maps = {"uncertainty": result.maps["uncertainty"].astype(dtype)} if options.uncertainty else {}
        return replace(result, image=own.project(result.image.astype(dtype)), maps=maps)

    result = solve_stack(
        Partition.of_stack(stack, "slice"), first, solve, options, ["uncertainty"], progress, indices
    )
    return replace(result, notes=(*notes, *result.notes))


def _chosen(stack: np.ndarray, ndim: int, slices: tuple[int, ...] | None) -> np.ndarray:
    """Return these slices of a stack whose items have `ndim` axes."""
    if slices is None:
        return stack
    if (axis := stack.ndim - ndim - 1) < 0:
        raise InputError("`slices` is given, but these rays are those of one slice; leave it out.")
    return stack.take(chosen_slices(slices, stack.shape[axis]), axis)


def _list_slices(
    sinograms: np.ndarray, unknown: np.ndarray, stack: tuple[int, ...], layout: Layout | None
) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
    """Return the slice that settles the parameters, and all that have rays."""
    usable = (~unknown).reshape(*stack, -1).sum(axis=-1)
    if not (indices := [index for index in np.ndindex(stack) if usable[index] >= _FEWEST_RAYS]):
        raise InputError(
            f"Fewer than {_FEWEST_RAYS} rays are usable; give more, or check the mask and the NaN values."
        )
    middle = len(indices) // 2
    if layout is not None and len(indices) > 1:
        views = some_views(len(layout.views))
        some = [np.where(unknown[index][views], np.nan, sinograms[index][views]) for index in indices]
        middle = typical(strengths_of(np.stack(some, axis=1)), middle)
    return indices[middle], indices
