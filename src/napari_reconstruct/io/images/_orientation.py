"""The tag with which cameras and scanners say which way up a picture belongs."""

from dataclasses import replace

import numpy as np

from ...algorithms.core import make_note
from .._axes import names_of
from .._image import NamedImage, with_notes

ORIENTATION_TAG = 274

# Whether rows and columns change places, and which axes are then reversed.
_MOVES = {
    2: (False, "x"),
    3: (False, "yx"),
    4: (False, "y"),
    5: (True, ""),
    6: (True, "x"),
    7: (True, "yx"),
    8: (True, "y"),
}


def upright(image: NamedImage, orientation: int) -> NamedImage:
    if orientation not in _MOVES:
        return image
    (swaps, reversed_names), names = _MOVES[orientation], names_of(image.axes)
    data, axes, y, x = np.asarray(image.data), list(image.axes), names.index("y"), names.index("x")
    if swaps:
        data, axes[y], axes[x] = data.swapaxes(y, x), replace(axes[x], name="y"), replace(axes[y], name="x")
    data = np.ascontiguousarray(np.flip(data, tuple(map(names.index, reversed_names))))
    return with_notes(
        replace(image, data=data, axes=tuple(axes), _coarser=()),
        make_note("turned-upright", "The image was turned upright, as its orientation tag asks."),
    )
