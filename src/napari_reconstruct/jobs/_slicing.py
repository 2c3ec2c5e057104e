"""Which axes of an image an operation acts on, and which it loops over.

By default it acts on space and loops over the rest. A recipe can say otherwise by naming the axes, by counting
the leading ones to loop over, or by giving an option with an entry for every axis.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algorithms.core import Diagnostic, InputError, make_note, make_warning
from ..io import (
    UNNAMED,
    NamedImage,
    Recipe,
    channel_axis,
    common_unit,
    convert_axis,
    innermost_space_axes,
    is_large,
    names_of,
    parse_names,
    rename_axis,
    space_axes,
    with_layout,
)
from ._operations import OPERATIONS

ALL_AXES = "all"
# Values of `along` that mean the innermost space axes, whatever their names.
PLANES = UNNAMED * 2
VOLUMES = UNNAMED * 3

_PER_AXIS_OPTIONS = ("spacing", "n_basis", "shape", "factor", "voxel_size")


@dataclass(frozen=True, eq=False)
class Slicing:
    """An image cut into items.

    Attributes
    ----------
    image : NamedImage
        With the names that the recipe gives its axes.
    loops : tuple of int
        The axes that are looped over, the slowest first.
    item : tuple of int
        The others, in the order in which the algorithm gets them.
    recipe : Recipe
        With `along`, `stack_axes` and `channel_axis` as they are here.
    """

    image: NamedImage
    loops: tuple[int, ...]
    item: tuple[int, ...]
    recipe: Recipe
    notes: tuple[Diagnostic, ...]

    @property
    def channel(self) -> int | None:
        """The image's axis that the algorithm gets as its channels."""
        place = self.recipe.parameters["channel_axis"]
        return None if place is None else self.item[place]

    @property
    def acting(self) -> list[int]:
        return [axis for axis in self.item if axis != self.channel]

    @property
    def unknown_steps(self) -> list[int]:
        """The acting axes whose steps cannot be compared with the lengths of the others."""
        axes = self.image.axes
        has_unit = bool(common_unit([axes[i] for i in self.acting]))
        return [
            i
            for i in self.acting
            if axes[i].kind != "space" or (has_unit and not axes[i].unit and axes[i].step == 1)
        ]

    def spacing(self) -> tuple[float, ...] | None:
        """Return the acting axes' steps in one unit, or None if all are 1. An unknown step counts as the smallest."""
        unit = common_unit([self.image.axes[i] for i in self.acting])
        known = {
            i: convert_axis(self.image.axes[i], unit).step for i in self.acting if i not in self.unknown_steps
        }
        steps = tuple(known.get(i, min(known.values(), default=1.0)) for i in self.acting)
        return None if set(steps) == {1.0} else steps


def plan_slicing(image: NamedImage, recipe: Recipe, cut_large: bool = False) -> Slicing:
    """Return how the recipe splits the image. With `cut_large`, a volume too large to load goes plane by plane."""
    image = with_layout(image, recipe.reading.get("layout"))
    if recipe.along == ALL_AXES:
        recipe = replace(recipe, along="", stack_axes=0)
    stack_count = _count_stack_axes(image, recipe)
    image = _apply_channel_option(image, recipe, stack_count or 0)
    channel = channel_axis(image)
    if stack_count is not None and channel is not None and channel < stack_count:
        channel = None
    acting, parameters = _choose_acting_axes(image, recipe, stack_count, channel, cut_large)
    item, loops = _split_axes(image, acting, channel)
    time_axes = [i for i in acting if OPERATIONS[recipe.operation].borrows and image.axes[i].kind == "time"]
    if time_axes:
        parameters = parameters | {"time_axis": item.index(time_axes[0])}
    resolved = replace(
        recipe,
        parameters=parameters | {"channel_axis": None if channel is None else item.index(channel)},
        stack_axes=len(loops),
        along=names_of([image.axes[i] for i in acting]),
    )
    notes = _check_axis_kinds(
        image, acting, time_axes, is_chosen=stack_count is not None or bool(recipe.along)
    )
    return Slicing(image, loops, item, resolved, notes)


