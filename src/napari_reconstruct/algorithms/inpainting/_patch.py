"""Kriging with a kernel that is learned from the image: the mean and covariance of similar patches."""

import functools

import numpy as np
from scipy import ndimage

from ..core import Progress, compiled, pair_sums, run_chunks, subprogress, upsample, with_progress
from ..patches import PatchSearch, flatten_channels, krige_patches
from ._constants import (
    PASSES_WITHOUT_SELF,
    PATCH_NUGGETS,
    PATCH_SEARCH_RADIUS,
    PATCH_STRIDE,
    THICK_HOLE_WIDTH,
)
from ._masked_image import MaskedImage
from ._options import InpaintingOptions
from ._steered_kriging import fill_steered

_PATCH_SIZE = 8
_PATCH_AREA = _PATCH_SIZE**2
_PATCHES_PER_BATCH = 20_000


def inpaint_patch(masked: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the image's values with the holes filled by steered kriging, and then refined plane by plane."""
    image = fill_steered(masked, subprogress(progress, 0, 0.15)).copy()
    planes = np.flatnonzero(masked.holes.any(axis=(1, 2)))
    for z, report in with_progress(planes, subprogress(progress, 0.15, 1)):
        image[:, z] = _refine_plane(np.ascontiguousarray(image[:, z]), masked.holes[z], report)
    return image


def _refine_plane(plane: np.ndarray, holes: np.ndarray, progress: Progress) -> np.ndarray:
    """Return a filled plane, of shape (channels, rows, columns), with the values in its holes improved."""
    if min(holes.shape) < 2 * _PATCH_SIZE:  # too small to hold examples
        return plane
    # A patch cannot see across a thick hole, but one of the image at half its size can.
    thick = ndimage.maximum_filter(ndimage.minimum_filter(holes, THICK_HOLE_WIDTH), THICK_HOLE_WIDTH)
    start = 0.0
    if thick.any():
        coarse = pair_sums(plane, (1, 2)) / pair_sums(np.ones(holes.shape, np.float32), (0, 1))
        start = 0.3
        refined = _refine_plane(
            coarse, pair_sums(thick.view(np.uint8), (0, 1)) > 1, subprogress(progress, 0, start)
        )
        plane = plane + upsample(refined - coarse, plane.shape) * thick
    rest = subprogress(progress, start, 1)
    for pass_index, report in with_progress(range(len(PATCH_NUGGETS)), rest):
        plane = _run_pass(plane, holes, pass_index, report)
    return plane


def _run_pass(image: np.ndarray, holes: np.ndarray, pass_index: int, progress: Progress) -> np.ndarray:
    """Return the plane with each hole pixel replaced by the weighted mean of the patches that predict it."""
    search = PatchSearch.within(holes.shape, (_PATCH_SIZE, _PATCH_SIZE), (2 * PATCH_SEARCH_RADIUS + 1,) * 2)
    corners = _find_corners(search, holes, pass_index)
    flat = flatten_channels(image)
    geometry = search.geometry
    sums = np.zeros_like(image)
    weights = np.zeros(holes.shape, np.float32)
    unknown = holes.ravel()
    with_self = pass_index >= PASSES_WITHOUT_SELF

    def predict(batch: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = batch[start:stop]
        flat_corners = np.ravel_multi_index(tuple(part.T), holes.shape)
        windows = np.ravel_multi_index(search.windows(list(part.T)), holes.shape)
        return part, *krige_patches(
            flat, unknown, geometry, flat_corners, windows, PATCH_NUGGETS[pass_index], with_self
        )

    for first in range(0, len(corners), _PATCHES_PER_BATCH):  # batches bound the memory of the predictions
        batch = corners[first : first + _PATCHES_PER_BATCH]
        for predictions in run_chunks(
            functools.partial(predict, batch),
            len(batch),
            chunk=min(256, max(16, len(batch) // 8)),
            progress=subprogress(progress, first / len(corners), (first + len(batch)) / len(corners)),
        ):
            _accumulate(*predictions, sums, weights)
    return np.where(holes & (weights > 0), sums / np.maximum(weights, 1e-30), image)


def _find_corners(search: PatchSearch, holes: np.ndarray, pass_index: int) -> np.ndarray:
    """Return the (row, column) corners of patches with both holes and known pixels. Each pass shifts the lattice."""
    rows, columns = search.lattice(
        (PATCH_STRIDE, PATCH_STRIDE), (pass_index, pass_index + pass_index // PATCH_STRIDE)
    )
    across = np.asarray(np.sum([holes[rows + i] for i in range(_PATCH_SIZE)], axis=0, dtype=np.uint8))
    counts = np.sum([across[:, columns + i] for i in range(_PATCH_SIZE)], axis=0, dtype=np.uint8)
    at = np.nonzero((counts > 0) & (counts < _PATCH_AREA))
    return np.stack([rows[at[0]], columns[at[1]]], axis=1)


@compiled
def _accumulate(
    corners: np.ndarray, patches: np.ndarray, confidence: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> None:
    """Add the predicted patches to `sums` and `weights`, each weighted most at its center."""
    for p in range(len(corners)):
        for j in range(_PATCH_SIZE):
            for i in range(_PATCH_SIZE):
                y, x = corners[p, 0] + j, corners[p, 1] + i
                weight = confidence[p] * min(j + 1, _PATCH_SIZE - j) * min(i + 1, _PATCH_SIZE - i)
                weights[y, x] += weight
                for c in range(len(sums)):
                    sums[c, y, x] += weight * patches[p, c, j * _PATCH_SIZE + i]
