"""Block matching: where patches lie in an image of any number of axes, and which are most similar to a given one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import compiled
from ..simd import (
    HALF_WIDTH,
    VECTOR_WIDTH,
    add_product,
    at_most,
    count_bits,
    load,
    repeat,
    repeat_at,
    store,
    trailing_zeros,
)

_SEGMENTS_AT_ONCE = 4

_MAX_DISTANCE_BITS = int(np.float32(1e37).view(np.int32))


class PatchGeometry(NamedTuple):
    """What kernels know of the patches and of the window in which similar ones are sought.

    Attributes
    ----------
    pixels, rows : ndarray
        From a patch's corner to each of its pixels, and to each of its rows, which are `width` long.
    segments : ndarray
        From the window's corner to each SIMD vector of 16 candidates.
    padding : ndarray
        For each of those candidates 0, or infinity if it lies outside the window.
    """

    pixels: np.ndarray
    rows: np.ndarray
    width: int
    segments: np.ndarray
    padding: np.ndarray


class PatchSearch(NamedTuple):
    """The sizes of an image, of its patches, and of the window of their corners. A patch is at most 8 wide."""

    shape: tuple[int, ...]
    patch: tuple[int, ...]
    window: tuple[int, ...]

    @classmethod
    def within(cls, shape: Sequence[int], patch: Sequence[int], window: Sequence[int]) -> "PatchSearch":
        """Return the search, cut down to what the image holds."""
        assert patch[-1] <= HALF_WIDTH
        sizes = np.minimum(patch, shape)
        window = np.minimum(window, shape - sizes + 1).tolist()
        return cls(tuple(shape), tuple(sizes.tolist()), tuple(window))

    @property
    def geometry(self) -> PatchGeometry:
        starts = np.arange(0, self.window[-1], VECTOR_WIDTH)
        segments = self.flat([*map(np.arange, self.window[:-1]), starts])
        padding = np.full(
            (len(segments) + -len(segments) % _SEGMENTS_AT_ONCE, VECTOR_WIDTH), np.inf, np.float32
        )
        is_inside = starts[:, np.newaxis] + np.arange(VECTOR_WIDTH) < self.window[-1]
        padding[: len(segments)][np.resize(is_inside, (len(segments), VECTOR_WIDTH))] = 0
        pixels = self.flat([*map(np.arange, self.patch)])
        width = self.patch[-1]
        return PatchGeometry(
            pixels, pixels[::width].copy(), width, np.resize(segments, len(padding)), padding.ravel()
        )

    def lattice(self, steps: Sequence[int], shifts: Sequence[int]) -> list[np.ndarray]:
        """Return, for each axis, the corners of patches that cover it."""
        return [
            np.unique(np.clip(np.arange(shift % step - step, n, step), 0, n - size))
            for n, size, step, shift in zip(self.shape, self.patch, steps, shifts, strict=True)
        ]

    def windows(self, corners: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return, for each axis, where the windows around these corners begin. They slide inwards at the edges."""
        return [
            np.clip(corner - window // 2, 0, n - size + 1 - window)
            for corner, n, size, window in zip(corners, self.shape, self.patch, self.window, strict=True)
        ]

    def flat(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """Return the flat index of each combination of positions along the axes."""
        return np.ravel_multi_index(np.ix_(*positions), self.shape).ravel()


def flatten_channels(image: np.ndarray) -> np.ndarray:
    """Return a flat copy of each channel, with room for the kernels to read past its end."""
    size = math.prod(image.shape[1:])
    flat = np.zeros((len(image), size + VECTOR_WIDTH), np.float32)
    flat[:, :size].reshape(image.shape)[...] = image
    return flat


@compiled
def find_similar(
    guide: np.ndarray,
    geometry: PatchGeometry,
    reference: int,
    window: int,
    own_distance: float,
    distances: np.ndarray,
    similar: np.ndarray,
    match_distances: np.ndarray,
) -> None:
    """Write the corners of the patches nearest to the one at `reference`, and their squared distances, in no order.

    The patch itself counts as `own_distance` away. `distances` is scratch space like ``geometry.padding``.
    """
    _compute_distances(guide, geometry, reference, window, distances)
    segments = geometry.segments
    for s in range(len(segments)):
        lane = reference - window - segments[s]
        if 0 <= lane < VECTOR_WIDTH and geometry.padding[s * VECTOR_WIDTH + lane] == 0:
            distances[s * VECTOR_WIDTH + lane] = own_distance
    low, high = _bracket_distances(distances, len(similar))
    count = 0
    for above, below in ((np.float32(-np.inf), low), (low, high)):  # of equals, the first are taken
        for s in range(len(segments)):
            vector = load(distances, s * VECTOR_WIDTH)
            bits = at_most(vector, repeat(below)) & ~at_most(vector, repeat(above))
            while bits and count < len(similar):
                lane = trailing_zeros(bits)
                similar[count] = window + segments[s] + lane
                match_distances[count] = distances[s * VECTOR_WIDTH + lane]
                count += 1
                bits &= bits - 1
    for rest in range(count, len(similar)):
        similar[rest] = reference
        match_distances[rest] = np.inf


@compiled
def _compute_distances(
    guide: np.ndarray, geometry: PatchGeometry, reference: int, window: int, distances: np.ndarray
) -> None:
    """Write the squared distance from the patch at `reference` to each candidate of the window at `window`."""
    pixels = geometry.pixels
    segments = geometry.segments
    padding = geometry.padding
    for s in range(0, len(segments), _SEGMENTS_AT_ONCE):
        first = s * VECTOR_WIDTH
        a = load(padding, first)
        b = load(padding, first + VECTOR_WIDTH)
        c = load(padding, first + 2 * VECTOR_WIDTH)
        d = load(padding, first + 3 * VECTOR_WIDTH)
        at_a = window + segments[s]
        at_b = window + segments[s + 1]
        at_c = window + segments[s + 2]
        at_d = window + segments[s + 3]
        for channel in range(len(guide)):
            for p in range(len(pixels)):
                pixel = channel * guide.shape[1] + pixels[p]
                value = repeat_at(guide, reference + pixel)
                to_a = load(guide, at_a + pixel) - value
                to_b = load(guide, at_b + pixel) - value
                to_c = load(guide, at_c + pixel) - value
                to_d = load(guide, at_d + pixel) - value
                a = add_product(a, to_a, to_a)
                b = add_product(b, to_b, to_b)
                c = add_product(c, to_c, to_c)
                d = add_product(d, to_d, to_d)
        store(distances, first, a)
        store(distances, first + VECTOR_WIDTH, b)
        store(distances, first + 2 * VECTOR_WIDTH, c)
        store(distances, first + 3 * VECTOR_WIDTH, d)


@compiled
def _bracket_distances(distances: np.ndarray, wanted: int) -> tuple[np.float32, np.float32]:
    """Return two limits, with at most `wanted` distances up to the first, and only equal ones between the two.

    Positive floats are in the order of their bits, so bisecting those takes 31 steps at most.
    """
    low = -1
    high = _MAX_DISTANCE_BITS
    while high - low > 1:
        middle = (low + high) // 2
        limit = np.int32(middle).view(np.float32)
        count = 0
        for first in range(0, len(distances), VECTOR_WIDTH):
            count += count_bits(at_most(load(distances, first), repeat(limit)))
        if count == wanted:
            return limit, limit
        if count < wanted:
            low = middle
        else:
            high = middle
    return np.int32(low).view(np.float32) if low >= 0 else np.float32(-0.5), np.int32(high).view(np.float32)
