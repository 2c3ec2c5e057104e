"""Hold-out validation of the inpainting methods: known pixels, in shapes like the mask's, are hidden and predicted."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, with_progress
from ._constants import MAX_HOLDOUT_BOXES
from ._masked_image import MaskedImage, choose_holdout_pixels
from ._options import InpaintingOptions
from ._regions import HoleRegion, NormalizedRegion


def run_method(masked: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the image's values with the holes filled by the method that the options name."""
    return options.algorithm.load()(masked, options, progress)


def estimate_relative_error(masked: MaskedImage, filled: np.ndarray) -> np.ndarray:
    """Return each pixel's expected error up to a factor: local roughness times the root of its depth in a hole."""
    axes = [axis for axis in (1, 2, 3) if filled.shape[axis] > 1]
    squared_gradient = np.mean(np.sum([np.gradient(filled, axis=axis) ** 2 for axis in axes], axis=0), axis=0)
    depth = ndimage.distance_transform_edt(masked.holes, sampling=masked.spacing)
    near, wide = (ndimage.gaussian_filter(squared_gradient, width / masked.spacing) for width in (1.0, 6.0))
    return np.sqrt((near + 0.3 * wide + 0.02 * squared_gradient.mean()) * depth)


class InpaintingScore(NamedTuple):
    """A method's RMS error on held-out pixels, and the factor that calibrates `estimate_relative_error` to it."""

    error: float
    error_scale: float


class InpaintingValidation:
    """Boxes around the image's largest holes, each with known pixels to hold out. False if there are none."""

    def __init__(
        self, image: np.ndarray, holes: np.ndarray, regions: list[HoleRegion], spacing: np.ndarray
    ) -> None:
        self._cases = []
        for region in sorted(regions, key=lambda region: -region.own_holes.sum())[:MAX_HOLDOUT_BOXES]:
            for box in _choose_validation_boxes(
                region, holes, MAX_HOLDOUT_BOXES // min(len(regions), MAX_HOLDOUT_BOXES)
            ):
                held_out = choose_holdout_pixels(holes[box])
                if held_out.any():
                    self._cases.append(
                        (NormalizedRegion.from_values(image[:, *box], holes[box], spacing), held_out)
                    )

    def __bool__(self) -> bool:
        return bool(self._cases)

    def evaluate(self, options: InpaintingOptions, progress: Progress) -> InpaintingScore:
        """Fill the held-out pixels by the options' method, and return its error in the image's unit."""
        squared_error = 0.0
        predicted_squares = 0.0
        count = 0
        for (case, held_out), report in with_progress(self._cases, progress):
            masked = case.masked.hold_out(held_out)
            filled = run_method(masked, options, report)
            residual = case.denormalize(filled, held_out) - case.denormalize(case.masked.values, held_out)
            squared_error += np.square(residual).mean(axis=0).sum()
            if options.uncertainty:
                predicted_squares += np.square(
                    case.scale * estimate_relative_error(masked, filled)[held_out]
                ).sum()
            count += held_out.sum()
        return InpaintingScore(
            math.sqrt(squared_error / count),
            math.sqrt(squared_error / predicted_squares) if predicted_squares else 0.0,
        )


def _choose_validation_boxes(region: HoleRegion, holes: np.ndarray, count: int) -> list[tuple[slice, ...]]:
    """Return up to `count` boxes around holes, spread over the region."""
    is_volume = min(holes.shape) > 1
    pixels = np.flatnonzero(region.own_holes)
    if region.own_holes.size < 2 * 96**2:
        count = 1
    boxes = []
    for pixel in pixels[(2 * np.arange(count) + 1) * pixels.size // (2 * count)]:
        middle = np.add(np.unravel_index(pixel, region.own_holes.shape), [s.start for s in region.box])
        first_width = 32 if is_volume else 96
        ample_width = 64 if is_volume else 384
        for width in first_width * 2 ** np.arange(8):  # wide holes need room for their held-out copies
            low = np.clip(middle - width // 2, 0, np.maximum(np.array(holes.shape) - width, 0))
            box = tuple(slice(a, a + width) for a in low)
            has_wide_hole = ndimage.minimum_filter(holes[box], width // 4 + 1, mode="nearest").any()
            if not has_wide_hole or (width >= ample_width and not holes[box].all()):
                break
        boxes.append(box)
    return boxes
