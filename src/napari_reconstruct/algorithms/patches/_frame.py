"""Where patches lie in an image of any number of axes, as offsets into its flat array."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..simd import HALF, LANES

SEGMENTS_AT_ONCE = 4


class Frame(NamedTuple):
    """What kernels know of the patches and of the window in which similar ones are sought.

    Attributes
    ----------
    pixels, rows : ndarray
        From a patch's corner to each of its pixels, and to each of its rows, which are `width` long.
    segments : ndarray
        From the window's corner to each run of 16 candidates.
    barred : ndarray
        For each of those candidates 0, or infinity if it lies outside the window.
    """

    pixels: np.ndarray
    rows: np.ndarray
    width: int
    segments: np.ndarray
    barred: np.ndarray


class Search(NamedTuple):
    """The sizes of an image, of its patches, and of the window of their corners. A patch is at most 8 wide."""

    shape: tuple[int, ...]
    patch: tuple[int, ...]
    window: tuple[int, ...]

    @classmethod
    def within(cls, shape: Sequence[int], patch: Sequence[int], window: Sequence[int]) -> "Search":
        """Return the search, cut down to what the image holds."""
        assert patch[-1] <= HALF
        sizes = np.minimum(patch, shape)
        window = np.minimum(window, shape - sizes + 1).tolist()
        return cls(tuple(shape), tuple(sizes.tolist()), tuple(window))

    @property
    def frame(self) -> Frame:
        starts = np.arange(0, self.window[-1], LANES)
        segments = self.flat([*map(np.arange, self.window[:-1]), starts])
        barred = np.full((len(segments) + -len(segments) % SEGMENTS_AT_ONCE, LANES), np.inf, np.float32)
        is_inside = starts[:, np.newaxis] + np.arange(LANES) < self.window[-1]
        barred[: len(segments)][np.resize(is_inside, (len(segments), LANES))] = 0
        pixels, width = self.flat([*map(np.arange, self.patch)]), self.patch[-1]
        return Frame(pixels, pixels[::width].copy(), width, np.resize(segments, len(barred)), barred.ravel())

    def lattice(self, steps: Sequence[int], shifts: Sequence[int]) -> list[np.ndarray]:
        """Return, for each axis, the corners of patches that cover it."""
        return [
            np.unique(np.clip(np.arange(shift % step - step, n, step), 0, n - size))
            for n, size, step, shift in zip(self.shape, self.patch, steps, shifts, strict=True)
        ]

    def windows(self, corners: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return, for each axis, where the windows about these corners begin. They slide inwards at the edges."""
        return [
            np.clip(corner - window // 2, 0, n - size + 1 - window)
            for corner, n, size, window in zip(corners, self.shape, self.patch, self.window, strict=True)
        ]

    def flat(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Return the flat index of each combination of places along the axes."""
        return np.ravel_multi_index(np.ix_(*places), self.shape).ravel()


def flattened(image: np.ndarray) -> np.ndarray:
    """Return a flat copy of each channel, with room for the kernels to read past its end."""
    size = math.prod(image.shape[1:])
    flat = np.zeros((len(image), size + LANES), np.float32)
    flat[:, :size].reshape(image.shape)[...] = image
    return flat
