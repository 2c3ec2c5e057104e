"""The values of a mask to paint on. That of a large image takes memory only where it is painted."""

import math
from typing import Any

import numpy as np

from ..io import is_large

_CHUNK = 512  # pixels along each side, within one plane


def blank_marks(shape: tuple[int, ...]) -> Any:
    if not is_large(math.prod(shape)):
        return np.zeros(shape, np.uint8)
    import zarr

    chunks = (*(1,) * (len(shape) - 2), *(min(n, _CHUNK) for n in shape[-2:]))
    return zarr.create_array(zarr.storage.MemoryStore({}), shape=shape, chunks=chunks, dtype=np.uint8)


def copy_of_marks(data: Any) -> Any:
    """Return values that later strokes leave alone. Those of a file stay where they are."""
    if isinstance(data, np.ndarray):
        return data.copy()
    chunks = getattr(getattr(data, "store", None), "_store_dict", None)  # of zarr's MemoryStore
    if chunks is None:
        return data
    import zarr

    # A stroke replaces a chunk and never changes one, so the two stores can share them.
    return zarr.open_array(zarr.storage.MemoryStore(dict(chunks)), path=data.path, mode="r")
