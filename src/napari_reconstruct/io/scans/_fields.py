"""Flat and dark fields."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def mean_frame(arrays: Iterable[Any], ndim: int) -> np.ndarray:
    """Return the mean of the frames of `ndim` axes in some arrays, reading one frame at a time."""
    total: Any = 0.0
    count = 0
    for array in arrays:
        for index in np.ndindex(array.shape[: array.ndim - ndim]):
            total, count = total + np.asarray(array[index], float), count + 1
    return (total / count).astype(np.float32)
