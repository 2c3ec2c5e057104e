"""The form in which the methods see an image, its coarser copies, and which of its known pixels to hide in a trial."""

from typing import NamedTuple

import numpy as np

from ..core import pair_sums
from ..inverse import draw_holdout


class MaskedImage(NamedTuple):
    """Single-precision values of shape (channels, planes, rows, columns) that are zero in the holes.

    A 2D image has one plane. The smallest of `spacing` is 1.
    """

    values: np.ndarray
    holes: np.ndarray
    spacing: np.ndarray

    def hiding(self, hidden: np.ndarray) -> "MaskedImage":
        return MaskedImage(self.values * ~hidden, self.holes | hidden, self.spacing)

    def coarser(self) -> "MaskedImage":
        """Return the piece with its finest axes halved. A cell is the mean of its known pixels."""
        long = np.array(self.holes.shape) > 1
        halved = long & (self.spacing < 1.5 * self.spacing[long].min())
        known = (~self.holes).astype(np.uint8)[np.newaxis]
        sums, counts = (pair_sums(array, 1 + np.flatnonzero(halved)) for array in (self.values, known))
        spacing = self.spacing * (1 + halved)
        return MaskedImage(sums / np.maximum(counts, 1), counts[0] == 0, spacing / spacing[long].min())

    def offsets(self, radius: float) -> np.ndarray:
        """Return the steps to all pixels within `radius`, nearest first."""
        reach = np.minimum(radius // self.spacing, np.array(self.holes.shape) - 1).astype(int)
        steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        distance = np.linalg.norm(steps * self.spacing, axis=1)
        order = np.argsort(distance, kind="stable")
        return np.ascontiguousarray(steps[order[distance[order] <= radius]][1:])


def in_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.clip(np.rint(values), low, np.nextafter(high, 0) if high > 2**53 else high).astype(dtype)


def hidden_like(holes: np.ndarray) -> np.ndarray:
    """Return known pixels to hide: copies of the holes, moved to where they least touch the real ones."""
    from scipy import ndimage

    hidden, near = np.zeros_like(holes), ndimage.maximum_filter(holes, 3)
    if near.mean() > 0.7 and not ndimage.minimum_filter(holes, 9, mode="nearest").any():  # specks all over
        hidden[~holes] = draw_holdout(int(np.sum(~holes)), fraction=0.08)
        return hidden
    shifts = np.random.default_rng(0).integers(holes.shape, size=(24, holes.ndim))
    copies = [np.roll(holes, shift, range(holes.ndim)) for shift in shifts]
    for _ in range(6):
        copy = min(copies, key=lambda copy: np.sum(copy & near))
        if hidden.any() and (np.sum(copy & near) > 0.1 * copy.sum() or hidden.mean() > 0.06):
            break
        hidden |= copy & ~holes
        near |= ndimage.maximum_filter(copy, 7)
    return hidden if not (hidden | holes).all() else np.zeros_like(holes)
