"""The frames of a scan: which are projections, and the means of the flat and dark fields."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..algorithms.core import InputError
from ._lazy import Frames

_PROJECTION, _FLAT, _DARK = 0, 1, 2


def mean_frame(arrays: Iterable[Any], ndim: int) -> np.ndarray:
    """Return the mean of the frames of `ndim` axes in some arrays, reading one frame at a time."""
    total: Any = 0.0
    count = 0
    for array in arrays:
        for index in np.ndindex(array.shape[: array.ndim - ndim]):
            total, count = total + np.asarray(array[index], float), count + 1
    return (total / count).astype(np.float32)


def sorted_by_key(source: str, data: Any, key: np.ndarray, angles: np.ndarray | None) -> tuple[Any, ...]:
    """Return the projections, their angles, the flat and the dark field. Frames with other keys are left out."""
    key = key.ravel()
    if key.size != len(data) or not np.any(key == _PROJECTION):
        raise InputError(
            f"The image_key of {source} does not mark projections among its {len(data)} frames; export it again."
        )

    def frames(kind: int) -> Any:
        numbers = np.flatnonzero(key == kind)
        return data[numbers] if isinstance(data, np.ndarray) else Frames(data, numbers)

    flat, dark = (
        mean_frame([frames(kind)], data.ndim - 1) if np.any(key == kind) else None for kind in (_FLAT, _DARK)
    )
    if angles is not None and angles.size == key.size:
        angles = angles[key == _PROJECTION]
    return frames(_PROJECTION), angles, flat, dark
