"""A frame's likely errors."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..core import Progress, span
from ..inverse import Likeness, Problem, noise_level, uncertainty_map
from .encoding._encoding import Encoding
from .encoding._problem import least_squares
from .preparation._centre import noise_of
from .preparation._maps import root_sum_of_squares

CoilImages = Callable[[np.ndarray, np.ndarray | None, Progress], np.ndarray]


def frame_uncertainty(
    problem: Problem[Encoding], coils: np.ndarray, again: CoilImages, fills_gaps: bool, progress: Progress
) -> np.ndarray:
    """`coils` is what each coil sees of the result. `again(samples, kept, progress)` gives that for other samples."""
    encoding = problem.operator

    def combined(coils: np.ndarray) -> np.ndarray:
        for_each_set = np.concatenate([coils] * encoding.coils.sets, axis=1)
        return np.einsum("c...,c...->...", encoding.coils.maps.conj(), for_each_set).astype(np.complex64)

    def refit(data: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        coils = again(data / np.float32(encoding.scale), kept, report)
        image = combined(coils)
        return (
            root_sum_of_squares(coils) * np.exp(1j * np.angle(image)) if encoding.coils.sets == 1 else image
        )

    sampling, image = encoding.sampling, combined(coils)
    noise, fitted = noise_of(sampling, problem.data), float(np.mean(problem.density)) / len(coils)
    if sampling.is_undersampled and fills_gaps:
        like = Likeness(image, refit, problem.groups().parts()[1])
        return uncertainty_map(problem, like, refit, noise, progress)
    if fitted < 0.8:  # the samples overlap enough for least squares to leave most of their noise
        left = encoding.forward(least_squares(problem, 20, span(progress, 0, 0))) - problem.data
        noise = min(noise, noise_level(left, order=0) / (1 - fitted) ** 0.5)
    else:  # a full grid, whose noise passes into the image as it is
        noise = min(noise, _quietest(problem.backproject()))
    radius = sampling.radius
    return uncertainty_map(
        problem, Likeness(image, finest=radius >= 0.9 * radius.max()), refit, noise, progress
    )


def _quietest(image: np.ndarray) -> float:
    """Return the noise that the image's smoothest parts allow."""
    rough = np.square(np.abs(np.diff(image, 2, axis=-1)), dtype=np.float64) / 6
    return (
        1.2 * float(np.quantile(ndimage.uniform_filter(rough, 7), 0.05).clip(0)) ** 0.5
        if rough.size
        else np.inf
    )
