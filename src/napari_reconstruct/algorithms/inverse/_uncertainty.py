"""The uncertainty map, by a parametric bootstrap: simulate scans of objects like the result, and reconstruct them.

The result is smoother than the object, so each simulated object is the result with random texture added, most
where it has edges. There is as much texture as makes held-out measurements as hard to predict as the real ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, dct_frequencies, inverse_dct, subprogress, with_progress
from ._constants import (
    COUNTED_TWICE,
    FINEST_TEXTURE,
    FLAT_BLOTCHES,
    FLAT_TEXTURE,
    MAX_TEXTURE,
    MIN_TEXTURE,
    UNCERTAINTY_DRAWS,
    UNMEASURED_DETAIL,
)
from ._noise import rms, white_noise
from ._problem import Problem

# A method with its parameters. It takes data, which of them to use or None for all, and progress.
Rerun = Callable[[np.ndarray, np.ndarray | None, Progress], np.ndarray]


class ReferenceImage(NamedTuple):
    """The best image of the object, the method that gave it, and measurements to hold out from that.

    A method with no prior to fill gaps needs neither: its image has the object's texture already, and noise besides.
    It may mark the `finest` measurements, whose strength then tells how much finer texture there is.
    """

    image: np.ndarray
    method: Rerun | None = None
    held_out: np.ndarray | None = None
    finest: np.ndarray | None = None


def estimate_uncertainty(
    problem: Problem, reference: ReferenceImage, rerun: Rerun, noise: float, progress: Progress
) -> np.ndarray:
    """Return the root mean square error to expect of `rerun` at each pixel.

    `noise` is at least that of one measurement. It may be NaN if `reference` has a method.
    """
    random = np.random.default_rng(0)
    image = reference.image
    if reference.method is None or reference.held_out is None:
        image = _filter_noise(image)
        amount = FINEST_TEXTURE
        start = 0.0
        if reference.finest is not None:
            rim = problem.subset(reference.finest)
            of_texture = rms(
                rim.operator.forward(_measure_local_variation(image) * _draw_texture(image, random))
            )
            signal = math.sqrt(max(rms(rim.data) ** 2 - noise**2, 0))
            amount = min(UNMEASURED_DETAIL * signal / (of_texture or 1.0), MAX_TEXTURE)
    else:
        start = 0.5
        amount, noise = _calibrate_texture(
            problem, image, reference.method, noise, reference.held_out, subprogress(progress, 0, start)
        )
    activity = amount * _measure_local_variation(image)
    squares = np.zeros(image.shape)
    for _, report in with_progress(range(UNCERTAINTY_DRAWS), subprogress(progress, start, 1)):
        truth = problem.constraints.project(
            image + activity * _draw_texture(image, random) + _draw_blotches(image, random)
        )
        data = problem.operator.forward(truth) + np.float32(noise) * white_noise(problem.data, random)
        squares += np.square(np.abs(rerun(data, None, report) - truth), dtype=np.float64)
    errors = np.sqrt(ndimage.gaussian_filter(squares / UNCERTAINTY_DRAWS, 1.5)).astype(np.float32)
    return errors if problem.constraints.support is None else errors * problem.constraints.support


def _calibrate_texture(
    problem: Problem, image: np.ndarray, rerun: Rerun, noise: float, held_out: np.ndarray, progress: Progress
) -> tuple[float, float]:
    """Return the amount of texture, and the noise."""
    random = np.random.default_rng(1)
    validation = problem.subset(held_out)
    root = np.sqrt(validation.data_weights)

    def validation_error(data: np.ndarray, run: int) -> float:
        predicted = validation.operator.forward(
            rerun(data, ~held_out, subprogress(progress, run / 3, (run + 1) / 3))
        )
        return rms(root * (predicted - data[..., held_out])) ** 2 / rms(np.atleast_1d(root)) ** 2

    real = validation_error(problem.data, 0)
    exact = problem.operator.forward(image)
    # Estimates of noise take fine texture for noise too. A fit leaves less than the noise, a prediction more.
    noise = float(np.fmin(noise, real**0.15 * rms(exact - problem.data) ** 0.7))
    noisy = exact + np.float32(noise) * white_noise(exact, random)
    bare = validation_error(noisy, 1)
    textured = validation_error(
        noisy + problem.operator.forward(_measure_local_variation(image) * _draw_texture(image, random)), 2
    )
    if textured <= bare or real == 0:
        return FINEST_TEXTURE, noise
    wanted = (real - bare + COUNTED_TWICE * (bare - noise**2)) / (textured - bare)
    # Held-out measurements hardly show the finest texture. The more of their error is noise, the less is hidden.
    least = MIN_TEXTURE**2 * max(1 - noise**2 / real, 0.1)
    return math.sqrt(min(max(wanted, least), MAX_TEXTURE**2)), noise


def _filter_noise(image: np.ndarray) -> np.ndarray:
    """Lee's filter."""
    mean = ndimage.gaussian_filter(image, 1.5)
    variance = ndimage.gaussian_filter(np.square(np.abs(image - mean), dtype=np.float64), 2.0)
    floor = max(float(np.quantile(variance, 0.4)), 1e-300)
    return (image - floor / np.maximum(variance, floor) * (image - mean)).astype(image.dtype)


def _measure_local_variation(image: np.ndarray) -> np.ndarray:
    """Return how much the image varies about each pixel."""
    size = np.abs(image).astype(float)
    slope = ndimage.gaussian_gradient_magnitude(size, 0.8) ** 2
    near, wide = (ndimage.gaussian_filter(slope, width) for width in (1.0, 5.0))
    return np.sqrt(near + 0.5 * wide + (FLAT_TEXTURE * ndimage.gaussian_filter(size, 2.0)) ** 2).astype(
        np.float32
    )


def _draw_texture(like: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a random field with a root mean square of 1. It is fine, since the result has the coarse detail."""
    root = (sum(frequency**2 for frequency in dct_frequencies(like.shape)) + 0.1) ** -0.25
    root = (root / rms(root)).astype(np.float32)
    white = white_noise(like, random)
    real = inverse_dct(root * white.real)
    return real + 1j * inverse_dct(root * white.imag) if np.iscomplexobj(like) else real


def _draw_blotches(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return broad features, which come back wherever anything was measured, and so show where nothing was."""
    field = ndimage.gaussian_filter(white_noise(image, random), 4.0)
    return FLAT_BLOTCHES * ndimage.gaussian_filter(np.abs(image), 4.0) * field / rms(field)