def _count_stack_axes(image: NamedImage, recipe: Recipe) -> int | None:
    """Return how many leading axes the recipe loops over, or None if it does not go by a count."""
    count = None if recipe.along else recipe.stack_axes
    if count is not None and not 0 <= count < len(image.axes):
        raise InputError(
            f"The image has {len(image.axes)} axes, which leaves no slice after {count} stack axes; give fewer."
        )
    return count


def _choose_acting_axes(
    image: NamedImage, recipe: Recipe, stack_count: int | None, channel: int | None, cut_large: bool
) -> tuple[list[int], dict[str, Any]]:
    """Return the axes to act on, and the options with an entry for each of those."""
    non_channel = [i for i in range(len(image.axes)) if i != channel]
    parameters = recipe.parameters
    if recipe.along:
        acting = _find_named_axes(image, recipe.along)
    elif stack_count is not None:
        acting = non_channel[stack_count:]
    elif OPERATIONS[recipe.operation].borrows:
        times = [i for i in non_channel if image.axes[i].kind == "time"]
        acting = sorted({*_infer_axes_from_options(image, parameters, non_channel, cut_large=False), *times})
    else:
        acting = _infer_axes_from_options(image, parameters, non_channel, cut_large)
    if not recipe.along and not parameters.get("affine"):
        acting, parameters = _drop_position_axes(image, acting, parameters)
    if not acting:
        raise InputError(
            f"The image's axes are {image.layout}, none of them space; name them otherwise with a layout."
        )
    return acting, parameters


