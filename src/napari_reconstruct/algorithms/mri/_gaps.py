"""What a trajectory's gaps leave open, and whether the coils or the prior can close them."""

import numpy as np
from scipy import ndimage

from ..core import Caution
from ._sampling import Sampling

# Radii of the fully sampled centre, in grid steps: to fix the image's coarsest shape, and to calibrate coils.
_LEAST_CENTRE, _LEAST_CALIBRATION = 2.0, 4.0
_COHERENT = 0.2  # of the point-spread function's energy at its centre, that a ghost has
_MOST_GAIN = 10.0  # of the noise by unfolding: the g-factor


def about_gaps(
    sampling: Sampling, samples: np.ndarray, method: str, image: np.ndarray, maps: np.ndarray | None
) -> list[Caution]:
    """`maps` are the sensitivities, where the method has used any."""
    if not sampling.is_undersampled or not samples.any():
        return []
    gaps = f"{sampling.gap_share:.0%} of the sampled region of k-space lies in gaps"
    coils = int(np.count_nonzero(samples.any(axis=1)))
    ghosts, centre = _ghosts(sampling), sampling.full_radius
    folded = f"k-space is sampled so that the image folds onto itself {len(ghosts) + 1}-fold"
    if len(ghosts) and coils <= len(ghosts):
        return [
            Caution(
                f"The image is aliased: {folded}, which {coils} coil{'s' * (coils > 1)} cannot undo; "
                "it needs more lines or coils."
            )
        ]
    if centre < (_LEAST_CALIBRATION if len(ghosts) else _LEAST_CENTRE):
        need = (
            "the coils cannot be calibrated" if coils > 1 else "nothing fixes the coarse shape of the object"
        )
        return [
            Caution(
                f"The image is probably aliased: {gaps}, and only its central {2 * centre:.0f} lines are complete, so "
                f"{need}; check shape and units, or measure more calibration lines."
            )
        ]
    if maps is None or (coils == 1 and method != "tv"):
        return [
            Caution(
                f"The image has streaks or ghosts: {gaps}, which {method} leaves open and the method tv fills."
            )
        ]
    if len(ghosts) and _noise_gain(maps, ghosts, image) > _MOST_GAIN:
        return [
            Caution(
                f"The image is probably aliased: {folded}, and the coils see too much alike to undo that."
            )
        ]
    return []


def _ghosts(sampling: Sampling) -> np.ndarray:
    """Return the shifts, in pixels, at which a point of the object shows again."""
    spread = np.abs(sampling.nufft.spread(np.minimum(sampling.areas("auto"), 1))).astype(float) ** 2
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
