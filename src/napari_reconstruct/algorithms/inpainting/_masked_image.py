"""The masked image that the inpainting methods work on, its pyramid, and the choice of pixels to hold out."""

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

    def hold_out(self, held_out: np.ndarray) -> "MaskedImage":
        """Return the image with these known pixels turned into holes."""
        return MaskedImage(self.values * ~held_out, self.holes | held_out, self.spacing)

    def downsample(self) -> "MaskedImage":
        """Return the image with its finest axes halved. A coarse pixel is the mean of its known fine pixels."""
        is_extended = np.array(self.holes.shape) > 1
        is_halved = is_extended & (self.spacing < 1.5 * self.spacing[is_extended].min())
        known = (~self.holes).astype(np.uint8)[np.newaxis]
        sums, counts = (pair_sums(array, 1 + np.flatnonzero(is_halved)) for array in (self.values, known))
        spacing = self.spacing * (1 + is_halved)
        return MaskedImage(sums / np.maximum(counts, 1), counts[0] == 0, spacing / spacing[is_extended].min())

    def offsets(self, radius: float) -> np.ndarray:
        """Return the index offsets, of shape (n, 3), to all other pixels within `radius`, nearest first."""
        reach = np.minimum(radius // self.spacing, np.array(self.holes.shape) - 1).astype(int)
        steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        distance = np.linalg.norm(steps * self.spacing, axis=1)
        order = np.argsort(distance, kind="stable")
        return np.ascontiguousarray(steps[order[distance[order] <= radius]][1:])


def cast_clipped(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert to `dtype`, clipping to its range and rounding for integers."""
    if dtype.kind == "f":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    # As a float, the largest 64-bit integer rounds up and would overflow.
    limit = np.nextafter(high, 0) if high > 2**53 else high
    return np.clip(np.rint(values), low, limit).astype(dtype)


def choose_holdout_pixels(holes: np.ndarray) -> np.ndarray:
    """Mark known pixels to hold out: copies of the holes, shifted to where they least touch the real ones."""
    from scipy import ndimage

    held_out = np.zeros_like(holes)
    occupied = ndimage.maximum_filter(holes, 3)
    # Specks all over leave no room for copies, so single pixels are held out.
    if occupied.mean() > 0.7 and not ndimage.minimum_filter(holes, 9, mode="nearest").any():
        held_out[~holes] = draw_holdout(int(np.sum(~holes)), fraction=0.08)
        return held_out
    shifts = np.random.default_rng(0).integers(holes.shape, size=(24, holes.ndim))
    copies = [np.roll(holes, shift, range(holes.ndim)) for shift in shifts]
    for _ in range(6):
        copy = min(copies, key=lambda copy: np.sum(copy & occupied))
        if held_out.any() and (np.sum(copy & occupied) > 0.1 * copy.sum() or held_out.mean() > 0.06):
            break
        held_out |= copy & ~holes
        occupied |= ndimage.maximum_filter(copy, 7)
    return held_out if not (held_out | holes).all() else np.zeros_like(holes)
