"""Kriging with a kernel that is learned from the image: the mean and covariance of similar patches."""

import functools

import numpy as np
from scipy import ndimage

from ..core import Progress, cholesky, cholesky_solve, compiled, enlarged, pair_sums, run_chunks, span
from ._options import Options
from ._piece import Piece
from ._steered import steered

_SIZE = 8
_AREA = _SIZE**2
_STRIDE = 3
_REACH = 12
_THICK = 5
_SIMILAR = 56
_NUGGETS = np.geomspace(3e-2, 6e-4, 5)  # of the piece's variance, falling as the fill improves
# A patch that counts among its own examples keeps what it has. That helps once the fill is good.
_PASSES_WITHOUT_SELF = 3
_BATCH = 20_000


def by_patches(piece: Piece, options: Options, progress: Progress) -> np.ndarray:
    return refine_by_patches(piece, steered(piece, span(progress, 0, 0.15)), span(progress, 0.15, 1))


def refine_by_patches(piece: Piece, start: np.ndarray, progress: Progress) -> np.ndarray:
    """Return `start`, a first fill of the piece, improved plane by plane."""
    image, planes = start.copy(), np.flatnonzero(piece.holes.any(axis=(1, 2)))
    for done, z in enumerate(planes):
        report = span(progress, done / planes.size, (done + 1) / planes.size)
        image[:, z] = _refined(np.ascontiguousarray(image[:, z]), piece.holes[z], report)
    return image


def _refined(plane: np.ndarray, holes: np.ndarray, progress: Progress) -> np.ndarray:
    if min(holes.shape) < 2 * _SIZE:  # too small to hold examples
        return plane
    # A patch cannot see across a thick hole, but one of the image at half its size can.
    thick, start = ndimage.maximum_filter(ndimage.minimum_filter(holes, _THICK), _THICK), 0.0
    if thick.any():
        coarse, start = pair_sums(plane, (1, 2)) / pair_sums(np.ones(holes.shape, np.float32), (0, 1)), 0.3
        better = _refined(coarse, pair_sums(thick.view(np.uint8), (0, 1)) > 1, span(progress, 0, start))
        plane = plane + enlarged(better - coarse, plane.shape) * thick
    rest = span(progress, start, 1)
    for turn in range(len(_NUGGETS)):
        plane = _one_pass(plane, holes, turn, span(rest, turn / len(_NUGGETS), (turn + 1) / len(_NUGGETS)))
    return plane


