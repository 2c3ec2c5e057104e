"""Binarization of mask images: label images, soft or JPEG-compressed masks, and masks in an alpha channel."""

from typing import Any

import numpy as np

from ._constants import (
    FRINGE_WIDTH,
    MIN_BLACK_FRACTION,
    MIN_COLOUR_FLATNESS,
    MIN_FRINGE_FRACTION,
    MIN_LABEL_FLATNESS,
)

_WHITES = (255, 65535)


def binarize_mask(data: Any, channel: int | None) -> Any:
    """Return what is not zero, but for the grey fringes of a soft or compressed mask. Lazy grey data stay lazy."""
    if channel is None:
        return _threshold(data) if isinstance(data, np.ndarray) else data
    planes = np.moveaxis(np.asarray(data), channel, 0)
    has_alpha = len(planes) in (2, 4)
    colours = planes[:-1] if has_alpha else planes
    brightness = colours.max(axis=0)
    marks = _threshold(brightness)
    if not has_alpha or np.all(planes[-1] == planes[-1].flat[0]):
        return marks
    # The colours of a mask are black beside flat ones. Those of a photograph, or of one ink, are not, and then the
    # opaque part is the mask.
    is_mask = (
        marks.any()
        and np.mean(brightness == 0) > MIN_BLACK_FRACTION
        and _measure_flatness(brightness, brightness > 0) > MIN_COLOUR_FLATNESS
    )
    return marks if is_mask else _threshold(planes[-1])


def _threshold(values: np.ndarray) -> np.ndarray:
    """Return the marked pixels of a grey image: all that are not zero, so that labels of any value count.

    The exception is the grey fringe of a soft or JPEG mask, which would widen it. That counts from half the brightness.
    Whole numbers whose maximum is not white are always labels.
    """
    from scipy import ndimage

    if values.dtype.kind in "bc":
        return values != 0
    values = np.nan_to_num(values, nan=0) if values.dtype.kind == "f" else values
    top = values.max()
    marks = values != 0
    if top not in _WHITES and np.array_equal(values, np.rint(values)):
        return marks
    bright = values > (top + min(values.min(), 0)) / 2
    if marks.all():  # a mask that marks everything is no use, so its background is merely dark
        return bright
    dim = marks & ~bright
    # Labels are few, or flat, or lie anywhere. A fringe has many shades, and follows the bright part.
    if np.unique(values[dim]).size <= 2 or _measure_flatness(values, dim) > MIN_LABEL_FLATNESS:
        return marks
    window = [1] * (values.ndim - 2) + [2 * FRINGE_WIDTH + 1] * min(values.ndim, 2)  # within each plane
    is_near_bright = ndimage.maximum_filter(bright, window)
    return bright if is_near_bright[dim].mean() > MIN_FRINGE_FRACTION else marks


def _measure_flatness(values: np.ndarray, selected: np.ndarray) -> float:
    """Return the fraction of the selected pixels that equal their left neighbour."""
    is_repeated = (values[..., 1:] == values[..., :-1]) & selected[..., 1:]
    return np.count_nonzero(is_repeated) / np.count_nonzero(selected)
