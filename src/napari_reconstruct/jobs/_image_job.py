"""Image-to-image operations (inpainting, denoising, smoothing, resampling) as jobs that loop over slices."""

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
    """Return the job that processes each slice whole."""
    slicing = plan_slicing(image, recipe, cut_large)
    notes = [*image.notes, *slicing.notes]
    image = slicing.image
    parameters = slicing.recipe.parameters
    if not parameters.get("spacing"):
        parameters = parameters | {"spacing": slicing.spacing()}
        notes += _check_spacing(slicing)
    aligned_mask = None if mask is None else align_mask_axes(mask, slicing)
    return ImageJob(
        replace(slicing.recipe, parameters=parameters),
        slicing,
        SlabReader(image.data, slicing.loops),
        None if aligned_mask is None else SlabReader(aligned_mask, slicing.loops),
        _choose_reference_item(slicing, aligned_mask if OPERATIONS[recipe.operation].fills_holes else None),
        (*notes, *getattr(mask, "notes", ())),
    )


@dataclass(frozen=True, eq=False)
class ImageJob(Job):
    """An operation on each slice of an image. `reference_index` is the slice on which options are chosen."""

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
        """Return the operation on one slice in a form that can be tiled, or None if it has no such form."""
        shape = self.slicing.image.data.shape
        channel = self.slicing.channel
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
        """Return one slice, or a box of it, and its mask, with their axes in the order that the algorithm takes."""
        order = ranks(self.slicing.item)
        channel = self.recipe.parameters["channel_axis"]
        key = box and self.box_to_key(box, len(order))
        image = self.slices.part(index, key).transpose(order)
        if self.masks is None:
            return image, None
        sizes = (self.masks.shape[axis] for axis in self.stack_axes)
        # A mask axis of size 1 serves every index along it.
        mask_index = tuple(min(i, n - 1) for i, n in zip(index, sizes, strict=True))
        mask = self.masks.part(mask_index, key).transpose(order)
        if channel is not None and mask.shape[channel] == 1:
            return image, np.broadcast_to(mask.squeeze(channel), np.delete(image.shape, channel))
        return image, np.broadcast_to(mask, image.shape)

    def resolve_options(self, progress: Progress | None = None) -> tuple[Self, Result]:
        """Resolve the options on the reference slice, but leave open those that each slice estimates for itself."""
        job, result = super().resolve_options(progress)
        notes = self.notes + result.notes
        given = fill_defaults(self.operation.function, self.recipe.parameters)
        per_slice = {name: to_json_types(given[name]) for name in self.operation.per_slice_options(given)}
        was_estimated = any(result.parameters.get(name) is not None for name in per_slice)
        if self.stack_shape and None in per_slice.values() and was_estimated:
            job = replace(job, recipe=replace(job.recipe, parameters=result.parameters | per_slice))
            main_option = next(iter(per_slice))
            if per_slice[main_option] is None:
                index = ", ".join(map(str, self.middle()))
                text = f"The reported estimate is that of slice {index}; each slice has its own."
                notes += (make_note("measured-per-slice", text),)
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
        """Return the algorithm's result with its axes in the image's order."""

        def transpose(array: np.ndarray) -> np.ndarray:
            return array.transpose(np.argsort(self.item_axes(array.ndim)))

        maps = {name: transpose(array) for name, array in result.maps.items()}
        return replace(result, image=transpose(result.image), maps=maps)

    def arrange_axes(self, stacked: np.ndarray) -> np.ndarray:
        inner_axes = sorted(self.item_axes(stacked.ndim - len(self.stack_axes)))
        return stacked.transpose(np.argsort([*self.stack_axes, *inner_axes]))

    def output(self, data: Any) -> NamedImage:
        """Return `data`, which may also be one item of a stack, on the output's grid."""
        source = self.slicing.image
        parameters = self.recipe.parameters
        present = list(range(data.ndim)) if data.ndim == len(source.axes) else sorted(self.slicing.item)
        grid = slice_grid(source, present)
        image = grid.with_data(data)
        if parameters.get("affine") is not None:
            acting = [present.index(axis) for axis in self.slicing.acting]
            affine = np.reshape(parameters["affine"], (-1, len(acting) + 1))
            output_to_input = np.eye(data.ndim + 1)
            output_to_input[np.ix_(acting, [*acting, -1])] = affine[: len(acting)]
            image = with_affine(image, grid.affine @ output_to_input)
        if not self.operation.keeps_scale(parameters):
            integer_type = ""
        elif source.data.dtype.kind in "iu":
            integer_type = source.data.dtype.name
        else:
            integer_type = header_of(source).whole_numbers
        return with_header(
            replace(image, recipe=self.recipe),
            whole_numbers=integer_type,
            is_labels=bool(parameters.get("labels")),
        )

    def item_axes(self, ndim: int) -> list[int]:
        """Return the image's axes that an item's result has, or a map without channels."""
        return list(self.slicing.item) if ndim == len(self.slicing.item) else self.slicing.acting


