"""Slices that share their lines: one settles the parameters, and the others follow."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core import Caution, InputError, Progress, Result, float_type, missing, require_memory, span
from ..inverse import StackVerdict, in_stack
from ._one_slice import reconstruct_slice
from ._options import Options, chosen_slices
from ._slice import Slice
from ._survey import default_grid
from .geometry._angles import check_angles
from .geometry._layout import Layout
from .geometry._lines import Lines, values_on
from .geometry._projections import some_views, strengths_of, typical


def reconstruct_stack(
    values: ArrayLike, lines: Lines, mask: ArrayLike | None, options: Options, progress: Progress
) -> Result:
    sinograms = values_on(lines, values)
    unknown = missing(sinograms, mask)
    if options.slices is not None:
        if (axis := sinograms.ndim - len(lines.shape) - 1) < 0:
            raise InputError("slices is given, but these rays are those of one slice; leave it out.")
        taken = chosen_slices(options.slices, sinograms.shape[axis])
        sinograms, unknown = (array.take(taken, axis) for array in (sinograms, unknown))
    layout = Layout.of(lines)
    notes = check_angles(lines.angle if layout is None else layout.views)
    grid = default_grid(lines, layout, options.shape, options.pixel_size)
    stack, dtype = sinograms.shape[: sinograms.ndim - len(lines.shape)], float_type(sinograms.dtype)
    require_memory(
        (120 + 8 * math.prod(stack)) * math.prod(grid.shape) + 200 * lines.offset.size,
        f"An image of {grid.shape[0]:,} x {grid.shape[1]:,} pixels",
        "choose a smaller shape",
    )
    usable = (~unknown).reshape(*stack, -1).sum(axis=-1)
    if usable.max() < 3:
        raise InputError("Fewer than 3 rays are usable; give more, or check the mask and the NaN values.")
    if left_out := int(unknown.sum()):
        notes.append(f"{left_out:,} rays were masked or had no usable value, and were left out.")
    options = replace(options, shape=grid.shape, pixel_size=grid.pixel_size)

    # One slice settles the parameters; one without rays cannot be reconstructed.
    indices = [index for index in np.ndindex(stack) if usable[index] >= 3]
    middle = len(indices) // 2
    if layout is not None and len(indices) > 1:
        views = some_views(len(layout.views))
        some = [np.where(unknown[index][views], np.nan, sinograms[index][views]) for index in indices]
        middle = typical(strengths_of(np.stack(some, axis=1)), middle)
    indices.insert(0, indices.pop(middle))
    if len(indices) < math.prod(stack):
        notes.append(Caution(f"{math.prod(stack) - len(indices):,} slices have no usable rays and are NaN."))
    image = np.full(stack + grid.shape, np.nan, dtype)
    maps = {"uncertainty": image.copy()} if options.uncertainty else {}

    def solve(index: tuple[int, ...], is_first: bool, report: Progress) -> Result:
        data = Slice(np.where(unknown[index], dtype(np.nan), sinograms[index]), lines, layout, grid)
        with in_stack(len(indices), is_first):
            return reconstruct_slice(data, options, report)

    for done, index in enumerate(indices):
        result = solve(index, done == 0, span(progress, done / len(indices), (done + 1) / len(indices)))
        if done == 0:
            first, options, checks = (
                result,
                Options(**result.parameters),
                StackVerdict("slice", index, result),
            )
        checks.add(index, result)
        image[index] = result.image
        for name, array in maps.items():
            array[index] = result.maps[name]
    worst = checks.notes(lambda index: solve(index, True, span(progress, 1, 1)))
    return replace(first, image=image, maps=maps, notes=(*notes, *first.notes, *worst))