def _one_pass(image: np.ndarray, holes: np.ndarray, turn: int, progress: Progress) -> np.ndarray:
    corners = _corners(holes, turn)
    sums, weights = np.zeros_like(image), np.zeros(holes.shape, np.float32)

    def predict(batch: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = batch[start:stop]
        return part, *_predict(image, holes, part, _NUGGETS[turn], turn >= _PASSES_WITHOUT_SELF)

    for first in range(0, len(corners), _BATCH):  # batches bound the memory of the predictions
        batch = corners[first : first + _BATCH]
        for predictions in run_chunks(
            functools.partial(predict, batch),
            len(batch),
            chunk=min(256, max(16, len(batch) // 8)),
            progress=span(progress, first / len(corners), (first + len(batch)) / len(corners)),
        ):
            _overlay(*predictions, sums, weights)
    return np.where(holes & (weights > 0), sums / np.maximum(weights, 1e-30), image)


def _corners(holes: np.ndarray, turn: int) -> np.ndarray:
    """Return the corners of the patches with both holes and known pixels, on a lattice that each turn shifts."""
    rows, columns = (
        np.unique(np.clip(np.arange(shift % _STRIDE - _STRIDE, n, _STRIDE), 0, n - _SIZE))
        for n, shift in zip(holes.shape, (turn, turn + turn // _STRIDE), strict=True)
    )
    across = np.asarray(np.sum([holes[rows + i] for i in range(_SIZE)], axis=0, dtype=np.uint8))
    counts = np.sum([across[:, columns + i] for i in range(_SIZE)], axis=0, dtype=np.uint8)
    at = np.nonzero((counts > 0) & (counts < _AREA))
    return np.stack([rows[at[0]], columns[at[1]]], axis=1)


@compiled
def _predict(
    image: np.ndarray, holes: np.ndarray, corners: np.ndarray, nugget: float, with_self: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch as its known pixels predict it, and how far that can be trusted."""
    channels, rows, columns = image.shape
    height, width = min(rows, 2 * _REACH + _SIZE), min(columns, 2 * _REACH + _SIZE)
    patches, trust = np.empty((len(corners), channels, _AREA), np.float32), np.empty(len(corners), np.float32)
    area, distances = np.empty((channels, height * width), np.float32), np.empty(height * width, np.float32)
    similar, best = np.empty(_SIMILAR, np.uint32), np.empty(_SIMILAR, np.float32)
    examples, mix = (
        np.empty((_AREA, channels * _SIMILAR), np.float32),
        np.empty(channels * _SIMILAR, np.float32),
    )
    gram, solved, known = (
        np.empty((_AREA, _AREA), np.float32),
        np.empty(_AREA, np.float32),
        np.empty(_AREA, np.uint32),
    )
    for p in range(len(corners)):
        y, x = corners[p, 0], corners[p, 1]
        top, left = min(max(y - _REACH, 0), rows - height), min(max(x - _REACH, 0), columns - width)
        for c in range(channels):
            for j in range(height):
                for i in range(width):
                    area[c, np.uint64(j * width + i)] = image[c, top + j, np.uint64(left + i)]
        _find_similar(area, width, (y - top) * width + x - left, with_self, distances, similar, best)
        _centre_examples(area, width, similar, examples, patches[p])
        unlikeness = best[_SIMILAR // 4] / (channels * _AREA)
        trust[p] = 1 / (nugget + unlikeness)

        n = 0
        for s in range(_AREA):
            known[n] = s
            n += not holes[y + s // _SIZE, x + s % _SIZE]
        for a in range(n):
            for b in range(a + 1):
                gram[a, b] = _dot(examples[known[a]], examples[known[b]])
            gram[a, a] += nugget + 0.02 * unlikeness + 1e-5 * gram[a, a]
        if not cholesky(gram, n):
            continue
        for c in range(channels):  # all channels share the covariance
            for a in range(n):
                solved[a] = image[c, y + known[a] // _SIZE, x + known[a] % _SIZE] - patches[p, c, known[a]]
            cholesky_solve(gram, solved, n)
            for k in range(mix.size):
                mix[k] = 0
            for a in range(n):
                row = examples[known[a]]
                for k in range(mix.size):
                    mix[k] += solved[a] * row[k]
            for s in range(_AREA):
                patches[p, c, s] += _dot(mix, examples[s])
    return patches, trust


@compiled
def _find_similar(
    area: np.ndarray,
    width: int,
    here: int,
    with_self: bool,
    distances: np.ndarray,
    similar: np.ndarray,
    best: np.ndarray,
) -> None:
    """Write the places of the patches most like the one at `here`, and their squared distances, in order.

    The search area is flat, so that one long loop, which vectorises, covers all candidates.
    """
    places = area.shape[1] - (_SIZE - 1) * (width + 1)
    for q in range(places):
        distances[q] = 0
    for c in range(len(area)):
        for s in range(0, _AREA, 2):
            first, second = (
                area[c, s // _SIZE * width + s % _SIZE :],
                area[c, s // _SIZE * width + s % _SIZE + 1 :],
            )
            a, b = first[here], second[here]
            for q in range(places):
                distances[q] += (first[q] - a) * (first[q] - a) + (second[q] - b) * (second[q] - b)
    if not with_self:
        distances[here] = np.inf
    for k in range(_SIMILAR):
        best[k], similar[k] = np.inf, here
    for row in range(0, places, width):
        for q in range(np.uint64(row), np.uint64(row + width - _SIZE + 1)):
            if distances[q] < best[_SIMILAR - 1]:
                k = _SIMILAR - 1
                while k > 0 and best[k - 1] > distances[q]:
                    best[k], similar[k] = best[k - 1], similar[k - 1]
                    k -= 1
                best[k], similar[k] = distances[q], q


@compiled
def _centre_examples(
    area: np.ndarray, width: int, similar: np.ndarray, examples: np.ndarray, means: np.ndarray
) -> None:
    """Write the similar patches' mean, and their departures scaled so that products give the covariance."""
    scale = np.float32(examples.shape[1] ** -0.5)
    for c in range(len(area)):
        for s in range(_AREA):
            pixels, row, total = (
                area[c, s // _SIZE * width + s % _SIZE :],
                examples[s, c * _SIMILAR :],
                np.float32(0),
            )
            for k in range(_SIMILAR):
                row[k] = pixels[similar[k]]
                total += row[k]
            mean = means[c, s] = total / np.float32(_SIMILAR)
            for k in range(_SIMILAR):
                row[k] = (row[k] - mean) * scale


@compiled
def _dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = np.float32(0)
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@compiled
def _overlay(
    corners: np.ndarray, patches: np.ndarray, trust: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> None:
    """Add up the predictions, each counting most at its middle."""
    for p in range(len(corners)):
        for j in range(_SIZE):
            for i in range(_SIZE):
                y, x = corners[p, 0] + j, corners[p, 1] + i
                weight = trust[p] * min(j + 1, _SIZE - j) * min(i + 1, _SIZE - i)
                weights[y, x] += weight
                for c in range(len(sums)):
                    sums[c, y, x] += weight * patches[p, c, j * _SIZE + i]
