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
PLANES, VOLUMES = UNNAMED * 2, UNNAMED * 3  # for `along`: the innermost space axes, whatever their names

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
        """Return the acting axes' steps in one unit. An unknown one, such as a time, counts as the finest."""
        unit = common_unit([self.image.axes[i] for i in self.acting])
        known = {
            i: convert_axis(self.image.axes[i], unit).step for i in self.acting if i not in self.unknown_steps
        }
        steps = tuple(known.get(i, min(known.values(), default=1.0)) for i in self.acting)
        return None if set(steps) == {1.0} else steps


def plan_slicing(image: NamedImage, recipe: Recipe, cut_large: bool = False) -> Slicing:
    """Return how the recipe cuts the image. With `cut_large`, a volume that stays on disk goes plane by plane."""
    image = with_layout(image, recipe.reading.get("layout"))
    if recipe.along == ALL_AXES:
        recipe = replace(recipe, along="", stack_axes=0)
    count = _count_stack_axes(image, recipe)
    image = _apply_channel_option(image, recipe, count or 0)
    channel = channel_axis(image)
    if count is not None and channel is not None and channel < count:
        channel = None
    acting, parameters = _choose_acting_axes(image, recipe, count, channel, cut_large)
    item, loops = _split_axes(image, acting, channel)
    frames = [i for i in acting if OPERATIONS[recipe.operation].borrows and image.axes[i].kind == "time"]
    if frames:
        parameters = parameters | {"time_axis": item.index(frames[0])}
    settled = replace(
        recipe,
        parameters=parameters | {"channel_axis": None if channel is None else item.index(channel)},
        stack_axes=len(loops),
        along=names_of([image.axes[i] for i in acting]),
    )
    notes = _check_axis_kinds(image, acting, frames, is_chosen=count is not None or bool(recipe.along))
    return Slicing(image, loops, item, settled, notes)


def _count_stack_axes(image: NamedImage, recipe: Recipe) -> int | None:
    """Return how many leading axes the recipe loops over, or None if it does not go by a count."""
    count = None if recipe.along else recipe.stack_axes
    if count is not None and not 0 <= count < len(image.axes):
        raise InputError(
            f"The image has {len(image.axes)} axes, which leaves no slice after {count} stack axes; give fewer."
        )
    return count


def _choose_acting_axes(
    image: NamedImage, recipe: Recipe, count: int | None, channel: int | None, cut_large: bool
) -> tuple[list[int], dict[str, Any]]:
    """Return the axes to act on, and the options with an entry for each of those."""
    others, parameters = [i for i in range(len(image.axes)) if i != channel], recipe.parameters
    if recipe.along:
        acting = _find_named_axes(image, recipe.along)
    elif count is not None:
        acting = others[count:]
    elif OPERATIONS[recipe.operation].borrows:
        times = [i for i in others if image.axes[i].kind == "time"]
        acting = sorted({*_infer_axes_from_options(image, parameters, others, cut_large=False), *times})
    else:
        acting = _infer_axes_from_options(image, parameters, others, cut_large)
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
    # The channels keep their place among the acting axes, whatever order those are in.
    axes, order = range(len(image.axes)), iter(acting)
    item = tuple(i if i == channel else next(order) for i in axes if i in (*acting, channel))
    loops = tuple(i for i in axes if i not in item)
    is_reversed = names_of(image.axes).startswith("x")  # the first axis runs fastest in such a file
    return item, loops[::-1] if is_reversed else loops


def _check_axis_kinds(
    image: NamedImage, acting: list[int], frames: list[int], is_chosen: bool
) -> tuple[Diagnostic, ...]:
    """Say where the axes that are treated as space are none, or too many. `is_chosen` if the recipe picked them."""
    as_space = [i for i in acting if i not in frames]
    if mixed := [image.axes[i].name.upper() for i in as_space if image.axes[i].kind != "space"]:
        return (
            make_note(
                "axis-not-spatial",
                f"The axis {' and '.join(mixed)} is not space, but was worked along as the options ask.",
            ),
        )
    if is_chosen or len(as_space) <= 3:
        return ()
    return (
        make_warning(
            "axes-unnamed",
            f"The axes have no names, so all {len(acting)} were taken as space; a layout such as TZYX names them.",
        ),
    )


