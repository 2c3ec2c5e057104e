"""The boxes around an image's holes, so that work grows with the damage; and whether known pixels reach into them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Box, Diagnostic, grow_box, make_warning, plane_terms
from ._masked_image import MaskedImage

_BLOCK = 16

_DEEP = 8  # pixels; up to here, every method goes on with the edges and textures about a hole
_UNRELATED = 0.1  # of the variance: pixels that differ by this much say little about each other
_TRIPLES = 6000


class Region(NamedTuple):
    """A box of the image, and the holes in it that it is to fill. Others in the box have their own."""

    box: Box
    own: np.ndarray


def regions_of(holes: np.ndarray, context: int = 0) -> list[Region]:
    """Group the holes of a volume that lie within a block of each other, and frame each group.

    Within a plane, the frame is at least `context` pixels wide.
    """
    blocks = np.zeros([-(-n // _BLOCK) for n in holes.shape], bool)
    starts = np.arange(0, holes.shape[2], _BLOCK)
    for plane, row in np.unique(np.argwhere(holes.any(axis=2)) // _BLOCK, axis=0):
        strip = holes[_BLOCK * plane : _BLOCK * (plane + 1), _BLOCK * row : _BLOCK * (row + 1)]
        blocks[plane, row] = np.logical_or.reduceat(strip.any(axis=(0, 1)), starts)
    labels, _ = ndimage.label(blocks, np.ones((3, 3, 3)))
    regions = []
    for label, cells in enumerate(ndimage.find_objects(labels), 1):
        tight = tuple(slice(_BLOCK * s.start, _BLOCK * s.stop) for s in cells)
        margin = 2 * _BLOCK if holes[tight].sum() > 1000 else _BLOCK
        box = (
            *grow_box(tight[:1], margin, holes.shape[:1]),
            *grow_box(tight[1:], max(margin, context), holes.shape[1:]),
        )
        owners = labels[np.ix_(*(np.arange(s.start, s.stop) // _BLOCK for s in box))]
        regions.append(Region(box, holes[box] & (owners == label)))
    return regions


class NormalizedRegion(NamedTuple):
    """A box with its plane taken off and its spread scaled to one, and the way back."""

    piece: MaskedImage
    terms: list[np.ndarray]
    unit: float
    limits: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray, holes: np.ndarray, spacing: np.ndarray) -> "NormalizedRegion":
        known = np.broadcast_to(~holes, values.shape)
        rest = np.where(known, values, 0).astype(np.float64)
        terms = plane_terms(rest, known, (1, 2, 3))
        limits = (
            rest.min((1, 2, 3), where=known, initial=np.inf),
            rest.max((1, 2, 3), where=known, initial=-np.inf),
        )
        # A plane through a scene says nothing, and would spoil the likeness of its patches.
        tilted = (rest - sum(terms)) * known
        level = rest.sum((1, 2, 3), keepdims=True) / known[0].sum()
        rest = (rest - level) * known
        if np.square(tilted).sum() < 0.05 * np.square(rest).sum():
            rest = tilted
        else:
            terms = [level]
        unit = float(np.sqrt(np.square(rest).sum() / known.sum())) or 1.0
        piece = MaskedImage((rest / unit).astype(np.float32), np.ascontiguousarray(holes), spacing)
        return cls(piece, terms, unit, limits)

    def restored(self, filled: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return the values at `where`, of shape (channels, pixels), on the image's own scale."""
        plane = np.sum([np.broadcast_to(term, filled.shape)[:, where] for term in self.terms], axis=0)
        low, high = (limit[:, np.newaxis] for limit in self.limits)
        return np.clip(
            plane + self.unit * filled[:, where].astype(float),
            np.minimum(low, plane),
            np.maximum(high, plane),
        )


def check_hole_depth(image: np.ndarray, holes: np.ndarray, spacing: np.ndarray) -> list[Diagnostic]:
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
