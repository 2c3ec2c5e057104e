"""Values in a form that napari can show, and how to show them."""

from typing import Any

import numpy as np

_WIDEST = 4096  # pixels, of the part of a lazy plane that its contrast is read from


def as_sliceable(data: Any) -> Any:
    """Return an array whose slices are read only when they are used."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask"):
        return data
    import dask.array

    return dask.array.from_array(data, chunks=getattr(data, "chunks", None) or "auto")


def lazily(function: Any, data: Any) -> Any:
    return function(data) if isinstance(data, np.ndarray) else as_sliceable(data).map_blocks(function)


def contrast_of(data: Any, rgb: bool = False) -> dict[str, Any]:
    """Return limits that a few extreme pixels do not decide."""
    if not isinstance(data, np.ndarray):
        leading, plane = data.shape[: -2 - rgb], data.shape[-2 - rgb :]
        data = data[
            (
                *(n // 2 for n in leading),
                *(slice(max(n - _WIDEST, 0) // 2, (n + _WIDEST) // 2) for n in plane),
            )
        ]
    sample = np.asarray(data)
    sample = sample.ravel()[:: max(1, sample.size // 100_000) | 1].astype(float)
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.999]) if sample.size else (0, 0)
    return {"contrast_limits": (low, high)} if high > low else {}
