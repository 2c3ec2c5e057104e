"""`resample`: B-spline resampling of an image onto a new shape, voxel size or affine grid."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    DEGREES,
    ChannelAxis,
    Diagnostic,
    InputError,
    Notes,
    Option,
    Progress,
    Result,
    Spacing,
    as_numbers,
    channels_first,
    check_pixel_count,
    find_missing,
    float_type,
    operation,
    per_axis,
    require_memory,
    restore_channels,
    subprogress,
)
from ._constants import VOXEL_SIZE_TOLERANCE

_Sizes = float | tuple[float, ...] | None


@operation
def resample(
    image: ArrayLike,
    shape: Annotated[
        int | tuple[int, ...] | None,
        Option("The new size in pixels, as in 512,512.", minimum=1, unset="not given", unit="pixels"),
    ] = None,
    *,
    factor: Annotated[
        _Sizes,
        Option(
            "Enlarge by this factor, for all axes or for each; below 1 shrinks.", above=0, unset="not given"
        ),
    ] = None,
    voxel_size: Annotated[
        _Sizes,
        Option("The new voxel size, in the unit of the spacing.", above=0, unset="not given", unit="length"),
    ] = None,
    isotropic: Annotated[bool, Option("Make all axes as fine as the finest.")] = False,
    order: Annotated[
        int,
        Option(
            "The B-splines' degree: 0 is nearest, 1 linear and 3 cubic.",
            minimum=0,
            maximum=5,
            label="Interpolation",
            shown=DEGREES,
        ),
    ] = 3,
    shrink: Annotated[
        Literal["auto", "bounded", "least-squares"],
        Option(
            "How to shrink. Bounded stays within the range of the pixels nearby; least-squares is a little "
            "sharper, but rings around bright spots and edges. Auto is bounded, except that it undoes an enlargement "
            "exactly, and takes the mean of blocks at order 0, where bounded takes the nearest pixel.",
            advanced=True,
        ),
    ] = "auto",
    labels: Annotated[bool, Option("The values are labels, to be copied and never mixed.")] = False,
    keep_missing: Annotated[
        bool, Option("Keep NaN where the input has it, instead of closing the holes.", advanced=True)
    ] = False,
    affine: Annotated[
        tuple[float, ...] | None,
        Option(
            "With shape: the matrix, row by row, from a new pixel's (index, 1) to its place in the input.",
            unset="none",
            advanced=True,
        ),
    ] = None,
    outside: Annotated[
        float, Option("The value of new pixels that lie outside the input.", advanced=True)
    ] = 0.0,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
) -> Result:
    """Put an image of any number of axes on another grid with the same outer edges.

    Give the size in one way: `shape`, `factor`, `voxel_size` or `isotropic`. Enlarging equals
    ``scipy.ndimage.zoom(grid_mode=True, mode="reflect")``. Shrinking keeps the mean and stays within the
    range of the pixels nearby; to that end, axes that grow in the same call and positions from `affine` are
    interpolated linearly. An image that was enlarged shrinks back exactly, and order 0 gives the mean of blocks.
    With ``shrink="least-squares"`` it is a projection onto splines of `order` instead.

    Parameters
    ----------
    image : array_like
        Real values. NaN pixels are filled from their neighbours, unless `keep_missing`.

    Returns
    -------
    Result
        The image is of floating point, but labels keep their type. ``parameters["shape"]`` is the new size,
        in whichever way it was given.

    References
    ----------
    Enlarging follows [1]_. Shrinking is described under "Smoothing and resampling" in docs/methods.md.

    .. [1] K. Van Leemput, "Smoothing and Interpolation", slides on medical image analysis.

    Examples
    --------
    >>> resample([1.0, 3.0, 5.0, 9.0], factor=0.5, order=0).image
    array([2., 7.])
    >>> resample([1.0, 3.0, 5.0, 9.0], factor=0.5, order=0, shrink="bounded").image
    array([3., 9.])
    """
    from ._spline_resampling import shape_for_affine

    given = as_numbers(image, "the image")
    channels = channels_first(given, channel_axis)
    sizes = channels.shape[1:]
    shape = _drop_channel_entry(shape, given.shape, channel_axis)
    shape = _new_shape(sizes, shape, factor, voxel_size, isotropic, spacing)
    dtype = given.dtype if labels else np.dtype(float_type(given.dtype))
    require_memory(
        (2.0 * len(channels) * math.prod(shape) + 3 * given.size) * dtype.itemsize,
        f"An image of {' x '.join(f'{n:,}' for n in shape)}",
        "choose a smaller size",
    )
    matrix = None if affine is None else _affine_matrix(affine, len(sizes))
    counts = shape if matrix is None else shape_for_affine(matrix, sizes)
    is_projection = shrink == "least-squares" or (shrink == "auto" and order == 0)
    is_bounded = not is_projection and bool(np.less(counts, sizes).any())
    is_nearest = labels or (is_bounded and order == 0)
    transform = _GridTransform(shape, matrix, is_bounded, is_nearest, undoes_enlargement=shrink == "auto")

    values = channels.astype(dtype, copy=False)
    notes = Notes()
    if matrix is None and (voxel_size is not None or isotropic):
        notes += _voxel_size_diagnostics(sizes, shape, voxel_size, spacing)
    if is_bounded and order > 1 and not labels and (matrix is not None or np.greater(shape, sizes).any()):
        notes.note(
            "linear-shrink",
            "The image shrinks along an axis, so it was interpolated linearly instead of at the given `order`, "
            "to avoid ringing.",
        )
    holes = None if labels else find_missing(channels)
    if holes is None or not holes.any():
        result = transform.apply(values, 0 if labels else order, outside, subprogress(progress))
    else:
        result = transform.apply(_fill_holes(values, holes), order, outside, subprogress(progress, 0, 0.8))
        if keep_missing:
            hole_transform = transform._replace(undoes_enlargement=False)
            new_holes = hole_transform.apply(holes.astype(np.float32), 0, 0.0, subprogress(progress, 0.8, 1))
            result[new_holes > 0.5] = np.nan
        else:
            notes.note(
                "missing-values-filled",
                f"{holes.sum():,} NaN pixels were filled from their neighbours; `keep_missing` keeps them.",
            )
    chosen = {"shape": shape, "factor": None, "voxel_size": None, "isotropic": False}
    return Result(restore_channels(result, channel_axis), chosen, notes=tuple(notes))


class _GridTransform(NamedTuple):
    """The mapping onto the new grid, for both the image and its holes. `is_bounded` holds only in shrinking."""

    shape: tuple[int, ...]
    matrix: np.ndarray | None
    is_bounded: bool
    is_nearest: bool
    undoes_enlargement: bool

    def apply(self, channels: np.ndarray, degree: int, outside: float, progress: Progress) -> np.ndarray:
        from ._spline_resampling import (
            pixel_centers,
            resample_bounded,
            resample_splines,
            undo_enlargement,
            warp,
        )

        shape, matrix, is_bounded, is_nearest, undoes_enlargement = self
        if matrix is not None:
            return np.stack(
                [
                    warp(array, matrix, shape, degree, outside, is_bounded, undoes_enlargement, progress)
                    for array in channels
                ]
            )
        if is_nearest:
            sizes = zip(channels.shape[1:], shape, strict=True)
            nearest = (np.floor(pixel_centers(old, new) + 0.5).astype(int) for old, new in sizes)
            return channels[np.ix_(np.arange(len(channels)), *nearest)]
        if undoes_enlargement:
            channels = undo_enlargement(channels, (len(channels), *shape), degree)
        if is_bounded and degree > 0:
            return resample_bounded(channels, (len(channels), *shape), progress)
        return resample_splines(channels, (len(channels), *shape), degree, progress)


def _drop_channel_entry(
    shape: int | tuple[int, ...] | None, given: tuple[int, ...], channel_axis: int | None
) -> int | tuple[int, ...] | None:
    """Return the new shape less its entry for the channels, if it has one."""
    if channel_axis is None or not isinstance(shape, tuple) or len(shape) != len(given):
        return shape
    if shape[channel_axis] != given[channel_axis]:
        return shape
    return tuple(np.delete(shape, channel_axis).tolist())


def _affine_matrix(affine: tuple[float, ...], ndim: int) -> np.ndarray:
    """Return the rows of the affine map, without the last one of a square matrix."""
    if len(affine) not in (ndim * (ndim + 1), (ndim + 1) ** 2):
        raise InputError(f"`affine` has {len(affine)} entries; give {ndim} rows of {ndim + 1}.")
    return np.reshape(affine, (-1, ndim + 1))[:ndim]


def _fill_holes(channels: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the channels with their holes filled from the neighbours."""
    from ._penalized_splines import fill_from_pyramid

    if holes.all():
        raise InputError("Every pixel is NaN or infinite; check the image.")
    return fill_from_pyramid(channels, ~holes, range(1, channels.ndim))


