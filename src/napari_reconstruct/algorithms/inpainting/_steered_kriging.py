"""Kriging with a kernel that is stretched along the image's edges, from coarse to fine.

The enlarged fill of the coarser copy gives each pixel a level, and kriging its departure from that. This fades
with the distance from known pixels, so a hole of any width closes without a seam.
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
from ._masked_image import MaskedImage
from ._options import InpaintingOptions

_TABLE_STEP = 1 / 32  # of the distance, in pixels
# Lengths are in pixels of the level. These were best over photographs with specks, text, strokes and holes.
_LENGTH, _COARSE_LENGTH = 2.5, 1.5
_NUGGET = 0.01
_EDGE_SCALE = 2.5
_FLAT = 3e-3  # a squared gradient, over the piece's variance, that counts as no edge
_LEAST_ROUNDNESS = 0.01


def by_steering(piece: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    return steered(piece, progress)


def steered(piece: MaskedImage, progress: Progress, length: float = _LENGTH) -> np.ndarray:
    """Return the piece's values with the holes filled: first with a round kernel, then twice along the edges."""
    if not piece.holes.any():
        return piece.values
    coarse = upsample(
        steered(piece.coarser(), subprogress(progress, 0, 0.2), _COARSE_LENGTH), piece.values.shape
    )
    image, targets = np.where(piece.holes, coarse, piece.values), np.flatnonzero(piece.holes)
    level = np.ascontiguousarray(coarse.reshape(len(image), -1)[:, targets])
    is_volume = min(piece.holes.shape) > 1
    near = piece.offsets(4.0 * min(piece.spacing.max(), 2) if is_volume else 7.0)
    edge_scale = _EDGE_SCALE * (0.6 if is_volume else 1)
    around = np.concatenate([np.zeros((1, 3), int), piece.offsets(2.2 * edge_scale)])
    bell = np.exp(-np.sum((around * piece.spacing) ** 2, axis=1) / (2 * edge_scale**2))
    bell /= bell.sum()
    kernel = radial_basis_values("matern32", np.arange(0, 64, _TABLE_STEP) / length)

    def fill(count: int, taps: int, report: Progress) -> None:
        filled = level.copy()
        shared = targets, image, piece.holes, piece.spacing, near, around[:taps], bell, kernel, count, filled
        chunk = min(2048, max(128, targets.size // 8))
        run_chunks(
            lambda start, stop: _predict(start, stop, *shared), targets.size, chunk=chunk, progress=report
        )
        image.reshape(len(image), -1)[:, targets] = filled

    fill(6, 0, subprogress(progress, 0.2, 0.3))
    for start, stop in ((0.3, 0.65), (0.65, 1.0)):
        fill(22 if is_volume else 14, len(around), subprogress(progress, start, stop))
    return image


@compiled
def _predict(
    start: int,
    stop: int,
    targets: np.ndarray,
    image: np.ndarray,
    holes: np.ndarray,
    spacing: np.ndarray,
    near: np.ndarray,
    around: np.ndarray,
    bell: np.ndarray,
    kernel: np.ndarray,
    count: int,
    filled: np.ndarray,
) -> None:
    """Add to `filled`, which holds each target's level, the prediction of its departure from that level."""
    planes, rows, columns = holes.shape
    flat = image.reshape(len(image), -1)
    metric, gram, weights = np.empty((3, 3)), np.empty((count, count)), np.empty(count)
    pool = 2 * count
    points, sources, distances = np.empty((pool, 3)), np.empty(pool, np.int64), np.empty(pool)
    for t in range(start, stop):
        z, y, x = targets[t] // (rows * columns), targets[t] // columns % rows, targets[t] % columns
        n = 0
        for o in range(len(near)):
            k, j, i = z + near[o, 0], y + near[o, 1], x + near[o, 2]
            if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns and not holes[k, j, i]:
                for axis in range(3):
                    points[n, axis] = near[o, axis] * spacing[axis]
                sources[n] = (k * rows + j) * columns + i
                n += 1
                if n == (pool if len(around) else count):
                    break
        if n and len(around):
            _edge_metric(image, z, y, x, spacing, around, bell, metric)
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
            weights[a], gram[a, a] = interpolate_table(kernel, distances[a] / _TABLE_STEP), 1 + _NUGGET
            for b in range(a):
                gap = (
                    (points[a, 0] - points[b, 0]) ** 2
                    + (points[a, 1] - points[b, 1]) ** 2
                    + (points[a, 2] - points[b, 2]) ** 2
                )
                gram[a, b] = interpolate_table(kernel, math.sqrt(gap) / _TABLE_STEP)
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
    while n > count:
        worst, most = 0, 0.0
        for a in range(n):
            if distances[a] > most:
                worst, most = a, distances[a]
        n -= 1
        distances[worst], sources[worst] = distances[n], sources[n]
        for axis in range(3):
            points[worst, axis] = points[n, axis]
    return n


@compiled
def _edge_metric(
    image: np.ndarray,
    z: int,
    y: int,
    x: int,
    spacing: np.ndarray,
    around: np.ndarray,
    bell: np.ndarray,
    metric: np.ndarray,
) -> None:
    """Write the Cholesky factor of the structure tensor of all channels, scaled to determinant 1."""
    channels, planes, rows, columns = image.shape
    zz = yy = xx = zy = zx = yx = 0.0
    for o in range(len(around)):
        k, j, i = z + around[o, 0], y + around[o, 1], x + around[o, 2]
        if 0 <= k < planes and 0 <= j < rows and 0 <= i < columns:
            for c in range(channels):
                gy = (image[c, k, min(j + 1, rows - 1), i] - image[c, k, max(j - 1, 0), i]) / spacing[1]
                gx = (image[c, k, j, min(i + 1, columns - 1)] - image[c, k, j, max(i - 1, 0)]) / spacing[2]
                yy, xx, yx = yy + bell[o] * gy * gy, xx + bell[o] * gx * gx, yx + bell[o] * gy * gx
                if planes > 1:
                    gz = (image[c, min(k + 1, planes - 1), j, i] - image[c, max(k - 1, 0), j, i]) / spacing[0]
                    zz, zy, zx = zz + bell[o] * gz * gz, zy + bell[o] * gz * gy, zx + bell[o] * gz * gx
    least = _FLAT * channels + _LEAST_ROUNDNESS * (zz + yy + xx)
    metric[0, 0], metric[1, 1], metric[2, 2] = zz + least, yy + least, xx + least
    metric[1, 0], metric[2, 0], metric[2, 1] = zy, zx, yx
    cholesky(metric, 3)
    area = metric[1, 1] * metric[2, 2]
    size = (metric[0, 0] * area) ** (1 / 3) if planes > 1 else math.sqrt(area)
    for a in range(3):
        for b in range(a + 1):
            metric[a, b] /= size
