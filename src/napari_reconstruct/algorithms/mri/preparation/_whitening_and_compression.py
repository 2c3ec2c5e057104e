"""Noise whitening and coil compression, as one mixing matrix from physical coils to virtual coils.

Whitening multiplies by an inverse square root of the noise covariance. Compression then keeps the principal
components of the central samples.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, Notes, as_numbers
from .._constants import (
    CENTER_FIT_RADIUS,
    COMPRESSION_ENERGY_LOSS,
    MIN_VIRTUAL_COILS,
    WHITENING_MIN_EIGENVALUE,
)
from .._options import MriOptions
from ..encoding._sampling import Sampling


def estimate_noise_covariance(noise: ArrayLike, coils: int) -> np.ndarray | None:
    """Return the covariance (coils, coils) of a noise scan, or None if the scan is consistent with white noise."""
    values = as_numbers(noise, "the noise scan", allow_complex=True)
    if values.ndim > 1 and len(values) != coils == values.shape[-1]:
        values = values.T
    if coils == 1:
        return None
    if values.ndim < 2 or len(values) != coils:
        raise InputError(f"The noise scan has shape {values.shape}; give ({coils}, m), a row for each coil.")
    values = values.reshape(coils, -1).astype(complex)
    values = values[:, np.isfinite(values).all(axis=0)]
    count = values.shape[1]
    if count == coils and np.allclose(values, values.conj().T, atol=1e-5 * np.abs(values).max()):
        return values if values.any() else None  # a Hermitian matrix is the covariance itself
    if count < 2 * coils:
        raise InputError(f"The noise scan has {count} samples for {coils} coils; give a longer one, or none.")
    covariance = values @ values.conj().T / count
    eigenvalues = np.linalg.eigvalsh(covariance)
    spread = 1.3 * np.sqrt(coils / count)  # of white noise, by Marchenko and Pastur's law, with a margin
    is_colored = eigenvalues[-1] * (1 - spread) ** 2 > eigenvalues[0] * (1 + spread) ** 2
    return covariance if is_colored else None


def compute_mixing_matrix(
    sampling: Sampling, samples: np.ndarray, covariance: np.ndarray | None, options: MriOptions, notes: Notes
) -> np.ndarray | None:
    """Return the matrix (virtual, physical) that whitens and compresses, or None to use the coils as they are."""
    coils = len(samples)
    count = options.virtual_coils
    is_automatic = count is None and coils > MIN_VIRTUAL_COILS and options.algorithm.is_iterative
    if covariance is None and not is_automatic and not 0 < (count or 0) < coils:
        return None
    is_central, _ = sampling.select_center(2 * CENTER_FIT_RADIUS[len(sampling.shape)], 20_000)
    center = samples[:, is_central].astype(complex) * np.sqrt(sampling.density_weights[is_central])

    mixing = np.eye(coils)
    if covariance is not None:
        mixing = _compute_whitening(covariance, center)
        notes.note("noise-whitened", "The coils' noise was whitened with the covariance of the noise scan.")

    whitened = mixing @ center
    eigenvalues, components = np.linalg.eigh(whitened @ whitened.conj().T)
    if is_automatic:
        count = _choose_virtual_coil_count(eigenvalues)
    if count and count < len(mixing):
        notes.note("coils-compressed", f"The {coils} coils were compressed to {count} virtual coils.")
        return (components[:, : -count - 1 : -1].conj().T @ mixing).astype(np.complex64)
    return None if covariance is None else mixing.astype(np.complex64)


def mix_coils(mixing: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Apply a mixing matrix along the first axis of samples, images or maps. None is the identity."""
    return values if mixing is None else np.tensordot(mixing, values, 1)


def compress_to_strongest(samples: np.ndarray, count: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the samples (count, n) of the strongest virtual coils, which make a test on the data cheaper."""
    if len(samples) == 1:
        return samples
    _, components = np.linalg.eigh(np.einsum("an,bn->ab", samples * weights, samples.conj()))
    return np.einsum("ca,cn->an", components[:, : -count - 1 : -1].conj(), samples)


def _compute_whitening(covariance: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Return the whitening matrix, scaled to keep the norm of the central samples (coils, n)."""
    variances, directions = np.linalg.eigh(covariance)
    is_alive = variances > WHITENING_MIN_EIGENVALUE * variances[-1]
    whitening = (directions[:, is_alive] / np.sqrt(variances[is_alive])).conj().T
    scale = np.linalg.norm(center) / (np.linalg.norm(whitening @ center) or 1)
    whitening *= scale or 1 / np.abs(whitening).max()  # a blank frame has no norm to keep
    return whitening


def _choose_virtual_coil_count(eigenvalues: np.ndarray) -> int:
    """Return how many principal components hold the signal. The eigenvalues ascend, and the first counts as noise."""
    discarded = np.cumsum(eigenvalues - eigenvalues[0])
    return max(int(np.sum(discarded > COMPRESSION_ENERGY_LOSS * discarded[-1])), MIN_VIRTUAL_COILS)
