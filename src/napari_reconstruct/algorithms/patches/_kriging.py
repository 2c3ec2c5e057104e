"""Predicting a patch's unknown pixels from its known ones, with the covariance of its group."""

import numpy as np

from ..core import cholesky, cholesky_solve, compiled
from ..simd import transpose
from ._frame import Frame
from ._matching import find_similar
from ._model import departures, multiply, scratch

_SIMILAR = 56


@compiled
def kriged(
    image: np.ndarray,
    holes: np.ndarray,
    frame: Frame,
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
