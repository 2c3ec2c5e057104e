"""The discrete cosine transform (DCT), which diagonalises shift-invariant filters with mirrored edges."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ._threads import thread_count


def forward_dct(image: np.ndarray, axes: Sequence[int] | None = None) -> np.ndarray:
    """Return the orthonormal cosine transform."""
    return fft.dctn(image, norm="ortho", axes=axes, workers=_workers(image))


def inverse_dct(spectrum: np.ndarray, axes: Sequence[int] | None = None) -> np.ndarray:
    """Undo `forward_dct`."""
    return fft.idctn(spectrum, norm="ortho", axes=axes, workers=_workers(spectrum))


def dct_frequencies(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Return each axis's cosine frequencies in radians per pixel, shaped to broadcast."""
    return np.ix_(*(np.pi * np.arange(n) / n for n in shape))


def laplacian_spectrum(shape: Sequence[int]) -> np.ndarray:
    """Return the eigenvalues of the negative Laplacian of first differences."""
    return functools.reduce(np.add, (2 - 2 * np.cos(f) for f in dct_frequencies(shape)))


def _workers(array: np.ndarray) -> int:
    return thread_count() if array.size > 100_000 else 1
