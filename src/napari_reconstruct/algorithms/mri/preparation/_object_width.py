"""The object's width: the narrowest field of view in which a low-resolution image predicts held-out samples."""

import math
from dataclasses import replace

import numpy as np

from ...core import single_threaded
from ...inverse import draw_holdout
from .._constants import (
    CENTER_FIT_RADIUS,
    FOV_ERROR_FLOOR,
    FOV_MAX_VALIDATION_ERROR,
    MAX_TRIAL_FOV,
    MAX_TRIAL_SAMPLES,
    MIN_TRIAL_FOV,
    MIN_TRIAL_SAMPLES,
)
from ..encoding._encoding import MriProblem, encode, solve_least_squares
from ..encoding._sampling import Sampling
from ._sample_spacing import find_central_partition
from ._whitening_and_compression import compress_to_strongest


def estimate_object_width(k: np.ndarray, samples: np.ndarray) -> float | None:
    """Return the side of the centered square that holds the object, in the inverse of k's unit, if the data tell."""
    if not samples.any():
        return None
    if (in_plane := find_central_partition(k)) is not None:
        k = k[in_plane, :2]
        samples = samples[:, in_plane]
    samples = compress_to_strongest(samples / np.abs(samples).max(), 2).astype(np.complex64)
    pixel_size = 0.5 / np.abs(k).max()
    radius = np.linalg.norm(k, axis=1)
    fov = MIN_TRIAL_FOV * pixel_size
    with single_threaded():
        while (
            fov < MAX_TRIAL_FOV * pixel_size
            and np.sum(radius * fov <= CENTER_FIT_RADIUS[k.shape[1]]) > MIN_TRIAL_SAMPLES
        ):
            trial = _FovTrial(k, samples, fov)
            if trial.validate(1.0) < FOV_MAX_VALIDATION_ERROR:
                return fov * trial.find_narrowest_factor()
            fov *= 1.5
    return None


class _FovTrial:
    """The samples that are central for one field of view, split into training and validation data."""

    def __init__(self, k: np.ndarray, samples: np.ndarray, fov: float) -> None:
        sampling = Sampling(k * fov, (MAX_TRIAL_FOV,) * k.shape[1])
        is_central, self._coarse = sampling.select_center(CENTER_FIT_RADIUS[k.shape[1]], MAX_TRIAL_SAMPLES)
        self._samples = samples[:, is_central]
        self._is_held_out = draw_holdout(int(is_central.sum()), fraction=0.1)
        self._is_held_out &= self._coarse.radius > min(2.0, float(np.median(self._coarse.radius)))

    def validate(self, factor: float) -> float:
        """Return the relative validation error in a field of view that is wider by `factor`."""
        shape = tuple(2 * math.ceil(n * factor / 2) for n in self._coarse.shape)
        sampling = replace(self._coarse, coords=self._coarse.coords * factor, shape=shape)
        problem = MriProblem.of(encode(sampling), self._samples, self._coarse.density_weights)
        training = problem.subset(~self._is_held_out)
        validation = problem.subset(self._is_held_out)
        images = [
            solve_least_squares(replace(training, data=coil), 15) for coil in training.data[:, np.newaxis]
        ]
        residual = np.concatenate([validation.operator.forward(image) for image in images]) - validation.data
        residual_energy = np.sum(validation.data_weights * np.abs(residual) ** 2)
        signal_energy = np.sum(validation.data_weights * np.abs(validation.data) ** 2)
        return float(np.sqrt(residual_energy / signal_energy))

    def find_narrowest_factor(self) -> float:
        """Return the smallest factor on the field of view that predicts about as well as any."""
        factors = 1.1 ** np.arange(-4, 9)
        errors: list[float] = []
        for factor in factors:
            errors.append(self.validate(factor))
            has_leveled_off = len(errors) > 5 and errors[-1] > 0.85 * errors[-3]
            if errors[-1] < FOV_ERROR_FLOOR or has_leveled_off:
                break
        return float(factors[np.argmax(np.array(errors) <= max(1.3 * min(errors), FOV_ERROR_FLOOR))])
