"""Judging the methods by hiding known pixels, in shapes like the mask's, and predicting them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, with_progress
from ._masked_image import MaskedImage, hidden_like
from ._options import InpaintingOptions
from ._regions import NormalizedRegion, Region

_MOST_TRIALS = 3


def fill(piece: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the piece's values with the holes filled by the options' method."""
    return options.algorithm.load()(piece, options, progress)


def error_pattern(piece: MaskedImage, filled: np.ndarray) -> np.ndarray:
    """Return what a fill's error goes by: the roughness of known pixels nearby, and the distance from them."""
    axes = [axis for axis in (1, 2, 3) if filled.shape[axis] > 1]
    slope = np.mean(np.sum([np.gradient(filled, axis=axis) ** 2 for axis in axes], axis=0), axis=0)
    depth = ndimage.distance_transform_edt(piece.holes, sampling=piece.spacing)
    near, wide = (ndimage.gaussian_filter(slope, width / piece.spacing) for width in (1.0, 6.0))
    return np.sqrt((near + 0.3 * wide + 0.02 * slope.mean()) * depth)


class Score(NamedTuple):
    """A method's root mean square error on hidden pixels, and that error over the `error_pattern` there."""

    error: float
    error_scale: float


class Trials:
    """Parts of the image about its largest holes, each with known pixels to hide."""

    def __init__(
        self, image: np.ndarray, holes: np.ndarray, regions: list[Region], spacing: np.ndarray
    ) -> None:
        self._cases = []
        for region in sorted(regions, key=lambda region: -region.own.sum())[:_MOST_TRIALS]:
            for box in _samples(region, holes, _MOST_TRIALS // min(len(regions), _MOST_TRIALS)):
                if (hidden := hidden_like(holes[box])).any():
                    self._cases.append(
                        (NormalizedRegion.of(image[(slice(None), *box)], holes[box], spacing), hidden)
                    )

    def __bool__(self) -> bool:
        return bool(self._cases)

    def judge(self, options: InpaintingOptions, progress: Progress) -> Score:
        squares, expected, count = 0.0, 0.0, 0
        for (case, hidden), report in with_progress(self._cases, progress):
            piece = case.piece.hiding(hidden)
            filled = fill(piece, options, report)
            squares += (
                np.square(case.restored(filled, hidden) - case.restored(case.piece.values, hidden))
                .mean(axis=0)
                .sum()
            )
            if options.uncertainty:
                expected += np.square(case.unit * error_pattern(piece, filled)[hidden]).sum()
            count += hidden.sum()
        return Score(math.sqrt(squares / count), math.sqrt(squares / expected) if expected else 0.0)


def _samples(region: Region, holes: np.ndarray, count: int) -> list[tuple[slice, ...]]:
    """Return up to `count` boxes about holes of the region that are spread over it."""
    is_volume, pixels = min(holes.shape) > 1, np.flatnonzero(region.own)
    if region.own.size < 2 * 96**2:
        count = 1
    boxes = []
    for pixel in pixels[(2 * np.arange(count) + 1) * pixels.size // (2 * count)]:
        middle = np.add(np.unravel_index(pixel, region.own.shape), [s.start for s in region.box])
        for width in (32 if is_volume else 96) * 2 ** np.arange(8):  # wide holes need room for their copies
            low = np.clip(middle - width // 2, 0, np.maximum(np.array(holes.shape) - width, 0))
            box = tuple(slice(a, a + width) for a in low)
            if not ndimage.minimum_filter(holes[box], width // 4 + 1, mode="nearest").any() or (
                width >= (64 if is_volume else 384) and not holes[box].all()
            ):
                break
        boxes.append(box)
    return boxes
