"""The plane through an image. Methods fit what is left, so that they restore constants and ramps exactly."""

from collections.abc import Sequence

import numpy as np

_MOST_PIXELS = 1 << 16


def plane_terms(values: np.ndarray, known: np.ndarray, axes: Sequence[int]) -> list[np.ndarray]:
    """Return arrays that broadcast and add up to the least-squares plane along `axes` through known pixels.

    Each index of the other axes has a plane of its own. `known` has the shape of `values`.
    """
    axes = list(axes)
    step = max(
        1,
        int(
            (np.prod([values.shape[a] for a in axes], dtype=float) / _MOST_PIXELS) ** (1 / max(1, len(axes)))
        ),
    )
    thin = tuple(
        slice(None, None, step if a in axes and values.shape[a] > 4 * step else 1) for a in range(values.ndim)
    )
    if step > 1 and not np.all(known[thin].sum(axis=tuple(axes)) >= 64):
        thin = (slice(None),) * values.ndim
    weights = known[thin]
    ramps = np.ix_(*((np.arange(n) - (n - 1) / 2) / n for n in values.shape))
    basis = [np.ones((1,) * values.ndim), *(ramps[a] for a in axes)]
    thinned = [basis[0], *(ramps[a][(slice(None),) * a + (thin[a],)] for a in axes)]

    def total(array: np.ndarray) -> np.ndarray:
        return array.sum(axis=tuple(axes), keepdims=True, dtype=np.float64)

    count = np.maximum(total(weights), 1)
    level = total(np.where(weights, values[thin], 0)) / count
    rest = np.where(weights, values[thin] - level, 0)
    middles = [total(weights * ramp) / count for ramp in thinned[1:]]
    centred = [weights * (ramp - middle) for ramp, middle in zip(thinned[1:], middles, strict=True)]
    if not axes:
        return [level]
    gram = np.stack([np.stack([total(a * b) for b in centred], -1) for a in centred], -1)
    slopes = np.einsum(
        "...ij,...j->i...", np.linalg.pinv(gram, 1e-9), np.stack([total(a * rest) for a in centred], -1)
    )
    terms = [slope * (ramp - middle) for slope, ramp, middle in zip(slopes, basis[1:], middles, strict=True)]
    return [terms[0] + level, *terms[1:]]
