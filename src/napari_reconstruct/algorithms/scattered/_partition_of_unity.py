"""Gridding by a partition of unity: overlapping subdomains, each solved from its nearest points and tapered.

The subdomains are boxes of pixels. Few points make a single box, which is the exact global interpolant.
"""

import functools
import math

import numpy as np

from ..core import Progress, compiled, pivoted_solve, radial_basis, run_chunks, subprogress, thread_count
from ._constants import (
    MAX_POINTS_FOR_GLOBAL_SOLVE,
    MIN_SUBDOMAIN_REACH,
    SUBDOMAIN_POINTS_2D,
    SUBDOMAIN_POINTS_3D,
)
from ._kriging import CovarianceModel, fill_system
from ._neighbours import NeighbourSearch

_OVERLAP = 0.5  # of a box's width, on each side


def interpolate(
    model: CovarianceModel,
    points: np.ndarray,
    values: np.ndarray,
    subsets: list[np.ndarray],
    shape: tuple[int, ...],
    spacing: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Return the image whose pixel `index` lies at ``index * spacing``."""
    volume = (1,) * (3 - len(shape)) + shape
    steps = np.vstack([np.zeros((3 - len(shape), 3)), model.to_kernel_units(np.diag(spacing))])
    positions = model.to_kernel_units(points)
    if len(points) <= MAX_POINTS_FOR_GLOBAL_SOLVE:
        boxes = np.array([[(0, 0, 0), volume]])
        members = np.arange(len(points))[np.newaxis]
    else:
        boxes, members = _split_into_subdomains(
            NeighbourSearch(model, points, subsets),
            volume,
            steps,
            SUBDOMAIN_POINTS_2D if len(shape) < 3 else SUBDOMAIN_POINTS_3D,
            subprogress(progress, 0, 0.3),
        )
    centers = positions[members[:, 0]]
    weights = np.zeros((len(boxes), members.shape[1] + 4))
    run_chunks(
        lambda a, b: _solve(
            model.code, model.nugget, positions, values, members[a:b], centers[a:b], weights[a:b]
        ),
        len(boxes),
        chunk=256,
        progress=subprogress(progress, 0.3, 0.7),
    )
    sums = np.zeros(volume)
    window_sums = np.zeros(volume)
    run_chunks(
        lambda a, b: _blend(
            a, b, model.code, positions, steps, boxes, members, centers, weights, sums, window_sums
        ),
        volume[0] * volume[1],
        chunk=max(1, min(2_000_000 // (members.shape[1] * volume[2]), volume[0] * volume[1] // 8)),
        progress=subprogress(progress, 0.7, 1),
    )
    return np.divide(sums, window_sums, out=sums).reshape(shape)


def _split_into_subdomains(
    neighbours: NeighbourSearch, volume: tuple[int, ...], steps: np.ndarray, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect boxes until the `count` points nearest to each one's center reach across its pixels.

    Return the boxes' start and stop indices (boxes, 2, 3), and a row of point indices for each, padded with -1.
    """
    pending = np.array([[(0, 0, 0), volume]])
    done = []
    corners = np.array([(1, a, b) for a in (1, -1) for b in (1, -1)])

    def nearest(positions: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        distances, near = neighbours.tree.query(positions[start:stop], count)
        return distances, neighbours.add_subset_neighbours(positions[start:stop], near)

    while len(pending):
        widths = pending[:, 1] - pending[:, 0]
        centers = np.einsum("bi,ij->bj", (pending.sum(axis=1) - 1) / 2, steps)
        half = (widths - 1) / 2 + np.ceil(_OVERLAP * widths - 0.5)
        reach = np.linalg.norm(np.einsum("bci,ij->bcj", half[:, np.newaxis] * corners, steps), axis=2).max(
            axis=1
        )
        found = run_chunks(
            functools.partial(nearest, centers),
            len(centers),
            chunk=min(4096, -(-len(centers) // thread_count())),
            progress=subprogress(progress, 0, 0),
        )
        distances, near = (np.concatenate(part) for part in zip(*found, strict=True))
        is_covered = distances[:, -1] >= MIN_SUBDOMAIN_REACH * reach
        done.append((pending[is_covered], near[is_covered]))
        pending = pending[~is_covered]
        widths = widths[~is_covered]
        longest = np.arange(len(pending)), np.argmax((widths - 1) * np.linalg.norm(steps, axis=1), axis=1)
        first = pending.copy()
        second = pending.copy()
        first[:, 1][longest] = second[:, 0][longest] = pending[:, 0][longest] + widths[longest] // 2
        pending = np.concatenate([first, second])
    boxes, members = (np.concatenate(part) for part in zip(*done, strict=True))
    return boxes, members


@compiled
def _solve(
    kernel: int,
    nugget: float,
    positions: np.ndarray,
    values: np.ndarray,
    members: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Write each subdomain's kernel weights, followed by its trend's coefficients, into its row of `weights`."""
    max_points = members.shape[1]
    system = np.empty((max_points + 4, max_points + 4))
    points = np.empty((max_points, 3))
    for b in range(len(members)):
        n = np.sum(members[b] >= 0)
        for i in range(n):
            weights[b, i] = values[members[b, i]]
            for axis in range(3):
                points[i, axis] = positions[members[b, i], axis] - centers[b, axis]
        pivoted_solve(system, weights[b], fill_system(kernel, nugget, points, n, system))


@compiled
def _blend(
    start: int,
    stop: int,
    kernel: int,
    positions: np.ndarray,
    steps: np.ndarray,
    boxes: np.ndarray,
    members: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    window_sums: np.ndarray,
) -> None:
    """Add every box's tapered interpolant to the rows `start` to `stop`, counted through all planes."""
    planes, rows, columns = sums.shape
    pixel = np.empty(3)
    for b in range(len(boxes)):
        z0, z1 = _overlapping_range(boxes[b, 0, 0], boxes[b, 1, 0], planes)
        y0, y1 = _overlapping_range(boxes[b, 0, 1], boxes[b, 1, 1], rows)
        x0, x1 = _overlapping_range(boxes[b, 0, 2], boxes[b, 1, 2], columns)
        for z in range(max(z0, start // rows), min(z1, (stop - 1) // rows + 1)):
            for y in range(max(y0, start - z * rows), min(y1, stop - z * rows)):
                n = np.sum(members[b] >= 0)
                row_taper = _taper(z, boxes[b, 0, 0], boxes[b, 1, 0]) * _taper(
                    y, boxes[b, 0, 1], boxes[b, 1, 1]
                )
                for x in range(x0, x1):
                    value = weights[b, n]
                    for axis in range(3):
                        pixel[axis] = z * steps[0, axis] + y * steps[1, axis] + x * steps[2, axis]
                        value += weights[b, n + 1 + axis] * (pixel[axis] - centers[b, axis])
                    for i in range(n):
                        p = members[b, i]
                        squared_distance = (
                            (pixel[0] - positions[p, 0]) ** 2
                            + (pixel[1] - positions[p, 1]) ** 2
                            + (pixel[2] - positions[p, 2]) ** 2
                        )
                        value += weights[b, i] * radial_basis(kernel, math.sqrt(squared_distance))
                    window = row_taper * _taper(x, boxes[b, 0, 2], boxes[b, 1, 2])
                    sums[z, y, x] += window * value
                    window_sums[z, y, x] += window


@compiled
def _overlapping_range(low: int, high: int, size: int) -> tuple[int, int]:
    overlap = math.ceil(_OVERLAP * (high - low) - 0.5)
    return max(low - overlap, 0), min(high + overlap, size)


@compiled
def _taper(index: int, low: int, high: int) -> float:
    """Return a smooth step from 0 at the outer end of a box's overlap to 1 as far inside."""
    inside = min(index + 0.5 - low, high - index - 0.5) / (_OVERLAP * (high - low))
    t = min(max((inside + 1) / 2, 0.0), 1.0)
    return t * t * (3 - 2 * t)
