"""One pass of patch denoising: each patch becomes the linear combination of its group that best restores a pilot image.

With the pilot's patches less their mean as the rows of X, and s the noise variance summed over a patch, the weights
are ``I - s (X X^T + s I)^-1`` (Herbreteau and Kervrann's NL-Ridge). They leave the group's mean patch as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import Progress, compiled, run_chunks
from ..simd import (
    HALF_WIDTH,
    VECTOR_WIDTH,
    add_product,
    load,
    load_half,
    repeat,
    store,
    store_half,
    transpose,
)
from ._matching import PatchGeometry, PatchSearch, find_similar, flatten_channels
from ._model import aligned_zeros, column_masks, gather_centered, invert_matrix, multiply_matrices

_MIN_RIDGE = 2e-6  # of the Gram matrix's trace: a ridge below that is lost in single precision
_GROUPS_PER_CHUNK = 512


class PatchGroups(NamedTuple):
    """For each patch of a lattice, the flat corners of the patches most like it, among them its own."""

    search: PatchSearch
    corners: np.ndarray
    similar: np.ndarray

    @classmethod
    def of(
        cls,
        guide: np.ndarray,
        search: PatchSearch,
        count: int,
        steps: Sequence[int],
        shifts: Sequence[int],
        progress: Progress | None = None,
    ) -> "PatchGroups":
        """Find the `count` nearest patches of each lattice patch in `guide`, which has its channels first.

        `steps` and `shifts` are the lattice's spacing and offset along each axis, in pixels.
        """
        lattice = search.lattice(np.minimum(steps, search.patch).tolist(), shifts)
        corners = search.flat(lattice)
        windows = search.flat(search.windows(lattice))
        similar = np.empty((len(corners), min(count, math.prod(search.window))), np.int32)
        flat = flatten_channels(guide)
        geometry = search.geometry
        run_chunks(
            lambda a, b: _match_groups(flat, geometry, corners[a:b], windows[a:b], similar[a:b]),
            len(corners),
            chunk=_GROUPS_PER_CHUNK,
            progress=progress,
        )
        return cls(search, corners, similar)

    def filtered(
        self,
        image: np.ndarray,
        pilot: np.ndarray | None,
        variance: np.ndarray | float,
        ridge: float = 1.0,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Return the image, with its channels first, less noise of this variance, which may differ by pixel.

        Without a `pilot` the image is its own. The weights are ``I - s (X X^T + ridge s I)^-1``.
        """
        geometry = self.search.geometry
        flat = flatten_channels(image)
        flat_pilot = flat if pilot is None else flatten_channels(pilot)
        if np.ndim(variance):
            centers = self.corners + np.ravel_multi_index(
                [n // 2 for n in self.search.patch], image.shape[1:]
            )
            variances = np.reshape(variance, (len(image), -1))[:, centers].T
        else:
            variances = np.full((len(self.corners), len(image)), variance)
        variances = np.ascontiguousarray(variances, np.float32)

        def filter_chunk(start: int, stop: int) -> tuple[int, np.ndarray]:
            similar = self.similar[start:stop]
            first = int(similar.min())
            last = int(similar.max() + geometry.pixels[-1])
            sums = np.zeros((2, len(image), last - first + HALF_WIDTH), np.float32)
            _filter_groups(
                flat, flat_pilot, pilot is None, geometry, similar, variances[start:stop], ridge, first, *sums
            )
            return first, sums

        # Chunks overlap in what they write, so each has sums of its own, and these are added in order.
        sums = np.zeros((2, *flat.shape), np.float32)
        group_span = np.ravel_multi_index([n - 1 for n in self.search.window], image.shape[1:])
        chunk = max(_GROUPS_PER_CHUNK, int(group_span * len(self.corners) / flat.shape[1] / 4))
        for first, part in run_chunks(filter_chunk, len(self.corners), chunk=chunk, progress=progress):
            sums[..., first : first + part.shape[-1]] += part
        removed, weights = sums[..., :-VECTOR_WIDTH].reshape(2, *image.shape)
        for axis, size in enumerate(self.search.patch, 1):  # from each corner to its patch
            at_corners = np.moveaxis(weights, axis, 0)
            weights = weights.copy()
            for shift in range(1, size):
                np.moveaxis(weights, axis, 0)[shift:] += at_corners[:-shift]
        return image - removed / weights


@compiled
def _match_groups(
    guide: np.ndarray, geometry: PatchGeometry, corners: np.ndarray, windows: np.ndarray, similar: np.ndarray
) -> None:
    """Write to each row of `similar` the flat corners of the patches nearest to that row's patch."""
    distances = aligned_zeros(1, len(geometry.padding))[0]
    match_distances = np.empty(similar.shape[1], np.float32)
    for g in range(len(corners)):
        find_similar(guide, geometry, corners[g], windows[g], -1.0, distances, similar[g], match_distances)


@compiled
def _filter_groups(
    image: np.ndarray,
    pilot: np.ndarray,
    is_own_pilot: bool,
    geometry: PatchGeometry,
    groups: np.ndarray,
    variances: np.ndarray,
    ridge: float,
    first: int,
    removed: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add the weighted noise that each group finds in its patches to `removed`, and the weights at their corners.

    `removed` and `weights` are of shape (channels, pixels), and start at the flat index `first`.
    """
    count = groups.shape[1]
    size = len(geometry.pixels)
    group = aligned_zeros(count, size)
    noise = aligned_zeros(count, size)
    columns = aligned_zeros(size, count)
    inverse = aligned_zeros(count, count)
    confidence = aligned_zeros(1, count)[0]
    mean = aligned_zeros(1, size)
    masks = column_masks()
    in_row = aligned_zeros(1, HALF_WIDTH)[0]
    is_member = aligned_zeros(1, count)[0]
    for i in range(geometry.width):
        in_row[i] = 1
    for k in range(count):
        is_member[k] = 1
    for g in range(len(groups)):
        similar = groups[g]
        for channel in range(len(image)):
            s = np.float32(size) * variances[g, channel]
            gather_centered(pilot, channel, geometry, similar, group, mean)
            transpose(group, len(group), columns, len(columns))
            multiply_matrices(group, columns, size, inverse)
            _regularise(inverse, count, np.float32(ridge) * s, is_member)
            invert_matrix(inverse, masks)
            _aggregation_weights(inverse, count, s, confidence)
            if not is_own_pilot:
                gather_centered(image, channel, geometry, similar, group, mean)
            multiply_matrices(inverse, group, count, noise)
            for k in range(count):
                weight = confidence[k]
                corner = similar[k] - first
                weights[channel, corner] += weight
                factor = load_half(in_row, 0) * repeat(s * weight)
                corner = channel * removed.shape[1] + corner
                for r in range(len(geometry.rows)):
                    at = corner + geometry.rows[r]
                    row = load_half(noise, k * noise.shape[1] + r * geometry.width)
                    store_half(removed, at, add_product(load_half(removed, at), factor, row))


@compiled
def _regularise(gram: np.ndarray, count: int, ridge: np.float32, is_member: np.ndarray) -> None:
    """Add the ridge, and a large term along the mean, so that the inverse has none of that."""
    n = len(gram)
    trace = np.float32(0)
    for k in range(count):
        trace += gram[k, k]
    along_mean = repeat((np.float32(30) * ridge + np.float32(0.1) * trace) / np.float32(count))
    for k in range(count):
        for first in range(0, n, VECTOR_WIDTH):
            store(
                gram,
                k * n + first,
                add_product(load(gram, k * n + first), along_mean, load(is_member, first)),
            )
    for k in range(n):
        gram[k, k] += ridge + np.float32(_MIN_RIDGE) * trace


@compiled
def _aggregation_weights(inverse: np.ndarray, count: int, s: np.float32, confidence: np.ndarray) -> None:
    """Write each patch's aggregation weight: one over the fraction of the noise that its combination lets pass.

    That fraction is the squared norm of its row of the combination weights.
    """
    n = len(inverse)
    for first in range(0, n, VECTOR_WIDTH):
        total = repeat(0)
        for k in range(count):
            vector = load(inverse, k * n + first) * repeat(s)
            total = add_product(total, vector, vector)
        store(confidence, first, total)
    for k in range(count):
        noise_gain = np.float32(1) - np.float32(2) * s * inverse[k, k] + confidence[k]
        confidence[k] = np.float32(1) / max(noise_gain, np.float32(1 / count))