def _voxel_size_diagnostics(
    sizes: tuple[int, ...], shape: tuple[int, ...], voxel_size: _Sizes, spacing: _Sizes
) -> list[Diagnostic]:
    steps = per_axis(spacing or 1.0, len(sizes), "spacing")
    wanted = per_axis(voxel_size or min(steps), len(sizes), "voxel_size")
    actual = np.multiply(steps, sizes) / shape
    deviation = np.abs(actual / wanted - 1).max()
    if deviation < 1e-5:
        return []
    have, want = (" x ".join(f"{step:.6g}" for step in voxel) for voxel in (actual, wanted))
    note = f"The voxel size is {have}, not {want}, since a whole number of voxels must fill the image."
    return [
        Diagnostic(note, "voxel-size-adjusted", "warning" if deviation > VOXEL_SIZE_TOLERANCE else "note")
    ]


def _new_shape(
    sizes: tuple[int, ...],
    shape: int | tuple[int, ...] | None,
    factor: _Sizes,
    voxel_size: _Sizes,
    isotropic: bool,
    spacing: _Sizes,
) -> tuple[int, ...]:
    if sum(option is not None for option in (shape, factor, voxel_size)) + isotropic != 1:
        raise InputError(
            "The new size must be given in one way; give one of `shape`, `factor`, `voxel_size` and `isotropic`."
        )
    if shape is not None:
        return per_axis(shape, len(sizes), "shape")
    steps = per_axis(spacing or 1.0, len(sizes), "spacing")
    if factor is None:
        wanted = per_axis(voxel_size or min(steps), len(sizes), "voxel_size")
        factor = tuple(step / size for step, size in zip(steps, wanted, strict=True))
    return tuple(
        max(1, round(check_pixel_count(n * f, "choose a smaller size")))
        for n, f in zip(sizes, per_axis(factor, len(sizes), "factor"), strict=True)
    )
