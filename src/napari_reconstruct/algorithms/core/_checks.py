"""Checks of array inputs. Nothing here changes its argument, and results may be views of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._memory import require_memory
from ._result import InputError


def as_numbers(array: ArrayLike, name: str, *, allow_complex: bool = False) -> np.ndarray:
    """Return a non-empty numeric array in native byte order. `name` is as in "the image".

    Masked entries of a masked array become NaN.
    """
    lazy: Any = array
    if not isinstance(array, np.ndarray) and hasattr(lazy, "nbytes"):
        require_memory(lazy.nbytes, f"Loading {name}", "work on it slice by slice")
    try:
        values = np.asarray(array)
    except (ValueError, TypeError):
        raise InputError(f"Cannot read {name} as an array; give rows of numbers of one length.") from None
    if values.dtype.kind == "c" and not allow_complex:
        raise InputError(f"Found complex numbers in {name}; give the magnitude or the real part.")
    if values.dtype.kind not in "biufc":
        raise InputError(f"Found something other than numbers in {name}; give a numeric array.")
    if values.size == 0:
        raise InputError(f"Found no values in {name}; give an array that is not empty.")
    if np.ma.is_masked(array):
        values = np.where(np.ma.getmaskarray(lazy), np.float32(np.nan), values)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def load_values(part: Any) -> Any:
    """Return a part of a lazy array as values. On a cluster's worker, Dask's default would be to ask the cluster."""
    return part.compute(scheduler="synchronous") if hasattr(part, "compute") else part


def float_type(dtype: DTypeLike) -> type[Any]:
    """Return the type of results for input of `dtype`: float32 unless the input has double precision."""
    kind: Any = np.dtype(dtype)
    return np.float64 if kind.kind in "fc" and np.finfo(kind).bits >= 64 else np.float32


def find_missing(values: np.ndarray, mask: ArrayLike | None = None) -> np.ndarray:
    """Return a new boolean array that is true where `values` is masked, NaN or infinite.

    A mask of fewer axes serves every entry of the leading axes.
    """
    unknown = ~np.isfinite(values) if values.dtype.kind in "fc" else np.zeros(values.shape, bool)
    if mask is not None:
        unknown |= as_mask(mask, values.shape)
    return unknown


def as_mask(
    mask: ArrayLike, shape: tuple[int, ...], name: str = "the mask", of: str = "the data"
) -> np.ndarray:
    """Return a read-only boolean view of `shape`, true where `mask` is not zero."""
    marks = as_numbers(mask, name)
    trailing = shape[len(shape) - marks.ndim :]
    stack_of_ones = marks.ndim == len(shape) and marks.shape[-2:] == shape[-2:]
    fits = marks.shape == trailing or (
        stack_of_ones and all(n in (1, m) for n, m in zip(marks.shape, shape, strict=True))
    )
    if marks.ndim == 0 or not fits:
        raise InputError(
            f"The shape of {name} is {marks.shape} but that of {of} is {shape}; give them one shape."
        )
    return np.broadcast_to(marks.astype(bool, copy=False), shape)


def channels_first(image: np.ndarray, channel_axis: int | None) -> np.ndarray:
    """Return a view of shape (channels, ...), with one channel where `channel_axis` is None."""
    if image.ndim < (1 if channel_axis is None else 2):
        raise InputError(f"The image has shape {image.shape}; give one with at least one spatial axis.")
    if channel_axis is None:
        return image[np.newaxis]
    if not -image.ndim <= channel_axis < image.ndim:
        raise InputError(f"`channel_axis` is {channel_axis} but the image has {image.ndim} axes; name one.")
    return np.moveaxis(image, channel_axis, 0)


def find_missing_pixels(channels: np.ndarray, mask: ArrayLike | None, channel_axis: int | None) -> np.ndarray:
    """Return `missing` for the result of `channels_first`. The mask may have the channel axis or not."""
    if mask is None:
        return find_missing(channels)
    marks = as_numbers(mask, "the mask")
    if channel_axis is not None and marks.ndim == channels.ndim:
        marks = channels_first(marks, channel_axis)
        return find_missing(channels, marks)
    if channel_axis is None and marks.shape == channels.shape[1:-1] != channels.shape[2:]:
        raise InputError("The mask lacks the image's last axis; if that is colour, set `channel_axis` to -1.")
    return find_missing(channels, as_mask(marks, channels.shape[1:]))


def restore_channels(channels: np.ndarray, channel_axis: int | None) -> np.ndarray:
    """Undo `channels_first`."""
    return channels[0] if channel_axis is None else np.moveaxis(channels, 0, channel_axis)


def per_axis(value: Any, ndim: int, name: str) -> tuple[Any, ...]:
    """Return one value for each of `ndim` axes, from one for all or one for each."""
    if not isinstance(value, Sequence):
        return (value,) * ndim
    if len(value) != ndim:
        raise InputError(f"`{name}` has {len(value)} entries for {ndim} axes; give one for each axis.")
    return tuple(value)
