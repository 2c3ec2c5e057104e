"""A quick smooth guess for missing pixels, in any number of axes."""

from collections.abc import Sequence

import numpy as np

from ..core import enlarged, pair_sums


def bridged(values: np.ndarray, known: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return `values` with each unknown pixel taken from ever coarser means along `axes`."""
    if known.all():
        return values
    halved = [axis for axis in axes if values.shape[axis] > 1]
    sums = np.where(known, values, 0)
    if not halved:
        return sums
    counts = pair_sums(known.astype(values.dtype), halved)
    coarse = bridged(pair_sums(sums, halved) / np.maximum(counts, 1), counts > 0, halved)
    return np.where(known, values, enlarged(coarse, values.shape))
