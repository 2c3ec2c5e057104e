"""Inpainting, smoothing, resampling and gridding as jobs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import algorithms
from ..algorithms.core._errors import InputError
from ..algorithms.core._progress import Progress
from ..algorithms.core._result import Result
from ..io._image_file import Geometry, ImageFile
from ..io._measurements import Measurements, Scattered
from ..io._recipe import Recipe
from ._job import Index, Job
from ._slabs import Slabs


def slice_axes(image: ImageFile) -> int:
    """Return how many leading axes make the image a stack of 2D slices."""
    ndim = image.data.ndim
    return max(0, ndim - 2 - (image.channel_axis is not None and image.channel_axis % ndim == ndim - 1))


def binary_mask(picture: ImageFile) -> Any:
    """Return a mask image's bright pixels. Lazy masks and labels are true where they are not zero."""
    data = picture.data
    if picture.channel_axis is not None:
        data = np.moveaxis(np.asarray(data), picture.channel_axis, 0)
        data = data[: 3 if len(data) > 2 else 1].max(axis=0)
    # Smoothed or compressed masks have grey fringes; few distinct values are labels.
    return data > data.max() / 2 if isinstance(data, np.ndarray) and data.max() == 255 else data


def image_job(image: ImageFile, recipe: Recipe, mask: Any = None) -> "ImageJob":
    """Return the job, with the image's colour axis and spacing wherever the recipe gives none."""
    ndim, stack_axes = image.data.ndim, recipe.stack_axes
    if not 0 <= stack_axes < ndim:
        raise InputError(
            f"The image has {ndim} axes, which leaves no slice after {stack_axes} stack axes; give fewer."
        )
    channel = recipe.parameters.get("channel_axis")
    if channel is not None:
        if not -(ndim - stack_axes) <= channel < ndim - stack_axes:
            raise InputError(
                f"channel_axis is {channel} but a slice has {ndim - stack_axes} axes; name one of them."
            )
        image = _with_channel(image, stack_axes + channel % (ndim - stack_axes))
    is_in_slice = image.channel_axis is not None and image.channel_axis % ndim >= stack_axes
    spacing = image.geometry.spacing[-(ndim - stack_axes - is_in_slice) :]
    own = {
        "channel_axis": image.channel_axis % ndim - stack_axes
        if image.channel_axis is not None and is_in_slice
        else None,
        "spacing": recipe.parameters.get("spacing") or (None if set(spacing) == {1.0} else spacing),
    }
    mask_axes = 0 if mask is None else max(0, mask.ndim - len(spacing))
    if mask_axes > stack_axes or (
        mask_axes
        and tuple(mask.shape[:mask_axes]) != tuple(image.data.shape[stack_axes - mask_axes : stack_axes])
    ):
        raise InputError(
            f"The mask has shape {mask.shape} but the image {image.spatial_shape}; give them one shape."
        )
    return ImageJob(
        replace(recipe, parameters=recipe.parameters | own),
        image,
        Slabs(image.data, tuple(range(stack_axes))),
        None if mask is None else Slabs(mask, tuple(range(mask_axes))),
        mask_axes,
        # An empty slice would leave `auto` nothing to judge by.
        _fullest(mask, mask_axes) if isinstance(mask, np.ndarray) and recipe.operation == "inpaint" else (),
    )


def _with_channel(image: ImageFile, axis: int) -> ImageFile:
    if image.channel_axis is not None:
        return replace(image, channel_axis=axis)
    spacing = tuple(np.delete(image.geometry.spacing, axis))
    return replace(
        image, channel_axis=axis, geometry=Geometry.plain(len(spacing), spacing, image.geometry.unit)
    )


def _fullest(mask: np.ndarray, axes: int) -> Index:
    counts = np.count_nonzero(mask.reshape(*mask.shape[:axes], -1), axis=-1) if axes else np.zeros(())
    return tuple(map(int, np.unravel_index(np.argmax(counts), np.shape(counts))))


