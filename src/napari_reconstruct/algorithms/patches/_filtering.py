"""One pass of denoising: each patch becomes the mix of its group that would best restore a pilot image.

With the pilot's patches less their mean as the rows of X, and s the noise's variance summed over a patch, the
mix is ``I - s (X X^T + s I)^-1`` (Herbreteau and Kervrann's NL-Ridge). It leaves the group's mean patch as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import Progress, compiled, run_chunks
from ..simd import HALF, LANES, add_product, load, load_half, repeat, store, store_half, transpose
from ._matching import PatchGeometry, PatchSearch, find_similar, flatten_channels
from ._model import column_masks, departures, invert, multiply, scratch

_ROUNDING = 2e-6  # of the Gram matrix's trace: a ridge below that is lost in single precision
_GROUPS_A_CHUNK = 512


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
        """`guide` has its channels first."""
        lattice = search.lattice(np.minimum(steps, search.patch).tolist(), shifts)
        corners, windows = search.flat(lattice), search.flat(search.windows(lattice))
        similar = np.empty((len(corners), min(count, math.prod(search.window))), np.int32)
        flat, frame = flatten_channels(guide), search.frame
        run_chunks(
            lambda a, b: _group(flat, frame, corners[a:b], windows[a:b], similar[a:b]),
            len(corners),
            chunk=_GROUPS_A_CHUNK,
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

        Without a `pilot` the image is its own. The mix is ``I - s (X X^T + ridge s I)^-1``.
        """
        frame, flat = self.search.frame, flatten_channels(image)
        model = flat if pilot is None else flatten_channels(pilot)
        if np.ndim(variance):
            middles = self.corners + np.ravel_multi_index(
                [n // 2 for n in self.search.patch], image.shape[1:]
            )
            variances = np.reshape(variance, (len(image), -1))[:, middles].T
        else:
            variances = np.full((len(self.corners), len(image)), variance)
        variances = np.ascontiguousarray(variances, np.float32)

        def of_chunk(start: int, stop: int) -> tuple[int, np.ndarray]:
            similar = self.similar[start:stop]
            first, last = int(similar.min()), int(similar.max() + frame.pixels[-1])
            sums = np.zeros((2, len(image), last - first + HALF), np.float32)
            _filter(flat, model, pilot is None, frame, similar, variances[start:stop], ridge, first, *sums)
            return first, sums

        # Chunks overlap in what they write, so each has sums of its own, and these are added in order.
        sums = np.zeros((2, *flat.shape), np.float32)
        span_of_a_group = np.ravel_multi_index([n - 1 for n in self.search.window], image.shape[1:])
        chunk = max(_GROUPS_A_CHUNK, int(span_of_a_group * len(self.corners) / flat.shape[1] / 4))
        for first, part in run_chunks(of_chunk, len(self.corners), chunk=chunk, progress=progress):
            sums[..., first : first + part.shape[-1]] += part
        removed, weights = sums[..., :-LANES].reshape(2, *image.shape)
        for axis, size in enumerate(self.search.patch, 1):  # from each corner to its patch
            at_corners, weights = np.moveaxis(weights, axis, 0), weights.copy()
            for shift in range(1, size):
                np.moveaxis(weights, axis, 0)[shift:] += at_corners[:-shift]
        return image - removed / weights


@compiled
def _group(
    guide: np.ndarray, frame: PatchGeometry, corners: np.ndarray, windows: np.ndarray, similar: np.ndarray
) -> None:
    distances, unlikeness = scratch(1, len(frame.barred))[0], np.empty(similar.shape[1], np.float32)
    for g in range(len(corners)):
        find_similar(guide, frame, corners[g], windows[g], -1.0, distances, similar[g], unlikeness)


@compiled
def _filter(
    image: np.ndarray,
    pilot: np.ndarray,
    is_own_pilot: bool,
    frame: PatchGeometry,
    groups: np.ndarray,
    variances: np.ndarray,
    ridge: float,
    first: int,
    removed: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add up the noise that each group finds in its patches, and at their corners how much each counts."""
    count, size = groups.shape[1], len(frame.pixels)
    group, noise, columns = scratch(count, size), scratch(count, size), scratch(size, count)
    mix, trust, mean, masks = scratch(count, count), scratch(1, count)[0], scratch(1, size), column_masks()
    in_row, members = scratch(1, HALF)[0], scratch(1, count)[0]
    for i in range(frame.width):
        in_row[i] = 1
    for k in range(count):
        members[k] = 1
    for g in range(len(groups)):
        similar = groups[g]
        for channel in range(len(image)):
            s = np.float32(size) * variances[g, channel]
            departures(pilot, channel, frame, similar, group, mean)
            transpose(group, len(group), columns, len(columns))
            multiply(group, columns, size, mix)
            _regularise(mix, count, np.float32(ridge) * s, members)
            invert(mix, masks)
            _trust(mix, count, s, trust)
            if not is_own_pilot:
                departures(image, channel, frame, similar, group, mean)
            multiply(mix, group, count, noise)
            for k in range(count):
                weight, corner = trust[k], similar[k] - first
                weights[channel, corner] += weight
                share, corner = load_half(in_row, 0) * repeat(s * weight), channel * removed.shape[1] + corner
                for r in range(len(frame.rows)):
                    at, row = corner + frame.rows[r], load_half(noise, k * noise.shape[1] + r * frame.width)
                    store_half(removed, at, add_product(load_half(removed, at), share, row))


@compiled
def _regularise(gram: np.ndarray, count: int, ridge: np.float32, members: np.ndarray) -> None:
    """Add the ridge, and a large term along the mean, so that the inverse has none of that."""
    n, trace = len(gram), np.float32(0)
    for k in range(count):
        trace += gram[k, k]
    along_mean = repeat((np.float32(30) * ridge + np.float32(0.1) * trace) / np.float32(count))
    for k in range(count):
        for first in range(0, n, LANES):
            store(
                gram, k * n + first, add_product(load(gram, k * n + first), along_mean, load(members, first))
            )
    for k in range(n):
        gram[k, k] += ridge + np.float32(_ROUNDING) * trace


@compiled
def _trust(inverse: np.ndarray, count: int, s: np.float32, trust: np.ndarray) -> None:
    """Write one over the squared length of each row of the mix, which is the share of the noise that it lets pass."""
    n = len(inverse)
    for first in range(0, n, LANES):
        total = repeat(0)
        for k in range(count):
            run = load(inverse, k * n + first) * repeat(s)
            total = add_product(total, run, run)
        store(trust, first, total)
    for k in range(count):
        passed = np.float32(1) - np.float32(2) * s * inverse[k, k] + trust[k]
        trust[k] = np.float32(1) / max(passed, np.float32(1 / count))
