"""Which pixels of a mask image are marked."""

from typing import Any

import numpy as np

_WHITES = (255, 65535)
_FRINGE = 8  # pixels: as far as JPEG's blocks spread an edge
_SOME_BLACK = 0.02  # of the pixels, that a mask's colours leave black at least
# Of `_measure_flatness`: painted regions repeat their value, and shading does not.
_FLAT_COLOURS, _FLAT_LABELS = 0.5, 0.75
_ALL_NEAR = 0.99  # of the dim pixels, that lie by the bright part if they are its fringe


def binarize_mask(data: Any, channel: int | None) -> Any:
    """Return what is not zero, but for the grey fringes of a soft or compressed mask. Lazy grey data stay lazy."""
    if channel is None:
        return _threshold(data) if isinstance(data, np.ndarray) else data
    planes = np.moveaxis(np.asarray(data), channel, 0)
    has_alpha = len(planes) in (2, 4)
    colours = planes[: len(planes) - has_alpha]
    marks = _threshold(colours.max(axis=0))
    if not has_alpha or np.all(planes[-1] == planes[-1].flat[0]):
        return marks
    # The colours of a mask are black beside flat ones; those of a photograph, or of one ink, are not.
    brightness = colours.max(axis=0)
    is_mask = (
        marks.any()
        and np.mean(brightness == 0) > _SOME_BLACK
        and _measure_flatness(brightness, brightness > 0) > _FLAT_COLOURS
    )
    return marks if is_mask else _threshold(planes[-1])


def _threshold(values: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    if values.dtype.kind in "bc":
        return values != 0
    values = np.nan_to_num(values, nan=0) if values.dtype.kind == "f" else values
    top, marks = values.max(), values != 0
    if top not in _WHITES and np.array_equal(values, np.rint(values)):
        return marks
    bright = values > (top + min(values.min(), 0)) / 2
    if marks.all():  # a mask that marks everything is no use, so its background is merely dark
        return bright
    dim = marks & ~bright
    # Labels are few, or flat, or lie anywhere. A fringe has many shades, and follows the bright part.
    if np.unique(values[dim]).size <= 2 or _measure_flatness(values, dim) > _FLAT_LABELS:
        return marks
    near = ndimage.maximum_filter(
        bright, (*(1,) * (values.ndim - 2), *(2 * _FRINGE + 1,) * min(values.ndim, 2))
    )
    return bright if near[dim].mean() > _ALL_NEAR else marks


def _measure_flatness(values: np.ndarray, chosen: np.ndarray) -> float:
    """Return the share of the chosen pixels that equal their neighbour in the row."""
    return np.count_nonzero((values[..., 1:] == values[..., :-1]) & chosen[..., 1:]) / np.count_nonzero(
        chosen
    )