@dataclass(frozen=True, eq=False)
class ImageJob(Job):
    image: ImageFile
    slices: Slabs
    masks: Slabs | None
    mask_axes: int
    fullest: Index

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.image.data.shape[: self.recipe.stack_axes])

    def middle(self) -> Index:
        return (*super().middle()[: self.recipe.stack_axes - len(self.fullest)], *self.fullest)

    def inputs(self, index: Index) -> tuple[np.ndarray, np.ndarray | None]:
        image, channel = self.slices[index], self.recipe.parameters["channel_axis"]
        mask = None if self.masks is None else self.masks[index[len(index) - self.mask_axes :]]
        if self.recipe.operation == "inpaint":
            mask = algorithms.find_mask(image, mask, **self.recipe.preparation, channel_axis=channel)
        return image, mask

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        image, mask = self.inputs(index)
        masked = {} if mask is None else {"mask": mask}
        result = getattr(algorithms, self.recipe.operation)(
            image, **masked, **self.recipe.parameters, progress=progress
        )
        if (
            self.recipe.operation == "inpaint"
            and mask is not None
            and self.masks is not None
            and mask.mean() > 0.7
        ):
            return replace(
                result,
                notes=(
                    *result.notes,
                    "The mask covers most of the image; if its holes are black, invert it.",
                ),
            )
        return result

    def output(self, data: Any) -> ImageFile:
        left_out = self.image.data.ndim - data.ndim  # the stack's axes, where this is one item
        channel = self.recipe.parameters["channel_axis"] if left_out else self.image.channel_axis
        count = data.ndim - (channel is not None)
        geometry, output = (
            self.image.geometry.last(count),
            ImageFile(data, self.image.geometry, channel, self.recipe),
        )
        if (affine := self.recipe.parameters.get("affine")) is None:
            return replace(
                output, geometry=geometry.resized(self.image.spatial_shape[-count:], output.spatial_shape)
            )
        return replace(
            output,
            geometry=geometry.moved(np.reshape(affine, (-1, len(self.recipe.parameters["shape"]) + 1))),
        )


def points_job(measurements: Measurements, recipe: Recipe) -> "PointsJob":
    """Return the job for the feature that the recipe's reading names, or the only one."""
    if not isinstance(measurements, Scattered):
        raise InputError(
            "These are no scattered values; choose points, or a table with columns x, y and a value."
        )
    features, name = measurements.features, recipe.reading.get("value")
    fitting = [
        key
        for key in features
        if name is None or key.lower() in (name.lower(), name.lower().partition("(")[0].strip())
    ]
    if len(fitting) != 1 and (name is not None or "value" not in features):
        raise InputError(
            f"The points have the values {', '.join(features) or 'none'}; name one of them as the value (--value)."
        )
    return PointsJob(recipe, measurements, fitting[0] if len(fitting) == 1 else "value")


@dataclass(frozen=True, eq=False)
class PointsJob(Job):
    scattered: Scattered
    feature: str

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return ()

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        result = algorithms.grid_points(
            self.scattered.points,
            self.scattered.features[self.feature],
            **self.recipe.parameters,
            progress=progress,
        )
        return replace(result, notes=self.scattered.notes + result.notes)

    def output(self, data: Any) -> ImageFile:
        grid = Geometry.plain(data.ndim, self.recipe.parameters["spacing"], self.scattered.unit)
        return ImageFile(
            data, replace(grid, origin=tuple(self.recipe.parameters["origin"])), recipe=self.recipe
        )


def onto(recipe: Recipe, own: np.ndarray, other: np.ndarray, shape: tuple[int, ...]) -> Recipe:
    """Return the recipe that resamples from a grid with the affine `own` to one with `other` and `shape`."""
    count = min(len(own), len(other), len(own) - recipe.stack_axes) - 1
    affine = np.linalg.solve(own[-1 - count :, -1 - count :], other[-1 - count :, -1 - count :])
    size = {
        "shape": list(shape[-count:]),
        "affine": affine[:-1].ravel().tolist(),
        "factor": None,
        "voxel_size": None,
        "isotropic": False,
    }
    return replace(recipe, parameters=recipe.parameters | size, stack_axes=len(own) - 1 - count)
