"""Inpainting, smoothing and resampling as jobs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import algorithms
from ..algorithms.core import Caution, InputError, Progress, Result
from ..io import (
    UNNAMED,
    NamedImage,
    Recipe,
    header_of,
    innermost,
    names_of,
    part_of,
    ranks,
    rearranged,
    space_axes,
    with_affine,
    with_header,
)
from ._job import Index, Job
from ._operations import OPERATIONS
from ._slabs import Slabs
from ._slicing import Slicing, slicing_of


def image_job(image: NamedImage, recipe: Recipe, mask: Any = None, cut_large: bool = False) -> "ImageJob":
    """Return the job, with the image's channels and spacing wherever the recipe gives none.

    `mask` is an array or a NamedImage. One that lacks some of the image's axes serves every index along them.
    """
    slicing = slicing_of(image, recipe, cut_large)
    image, parameters, notes = slicing.image, slicing.recipe.parameters, [*image.notes, *slicing.notes]
    if not parameters.get("spacing"):
        parameters = parameters | {"spacing": slicing.spacing()}
        notes += _about_unknown_steps(slicing)
    marks = None if mask is None else _aligned(mask, slicing)
    return ImageJob(
        replace(slicing.recipe, parameters=parameters),
        slicing,
        Slabs(image.data, slicing.loops),
        None if marks is None else Slabs(marks, slicing.loops),
        _telling_item(slicing, marks if OPERATIONS[recipe.operation].fills_holes else None),
        (*notes, *getattr(mask, "notes", ())),
    )


@dataclass(frozen=True, eq=False)
class ImageJob(Job):
    slicing: Slicing
    slices: Slabs
    masks: Slabs | None
    telling: Index
    notes: tuple[str, ...]

    @property
    def stack_axes(self) -> tuple[int, ...]:
        return self.slicing.loops

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.slicing.image.data.shape[axis] for axis in self.stack_axes)

    def middle(self) -> Index:
        return self.telling

    def inputs(self, index: Index) -> tuple[np.ndarray, np.ndarray | None]:
        order, channel = ranks(self.slicing.item), self.recipe.parameters["channel_axis"]
        image, mask = self.slices[index].transpose(order), None
        if self.masks is not None:
            sizes = (self.masks.shape[axis] for axis in self.stack_axes)
            mask = self.masks[tuple(min(i, n - 1) for i, n in zip(index, sizes, strict=True))].transpose(
                order
            )
            if channel is not None and mask.shape[channel] == 1:
                mask = np.broadcast_to(mask.squeeze(channel), np.delete(image.shape, channel))
            else:
                mask = np.broadcast_to(mask, image.shape)
        if prepared_by := self.operation.prepared_by:
            mask = getattr(algorithms, prepared_by)(
                image, mask, **self.recipe.preparation, channel_axis=channel
            )
        return image, mask

    def settle(self, progress: Progress | None = None) -> tuple[Self, Result]:
        job, result = super().settle(progress)
        return job, replace(result, notes=self.notes + result.notes)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        image, mask = self.inputs(index)
        masked = {} if mask is None else {"mask": mask}
        result = self.operation.function(image, **masked, **self.recipe.parameters, progress=progress)
        notes = result.notes
        if self.operation.fills_holes and mask is not None and self.masks is not None and mask.mean() > 0.7:
            notes += (Caution("The mask covers most of the image; if its holes are black, invert it."),)

        def in_order(array: np.ndarray) -> np.ndarray:
            return array.transpose(np.argsort(self._axes_of(array.ndim)))

        maps = {name: in_order(array) for name, array in result.maps.items()}
        return replace(result, image=in_order(result.image), maps=maps, notes=notes)

    def arranged(self, stacked: np.ndarray) -> np.ndarray:
        own = sorted(self._axes_of(stacked.ndim - len(self.stack_axes)))
        return stacked.transpose(np.argsort([*self.stack_axes, *own]))

    def output(self, data: Any) -> NamedImage:
        """The data may also be one item of a stack."""
        source, parameters = self.slicing.image, self.recipe.parameters
        present = list(range(data.ndim)) if data.ndim == len(source.axes) else sorted(self.slicing.item)
        grid = part_of(source, present)
        image = grid.with_data(data)
        if parameters.get("affine") is not None:
            places, to_old = [present.index(axis) for axis in self.slicing.acting], np.eye(data.ndim + 1)
            to_old[np.ix_(places, [*places, -1])] = np.reshape(parameters["affine"], (-1, len(places) + 1))[
                : len(places)
            ]
            image = with_affine(image, grid.affine @ to_old)
        keeps_scale = self.operation.keeps_scale(parameters)
        whole_numbers = (
            source.data.dtype.name if source.data.dtype.kind in "iu" else header_of(source).whole_numbers
        )
        return with_header(
            replace(image, recipe=self.recipe),
            whole_numbers=whole_numbers * keeps_scale,
            is_labels=bool(parameters.get("labels")),
        )

    def _axes_of(self, ndim: int) -> list[int]:
        """Return the image's axes that an item's result has, or a map without channels."""
        return list(self.slicing.item) if ndim == len(self.slicing.item) else self.slicing.acting


def _about_unknown_steps(slicing: Slicing) -> list[str]:
    axes, parameters = slicing.image.axes, slicing.recipe.parameters
    unknown = [
        i for i in slicing.unknown_steps if axes[i].kind == "space" and slicing.image.data.shape[i] > 1
    ]
    if not unknown:
        return []
    lacking = f"The image has a pixel size, but no step along its axis {unknown[0]}"
    if parameters.get("isotropic") or parameters.get("voxel_size"):
        raise InputError(f"{lacking}; give the spacing of all axes, or work slice by slice.")
    return (
        []
        if slicing.recipe.operation == "resample"
        else [f"{lacking}, so that was taken as one pixel; spacing sets it."]
    )


def _aligned(mask: Any, slicing: Slicing) -> Any:
    """Return the mask with the image's axes in the image's order, of size 1 where it has no such axis."""
    image, data = slicing.image, mask.data if isinstance(mask, NamedImage) else mask
    names, own = names_of(image.axes), names_of(mask.axes) if isinstance(mask, NamedImage) else UNNAMED
    count, shape = len(data.shape), image.data.shape
    grey = [i for i, axis in enumerate(image.axes) if axis.kind != "channel"]
    besides_colour = [i for i in range(len(shape)) if i != slicing.channel]
    choices = [
        [names.find(name) for name in own] if UNNAMED not in own and len(set(own)) == count else [],
        sorted(slicing.acting),
        space_axes(image.axes),
        innermost(image.axes, count),
        grey[-count:],
        besides_colour[-count:],
        list(range(len(shape))),
    ]
    planes = innermost(image.axes, 2)
    for axes in choices:
        if len(axes) == count and -1 not in axes:
            sizes = zip(axes, data.shape, strict=True)
            if all(n == shape[axis] or (n == 1 and axis not in planes) for axis, n in sizes):
                return rearranged(
                    data, tuple(axes.index(i) if i in axes else None for i in range(len(shape)))
                )
    remedy = (
        "if its last axis is colour, set channel_axis to -1"
        if tuple(data.shape) == shape[:-1]
        else "give them one shape"
    )
    raise InputError(
        f"The mask has shape {tuple(data.shape)} but the image {tuple(shape[i] for i in besides_colour)}; {remedy}."
    )


def _telling_item(slicing: Slicing, holes: Any) -> Index:
    """Return the middle item, or the one with the most holes: an empty one would leave `auto` nothing to judge by."""
    middle = [slicing.image.data.shape[axis] // 2 for axis in slicing.loops]
    if not isinstance(holes, np.ndarray) or not slicing.loops:
        return tuple(middle)
    counts = np.count_nonzero(holes, axis=slicing.item).transpose(ranks(slicing.loops))
    fullest = np.unravel_index(np.argmax(counts), counts.shape)
    return tuple(
        int(i) if n > 1 else centre for i, n, centre in zip(fullest, counts.shape, middle, strict=True)
    )
