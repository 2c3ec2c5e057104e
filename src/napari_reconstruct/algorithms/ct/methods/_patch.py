"""The method for textured objects: least squares with a prior that is learned from the image's own patches."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core import Diagnostic, make_warning
from ...inverse import PlugAndPlay, Problem, Split
from .._constants import (
    MAX_UNCONFIRMED_TEXTURE,
    MAX_VARIANCE_GROWTH,
    MIN_VARIANCE_GROWTH,
    PHOTON_WEIGHT_BINS,
    PHOTON_WEIGHT_EXPONENT,
    PHOTON_WEIGHT_MIN_RAYS,
    TEXTURE_BLUR,
    TEXTURE_MIN_ERROR,
)


class CtPlugAndPlay(PlugAndPlay):
    def reweight(self, problem: Problem, image: np.ndarray) -> Problem:
        return weight_by_photon_counts(problem, image)

    def check(self, split: Split) -> list[Diagnostic]:
        return check_texture(split)


def check_texture(split: Split) -> list[Diagnostic]:
    """Warn if the search's best image predicts held-out rays little better than a blurred copy does, noise apart."""
    image = split.best.image
    error = split.best.error
    training_error = split.training.error(image)
    blurred_error = split.validation.error(ndimage.gaussian_filter(image, TEXTURE_BLUR))
    if (
        error**2 - training_error**2 <= MAX_UNCONFIRMED_TEXTURE * (blurred_error**2 - training_error**2)
        or error < TEXTURE_MIN_ERROR * training_error
    ):
        return []
    return [
        make_warning(
            "texture-unconfirmed",
            "Cross-validation confirms less than half of the fine detail, so the texture from patch may not be "
            "the object's; trust the coarse structure only, or scan more views.",
        )
    ]


def weight_by_photon_counts(problem: Problem, image: np.ndarray) -> Problem:
    """Weight each ray by the photons that got through, as far as the image's residuals confirm that.

    Their variance grows as exp(value), if the values are attenuation and the noise is that of photons. The rate is
    fitted, so that other units and other noise get what suits them. The values' own noise would bias the weights.
    """
    expected = problem.operator.forward(image)
    through = np.flatnonzero(expected > 0.1 * np.quantile(expected, 0.99))
    if len(through) < PHOTON_WEIGHT_MIN_RAYS:
        return problem
    bins = np.array_split(through[np.argsort(expected[through])], PHOTON_WEIGHT_BINS)
    levels = np.array([expected[rays].mean() for rays in bins])
    residuals = np.array([np.median(np.abs(problem.data[rays] - expected[rays])) for rays in bins])
    if residuals.min() == 0 or (reach := np.ptp(levels)) == 0:
        return problem
    growth = np.polyfit((levels - levels[0]) / reach, 2 * np.log(residuals), 1)[0]
    depth = np.clip((expected - levels[0]) / reach, 0, 2)
    weights = np.exp(
        -PHOTON_WEIGHT_EXPONENT
        * np.clip(growth - MIN_VARIANCE_GROWTH, 0, MAX_VARIANCE_GROWTH)
        * (depth - depth[through].mean())
    )
    return replace(problem, data_weights=weights.astype(np.float32))
