"""What a trajectory's gaps leave open, and whether the coils or the prior can close them."""

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, Method, Remedy, make_warning
from .encoding._encoding import Fourier
from .encoding._grid import GridSampling
from .encoding._sampling import Sampling
from .preparation._coils import Coils

# Radii of the fully sampled centre, in grid steps: to fix the image's level, and its shape or the coils' sensitivities.
_LEAST_CENTRE, _LEAST_CALIBRATION = 1.5, 4.0
_COHERENT = 0.2  # of the point-spread function's energy at its centre, that a ghost has
_MOST_GAIN = 10.0  # of the noise by unfolding: the g-factor


def about_gaps(
    sampling: Sampling, samples: np.ndarray, method: Method, image: np.ndarray, used: Coils | None
) -> list[Diagnostic]:
    """`used` are the coils, where the method has fitted them."""
    if not samples.any():
        return []
    if lacking := _about_the_centre(sampling):
        return [lacking]
    if not sampling.is_undersampled:
        return []
    gaps = f"{sampling.gap_share:.0%} of the sampled region of k-space lies in gaps"
    coils = int(np.count_nonzero(samples.any(axis=1)))
    maps = None if used is None else used.first_set
    ghosts, centre = _ghosts(sampling), max(sampling.full_radius, used.radius if used and coils > 1 else 0)
    folded = f"k-space is sampled so that the image folds onto itself {len(ghosts) + 1}-fold"
    if len(ghosts) and coils <= len(ghosts):
        return [
            make_warning(
                "aliased-few-coils",
                f"The image is aliased: {folded}, which {coils} coil{'s' * (coils > 1)} cannot undo; "
                "it needs more lines or coils.",
            )
        ]
    if centre < _LEAST_CALIBRATION:
        need = "the coils cannot be calibrated" if coils > 1 else "nothing fixes the object's coarse shape"
        return [
            make_warning(
                "aliased-small-calibration",
                f"The image is probably aliased: {gaps}, and it is complete only within {centre:.1f} grid steps of its "
                f"centre, so {need}; check `shape` and `units`, or sample the centre more densely.",
            )
        ]
    if maps is None or (coils == 1 and not method.is_nonlinear):
        return [
            make_warning(
                "undersampled",
                f"The image has streaks or ghosts: {gaps}, which {method.name} leaves open and the method tv fills.",
                Remedy("Use tv", {"method": "tv"}),
            )
        ]
    if len(ghosts) and _noise_gain(maps, ghosts, image) > _MOST_GAIN:
        return [
            make_warning(
                "aliased-similar-coils",
                f"The image is probably aliased: {folded}, and the coils see too much alike to undo that.",
            )
        ]
    return []


def about_zeros(sampling: Sampling, samples: np.ndarray) -> list[Diagnostic]:
    """Zeros far out are mere padding, and a frame of nothing else is blank."""
    radius = sampling.radius
    zeros = float(np.mean(~samples[:, radius <= max(0.25 * radius.max(), radius.min())].any(axis=0)))
    if not 0.1 < zeros < 0.95:
        return []
    return [
        make_warning(
            "zero-samples",
            f"{zeros:.0%} of the central samples are exactly zero, and were fitted as measurements; "
            "if they were not measured, set them to NaN or leave them out.",
        )
    ]


def _about_the_centre(sampling: Sampling) -> Diagnostic | None:
    """Most of an image lies in the centre of k-space, so a small share that is missing there spoils it."""
    reach = sampling.rim[1]
    if reach.min() < _LEAST_CENTRE and reach.max() > 4 * _LEAST_CALIBRATION and min(sampling.shape) > 4:
        return make_warning(
            "kspace-one-sided",
            "The samples lie on one side of the centre of k-space, so the image is blurred; check the trajectory.",
        )
    if not isinstance(sampling, GridSampling) and sampling.is_lopsided:
        return make_warning(
            "partial-fourier-non-cartesian",
            "One side of k-space is short, which is completed only on a Cartesian grid, so the image is blurred.",
        )
    if not sampling.is_undersampled and sampling.full_radius < _LEAST_CENTRE:
        return make_warning(
            "kspace-centre-gap",
            "The centre of k-space has a gap, so the image's level and coarse shape are a guess; check the samples.",
        )
    return None


def _ghosts(sampling: Sampling) -> np.ndarray:
    """Return the shifts, in pixels, at which a point of the object shows again."""
    spread = np.abs(Fourier(sampling).adjoint(np.minimum(sampling.areas("auto"), 1))).astype(float) ** 2
    energy = ndimage.uniform_filter(spread, 3, mode="wrap")  # a ghost may fall between pixels
    middle = np.array(sampling.shape) // 2
    peaks = (spread == ndimage.maximum_filter(spread, 5, mode="wrap")) & (
        energy > _COHERENT * energy[tuple(middle)]
    )
    shifts = np.argwhere(peaks) - middle
    return shifts[np.abs(shifts).max(axis=1) > 3]


def _noise_gain(maps: np.ndarray, ghosts: np.ndarray, image: np.ndarray) -> float:
    """Return the g-factor that a tenth of the object exceeds."""
    size = np.abs(image)
    pixels = np.argwhere(size >= 0.2 * np.quantile(size, 0.99))
    pixels = pixels[:: max(1, len(pixels) // 500), np.newaxis] + np.vstack([0 * ghosts[:1], ghosts])
    seen = maps[(slice(None), *np.moveaxis(pixels % image.shape, -1, 0))]
    overlap = np.einsum("cpa,cpb->pab", seen.conj(), seen) + 1e-5 * np.eye(seen.shape[2])
    return float(np.quantile(np.linalg.inv(overlap)[:, 0, 0].real, 0.9) ** 0.5)
