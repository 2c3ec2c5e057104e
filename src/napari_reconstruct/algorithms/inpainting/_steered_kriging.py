"""Anisotropic kriging, with a Matern kernel that the structure tensor stretches along edges, from coarse to fine.

The upsampled fill of the coarser level gives each pixel a local mean, and kriging its departure from that. The
departure fades with the distance from known pixels, so a hole of any width closes without a seam.
"""

import math

import numpy as np

from ..core import (
    Progress,
    cholesky,
    cholesky_solve,
    compiled,
    interpolate_table,
    radial_basis_values,
    run_chunks,
    subprogress,
    upsample,
)
from ._constants import COARSE_KERNEL_LENGTH, KERNEL_LENGTH, STRUCTURE_TENSOR_SIGMA
from ._masked_image import MaskedImage
from ._options import InpaintingOptions

_TABLE_STEP = 1 / 32  # of the distance, in pixels

# The kernels read these. They were best over photographs with specks, text, strokes and holes.
_NUGGET = 0.01  # of the kernel's variance
_FLAT_GRADIENT = 3e-3  # a squared gradient, over the region's variance, that counts as no edge
_MIN_ISOTROPY = 0.01  # of the structure tensor's trace, added to its diagonal to bound the anisotropy


def inpaint_steered(masked: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    return fill_steered(masked, progress)


def fill_steered(masked: MaskedImage, progress: Progress, length: float = KERNEL_LENGTH) -> np.ndarray:
    """Return the image's values with the holes filled: first with an isotropic kernel, then twice along edges."""
    if not masked.holes.any():
        return masked.values
    coarse = upsample(
        fill_steered(masked.downsample(), subprogress(progress, 0, 0.2), COARSE_KERNEL_LENGTH),
        masked.values.shape,
    )
    image = np.where(masked.holes, coarse, masked.values)
    targets = np.flatnonzero(masked.holes)
    local_mean = np.ascontiguousarray(coarse.reshape(len(image), -1)[:, targets])
    is_volume = min(masked.holes.shape) > 1
    neighbour_offsets = masked.offsets(4.0 * min(masked.spacing.max(), 2) if is_volume else 7.0)
    tensor_sigma = STRUCTURE_TENSOR_SIGMA * (0.6 if is_volume else 1)
    tensor_offsets = np.concatenate([np.zeros((1, 3), int), masked.offsets(2.2 * tensor_sigma)])
    tensor_weights = np.exp(-np.sum((tensor_offsets * masked.spacing) ** 2, axis=1) / (2 * tensor_sigma**2))
    tensor_weights /= tensor_weights.sum()
    kernel = radial_basis_values("matern32", np.arange(0, 64, _TABLE_STEP) / length)

    def run_pass(count: int, taps: int, report: Progress) -> None:
        filled = local_mean.copy()
        arguments = (
            targets,
            image,
            masked.holes,
            masked.spacing,
            neighbour_offsets,
            tensor_offsets[:taps],
            tensor_weights,
            kernel,
            count,
            filled,
        )
        chunk = min(2048, max(128, targets.size // 8))
        run_chunks(
            lambda start, stop: _predict(start, stop, *arguments), targets.size, chunk=chunk, progress=report
        )
        image.reshape(len(image), -1)[:, targets] = filled

    run_pass(6, 0, subprogress(progress, 0.2, 0.3))
    for start, stop in ((0.3, 0.65), (0.65, 1.0)):
        run_pass(22 if is_volume else 14, len(tensor_offsets), subprogress(progress, start, stop))
    return image


@compiled
def _predict(
    start: int,
    stop: int,
    targets: np.ndarray,
    image: np.ndarray,
    holes: np.ndarray,
    spacing: np.ndarray,
    neighbour_offsets: np.ndarray,
    tensor_offsets: np.ndarray,
    tensor_weights: np.ndarray,
    kernel: np.ndarray,
    count: int,
    filled: np.ndarray,
) -> None:
    """Krige ``targets[start:stop]``, which are flat indices, each from its `count` nearest known pixels.

    `filled`, of shape (channels, targets), holds the local means, and the predicted departures are added to it.
    `kernel` is a table by distance. Without `tensor_offsets`, distances are isotropic.
    """
    planes, rows, columns = holes.shape
    flat = image.reshape(len(image), -1)
    metric = np.empty((3, 3))
    gram = np.empty((count, count))
    weights = np.empty(count)
    max_candidates = 2 * count
    points = np.empty((max_candidates, 3))
    sources = np.empty(max_candidates, np.int64)
    distances = np.empty(max_candidates)
    for t in range(start, stop):
        z, y, x = targets[t] // (rows * columns), targets[t] // columns % rows, targets[t] % columns
        n = 0
        for o in range(len(neighbour_offsets)):
            k, j, i = z + neighbour_offsets[o, 0], y + neighbour_offsets[o, 1], x + neighbour_offsets[o, 2]
            if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns and not holes[k, j, i]:
                for axis in range(3):
                    points[n, axis] = neighbour_offsets[o, axis] * spacing[axis]
                sources[n] = (k * rows + j) * columns + i
                n += 1
                if n == (max_candidates if len(tensor_offsets) else count):
                    break
        if n and len(tensor_offsets):
            _compute_edge_metric(image, z, y, x, spacing, tensor_offsets, tensor_weights, metric)
            for a in range(n):
                for axis in range(3):  # by the transposed Cholesky factor
                    total = 0.0
                    for other in range(axis, 3):
                        total += metric[other, axis] * points[a, other]
                    points[a, axis] = total
        for a in range(n):
            distances[a] = math.sqrt(points[a, 0] ** 2 + points[a, 1] ** 2 + points[a, 2] ** 2)
        n = _keep_nearest(points, sources, distances, n, count)
        for a in range(n):
            weights[a] = interpolate_table(kernel, distances[a] / _TABLE_STEP)
            gram[a, a] = 1 + _NUGGET
            for b in range(a):
                squared_distance = (
                    (points[a, 0] - points[b, 0]) ** 2
                    + (points[a, 1] - points[b, 1]) ** 2
                    + (points[a, 2] - points[b, 2]) ** 2
                )
                gram[a, b] = interpolate_table(kernel, math.sqrt(squared_distance) / _TABLE_STEP)
        if cholesky(gram, n):
            cholesky_solve(gram, weights, n)
        else:
            n = 0
        for channel in range(len(flat)):
            total = 0.0
            for a in range(n):
                total += weights[a] * (flat[channel, sources[a]] - filled[channel, t])
            filled[channel, t] += total


@compiled
def _keep_nearest(points: np.ndarray, sources: np.ndarray, distances: np.ndarray, n: int, count: int) -> int:
    """Move the `count` nearest of the first `n` candidates to the front, and return how many are kept."""
    while n > count:
        farthest = 0
        max_distance = 0.0
        for a in range(n):
            if distances[a] > max_distance:
                farthest = a
                max_distance = distances[a]
        n -= 1
        distances[farthest] = distances[n]
        sources[farthest] = sources[n]
        for axis in range(3):
            points[farthest, axis] = points[n, axis]
    return n


@compiled
def _compute_edge_metric(
    image: np.ndarray,
    z: int,
    y: int,
    x: int,
    spacing: np.ndarray,
    tensor_offsets: np.ndarray,
    tensor_weights: np.ndarray,
    metric: np.ndarray,
) -> None:
    """Write the Cholesky factor of the structure tensor of all channels, scaled to determinant 1."""
    channels, planes, rows, columns = image.shape
    zz = yy = xx = zy = zx = yx = 0.0
    for o in range(len(tensor_offsets)):
        k, j, i = z + tensor_offsets[o, 0], y + tensor_offsets[o, 1], x + tensor_offsets[o, 2]
        if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns:
            for c in range(channels):
                gy = (image[c, k, min(j + 1, rows - 1), i] - image[c, k, max(j - 1, 0), i]) / spacing[1]
                gx = (image[c, k, j, min(i + 1, columns - 1)] - image[c, k, j, max(i - 1, 0)]) / spacing[2]
                yy += tensor_weights[o] * gy * gy
                xx += tensor_weights[o] * gx * gx
                yx += tensor_weights[o] * gy * gx
                if planes > 1:
                    gz = (image[c, min(k + 1, planes - 1), j, i] - image[c, max(k - 1, 0), j, i]) / spacing[0]
                    zz += tensor_weights[o] * gz * gz
                    zy += tensor_weights[o] * gz * gy
                    zx += tensor_weights[o] * gz * gx
    ridge = _FLAT_GRADIENT * channels + _MIN_ISOTROPY * (zz + yy + xx)
    metric[0, 0] = zz + ridge
    metric[1, 1] = yy + ridge
    metric[2, 2] = xx + ridge
    metric[1, 0] = zy
    metric[2, 0] = zx
    metric[2, 1] = yx
    cholesky(metric, 3)
    area = metric[1, 1] * metric[2, 2]
    size = (metric[0, 0] * area) ** (1 / 3) if planes > 1 else math.sqrt(area)
    for a in range(3):
        for b in range(a + 1):
            metric[a, b] /= size
