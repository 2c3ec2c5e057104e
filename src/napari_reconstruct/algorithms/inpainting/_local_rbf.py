"""Uhlir and Skala's method: each missing pixel from a radial-basis fit to the window around it.

Pixels are filled in scan order, and count as known from then on. One whose window has too few known pixels
waits for the next scan.
"""

import numpy as np
from scipy import ndimage

from ..core import Progress, compiled, pivoted_solve, radial_basis_values, subprogress, upsample
from ._masked_image import MaskedImage
from ._options import InpaintingOptions

# Each kernel's length, in windows. The others have no scale.
_LENGTHS = {"gaussian": 0.3, "multiquadric": 0.15, "wendland": 1.0}


def by_windows(piece: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the piece's values with the holes filled."""
    image, holes, size = piece.values.copy(), piece.holes.copy(), options.window
    # Far from known pixels, fits upon fits would drift. There the coarser copy's fill stands in.
    if (is_deep := ndimage.minimum_filter(holes, 2 * size + 1, mode="constant", cval=True)).any():
        is_deep = ndimage.maximum_filter(is_deep, 2 * size + 1) & ndimage.minimum_filter(
            holes, size, mode="constant", cval=True
        )
        coarse = by_windows(piece.coarser(), options, subprogress(progress, 0, 0.2))
        np.copyto(image, upsample(coarse, image.shape), where=is_deep)
        holes &= ~is_deep

    reach = np.minimum(size // 2, np.array(holes.shape) - 1)
    steps = np.ascontiguousarray(np.indices(2 * reach + 1).reshape(3, -1).T - reach)
    places = steps * piece.spacing
    length = size * _LENGTHS.get(options.kernel, 1 / size)
    gram = radial_basis_values(
        options.kernel, np.linalg.norm(places[:, np.newaxis] - places, axis=2) / length
    )
    least, total, chunk = options.min_known, holes.sum(), max(16, 2 * 10**8 // len(steps) ** 3)
    while (waiting := _scan_order(holes, options.scan)).size:
        for start in range(0, waiting.size, chunk):
            _fill(waiting[start : start + chunk], image, holes, steps, places, gram, least)
            progress(0.2 + 0.8 * (total - waiting.size + start) / total)
        if holes.sum() == waiting.size:  # no window has enough, as along a thin known line
            least -= 1
    return image


def _scan_order(holes: np.ndarray, scan: str) -> np.ndarray:
    """Return the holes row by row: from the left, or each run from both its ends inwards."""
    waiting = np.flatnonzero(holes)
    if scan == "one-sided" or waiting.size == 0:
        return waiting
    starts = np.flatnonzero((np.diff(waiting, prepend=-2) > 1) | (waiting % holes.shape[2] == 0))
    lengths = np.diff(starts, append=waiting.size)
    first, length = np.repeat(starts, lengths), np.repeat(lengths, lengths)
    turn = np.arange(waiting.size) - first
    return waiting[first + np.where(turn % 2, length - 1 - turn // 2, turn // 2)]


@compiled
def _fill(
    targets: np.ndarray,
    image: np.ndarray,
    holes: np.ndarray,
    steps: np.ndarray,
    places: np.ndarray,
    gram: np.ndarray,
    least: int,
) -> None:
    planes, rows, columns = holes.shape
    flat, most, centre = image.reshape(len(image), -1), len(steps) + 4, len(steps) // 2
    system, weights = np.empty((most, most)), np.empty(most)
    members, sources = np.empty(most, np.int64), np.empty(most, np.int64)
    for target in targets:
        z, y, x = target // (rows * columns), target // columns % rows, target % columns
        n = 0
        for o in range(len(steps)):
            k, j, i = z + steps[o, 0], y + steps[o, 1], x + steps[o, 2]
            if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns and not holes[k, j, i]:
                members[n], sources[n] = o, (k * rows + j) * columns + i
                n += 1
        if n < least:
            continue
        for a in range(n + 4):
            weights[a] = gram[members[a], centre] if a < n else a == n
            for b in range(a + 1):
                if a < n:
                    entry = gram[members[a], members[b]] + 1e-9 * (a == b)
                elif b < n:
                    entry = places[members[b], a - n - 1] if a > n else 1.0
                else:  # a slope that the known pixels leave open, as across a line of them, comes out as zero
                    entry = -1e-6 * (a == b > n)
                system[a, b] = system[b, a] = entry
        pivoted_solve(system, weights, n + 4)
        for channel in range(len(flat)):
            total, low, high = 0.0, np.inf, -np.inf
            for a in range(n):
                value = flat[channel, sources[a]]
                total, low, high = total + weights[a] * value, min(low, value), max(high, value)
            flat[channel, target] = min(max(total, low - (high - low) / 4), high + (high - low) / 4)
        holes[z, y, x] = False