def is_unchanged(outcome: Outcome) -> bool:
    """Tell whether a result equals its input image. It reads no further than the first difference."""
    assert isinstance(outcome.job, ImageJob)
    source = outcome.job.slicing.image.data
    result = outcome.result.image
    if tuple(source.shape) != tuple(result.shape):
        return False
    plane_ndim = 3 if result.shape[-1] <= 4 else 2  # a short last axis is taken for colour
    return all(
        np.array_equal(np.asarray(source[index]), np.asarray(result[index]), equal_nan=True)
        for index in np.ndindex(result.shape[:-plane_ndim])
    )


def _check_spacing(slicing: Slicing) -> list[Diagnostic]:
    """Note a spatial axis whose step is unknown. Raise InputError if the options depend on that step."""
    axes = slicing.image.axes
    parameters = slicing.recipe.parameters
    unknown = [
        i for i in slicing.unknown_steps if axes[i].kind == "space" and slicing.image.data.shape[i] > 1
    ]
    if not unknown:
        return []
    lacking = f"The image has a pixel size, but no step along its axis {unknown[0]}"
    if parameters.get("isotropic") or parameters.get("voxel_size"):
        raise InputError(f"{lacking}; give the spacing of all axes, or work slice by slice.")
    if slicing.recipe.operation == "resample":
        return []
    return [
        make_note(
            "spacing-assumed", f"{lacking}, so the step was taken as one pixel; set `spacing` if it differs."
        )
    ]


def align_mask_axes(mask: Any, slicing: Slicing) -> Any:
    """Return the mask with the image's axes in the image's order, of size 1 where it has no such axis."""
    image = slicing.image
    data = mask.data if isinstance(mask, NamedImage) else mask
    names = names_of(image.axes)
    mask_names = names_of(mask.axes) if isinstance(mask, NamedImage) else UNNAMED
    mask_ndim = len(data.shape)
    shape = image.data.shape
    non_channel = [i for i, axis in enumerate(image.axes) if axis.kind != "channel"]
    non_colour = [i for i in range(len(shape)) if i != slicing.channel]
    # The image's axes that the mask's may stand for, the likeliest first.
    candidates = [
        [names.find(name) for name in mask_names]
        if UNNAMED not in mask_names and len(set(mask_names)) == mask_ndim
        else [],
        sorted(slicing.acting),
        space_axes(image.axes),
        innermost_space_axes(image.axes, mask_ndim),
        non_channel[-mask_ndim:],
        non_colour[-mask_ndim:],
        list(range(len(shape))),
    ]
    planes = innermost_space_axes(image.axes, 2)
    for axes in candidates:
        if len(axes) == mask_ndim and -1 not in axes:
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
        f"The mask has shape {tuple(data.shape)} but the image {tuple(shape[i] for i in non_colour)}; {remedy}."
    )


def _choose_reference_item(slicing: Slicing, holes: Any) -> Index:
    """Return the index of the middle item, or of the one with the most holes.

    An item without holes would give the automatic choice of a method nothing to go by.
    """
    middle = [slicing.image.data.shape[axis] // 2 for axis in slicing.loops]
    if not isinstance(holes, np.ndarray) or not slicing.loops:
        return tuple(middle)
    counts = np.count_nonzero(holes, axis=slicing.item).transpose(ranks(slicing.loops))
    fullest = np.unravel_index(np.argmax(counts), counts.shape)
    return tuple(
        int(i) if n > 1 else center for i, n, center in zip(fullest, counts.shape, middle, strict=True)
    )
