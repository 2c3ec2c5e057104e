"""Kriging with a kernel that is learned from the image: the mean and covariance of similar patches."""

import functools

import numpy as np
from scipy import ndimage

from ..core import Progress, compiled, pair_sums, run_chunks, subprogress, upsample, with_progress
from ..patches import PatchSearch, flatten_channels, krige_patches
from ._masked_image import MaskedImage
from ._options import InpaintingOptions
from ._steered_kriging import steered

_SIZE = 8
_AREA = _SIZE**2
_STRIDE = 3
_REACH = 12
_THICK = 5
_NUGGETS = np.geomspace(3e-2, 6e-4, 5)  # of the piece's variance, falling as the fill improves
# A patch that counts among its own examples keeps what it has. That helps once the fill is good.
_PASSES_WITHOUT_SELF = 3
_BATCH = 20_000


def by_patches(piece: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    return refine_by_patches(
        piece, steered(piece, subprogress(progress, 0, 0.15)), subprogress(progress, 0.15, 1)
    )


def refine_by_patches(piece: MaskedImage, start: np.ndarray, progress: Progress) -> np.ndarray:
    """Return `start`, a first fill of the piece, improved plane by plane."""
    image, planes = start.copy(), np.flatnonzero(piece.holes.any(axis=(1, 2)))
    for z, report in with_progress(planes, progress):
        image[:, z] = _refined(np.ascontiguousarray(image[:, z]), piece.holes[z], report)
    return image


def _refined(plane: np.ndarray, holes: np.ndarray, progress: Progress) -> np.ndarray:
    if min(holes.shape) < 2 * _SIZE:  # too small to hold examples
        return plane
    # A patch cannot see across a thick hole, but one of the image at half its size can.
    thick, start = ndimage.maximum_filter(ndimage.minimum_filter(holes, _THICK), _THICK), 0.0
    if thick.any():
        coarse, start = pair_sums(plane, (1, 2)) / pair_sums(np.ones(holes.shape, np.float32), (0, 1)), 0.3
        better = _refined(
            coarse, pair_sums(thick.view(np.uint8), (0, 1)) > 1, subprogress(progress, 0, start)
        )
        plane = plane + upsample(better - coarse, plane.shape) * thick
    rest = subprogress(progress, start, 1)
    for turn, report in with_progress(range(len(_NUGGETS)), rest):
        plane = _one_pass(plane, holes, turn, report)
    return plane


def _one_pass(image: np.ndarray, holes: np.ndarray, turn: int, progress: Progress) -> np.ndarray:
    search = PatchSearch.within(holes.shape, (_SIZE, _SIZE), (2 * _REACH + 1,) * 2)
    corners, flat, frame = _corners(search, holes, turn), flatten_channels(image), search.geometry
    sums, weights = np.zeros_like(image), np.zeros(holes.shape, np.float32)
    unknown, with_self = holes.ravel(), turn >= _PASSES_WITHOUT_SELF

    def predict(batch: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = batch[start:stop]
        places, windows = (
            np.ravel_multi_index(at, holes.shape) for at in (tuple(part.T), search.windows(list(part.T)))
        )
        return part, *krige_patches(flat, unknown, frame, places, windows, _NUGGETS[turn], with_self)

    for first in range(0, len(corners), _BATCH):  # batches bound the memory of the predictions
        batch = corners[first : first + _BATCH]
        for predictions in run_chunks(
            functools.partial(predict, batch),
            len(batch),
            chunk=min(256, max(16, len(batch) // 8)),
            progress=subprogress(progress, first / len(corners), (first + len(batch)) / len(corners)),
        ):
            _overlay(*predictions, sums, weights)
    return np.where(holes & (weights > 0), sums / np.maximum(weights, 1e-30), image)


def _corners(search: PatchSearch, holes: np.ndarray, turn: int) -> np.ndarray:
    """Return the corners of the patches with both holes and known pixels, on a lattice that each turn shifts."""
    rows, columns = search.lattice((_STRIDE, _STRIDE), (turn, turn + turn // _STRIDE))
    across = np.asarray(np.sum([holes[rows + i] for i in range(_SIZE)], axis=0, dtype=np.uint8))
    counts = np.sum([across[:, columns + i] for i in range(_SIZE)], axis=0, dtype=np.uint8)
    at = np.nonzero((counts > 0) & (counts < _AREA))
    return np.stack([rows[at[0]], columns[at[1]]], axis=1)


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
