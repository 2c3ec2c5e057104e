"""Lazy arrays for display, and contrast limits."""

from typing import Any

import numpy as np

_MAX_WINDOW = 4096  # pixels a side: the part of a lazy plane that its contrast is estimated from


def as_sliceable(data: Any) -> Any:
    """Return an array whose slices are read only when they are used."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask"):
        return data
    import dask.array

    return dask.array.from_array(data, chunks=getattr(data, "chunks", None) or "auto")


def lazily(function: Any, data: Any) -> Any:
    """Apply an elementwise function: at once to a NumPy array, and on demand to any other."""
    return function(data) if isinstance(data, np.ndarray) else as_sliceable(data).map_blocks(function)


def estimate_contrast(data: Any, rgb: bool = False) -> dict[str, Any]:
    """Return the layer keyword for contrast limits at the 0.1% and 99.9% quantiles, or none for a flat image."""
    if not isinstance(data, np.ndarray):
        plane_ndim = 3 if rgb else 2
        middle = [n // 2 for n in data.shape[:-plane_ndim]]
        window = [
            slice(max(n - _MAX_WINDOW, 0) // 2, (n + _MAX_WINDOW) // 2) for n in data.shape[-plane_ndim:]
        ]
        data = data[(*middle, *window)]
    sample = np.asarray(data)
    sample = sample.ravel()[:: max(1, sample.size // 100_000) | 1].astype(float)
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.999]) if sample.size else (0, 0)
    return {"contrast_limits": (low, high)} if high > low else {}
