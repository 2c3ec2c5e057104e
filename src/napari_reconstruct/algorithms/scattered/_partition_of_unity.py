"""Gridding by a partition of unity: boxes of pixels, each solved from its nearest points and faded into the next.

Few points make a single box, which is the exact global interpolant.
"""

import functools
import math

import numpy as np

from ..core import Progress, compiled, pivoted_solve, radial_basis, run_chunks, subprogress, thread_count
from ._kriging import Model, fill_system
from ._neighbours import Neighbours

_GLOBAL_AT_MOST = 600
_OVERLAP = 0.5  # of a box's width, on each side


def interpolate(
    model: Model,
    points: np.ndarray,
    values: np.ndarray,
    subsets: list[np.ndarray],
    shape: tuple[int, ...],
    spacing: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Return the image whose pixel `index` lies at ``index * spacing``."""
    volume = (1,) * (3 - len(shape)) + shape
    steps = np.vstack([np.zeros((3 - len(shape), 3)), model.scaled(np.diag(spacing))])
    places = model.scaled(points)
    if len(points) <= _GLOBAL_AT_MOST:
        boxes, members = np.array([[(0, 0, 0), volume]]), np.arange(len(points))[np.newaxis]
    else:
        boxes, members = _boxes(
            Neighbours(model, points, subsets),
            volume,
            steps,
            48 if len(shape) < 3 else 96,
            subprogress(progress, 0, 0.3),
        )
    middles = places[members[:, 0]]
    weights = np.zeros((len(boxes), members.shape[1] + 4))
    run_chunks(
        lambda a, b: _solve(
            model.code, model.nugget, places, values, members[a:b], middles[a:b], weights[a:b]
        ),
        len(boxes),
        chunk=256,
        progress=subprogress(progress, 0.3, 0.7),
    )
    sums, shares = np.zeros(volume), np.zeros(volume)
    run_chunks(
        lambda a, b: _blend(a, b, model.code, places, steps, boxes, members, middles, weights, sums, shares),
        volume[0] * volume[1],
        chunk=max(1, min(2_000_000 // (members.shape[1] * volume[2]), volume[0] * volume[1] // 8)),
        progress=subprogress(progress, 0.7, 1),
    )
    return np.divide(sums, shares, out=sums).reshape(shape)


def _boxes(
    neighbours: Neighbours, volume: tuple[int, ...], steps: np.ndarray, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Halve boxes until the `count` points nearest to each one's middle reach across its pixels."""
    pending, done = np.array([[(0, 0, 0), volume]]), []
    corners = np.array([(1, a, b) for a in (1, -1) for b in (1, -1)])

    def nearest(places: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        distances, near = neighbours.tree.query(places[start:stop], count)
        return distances, neighbours.widened(places[start:stop], near)

    while len(pending):
        widths = pending[:, 1] - pending[:, 0]
        middles = np.einsum("bi,ij->bj", (pending.sum(axis=1) - 1) / 2, steps)
        half = (widths - 1) / 2 + np.ceil(_OVERLAP * widths - 0.5)
        reach = np.linalg.norm(np.einsum("bci,ij->bcj", half[:, np.newaxis] * corners, steps), axis=2).max(
            axis=1
        )
        found = run_chunks(
            functools.partial(nearest, middles),
            len(middles),
            chunk=min(4096, -(-len(middles) // thread_count())),
            progress=subprogress(progress, 0, 0),
        )
        distances, near = (np.concatenate(part) for part in zip(*found, strict=True))
        fits = distances[:, -1] >= 0.65 * reach  # farther out a box has next to no share
        done.append((pending[fits], near[fits]))
        pending, widths = pending[~fits], widths[~fits]
        longest = np.arange(len(pending)), np.argmax((widths - 1) * np.linalg.norm(steps, axis=1), axis=1)
        first, second = pending.copy(), pending.copy()
        first[:, 1][longest] = second[:, 0][longest] = pending[:, 0][longest] + widths[longest] // 2
        pending = np.concatenate([first, second])
    boxes, members = (np.concatenate(part) for part in zip(*done, strict=True))
    return boxes, members


@compiled
def _solve(
    kernel: int,
    nugget: float,
    places: np.ndarray,
    values: np.ndarray,
    members: np.ndarray,
    middles: np.ndarray,
    weights: np.ndarray,
) -> None:
    most = members.shape[1]
    system, points = np.empty((most + 4, most + 4)), np.empty((most, 3))
    for b in range(len(members)):
        n = np.sum(members[b] >= 0)
        for i in range(n):
            weights[b, i] = values[members[b, i]]
            for axis in range(3):
                points[i, axis] = places[members[b, i], axis] - middles[b, axis]
        pivoted_solve(system, weights[b], fill_system(kernel, nugget, points, n, system))


@compiled
def _blend(
    start: int,
    stop: int,
    kernel: int,
    places: np.ndarray,
    steps: np.ndarray,
    boxes: np.ndarray,
    members: np.ndarray,
    middles: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Add every box's faded interpolant to the rows `start` to `stop`, counted through all planes."""
    planes, rows, columns = sums.shape
    at = np.empty(3)
    for b in range(len(boxes)):
        z0, z1 = _extent(boxes[b, 0, 0], boxes[b, 1, 0], planes)
        y0, y1 = _extent(boxes[b, 0, 1], boxes[b, 1, 1], rows)
        x0, x1 = _extent(boxes[b, 0, 2], boxes[b, 1, 2], columns)
        for z in range(max(z0, start // rows), min(z1, (stop - 1) // rows + 1)):
            for y in range(max(y0, start - z * rows), min(y1, stop - z * rows)):
                n = np.sum(members[b] >= 0)
                fade = _fade(z, boxes[b, 0, 0], boxes[b, 1, 0]) * _fade(y, boxes[b, 0, 1], boxes[b, 1, 1])
                for x in range(x0, x1):
                    value = weights[b, n]
                    for axis in range(3):
                        at[axis] = z * steps[0, axis] + y * steps[1, axis] + x * steps[2, axis]
                        value += weights[b, n + 1 + axis] * (at[axis] - middles[b, axis])
                    for i in range(n):
                        p = members[b, i]
                        gap = (
                            (at[0] - places[p, 0]) ** 2
                            + (at[1] - places[p, 1]) ** 2
                            + (at[2] - places[p, 2]) ** 2
                        )
                        value += weights[b, i] * radial_basis(kernel, math.sqrt(gap))
                    share = fade * _fade(x, boxes[b, 0, 2], boxes[b, 1, 2])
                    sums[z, y, x] += share * value
                    shares[z, y, x] += share


@compiled
def _extent(low: int, high: int, size: int) -> tuple[int, int]:
    rim = math.ceil(_OVERLAP * (high - low) - 0.5)
    return max(low - rim, 0), min(high + rim, size)


@compiled
def _fade(index: int, low: int, high: int) -> float:
    """Return a smooth step from 0 outside a box's rim to 1 as far inside."""
    inside = min(index + 0.5 - low, high - index - 0.5) / (_OVERLAP * (high - low))
    t = min(max((inside + 1) / 2, 0.0), 1.0)
    return t * t * (3 - 2 * t)
