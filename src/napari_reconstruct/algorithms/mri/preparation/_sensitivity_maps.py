"""Sensitivity maps from low-resolution coil images ("smooth" maps), and the checks of the user's own maps.

ESPIRiT is in `_espirit.py`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...core import InputError, Progress, as_numbers, run_chunks
from .._constants import CALIBRATION_RADIUS
from ..encoding._encoding import solve_least_squares
from ..encoding._sampling import GridSampling, Sampling, crop_or_pad
from ._kspace_center import make_center_problem


def estimate_smooth_maps(
    sampling: Sampling, samples: np.ndarray, progress: Progress, density_weights: np.ndarray | None = None
) -> np.ndarray:
    """Return maps (coils, *shape): the low-pass-filtered coil images over their root sum of squares.

    They hold the image's slowly varying phase too, which leaves total variation a nearly real image.
    """
    if len(samples) == 1:
        return np.ones((1, *sampling.shape), np.complex64)
    max_radius = None
    if isinstance(sampling, GridSampling) and sampling.is_undersampled:  # beyond the full center, lines alias
        max_radius = max(sampling.fully_sampled_radius - 1, 3)
    coil_images, cutoff = reconstruct_low_resolution(sampling, samples, max_radius, progress, density_weights)
    axes = tuple(range(1, coil_images.ndim))
    frequencies = [fft.fftfreq(n, 1 / n) for n in coil_images.shape[1:]]
    radius = np.sqrt(sum(f**2 for f in np.ix_(*frequencies)))

    def filter_spectra(images: np.ndarray, width: float) -> np.ndarray:
        return fft.fftn(images, axes=axes) * make_hann_window(radius / width)

    coil_images = fft.ifftn(filter_spectra(coil_images, cutoff + 1), axes=axes)
    # Weighting by the object's magnitude extrapolates the maps from its bright parts into the dark ones beside them.
    weighted = coil_images * root_sum_of_squares(coil_images / (np.abs(coil_images).max() or 1))
    spectra = filter_spectra(fft.ifftshift(weighted, axes), cutoff)

    # Zero-padding interpolates them to the full matrix.
    maps = np.zeros((len(samples), *sampling.shape), np.complex64)
    maps[(slice(None), *np.ix_(*(f.round().astype(int) for f in frequencies)))] = spectra
    maps = fft.fftshift(fft.ifftn(maps / (np.abs(spectra).max() or 1), axes=axes, norm="forward"), axes)
    return maps / np.maximum(root_sum_of_squares(maps), 1e-15)


def reconstruct_low_resolution(
    sampling: Sampling,
    samples: np.ndarray,
    radius: float | None,
    progress: Progress,
    density_weights: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Return the coil images from the samples within `radius` grid steps, and the radius that those reach."""
    radius = radius or CALIBRATION_RADIUS[len(sampling.shape)]
    problem = make_center_problem(sampling, samples, radius, density_weights)

    def solve_coil(coil: int, _: int) -> np.ndarray:
        return solve_least_squares(replace(problem, data=problem.data[coil : coil + 1]), 8)

    problem.operator.sampling.plan_transform()
    images = np.stack(run_chunks(solve_coil, len(samples), chunk=1, progress=progress))
    return images, float(problem.operator.sampling.radius.max())


def check_user_maps(sensitivities: ArrayLike, coils: int, stack: tuple[int, ...], ndim: int) -> np.ndarray:
    """Return the user's maps as (frames..., coils, *shape), with an axis for each of the `stack`'s."""
    maps = as_numbers(sensitivities, "the sensitivities", allow_complex=True)
    if maps.ndim == ndim and coils == 1:
        maps = maps[np.newaxis]
    if maps.ndim == ndim + 1 and len(maps) != coils == maps.shape[-1]:
        maps = np.moveaxis(maps, -1, 0)
    maps = maps[(np.newaxis,) * max(len(stack) + 1 + ndim - maps.ndim, 0)]
    leading = maps.shape[:-ndim]
    if (
        len(leading) != len(stack) + 1
        or leading[-1] != coils
        or any(n not in (1, m) for n, m in zip(leading, stack, strict=False))
    ):
        raise InputError(
            f"The sensitivities have shape {np.shape(sensitivities)}; "
            f"give an image of {ndim} axes for each of the {coils} coils."
        )
    if not np.any(np.isfinite(maps) & (maps != 0)):
        raise InputError("The sensitivities are zero or NaN throughout; correct them or leave them out.")
    return maps


def resize_user_maps(maps: np.ndarray, shape: tuple[int, ...], working: tuple[int, ...]) -> np.ndarray:
    """Crop or pad the user's maps to the `working` matrix, which may be wider than the image's `shape`."""
    if maps.shape[1:] not in (shape, working) and np.any(np.array(maps.shape[1:]) < working):
        raise InputError(
            f"The sensitivities have a matrix of {maps.shape[1:]} but the image one of {shape}; "
            "give maps on the image's matrix, or set `shape` to theirs."
        )
    return crop_or_pad(np.where(np.isfinite(maps), maps, 0), working, "edge")


def root_sum_of_squares(coils: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(coils.real**2 + coils.imag**2, axis=0))


def make_hann_window(radius: np.ndarray) -> np.ndarray:
    """Return a window that falls from 1 at radius 0 to 0 at radius 1."""
    return (np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 2).astype(np.float32)
