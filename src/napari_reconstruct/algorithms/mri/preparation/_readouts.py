"""Finding the readouts in a flat list of k-space positions, and whether they are radial spokes."""

import numpy as np

from .._constants import (
    MIN_READOUT_LENGTH,
    PARALLEL_COSINE,
    SPOKE_MAX_BEND,
    SPOKE_MAX_OFFSET,
    SPOKE_MIN_LENGTH,
)


def find_readout_length(k: np.ndarray) -> int | None:
    """Return the number of samples after which the trajectory (n, ndim) jumps, if it does so regularly."""
    distances = np.linalg.norm(np.diff(k, axis=0), axis=1)
    jumps = np.flatnonzero(distances > max(5 * np.quantile(distances, 0.8), 0.5 * distances.max())) + 1
    length = int(np.gcd.reduce([*jumps, len(k)]))
    return length if MIN_READOUT_LENGTH <= length < len(k) else None


def find_spokes(k: np.ndarray) -> np.ndarray | None:
    """Return the samples' indices as (spokes, length), if all readouts are straight and point through the center.

    In a stack of stars they point through its axis. The spokes may follow each other, or be interleaved.
    """
    k_max = float(np.abs(k).max())
    indices = np.arange(len(k))
    for length in sorted({n for n in list_divisors(len(k)) if n >= MIN_READOUT_LENGTH}, reverse=True):
        for order in (indices.reshape(-1, length), indices.reshape(length, -1).T):
            if _is_radial(k[order[:2]], k_max) and _is_radial(
                k[order], k_max
            ):  # two readouts reject most orders fast
                directions = compute_directions(k[order])
                return order if np.abs(directions @ directions[0]).min() < PARALLEL_COSINE else None
    return None


def list_divisors(count: int) -> list[int]:
    """Return the divisors of `count` other than 1 and itself."""
    divisors = []
    for low in range(2, int(count**0.5) + 1):
        if count % low == 0:
            divisors += [low, count // low]
    return divisors


def compute_directions(spokes: np.ndarray) -> np.ndarray:
    """Return the unit vector along each of (spokes, length, ndim)."""
    ends = spokes[:, -1] - spokes[:, 0]
    return ends / np.maximum(np.linalg.norm(ends, axis=1, keepdims=True), 1e-300)


def _is_radial(readouts: np.ndarray, k_max: float) -> bool:
    """Tell whether all of (readouts, length, ndim) are long straight lines through the center."""
    directions = compute_directions(readouts)
    along = np.einsum("snd,sd->sn", readouts, directions)
    across = readouts - along[..., np.newaxis] * directions[:, np.newaxis]
    in_plane = np.abs(directions).max(axis=0) > 1e-6
    return bool(
        np.all(np.diff(along, axis=1) >= 0)
        and np.ptp(along, axis=1).min() > SPOKE_MIN_LENGTH * k_max
        and np.ptp(across, axis=1).max() < SPOKE_MAX_BEND * k_max
        and np.abs(across[..., in_plane]).max() < SPOKE_MAX_OFFSET * k_max
    )
