"""The Radon transform along any lines, and its adjoint."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ...core import (
    InputError,
    Option,
    Progress,
    as_numbers,
    checked,
    float_type,
    per_axis,
    require_memory,
    span,
)
from ._grid import Grid
from ._lines import Lines, require_lines, values_on

_PixelSize = Annotated[float, Option("The width of a pixel, in the unit of the offsets.", above=0)]


@checked
def project(
    image: ArrayLike, lines: Lines, *, pixel_size: _PixelSize = 1.0, progress: Progress | None = None
) -> np.ndarray:
    """Return the integrals of `image` along `lines`, by Joseph's method.

    The result has the shape of `lines`, after any leading stack axes of the image. NaN counts as zero.

    Examples
    --------
    >>> project(np.ones((4, 4)), Lines([0.5, 9.0], [0.0, 0.0]))
    array([4., 0.])
    """
    from ._projector import Projector

    require_lines(lines)
    images = as_numbers(image, "the image")
    if images.ndim < 2:
        raise InputError(f"The image has shape {images.shape}; give one with rows and columns.")
    stack = images.shape[:-2]
    require_memory((64 + 8 * math.prod(stack)) * lines.offset.size, "Projecting", "use fewer lines")
    projector = Projector(lines.offset.ravel(), lines.angle.ravel(), Grid(images.shape[-2:], pixel_size))
    values = np.empty(stack + lines.shape, float_type(images.dtype))
    for done, index in enumerate(np.ndindex(stack)):
        report = span(progress, done / math.prod(stack), (done + 1) / math.prod(stack))
        values[index] = projector.forward(_known(images[index]), report).reshape(lines.shape)
    return values


@checked
def backproject(
    values: ArrayLike,
    lines: Lines,
    shape: Annotated[int | tuple[int, ...], Option("The image's rows and columns.", minimum=1)],
    *,
    pixel_size: _PixelSize = 1.0,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the exact adjoint of `project`: each value spread along its line. NaN counts as zero."""
    from ._projector import Projector

    sinograms = values_on(lines, values)
    stack = sinograms.shape[: sinograms.ndim - len(lines.shape)]
    rows, columns = per_axis(shape, 2, "shape")
    require_memory(8 * (2 + math.prod(stack)) * rows * columns, "Backprojecting", "choose a smaller shape")
    projector = Projector(lines.offset.ravel(), lines.angle.ravel(), Grid((rows, columns), pixel_size))
    images = np.empty((*stack, rows, columns), float_type(sinograms.dtype))
    for done, index in enumerate(np.ndindex(stack)):
        report = span(progress, done / math.prod(stack), (done + 1) / math.prod(stack))
        images[index] = projector.adjoint(_known(sinograms[index]).ravel(), report)
    return images


def _known(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0).astype(float_type(array.dtype), copy=False)
