"""Operations on images as jobs."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..algorithms.core import (
    Box,
    Diagnostic,
    Index,
    InputError,
    Progress,
    Reader,
    Result,
    TiledOperation,
    fill_defaults,
    make_note,
    to_json_types,
)
from ..algorithms.inpainting import MAX_MASKED_FRACTION, MOSTLY_MASKED, mask_to_fill
from ..io import (
    UNNAMED,
    NamedImage,
    Recipe,
    header_of,
    innermost_space_axes,
    names_of,
    ranks,
    slice_grid,
    space_axes,
    transpose_lazily,
    with_affine,
    with_header,
)
from ._job import Job, Outcome
from ._operations import OPERATIONS
from ._slabs import SlabReader
from ._slicing import Slicing, plan_slicing


def make_untiled_job(image: NamedImage, recipe: Recipe, mask: Any, cut_large: bool) -> "ImageJob":
    """Return the job that takes each slice whole."""
    slicing = plan_slicing(image, recipe, cut_large)
    image, parameters, notes = slicing.image, slicing.recipe.parameters, [*image.notes, *slicing.notes]
    if not parameters.get("spacing"):
        parameters = parameters | {"spacing": slicing.spacing()}
        notes += _check_spacing(slicing)
    marks = None if mask is None else align_mask_axes(mask, slicing)
    return ImageJob(
        replace(slicing.recipe, parameters=parameters),
        slicing,
        SlabReader(image.data, slicing.loops),
        None if marks is None else SlabReader(marks, slicing.loops),
        _choose_reference_item(slicing, marks if OPERATIONS[recipe.operation].fills_holes else None),
        (*notes, *getattr(mask, "notes", ())),
    )


@dataclass(frozen=True, eq=False)
class ImageJob(Job):
    slicing: Slicing
    slices: SlabReader
    masks: SlabReader | None
    reference_index: Index
    notes: tuple[Diagnostic, ...]

    @property
    def stack_axes(self) -> tuple[int, ...]:
        return self.slicing.loops

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.slicing.image.data.shape[axis] for axis in self.stack_axes)

    def middle(self) -> Index:
        return self.reference_index

    def inputs(self, index: Index) -> tuple[np.ndarray, np.ndarray | None]:
        image, mask = self._read(index)
        if self.operation.fills_holes:
            mask = mask_to_fill(
                image, mask, **self.recipe.preparation, channel_axis=self.recipe.parameters["channel_axis"]
            )
        return image, mask

    def reader(self, index: Index) -> Reader:
        return functools.partial(self._read, index)

    def make_tiled_operation(self) -> TiledOperation | None:
        """Return the call on one slice as one that can be cut into tiles, if the operation has such."""
        shape, channel = self.slicing.image.data.shape, self.slicing.channel
        if self.operation.tiled is None:
            return None
        return self.operation.tiled(
            tuple(shape[axis] for axis in self.slicing.acting),
            1 if channel is None else shape[channel],
            self.recipe.parameters,
            self.recipe.preparation,
        )

    def box_to_key(self, box: Box, ndim: int) -> Box:
        """Return a box of the acting axes as an index into a slice, or into a map of it without channels."""
        parts = dict(zip(self.slicing.acting, box, strict=True))
        return tuple(parts.get(axis, slice(None)) for axis in sorted(self.item_axes(ndim)))

    def _read(self, index: Index, box: Box | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        order, channel = ranks(self.slicing.item), self.recipe.parameters["channel_axis"]
        key = box and self.box_to_key(box, len(order))
        image = self.slices.part(index, key).transpose(order)
        if self.masks is None:
            return image, None
        sizes = (self.masks.shape[axis] for axis in self.stack_axes)
        mask = self.masks.part(
            tuple(min(i, n - 1) for i, n in zip(index, sizes, strict=True)), key
        ).transpose(order)
        if channel is not None and mask.shape[channel] == 1:
            return image, np.broadcast_to(mask.squeeze(channel), np.delete(image.shape, channel))
        return image, np.broadcast_to(mask, image.shape)

    def resolve_options(self, progress: Progress | None = None) -> tuple[Self, Result]:
        job, result = super().resolve_options(progress)
        notes = self.notes + result.notes
        given = fill_defaults(self.operation.function, self.recipe.parameters)
        asked = {name: to_json_types(given[name]) for name in self.operation.per_slice_options(given)}
        was_measured = any(result.parameters.get(name) is not None for name in asked)
        if self.stack_shape and None in asked.values() and was_measured:
            job = replace(job, recipe=replace(job.recipe, parameters=result.parameters | asked))
            notes += (
                make_note(
                    "measured-per-slice",
                    f"That is in slice {', '.join(map(str, self.middle()))}; each slice was measured by itself.",
                ),
            ) * (next(iter(asked.values())) is None)
        return job, replace(result, notes=notes)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        image, mask = self.inputs(index)
        masked = {} if mask is None else {"mask": mask}
        result = self.operation.function(image, **masked, **self.recipe.parameters, progress=progress)
        notes = result.notes
        if (
            self.operation.fills_holes
            and mask is not None
            and self.masks is not None
            and mask.mean() > MAX_MASKED_FRACTION
        ):
            notes += (MOSTLY_MASKED,)
        return self.restore_axis_order(replace(result, notes=notes))

    def restore_axis_order(self, result: Result) -> Result:
        """Return the function's result with its axes in the image's order."""

        def turned(array: np.ndarray) -> np.ndarray:
            return array.transpose(np.argsort(self.item_axes(array.ndim)))

        return replace(
            result, image=turned(result.image), maps={name: turned(a) for name, a in result.maps.items()}
        )

    def arrange_axes(self, stacked: np.ndarray) -> np.ndarray:
        own = sorted(self.item_axes(stacked.ndim - len(self.stack_axes)))
        return stacked.transpose(np.argsort([*self.stack_axes, *own]))

    def output(self, data: Any) -> NamedImage:
        """The data may also be one item of a stack."""
        source, parameters = self.slicing.image, self.recipe.parameters
        present = list(range(data.ndim)) if data.ndim == len(source.axes) else sorted(self.slicing.item)
        grid = slice_grid(source, present)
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

    def item_axes(self, ndim: int) -> list[int]:
        """Return the image's axes that an item's result has, or a map without channels."""
        return list(self.slicing.item) if ndim == len(self.slicing.item) else self.slicing.acting


def is_unchanged(outcome: Outcome) -> bool:
    """Tell whether a result is a mere copy of its image. It reads no further than the first difference."""
    assert isinstance(outcome.job, ImageJob)
    given, made = outcome.job.slicing.image.data, outcome.result.image
    if tuple(given.shape) != tuple(made.shape):
        return False
    return all(
        np.array_equal(np.asarray(given[index]), np.asarray(made[index]), equal_nan=True)
        for index in np.ndindex(made.shape[: -2 - (made.shape[-1] <= 4)])
    )


def _check_spacing(slicing: Slicing) -> list[Diagnostic]:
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
        else [make_note("spacing-assumed", f"{lacking}, so that was taken as one pixel; `spacing` sets it.")]
    )


def align_mask_axes(mask: Any, slicing: Slicing) -> Any:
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
        innermost_space_axes(image.axes, count),
        grey[-count:],
        besides_colour[-count:],
        list(range(len(shape))),
    ]
    planes = innermost_space_axes(image.axes, 2)
    for axes in choices:
        if len(axes) == count and -1 not in axes:
            sizes = zip(axes, data.shape, strict=True)
            if all(n == shape[axis] or (n == 1 and axis not in planes) for axis, n in sizes):
                return transpose_lazily(
                    data, tuple(axes.index(i) if i in axes else None for i in range(len(shape)))
                )
    remedy = (
        "if its last axis is colour, set `channel_axis` to -1"
        if tuple(data.shape) == shape[:-1]
        else "give them one shape"
    )
    raise InputError(
        f"The mask has shape {tuple(data.shape)} but the image {tuple(shape[i] for i in besides_colour)}; {remedy}."
    )


def _choose_reference_item(slicing: Slicing, holes: Any) -> Index:
    """Return the middle item, or the one with the most holes: an empty one would leave `auto` nothing to judge by."""
    middle = [slicing.image.data.shape[axis] // 2 for axis in slicing.loops]
    if not isinstance(holes, np.ndarray) or not slicing.loops:
        return tuple(middle)
    counts = np.count_nonzero(holes, axis=slicing.item).transpose(ranks(slicing.loops))
    fullest = np.unravel_index(np.argmax(counts), counts.shape)
    return tuple(
        int(i) if n > 1 else centre for i, n, centre in zip(fullest, counts.shape, middle, strict=True)
    )
