"""Regions around an image's holes, so that work grows with the damage; and the warning of holes too deep to fill."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Box, Diagnostic, grow_box, make_warning, plane_terms
from ._constants import MAX_PREDICTION_ERROR, MAX_SAFE_DEPTH, PREDICTION_SAMPLES, REGION_BLOCK
from ._masked_image import MaskedImage


class HoleRegion(NamedTuple):
    """A box of the image, and the holes in it that it is to fill. Other holes in the box belong to other regions."""

    box: Box
    own_holes: np.ndarray


def find_regions(holes: np.ndarray, context: int = 0) -> list[HoleRegion]:
    """Group the holes of a volume that lie within a block of each other, and give each group a box with a margin.

    Within a plane, the margin is at least `context` pixels wide.
    """
    blocks = np.zeros([-(-n // REGION_BLOCK) for n in holes.shape], bool)
    starts = np.arange(0, holes.shape[2], REGION_BLOCK)
    for plane, row in np.unique(np.argwhere(holes.any(axis=2)) // REGION_BLOCK, axis=0):
        strip = holes[
            REGION_BLOCK * plane : REGION_BLOCK * (plane + 1), REGION_BLOCK * row : REGION_BLOCK * (row + 1)
        ]
        blocks[plane, row] = np.logical_or.reduceat(strip.any(axis=(0, 1)), starts)
    labels, _ = ndimage.label(blocks, np.ones((3, 3, 3)))
    regions = []
    for label, block_box in enumerate(ndimage.find_objects(labels), 1):
        tight = tuple(slice(REGION_BLOCK * s.start, REGION_BLOCK * s.stop) for s in block_box)
        margin = 2 * REGION_BLOCK if holes[tight].sum() > 1000 else REGION_BLOCK
        box = (
            *grow_box(tight[:1], margin, holes.shape[:1]),
            *grow_box(tight[1:], max(margin, context), holes.shape[1:]),
        )
        owners = labels[np.ix_(*(np.arange(s.start, s.stop) // REGION_BLOCK for s in box))]
        regions.append(HoleRegion(box, holes[box] & (owners == label)))
    return regions


class NormalizedRegion(NamedTuple):
    """A box with its mean or linear trend removed and its RMS scaled to 1, and what is needed to undo that.

    `limits` are each channel's lowest and highest known value.
    """

    masked: MaskedImage
    trend_terms: list[np.ndarray]
    scale: float
    limits: tuple[np.ndarray, np.ndarray]

    @classmethod
    def from_values(cls, values: np.ndarray, holes: np.ndarray, spacing: np.ndarray) -> "NormalizedRegion":
        known = np.broadcast_to(~holes, values.shape)
        residual = np.where(known, values, 0).astype(np.float64)
        terms = plane_terms(residual, known, (1, 2, 3))
        limits = (
            residual.min((1, 2, 3), where=known, initial=np.inf),
            residual.max((1, 2, 3), where=known, initial=-np.inf),
        )
        # Remove the plane only if it explains the box; through a scene, it would make similar patches differ.
        detrended = (residual - sum(terms)) * known
        mean = residual.sum((1, 2, 3), keepdims=True) / known[0].sum()
        residual = (residual - mean) * known
        if np.square(detrended).sum() < 0.05 * np.square(residual).sum():
            residual = detrended
        else:
            terms = [mean]
        scale = float(np.sqrt(np.square(residual).sum() / known.sum())) or 1.0
        masked = MaskedImage((residual / scale).astype(np.float32), np.ascontiguousarray(holes), spacing)
        return cls(masked, terms, scale, limits)

    def denormalize(self, filled: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return the values at `where`, of shape (channels, pixels), on the image's own scale."""
        plane = np.sum([np.broadcast_to(term, filled.shape)[:, where] for term in self.trend_terms], axis=0)
        low, high = (limit[:, np.newaxis] for limit in self.limits)
        return np.clip(
            plane + self.scale * filled[:, where].astype(float),
            np.minimum(low, plane),
            np.maximum(high, plane),
        )


def check_hole_depth(image: np.ndarray, holes: np.ndarray, spacing: np.ndarray) -> list[Diagnostic]:
    """Warn of pixels that lie farther from any known one than the image stays correlated.

    `image` has the axes (channel, z, y, x), and `spacing` is 1 for the finest of them.
    """
    # Blocks that are wholly unknown show a deep hole well enough.
    strides = np.maximum(MAX_SAFE_DEPTH / 2 // spacing, 1).astype(int)
    unknown_blocks = holes
    for axis, stride in enumerate(strides):
        unknown_blocks = np.logical_and.reduceat(
            unknown_blocks, np.arange(0, holes.shape[axis], stride), axis
        )
    if not unknown_blocks.any():
        return []
    deepest = float(ndimage.distance_transform_edt(unknown_blocks, sampling=strides * spacing).max())
    if (
        deepest <= MAX_SAFE_DEPTH
        or _measure_prediction_error(image, holes, deepest / spacing) < MAX_PREDICTION_ERROR
    ):
        return []
    return [
        make_warning(
            "deep-holes",
            f"Holes reach about {deepest:.0f} pixels from the nearest known pixel, and the image varies strongly over "
            "that distance, so the fill at their centers is a guess; do not measure there.",
        )
    ]


def _measure_prediction_error(image: np.ndarray, holes: np.ndarray, lags: np.ndarray) -> float:
    """Return the error of predicting known pixels from two at `lags` to either side, relative to the variance."""
    random = np.random.default_rng(0)
    direction = random.standard_normal((PREDICTION_SAMPLES, 3)) * (np.array(holes.shape) > 1)
    step = np.rint(lags * direction / np.linalg.norm(direction, axis=1, keepdims=True)).astype(int)
    triples = random.integers(holes.shape, size=(PREDICTION_SAMPLES, 3)) + np.multiply.outer([-1, 0, 1], step)
    triples = triples[:, ((triples >= 0) & (triples < holes.shape)).all(axis=(0, 2))]
    triples = triples[:, ~holes[*np.moveaxis(triples, -1, 0)].any(axis=0)]
    if triples.shape[1] < 30:
        return 1.0
    values = image[:, *np.moveaxis(triples, -1, 0)].astype(float)
    values /= np.abs(values).max() or 1.0
    return float(np.mean(np.diff(values, 2, axis=1) ** 2) / 6 / max(values.var(axis=(1, 2)).mean(), 1e-20))
