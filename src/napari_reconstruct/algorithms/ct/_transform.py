"""The Radon transform along any lines, and its adjoint."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    InputError,
    Option,
    Progress,
    as_numbers,
    check_options,
    float_type,
    per_axis,
    require_memory,
    with_progress,
)
from ..inverse import LinearOperator
from .geometry._grid import Grid
from .geometry._lines import ConeBeam, Lines, check_values, check_values_on_lines, require_lines

_PixelSize = Annotated[float, Option("The width of a pixel, in the unit of the offsets.", above=0)]
_Shape = Annotated[
    int | tuple[int, ...], Option("The image's rows and columns, after a volume's slices.", minimum=1)
]
_MIN_HELD_OUT_VIEWS = 16  # from which on cross-validation holds out whole ones
_BYTES_PER_RAY = {2: 64, 3: 24}  # by the image's axes


@check_options
def project(
    image: ArrayLike,
    lines: Lines | ConeBeam,
    *,
    pixel_size: _PixelSize = 1.0,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the integrals of `image` along `lines`, or of a volume in a cone beam, by Joseph's method.

    Parameters
    ----------
    image : array_like, shape (..., rows, columns)
        For a cone beam, (..., slices, rows, columns). Leading axes are a stack. NaN counts as zero.
    lines : Lines or ConeBeam
        The rays, about the image's center.

    Returns
    -------
    ndarray
        In the shape of `lines`, after the image's stack axes.

    References
    ----------
    .. [1] P. M. Joseph, "An improved algorithm for reprojecting rays through pixel images", IEEE
       Transactions on Medical Imaging 1(3), 1982. :doi:`10.1109/TMI.1982.4307572`

    Examples
    --------
    >>> from napari_reconstruct.algorithms import Lines
    >>> project(np.ones((4, 4)), Lines([0.5, 9.0], [0.0, 0.0]))
    array([4., 0.])
    """
    ndim = _count_image_axes(lines)
    images = as_numbers(image, "the image")
    if images.ndim < ndim:
        axes = "slices, rows and columns" if ndim == 3 else "rows and columns"
        raise InputError(f"The image has shape {images.shape}; give one with {axes}.")
    stack = images.shape[:-ndim]
    shape = images.shape[-ndim:]
    require_memory(
        (_BYTES_PER_RAY[ndim] + 8 * math.prod(stack)) * math.prod(lines.shape) + 16 * math.prod(shape),
        "Projecting",
        "use fewer lines",
    )
    return _apply_to_stack(
        _make_projector(lines, shape, pixel_size).forward, images, stack, lines.shape, progress
    )


@check_options
def backproject(
    values: ArrayLike,
    lines: Lines | ConeBeam,
    shape: _Shape,
    *,
    pixel_size: _PixelSize = 1.0,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the exact adjoint of `project`: each value spread along its line.

    Parameters
    ----------
    values : array_like
        In the shape of `lines`, after any leading stack axes. NaN counts as zero.
    lines : Lines or ConeBeam
        The rays, about the image's center.

    Returns
    -------
    ndarray
        Of `shape`, after the stack axes. It is not filtered, and so is no reconstruction.

    References
    ----------
    .. [1] P. M. Joseph, "An improved algorithm for reprojecting rays through pixel images", IEEE
       Transactions on Medical Imaging 1(3), 1982. :doi:`10.1109/TMI.1982.4307572`

    Examples
    --------
    >>> from napari_reconstruct.algorithms import Lines
    >>> backproject([3.0], Lines([0.5], [0.0]), 2)
    array([[0., 3.],
           [0., 3.]])
    """
    sizes = per_axis(shape, _count_image_axes(lines), "shape")
    if isinstance(lines, ConeBeam):
        check_values(lines, (sinograms := as_numbers(values, "the values")).shape)
    else:
        sinograms = check_values_on_lines(lines, values)
    stack = sinograms.shape[: sinograms.ndim - len(lines.shape)]
    require_memory(
        8 * (2 + math.prod(stack)) * math.prod(sizes) + _BYTES_PER_RAY[len(sizes)] * math.prod(lines.shape),
        "Backprojecting",
        "choose a smaller shape",
    )
    return _apply_to_stack(
        _make_projector(lines, sizes, pixel_size).adjoint, sinograms, stack, sizes, progress
    )


@check_options
def ray_transform(
    geometry: Lines | ConeBeam, shape: _Shape, *, pixel_size: _PixelSize = 1.0
) -> LinearOperator:
    """Return `project` and `backproject` as an operator, for `solve` or for your own solver.

    Parameters
    ----------
    geometry : Lines or ConeBeam
        The rays, about the image's center.

    Returns
    -------
    LinearOperator
        Its data have the shape of `geometry`.

    References
    ----------
    Described under "Your own operator" in docs/python.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import Lines
    >>> ray_transform(Lines([0.5, 9.0], [0.0, 0.0]), 4) @ np.ones((4, 4))
    array([4., 0.])
    """
    from ..inverse import FunctionOperator
    from .geometry._ray_operator import RayOperator

    sizes = per_axis(shape, _count_image_axes(geometry), "shape")
    n_bytes = 16 * math.prod(sizes) + _BYTES_PER_RAY[len(sizes)] * math.prod(geometry.shape)
    require_memory(n_bytes, "Projecting", "choose a smaller shape, or use fewer lines")
    if isinstance(geometry, ConeBeam):
        projector = _make_projector(geometry, sizes, pixel_size)
    else:
        projector = RayOperator(
            geometry.offset.ravel(), geometry.angle.ravel(), Grid((sizes[0], sizes[1]), pixel_size)
        )

    def list_views() -> np.ndarray | None:
        is_scan = len(geometry.shape) > 1 and geometry.shape[0] >= _MIN_HELD_OUT_VIEWS
        return np.indices(geometry.shape, sparse=True)[0] if is_scan else None

    def spread(values: np.ndarray) -> np.ndarray:
        return projector.adjoint(values if isinstance(geometry, ConeBeam) else values.ravel())

    return FunctionOperator(projector.forward, spread, sizes, geometry.shape, True, list_views)


def _count_image_axes(lines: Lines | ConeBeam) -> int:
    if isinstance(lines, ConeBeam):
        return 3
    require_lines(lines)
    return 2


def _make_projector(lines: Lines | ConeBeam, shape: tuple[int, ...], pixel_size: float) -> Any:
    from .cone._projector import TiltedProjector
    from .geometry._projector import Projector

    if isinstance(lines, ConeBeam):
        return TiltedProjector(lines, shape, pixel_size)
    return Projector(lines.offset.ravel(), lines.angle.ravel(), Grid((shape[0], shape[1]), pixel_size))


def _apply_to_stack(
    apply: Callable[[np.ndarray, Progress], np.ndarray],
    arrays: np.ndarray,
    stack: tuple[int, ...],
    shape: tuple[int, ...],
    progress: Progress | None,
) -> np.ndarray:
    results = np.empty(stack + shape, float_type(arrays.dtype))
    for index, report in with_progress(np.ndindex(stack), progress):
        known = np.where(np.isfinite(arrays[index]), arrays[index], 0).astype(results.dtype, copy=False)
        results[index] = apply(known, report).reshape(shape)
    return results