def _split_axes(
    image: NamedImage, acting: list[int], channel: int | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the axes of one item, in the algorithm's order, and the axes to loop over, the slowest first."""
    # The channels keep their place among the acting axes, whatever order those are in.
    axes = range(len(image.axes))
    order = iter(acting)
    item = tuple(i if i == channel else next(order) for i in axes if i in (*acting, channel))
    loops = tuple(i for i in axes if i not in item)
    is_reversed = names_of(image.axes).startswith("x")  # the first axis runs fastest in such a file
    return item, loops[::-1] if is_reversed else loops


def _check_axis_kinds(
    image: NamedImage, acting: list[int], time_axes: list[int], is_chosen: bool
) -> tuple[Diagnostic, ...]:
    """Report non-spatial axes treated as spatial, or more than three. `is_chosen` if the recipe named them."""
    as_space = [i for i in acting if i not in time_axes]
    if non_spatial := [image.axes[i].name.upper() for i in as_space if image.axes[i].kind != "space"]:
        text = f"The axis {' and '.join(non_spatial)} is not space, but was treated as spatial, as the options ask."
        return (make_note("axis-not-spatial", text),)
    if is_chosen or len(as_space) <= 3:
        return ()
    text = (
        f"The axes have no names, so all {len(acting)} were taken as space, which mixes any time points or channels; "
        "name them with a layout such as TZYX."
    )
    return (make_warning("axes-unnamed", text),)


def _apply_channel_option(image: NamedImage, recipe: Recipe, leading: int) -> NamedImage:
    """Return the image with the axis that the option `channel_axis` names marked as its channels.

    That option counts within a slice, after `leading` stack axes. In a recipe with `along` it describes the recipe's
    own image, so this image's channel axis takes precedence.
    """
    option = recipe.parameters.get("channel_axis")
    names = names_of(image.axes)
    if option is None:
        return image
    if recipe.along:
        leading = len(names) - len(recipe.along) - 1
        if channel_axis(image) is not None or leading < 0:
            return image
    size = len(names) - leading
    if not -size <= option < size:
        raise InputError(f"`channel_axis` is {option} but a slice has {size} axes; name one of them.")
    axis = leading + option % size
    if axis == channel_axis(image) or (names[axis] in recipe.along and names[axis] != UNNAMED):
        return image
    # If the file took its channels for rows or columns, its other names are wrong too.
    wrong = "xyzcs" if names[axis] in "xy" else "cs"
    new_names = [UNNAMED if name in wrong else name for name in names]
    new_names[axis] = "s" if axis == len(names) - 1 and image.data.shape[axis] in (3, 4) else "c"
    return replace(image, axes=tuple(map(rename_axis, image.axes, new_names)))


def _find_named_axes(image: NamedImage, along: str) -> list[int]:
    """Return the axes with these names, or else as many space axes: a recipe may come from another image."""
    wanted = parse_names(along, "along")
    names = names_of(image.axes)
    if "c" in wanted or "s" in wanted:
        raise InputError(f"along is {along!r}, but channels are never mixed; leave them out.")
    free = {}  # for each name, the last axes that have it
    for name in wanted:
        matching = [i for i, axis_name in enumerate(names) if axis_name == name]
        free[name] = matching[-wanted.count(name) :]
    if all(len(axes) == wanted.count(name) for name, axes in free.items()) and set(wanted) != {UNNAMED}:
        return [free[name].pop(0) for name in wanted]
    if not set(wanted) <= {UNNAMED, *"xyz"[: len(wanted)]}:
        raise InputError(
            f"The axes to act on are {along.upper()}, but the image has {image.layout}; give a layout."
        )
    return match_axis_order(wanted, image, innermost_space_axes(image.axes, len(wanted)))


def match_axis_order(names: str, image: NamedImage, axes: list[int]) -> list[int]:
    """Return the space axes, reversed if only one of `names` and the image lists x first, as NIfTI does."""
    image_names = names_of([image.axes[i] for i in axes])
    if "x" in names and "x" in image_names and (names[0] == "x") != (image_names[0] == "x"):
        return axes[::-1]
    return axes


def _infer_axes_from_options(
    image: NamedImage, parameters: dict[str, Any], non_channel: list[int], cut_large: bool
) -> list[int]:
    """Return the axes to act on: the space axes, unless the length of a per-axis option implies another set."""
    space = space_axes(image.axes)
    planes = innermost_space_axes(image.axes, 2)
    # A single slice that is stored as a volume has no depth to enlarge.
    default = [i for i in space if i in planes or image.axes[i].name != "z" or image.data.shape[i] > 1]
    chosen = parameters.get("axes")
    entry_count = count_per_axis_entries(parameters)
    if entry_count and (chosen is None or entry_count > 2):
        for channel_count in (0, len(image.axes) - len(non_channel)):  # a shape may count the channels too
            for axes in (default, space, non_channel, planes):
                if len(axes) + channel_count == entry_count:
                    return axes
        return default
    may_cut = cut_large and not parameters.get("isotropic")
    if chosen is not None:  # which counts every axis
        return planes if may_cut and is_too_large(image, non_channel) and np.max(chosen) < 2 else non_channel
    return planes if may_cut and is_too_large(image, default) else default


def _drop_position_axes(
    image: NamedImage, acting: list[int], parameters: dict[str, Any]
) -> tuple[list[int], dict[str, Any]]:
    """Remove stage positions, which are never blended, from the acting axes and from the per-axis options."""
    kept = [i for i, axis in enumerate(acting) if image.axes[axis].name != "p"]
    if len(kept) == len(acting):
        return acting, parameters
    reduced: dict[str, Any] = {
        name: [value[i] for i in kept]
        for name in _PER_AXIS_OPTIONS
        if isinstance(value := parameters.get(name), list | tuple) and len(value) == len(acting)
    }
    if parameters.get("axes") is not None:
        chosen = [i + len(acting) if i < 0 else i for i in np.ravel(parameters["axes"]).tolist()]
        reduced["axes"] = [kept.index(i) if i in kept else i for i in chosen if i in kept or i >= len(acting)]
    return [acting[i] for i in kept], parameters | reduced


def count_per_axis_entries(parameters: dict[str, Any]) -> int | None:
    """Return the length of the first option that has an entry for each axis, or None if there is none."""
    values = (parameters.get(name) for name in _PER_AXIS_OPTIONS)
    return next((len(value) for value in values if isinstance(value, list | tuple)), None)


def is_too_large(image: NamedImage, axes: Any) -> bool:
    """Tell whether an item with these axes and all channels is too large to load whole."""
    sizes = (n for i, n in enumerate(image.data.shape) if i in axes or i == channel_axis(image))
    return is_large(math.prod(sizes) * image.data.dtype.itemsize)
