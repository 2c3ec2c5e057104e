"""Paganin's phase retrieval."""

import numpy as np

from ...core import from_cosines, laplacian_spectrum, run_chunks, to_cosines
from ..geometry._gaps import bridged

PAGANIN_REACH = 7  # lengths, beyond which the filter has a thousandth of its weight


def phase_retrieved(values: np.ndarray, length: float) -> np.ndarray:
    """Apply Paganin's filter, ``1 / (1 + length^2 k^2)``, to the transmission of each view. NaN stays."""
    gain = (1 / (1 + length**2 * laplacian_spectrum(values.shape[1:]))).astype(values.dtype)
    smooth = np.empty_like(values)

    def filter_view(view: int, _: int) -> None:
        unknown, transmission = np.isnan(values[view]), np.exp(-values[view])
        if unknown.any():
            transmission = bridged(
                np.where(unknown.all(axis=1, keepdims=True), np.nan, bridged(transmission)).T
            ).T
        transmission = np.maximum(from_cosines(gain * to_cosines(transmission)), 1e-9)
        smooth[view] = np.where(unknown, np.nan, -np.log(transmission))

    run_chunks(filter_view, len(values), chunk=1)
    return smooth
