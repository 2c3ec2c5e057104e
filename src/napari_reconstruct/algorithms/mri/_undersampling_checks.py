"""Warnings on undersampling: a missing center of k-space, coherent aliasing, and the g-factor of the coils."""

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, Method, Remedy, make_warning
from ._constants import ALIAS_MIN_ENERGY, MAX_G_FACTOR, MIN_CALIBRATION_RADIUS, MIN_CENTER_RADIUS
from .encoding._encoding import Fourier
from .encoding._sampling import GridSampling, Sampling
from .preparation._coils import Coils


def check_undersampling(
    sampling: Sampling, samples: np.ndarray, method: Method, image: np.ndarray, fitted_coils: Coils | None
) -> list[Diagnostic]:
    """Return the gravest warning on what the samples leave undetermined. Only iterative methods have `fitted_coils`."""
    if not samples.any():
        return []
    warning = _check_center_coverage(sampling)
    if warning is None and sampling.is_undersampled:
        coils = int(np.count_nonzero(samples.any(axis=1)))
        warning = _check_aliasing(sampling, coils, method, image, fitted_coils)
    return [] if warning is None else [warning]


def _check_center_coverage(sampling: Sampling) -> Diagnostic | None:
    """Most of an image's energy lies in the center of k-space, so a small fraction that is missing there spoils it."""
    reach = sampling.hull[1]
    if (
        reach.min() < MIN_CENTER_RADIUS
        and reach.max() > 4 * MIN_CALIBRATION_RADIUS
        and min(sampling.shape) > 4
    ):
        return make_warning(
            "kspace-one-sided",
            "The samples lie on one side of the center of k-space, so the image is blurred; check the trajectory.",
        )
    if not isinstance(sampling, GridSampling) and sampling.is_asymmetric:
        return make_warning(
            "partial-fourier-non-cartesian",
            "One side of k-space is short, and partial Fourier completion needs a Cartesian grid, so the image is "
            "blurred.",
        )
    if not sampling.is_undersampled and sampling.fully_sampled_radius < MIN_CENTER_RADIUS:
        return make_warning(
            "kspace-centre-gap",
            "The center of k-space has a gap, so the image's mean intensity and coarse shape are undetermined; check "
            "whether central samples are missing.",
        )
    return None


def _check_aliasing(
    sampling: Sampling, coils: int, method: Method, image: np.ndarray, fitted_coils: Coils | None
) -> Diagnostic | None:
    """Tell why the aliasing of an undersampled frame remains, if it does. `coils` counts those with any signal."""
    aliases = _find_aliases(sampling)
    undersampled = f"{sampling.undersampled_fraction:.0%} of the covered k-space is undersampled"
    folded = f"undersampling folds it onto itself {len(aliases) + 1}-fold"
    if len(aliases) and coils <= len(aliases):
        counted = f"{coils} coils" if coils > 1 else f"{coils} coil"
        return make_warning(
            "aliased-few-coils",
            f"The image is aliased: {folded}, which {counted} cannot undo; it needs more lines or coils.",
        )
    radius = sampling.fully_sampled_radius
    if fitted_coils and coils > 1:
        radius = max(radius, fitted_coils.calibration_radius)
    if radius < MIN_CALIBRATION_RADIUS:
        consequence = (
            "the coils cannot be calibrated" if coils > 1 else "nothing fixes the object's coarse shape"
        )
        return make_warning(
            "aliased-small-calibration",
            f"The image is probably aliased: {undersampled}, and it is fully sampled only within {radius:.1f} grid "
            f"steps of its center, so {consequence}; check `shape` and `units`, or sample the center more densely.",
        )
    if fitted_coils is None or (coils == 1 and not method.is_nonlinear):
        return make_warning(
            "undersampled",
            f"Expect blur, streaks or ghosts: {undersampled}, which {method.name} does not make up for; "
            "leave `method` open, or use tv.",
            Remedy("Use tv", {"method": "tv"}),
        )
    if len(aliases) and _estimate_g_factor(fitted_coils.first_set, aliases, image) > MAX_G_FACTOR:
        return make_warning(
            "aliased-similar-coils",
            f"The image is probably aliased: {folded}, and the coils' sensitivities are too much alike to undo that "
            f"(g-factor above {MAX_G_FACTOR:g}); it needs more lines.",
        )
    return None


def _find_aliases(sampling: Sampling) -> np.ndarray:
    """Return the shifts (aliases, ndim), in pixels, of the point-spread function's strong side peaks."""
    psf_power = (
        np.abs(Fourier(sampling).adjoint(np.minimum(sampling.compute_areas("auto"), 1))).astype(float) ** 2
    )
    energy = ndimage.uniform_filter(psf_power, 3, mode="wrap")  # an alias may fall between pixels
    center = np.array(sampling.shape) // 2
    is_local_maximum = psf_power == ndimage.maximum_filter(psf_power, 5, mode="wrap")
    is_strong = energy > ALIAS_MIN_ENERGY * energy[tuple(center)]
    shifts = np.argwhere(is_local_maximum & is_strong) - center
    return shifts[np.abs(shifts).max(axis=1) > 3]


def _estimate_g_factor(maps: np.ndarray, aliases: np.ndarray, image: np.ndarray) -> float:
    """Return the g-factor that a tenth of the object exceeds."""
    magnitude = np.abs(image)
    pixels = np.argwhere(magnitude >= 0.2 * np.quantile(magnitude, 0.99))
    # For some of the object's pixels, all that fold onto it: (pixels, 1 + aliases, ndim).
    folded = pixels[:: max(1, len(pixels) // 500), np.newaxis] + np.vstack([0 * aliases[:1], aliases])
    sensitivities = maps[(slice(None), *np.moveaxis(folded % image.shape, -1, 0))]
    gram = np.einsum("cpa,cpb->pab", sensitivities.conj(), sensitivities) + 1e-5 * np.eye(
        sensitivities.shape[2]
    )
    return float(np.quantile(np.linalg.inv(gram)[:, 0, 0].real, 0.9) ** 0.5)
