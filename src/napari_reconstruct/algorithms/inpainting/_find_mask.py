"""Deriving a mask from the image itself: NaN, marker values, saturation, and hot or dead pixels."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    ChannelAxis,
    Option,
    Remedy,
    as_numbers,
    channels_first,
    check_options,
    find_missing_pixels,
    make_warning,
    restore_channels,
)

MOSTLY_MASKED = make_warning(
    "mask-covers-most",
    "The mask covers most of the image, so little is left to fill from; if it marks the holes in black, invert it.",
    Remedy("Invert mask", {"invert": True}),
)


@check_options
def find_mask(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    invert: Annotated[
        bool, Option("The given mask is zero (black) in the holes.", advanced=True, label="Invert mask")
    ] = False,
    missing_value: Annotated[
        float | tuple[float, ...] | None,
        Option("Also fill the pixels that have this value, or one of these.", unset="none", advanced=True),
    ] = None,
    saturated: Annotated[
        bool,
        Option(
            "Also fill the pixels at the image's highest value. Clipped peaks are extrapolated above it.",
            advanced=True,
        ),
    ] = False,
    defects: Annotated[
        bool,
        Option(
            "Also fill hot and dead pixels: single ones that differ strongly from their neighbours.",
            advanced=True,
            label="Hot and dead",
        ),
    ] = False,
    margin: Annotated[
        int, Option("Widen every hole by this many pixels.", minimum=0, maximum=100, advanced=True)
    ] = 0,
    channel_axis: ChannelAxis = None,
) -> np.ndarray:
    """Return the pixels to fill: NaN ones, those of `mask`, and the kinds asked for.

    Parameters
    ----------
    image : array_like
        Of any number of axes.
    mask : array_like, optional
        True for holes that are known already, with or without the channel axis.

    Returns
    -------
    ndarray of bool
        A mask for `inpaint`, in the image's shape without the channel axis.

    References
    ----------
    It follows no paper. A defect is a pixel far beyond all its neighbours but one, by the measure of the
    noise and the local contrast. Clipped peaks are described under "Inpainting" in docs/methods.md.

    Examples
    --------
    >>> find_mask([1.0, np.nan, 3.0, 4.0, 0.0], missing_value=0).astype(int)
    array([0, 1, 0, 0, 1])
    """
    from scipy import ndimage

    channels = channels_first(as_numbers(image, "the image"), channel_axis)
    if mask is not None and invert:
        mask = as_numbers(mask, "the mask") == 0
    holes = np.asarray(find_missing_pixels(channels, mask, channel_axis).any(axis=0))
    if missing_value is not None:
        for value in np.ravel(missing_value).tolist():
            holes |= (channels == value).all(axis=0)
    if (saturated or defects) and not holes.all():
        known = ~holes
        # A constant channel, such as an opaque alpha, is not saturated.
        varying = [channel for channel in channels if np.any(channel[known] != channel[known][0])]
        highest = max((channel[known].max() for channel in varying), default=0)
        for channel in varying:
            if saturated:
                holes |= channel == highest
            if defects:
                holes |= _find_defects(np.where(known, channel, np.median(channel[known])).astype(float))
    if margin and holes.any():
        holes = ndimage.distance_transform_edt(~holes) <= margin
    return holes


def mask_to_fill(
    image: ArrayLike, mask: ArrayLike | None, *, channel_axis: int | None, **options: Any
) -> np.ndarray:
    """Return the mask of `find_mask`, but with a channel axis where that spares the valid channels beside a NaN."""
    channels = channels_first(as_numbers(image, "the image"), channel_axis)
    is_missing = ~np.isfinite(channels)
    is_partly_missing = is_missing & ~is_missing.all(axis=0)
    if not is_partly_missing.any():
        return find_mask(image, mask, **options, channel_axis=channel_axis)
    patched = channels.copy()
    for channel, partly_missing, missing in zip(patched, is_partly_missing, is_missing, strict=True):
        channel[partly_missing] = 0 if missing.all() else np.median(channel[~missing])
    shared = find_mask(restore_channels(patched, channel_axis), mask, **options, channel_axis=channel_axis)
    per_channel = [find_mask(channel, margin=options.get("margin", 0)) for channel in channels]
    return restore_channels(shared | np.stack(per_channel), channel_axis)


def _find_defects(image: np.ndarray) -> np.ndarray:
    """Mark the pixels far beyond all their in-plane neighbours but one, relative to noise and local contrast."""
    from scipy import ndimage

    plane_ndim = min(image.ndim, 2)
    ring = np.ones((1,) * (image.ndim - plane_ndim) + (3,) * plane_ndim, bool)
    ring.flat[ring.size // 2] = False
    skip = int(ring.sum() > 2)
    low, median, high = (
        ndimage.rank_filter(image, rank, footprint=ring, mode="mirror")
        for rank in (skip, int(ring.sum()) // 2, -1 - skip)
    )
    limit = 2 * (high - low) + 6 * 1.4826 * np.median(np.abs(image - median)) + 0.02 * np.ptp(median)
    return (image - high > limit) | (low - image > limit)
