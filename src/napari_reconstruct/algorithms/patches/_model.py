"""The Gaussian model of a group of similar patches, and kriging a patch's unknown pixels with it."""

import numpy as np

from ..core import cholesky, cholesky_solve, compiled
from ..simd import LANES, add_product, load, load_half, repeat, repeat_at, store, store_half, transpose
from ._matching import PatchGeometry, find_similar

_ROWS_AT_ONCE = 8

_SIMILAR = 56


@compiled
def scratch(rows: int, columns: int) -> np.ndarray:
    """Return zeros in whole runs of 16 that start on a cache line, with one more run beyond their end."""
    rows, columns = rows + -rows % LANES, columns + -columns % LANES
    room = np.zeros(rows * columns + 2 * LANES, np.float32)
    start = -(np.int64(room.ctypes.data) // 4) % LANES
    return room[start : start + rows * columns].reshape(rows, columns)


@compiled
def departures(
    image: np.ndarray,
    channel: int,
    frame: PatchGeometry,
    similar: np.ndarray,
    group: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Write the patches' mean, and into the first rows of `group` how each departs from it."""
    count, length, rows = len(similar), group.shape[1], frame.rows
    size = len(frame.pixels)
    for k in range(count):
        corner = channel * image.shape[1] + similar[k]
        for r in range(len(rows)):  # each row overwrites the surplus of the last
            store_half(group, k * length + r * frame.width, load_half(image, corner + rows[r]))
        store_half(group, k * length + size, repeat(0))
    for first in range(0, length, LANES):
        total = repeat(0)
        for k in range(count):
            total = total + load(group, k * length + first)
        total = total * repeat(1 / count)
        store(mean, first, total)
        for k in range(count):
            store(group, k * length + first, load(group, k * length + first) - total)


@compiled
def multiply(left: np.ndarray, right: np.ndarray, inner: int, product: np.ndarray) -> None:
    """Write the product of the first `inner` columns of `left` and rows of `right`, all made by `scratch`."""
    across, length = left.shape[1], product.shape[1]
    for row in range(0, len(product), _ROWS_AT_ONCE):
        for first in range(0, length, LANES):
            a = b = c = d = e = f = g = h = repeat(0)
            for i in range(inner):
                run, at = load(right, i * length + first), row * across + i
                a = add_product(a, run, repeat_at(left, at))
                b = add_product(b, run, repeat_at(left, at + across))
                c = add_product(c, run, repeat_at(left, at + 2 * across))
                d = add_product(d, run, repeat_at(left, at + 3 * across))
                e = add_product(e, run, repeat_at(left, at + 4 * across))
                f = add_product(f, run, repeat_at(left, at + 5 * across))
                g = add_product(g, run, repeat_at(left, at + 6 * across))
                h = add_product(h, run, repeat_at(left, at + 7 * across))
            at = row * length + first
            store(product, at, a)
            store(product, at + length, b)
            store(product, at + 2 * length, c)
            store(product, at + 3 * length, d)
            store(product, at + 4 * length, e)
            store(product, at + 5 * length, f)
            store(product, at + 6 * length, g)
            store(product, at + 7 * length, h)


@compiled
def invert(matrix: np.ndarray, kept: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss and Jordan's elimination of four columns at a time.

    `kept` is the result of `column_masks`.
    """
    n = len(matrix)
    for p in range(0, n, 4):
        for pivot in range(p, p + 4):
            scale = np.float32(1) / matrix[pivot, pivot]
            matrix[pivot, pivot] = 1
            for first in range(pivot * n, pivot * n + n, LANES):
                store(matrix, first, load(matrix, first) * repeat(scale))
            for row in range(p, p + 4):
                if row != pivot:
                    share = repeat(-matrix[row, pivot])
                    for first in range(0, n, LANES):
                        run = load(matrix, row * n + first)
                        if first == pivot - pivot % LANES:
                            run = run * load(kept, LANES - pivot % LANES)
                        store(
                            matrix, row * n + first, add_product(run, share, load(matrix, pivot * n + first))
                        )
        own = p - p % LANES
        for turn in range(n - LANES, -1, -LANES):  # the run that holds the four columns comes last
            first, at = (own + turn) % n, p * n + (own + turn) % n
            mask = load(kept, 3 * LANES - p % LANES) if turn == 0 else repeat(1)
            a, b = repeat(0) - load(matrix, at), repeat(0) - load(matrix, at + n)
            c, d = repeat(0) - load(matrix, at + 2 * n), repeat(0) - load(matrix, at + 3 * n)
            for row in range(n):
                if not p <= row < p + 4:
                    at = row * n + p
                    run = add_product(load(matrix, row * n + first) * mask, a, repeat_at(matrix, at))
                    run = add_product(run, b, repeat_at(matrix, at + 1))
                    run = add_product(run, c, repeat_at(matrix, at + 2))
                    store(matrix, row * n + first, add_product(run, d, repeat_at(matrix, at + 3)))


@compiled
def column_masks() -> np.ndarray:
    """Return ones, from which `invert` reads runs with one zero, or four, at any place."""
    kept = np.ones(4 * LANES, np.float32)
    kept[LANES] = 0
    kept[3 * LANES : 3 * LANES + 4] = 0
    return kept


@compiled
def krige_patches(
    image: np.ndarray,
    holes: np.ndarray,
    frame: PatchGeometry,
    corners: np.ndarray,
    windows: np.ndarray,
    nugget: float,
    with_self: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch as its known pixels predict it, and how far that can be trusted. The arrays are flat."""
    channels, pixels, size = len(image), frame.pixels, len(frame.pixels)
    patches, trust = np.empty((len(corners), channels, size), np.float32), np.empty(len(corners), np.float32)
    similar, unlikeness = np.empty(_SIMILAR, np.int32), np.empty(_SIMILAR, np.float32)
    distances, mean = scratch(1, len(frame.barred))[0], scratch(1, size)[0]
    examples, columns = scratch(channels * _SIMILAR, size), scratch(size, channels * _SIMILAR)
    covariance, gram = scratch(size, size), np.empty((size, size), np.float32)
    solved, known = np.empty(size, np.float32), np.empty(size, np.uint32)
    scale = np.float32(1 / (channels * _SIMILAR))
    for p in range(len(corners)):
        here, own = corners[p], -1.0 if with_self else np.inf
        find_similar(image, frame, here, windows[p], own, distances, similar, unlikeness)
        for c in range(channels):  # all share the covariance
            departures(image, c, frame, similar, examples[c * _SIMILAR :], mean)
            for s in range(size):
                patches[p, c, s] = mean[s]
        transpose(examples, len(examples), columns, len(columns))
        multiply(columns, examples, channels * _SIMILAR, covariance)
        spread = _ranked(unlikeness, _SIMILAR // 4) / (channels * size)
        trust[p] = 1 / (nugget + spread)

        n = 0
        for s in range(size):
            known[n] = s
            n += not holes[here + pixels[s]]
        for a in range(n):
            for b in range(a + 1):
                gram[a, b] = scale * covariance[known[a], known[b]]
            gram[a, a] += nugget + 0.02 * spread + 1e-5 * gram[a, a]
        if not cholesky(gram, n):
            continue
        for c in range(channels):
            for a in range(n):
                solved[a] = image[c, here + pixels[known[a]]] - patches[p, c, known[a]]
            cholesky_solve(gram, solved, n)
            for a in range(n):
                share, row = scale * solved[a], known[a]
                for s in range(size):
                    patches[p, c, s] += share * covariance[row, s]
    return patches, trust


@compiled
def _ranked(values: np.ndarray, rank: int) -> np.float32:
    """Return the value that `rank` others come before."""
    best = np.float32(np.inf)
    for value in values:
        count = 0
        for i in range(len(values)):
            count += values[i] <= value
        if count > rank:
            best = min(best, value)
    return best
