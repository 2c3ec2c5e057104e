"""Values in a form that napari can show, and how to show them."""

from typing import Any

import numpy as np


def lazily(function: Any, data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return function(data)
    import dask.array

    return dask.array.from_array(data, chunks=data.chunks).map_blocks(function)


def contrast_of(data: Any, rgb: bool = False) -> dict[str, Any]:
    """Return limits that a few extreme pixels do not decide."""
    sample = np.asarray(
        data if isinstance(data, np.ndarray) else data[tuple(n // 2 for n in data.shape[: -2 - rgb])]
    )
    sample = sample.ravel()[:: max(1, sample.size // 100_000) | 1].astype(float)
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.999]) if sample.size else (0, 0)
    return {"contrast_limits": (low, high)} if high > low else {}