def _apply_channel_option(image: NamedImage, recipe: Recipe, leading: int) -> NamedImage:
    """Return the image with the channel axis that the options name.

    Beside `along`, that option tells where the channels lay in the recipe's own image, and this one may differ.
    """
    place, names = recipe.parameters.get("channel_axis"), names_of(image.axes)
    if place is None:
        return image
    if recipe.along:
        leading = len(names) - len(recipe.along) - 1
        if channel_axis(image) is not None or leading < 0:
            return image
    size = len(names) - leading
    if not -size <= place < size:
        raise InputError(f"`channel_axis` is {place} but a slice has {size} axes; name one of them.")
    axis = leading + place % size
    if axis == channel_axis(image) or (names[axis] in recipe.along and names[axis] != UNNAMED):
        return image
    # If the file took its channels for rows or columns, its other names are wrong too.
    wrong = "xyzcs" if names[axis] in "xy" else "cs"
    given = [UNNAMED if name in wrong else name for name in names]
    given[axis] = "s" if axis == len(names) - 1 and image.data.shape[axis] in (3, 4) else "c"
    return replace(image, axes=tuple(map(rename_axis, image.axes, given)))


def _find_named_axes(image: NamedImage, along: str) -> list[int]:
    """Return the axes with these names, or else as many space axes: a recipe may come from another image."""
    wanted, names = parse_names(along, "along"), names_of(image.axes)
    if "c" in wanted or "s" in wanted:
        raise InputError(f"along is {along!r}, but channels are never mixed; leave them out.")
    free = {name: [i for i, own in enumerate(names) if own == name][-wanted.count(name) :] for name in wanted}
    if all(len(axes) == wanted.count(name) for name, axes in free.items()) and set(wanted) != {UNNAMED}:
        return [free[name].pop(0) for name in wanted]
    if not set(wanted) <= {UNNAMED, *"xyz"[: len(wanted)]}:
        raise InputError(
            f"The axes to act on are {along.upper()}, but the image has {image.layout}; give a layout."
        )
    return match_axis_order(wanted, image, innermost_space_axes(image.axes, len(wanted)))


def match_axis_order(names: str, image: NamedImage, axes: list[int]) -> list[int]:
    """Return space axes in the direction of `names`: one of the two may list x first, as NIfTI does."""
    own = names_of([image.axes[i] for i in axes])
    return axes[::-1] if "x" in names and "x" in own and (names[0] == "x") != (own[0] == "x") else axes


def _infer_axes_from_options(
    image: NamedImage, parameters: dict[str, Any], others: list[int], cut_large: bool
) -> list[int]:
    """Return the space axes, unless an option has an entry for each axis of another choice."""
    space, planes = space_axes(image.axes), innermost_space_axes(image.axes, 2)
    # A single slice that is stored as a volume has no depth to enlarge.
    usual = [i for i in space if i in planes or image.axes[i].name != "z" or image.data.shape[i] > 1]
    if size := count_per_axis_entries(parameters):
        extra = (0, len(image.axes) - len(others))  # a shape may count the channels too
        fitting = (
            axes for more in extra for axes in (usual, space, others, planes) if len(axes) + more == size
        )
        if parameters.get("axes") is None or size > 2:
            return next(fitting, usual)
    chosen = parameters.get("axes")
    is_cut = cut_large and not parameters.get("isotropic")
    if chosen is not None:  # which counts every axis
        return planes if is_cut and is_too_large(image, others) and np.max(chosen) < 2 else others
    return planes if is_cut and is_too_large(image, usual) else usual


def _drop_position_axes(
    image: NamedImage, acting: list[int], parameters: dict[str, Any]
) -> tuple[list[int], dict[str, Any]]:
    """Separate positions are never blended, so their entries go from the options."""
    kept = [place for place, axis in enumerate(acting) if image.axes[axis].name != "p"]
    if len(kept) == len(acting):
        return acting, parameters
    cut: dict[str, Any] = {
        name: [value[place] for place in kept]
        for name in _PER_AXIS_OPTIONS
        if isinstance(value := parameters.get(name), list | tuple) and len(value) == len(acting)
    }
    if parameters.get("axes") is not None:
        places = [place + len(acting) * (place < 0) for place in np.ravel(parameters["axes"]).tolist()]
        cut["axes"] = [
            kept.index(place) if place in kept else place
            for place in places
            if place in kept or place >= len(acting)
        ]
    return [acting[place] for place in kept], parameters | cut


def count_per_axis_entries(parameters: dict[str, Any]) -> int | None:
    values = (parameters.get(name) for name in _PER_AXIS_OPTIONS)
    return next((len(value) for value in values if isinstance(value, list | tuple)), None)


def is_too_large(image: NamedImage, axes: Any) -> bool:
    sizes = (n for i, n in enumerate(image.data.shape) if i in axes or i == channel_axis(image))
    return is_large(math.prod(sizes) * image.data.dtype.itemsize)
