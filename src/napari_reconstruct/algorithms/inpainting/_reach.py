"""Whether the known pixels reach into the holes."""

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, make_warning

_DEEP = 8  # pixels; up to here, every method goes on with the edges and textures about a hole
_UNRELATED = 0.1  # of the variance: pixels that differ by this much say little about each other
_TRIPLES = 6000


def about_depth(image: np.ndarray, holes: np.ndarray, spacing: np.ndarray) -> list[Diagnostic]:
    """Warn of pixels that lie farther from any known one than the image stays like itself.

    `image` has the axes (channel, z, y, x), and `spacing` is 1 for the finest of them.
    """
    # Blocks that are wholly unknown show a deep hole well enough.
    strides = np.maximum(_DEEP / 2 // spacing, 1).astype(int)
    shrunk = holes
    for axis, stride in enumerate(strides):
        shrunk = np.logical_and.reduceat(shrunk, np.arange(0, holes.shape[axis], stride), axis)
    if not shrunk.any():
        return []
    deepest = float(ndimage.distance_transform_edt(shrunk, sampling=strides * spacing).max())
    if deepest <= _DEEP or _difference(image, holes, deepest / spacing) < _UNRELATED:
        return []
    return [
        make_warning(
            "deep-holes",
            f"Holes reach about {deepest:.0f} pixels from the nearest known one, and the image changes much over "
            "that distance, so their middle is a guess; do not measure there.",
        )
    ]


def _difference(image: np.ndarray, holes: np.ndarray, lags: np.ndarray) -> float:
    """Return how badly known pixels are told by two that lie so far to either side, as a share of their variance."""
    random = np.random.default_rng(0)
    direction = random.standard_normal((_TRIPLES, 3)) * (np.array(holes.shape) > 1)
    step = np.rint(lags * direction / np.linalg.norm(direction, axis=1, keepdims=True)).astype(int)
    triples = random.integers(holes.shape, size=(_TRIPLES, 3)) + np.multiply.outer([-1, 0, 1], step)
    triples = triples[:, ((triples >= 0) & (triples < holes.shape)).all(axis=(0, 2))]
    triples = triples[:, ~holes[*np.moveaxis(triples, -1, 0)].any(axis=0)]
    if triples.shape[1] < 30:
        return 1.0
    values = image[:, *np.moveaxis(triples, -1, 0)].astype(float)
    values /= np.abs(values).max() or 1.0
    return float(np.mean(np.diff(values, 2, axis=1) ** 2) / 6 / max(values.var(axis=(1, 2)).mean(), 1e-20))
