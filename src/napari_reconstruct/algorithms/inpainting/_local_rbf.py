"""Uhlir and Skala's method: each missing pixel is interpolated by radial basis functions in a window around it.

Pixels are filled in scan order, and count as known from then on. One whose window has too few known pixels
waits for the next scan.
"""

import numpy as np
from scipy import ndimage

from ..core import Progress, compiled, pivoted_solve, radial_basis_values, subprogress, upsample
from ._masked_image import MaskedImage
from ._options import InpaintingOptions

# Each kernel's length scale, in window widths. The other kernels are scale-free.
_KERNEL_LENGTHS = {"gaussian": 0.3, "multiquadric": 0.15, "wendland": 1.0}


def inpaint_window(masked: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the image's values with the holes filled."""
    image = masked.values.copy()
    holes = masked.holes.copy()
    size = options.window
    # Far from known pixels, fits upon fits would drift. There the fill at half resolution is used.
    is_deep = ndimage.minimum_filter(holes, 2 * size + 1, mode="constant", cval=True)
    if is_deep.any():
        is_interior = ndimage.minimum_filter(holes, size, mode="constant", cval=True)
        is_deep = ndimage.maximum_filter(is_deep, 2 * size + 1) & is_interior
        coarse = inpaint_window(masked.downsample(), options, subprogress(progress, 0, 0.2))
        np.copyto(image, upsample(coarse, image.shape), where=is_deep)
        holes &= ~is_deep

    reach = np.minimum(size // 2, np.array(holes.shape) - 1)
    offsets = np.ascontiguousarray(np.indices(2 * reach + 1).reshape(3, -1).T - reach)
    positions = offsets * masked.spacing
    length = size * _KERNEL_LENGTHS.get(options.kernel, 1 / size)
    gram = radial_basis_values(
        options.kernel, np.linalg.norm(positions[:, np.newaxis] - positions, axis=2) / length
    )
    min_known = options.min_known
    total = holes.sum()
    chunk = max(16, 2 * 10**8 // len(offsets) ** 3)
    while (pending := _scan_order(holes, options.scan)).size:
        for start in range(0, pending.size, chunk):
            _fill_pixels(pending[start : start + chunk], image, holes, offsets, positions, gram, min_known)
            progress(0.2 + 0.8 * (total - pending.size + start) / total)
        if holes.sum() == pending.size:  # no window has enough, as along a thin known line
            min_known -= 1
    return image


def _scan_order(holes: np.ndarray, scan: str) -> np.ndarray:
    """Return the holes' flat indices row by row: from the left, or each run from both its ends inwards."""
    pending = np.flatnonzero(holes)
    if scan == "one-sided" or pending.size == 0:
        return pending
    starts = np.flatnonzero((np.diff(pending, prepend=-2) > 1) | (pending % holes.shape[2] == 0))
    lengths = np.diff(starts, append=pending.size)
    first = np.repeat(starts, lengths)
    length = np.repeat(lengths, lengths)
    rank_in_run = np.arange(pending.size) - first
    return pending[first + np.where(rank_in_run % 2, length - 1 - rank_in_run // 2, rank_in_run // 2)]


@compiled
def _fill_pixels(
    targets: np.ndarray,
    image: np.ndarray,
    holes: np.ndarray,
    offsets: np.ndarray,
    positions: np.ndarray,
    gram: np.ndarray,
    min_known: int,
) -> None:
    """Fill in place each target whose window has `min_known` known pixels, and clear it in `holes`.

    `offsets` and `positions`, of shape (window pixels, 3), are in pixels and in units of the spacing, and `gram` is
    the kernel between them. The system has four more rows, for a linear polynomial. Overshoot is limited to a
    quarter of the window's range.
    """
    planes, rows, columns = holes.shape
    flat = image.reshape(len(image), -1)
    max_size = len(offsets) + 4
    center = len(offsets) // 2
    system = np.empty((max_size, max_size))
    weights = np.empty(max_size)
    members = np.empty(max_size, np.int64)
    sources = np.empty(max_size, np.int64)
    for target in targets:
        z, y, x = target // (rows * columns), target // columns % rows, target % columns
        n = 0
        for o in range(len(offsets)):
            k, j, i = z + offsets[o, 0], y + offsets[o, 1], x + offsets[o, 2]
            if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns and not holes[k, j, i]:
                members[n] = o
                sources[n] = (k * rows + j) * columns + i
                n += 1
        if n < min_known:
            continue
        for a in range(n + 4):
            weights[a] = gram[members[a], center] if a < n else a == n
            for b in range(a + 1):
                if a < n:
                    entry = gram[members[a], members[b]] + 1e-9 * (a == b)
                elif b < n:
                    entry = positions[members[b], a - n - 1] if a > n else 1.0
                else:  # a slope that the known pixels leave open, as across a line of them, comes out as zero
                    entry = -1e-6 * (a == b > n)
                system[a, b] = system[b, a] = entry
        pivoted_solve(system, weights, n + 4)
        for channel in range(len(flat)):
            total = 0.0
            low = np.inf
            high = -np.inf
            for a in range(n):
                value = flat[channel, sources[a]]
                total += weights[a] * value
                low = min(low, value)
                high = max(high, value)
            flat[channel, target] = min(max(total, low - (high - low) / 4), high + (high - low) / 4)
        holes[z, y, x] = False
