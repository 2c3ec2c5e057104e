"""Virtual coils: mixtures of the real ones whose noise is white, and fewer where that loses nothing."""

import numpy as np
from numpy.typing import ArrayLike

from ...core import Diagnostic, InputError, as_numbers, make_note
from .._options import Options
from ..encoding._sampling import TESTED_REACH, Sampling

_FEWEST = 12  # coils are not compressed below this: weak mixtures hold little signal, but help to unfold
_LOST = 1e-3  # of the signal's energy


def noise_covariance(noise: ArrayLike, coils: int) -> np.ndarray | None:
    """Return the covariance of a scan without signal, or None if white noise would give such a scan."""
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
        return values if values.any() else None  # the covariance itself
    if count < 2 * coils:
        raise InputError(f"The noise scan has {count} samples for {coils} coils; give a longer one, or none.")
    covariance = values @ values.conj().T / count
    power = np.linalg.eigvalsh(covariance)
    by_chance = 1.3 * np.sqrt(coils / count)  # Marchenko and Pastur's spread, with a margin
    return covariance if power[-1] * (1 - by_chance) ** 2 > power[0] * (1 + by_chance) ** 2 else None


def mixing_of(
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: Options,
    notes: list[Diagnostic],
) -> np.ndarray | None:
    """Return the matrix (virtual, real), which keeps the signal's strength, or None to use the coils as they are."""
    wanted = options.virtual_coils
    may_compress = wanted is None and len(samples) > _FEWEST and options.algorithm.is_iterative
    if covariance is None and not may_compress and not 0 < (wanted or 0) < len(samples):
        return None
    chosen, _ = sampling.central(2 * TESTED_REACH[len(sampling.shape)], 20_000)
    centre = samples[:, chosen].astype(complex) * np.sqrt(sampling.density[chosen])
    mixing = np.eye(len(samples))
    if covariance is not None:
        power, basis = np.linalg.eigh(covariance)
        alive = power > 1e-6 * power[-1]
        mixing = (basis[:, alive] / np.sqrt(power[alive])).conj().T
        mixing *= np.linalg.norm(centre) / (np.linalg.norm(mixing @ centre) or 1) or 1 / np.abs(mixing).max()
        notes.append(make_note("noise-whitened", "The coils' noise was made white by the noise scan."))
    power, basis = np.linalg.eigh((mixed := mixing @ centre) @ mixed.conj().T)
    signal = np.cumsum(power - power[0])
    needed = max(int(np.sum(signal > _LOST * signal[-1])), _FEWEST) if may_compress else wanted
    if needed and needed < len(mixing):
        notes.append(make_note("coils-compressed", f"The {len(samples)} coils were compressed to {needed}."))
        return (basis[:, : -needed - 1 : -1].conj().T @ mixing).astype(np.complex64)
    return None if covariance is None else mixing.astype(np.complex64)


def mixed(mixing: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Apply the matrix along the first axis."""
    return values if mixing is None else np.tensordot(mixing, values, 1)
