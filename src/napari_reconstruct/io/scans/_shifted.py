"""Projections that a scanner took with a jitter of its own, moved back."""

from typing import Any

import numpy as np

from .._lazy import Key, LazyArray


class Shifted(LazyArray):
    """Each view times `gain`, then moved by its `shifts` (rows, cells), bilinearly. The edges repeat."""

    def __init__(self, projections: Any, shifts: np.ndarray, gain: np.ndarray | None) -> None:
        super().__init__(projections.shape, np.float32)
        self._projections, self._shifts, self._gain = projections, shifts, gain

    def _read(self, key: Key) -> np.ndarray:
        views, rows, cells = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        block = np.empty((views.size, rows.size, cells.size), self.dtype)
        for place, view in enumerate(views.ravel().tolist() if block.size else ()):
            down, right = self._shifts[view]
            y = np.clip(rows.ravel() - down, 0, self.shape[1] - 1)
            x = np.clip(cells.ravel() - right, 0, self.shape[2] - 1)
            needed = slice(int(y.min()), int(np.ceil(y.max())) + 1)
            band = self._projections[view, needed].astype(self.dtype)
            if self._gain is not None:
                band *= self._gain[needed]
            block[place] = _between(_between(band, y - needed.start).T, x).T
        return block.reshape(views.shape + rows.shape + cells.shape)


def _between(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    lower, upper = array[np.floor(places).astype(int)], array[np.ceil(places).astype(int)]
    return lower + (places % 1).astype(array.dtype)[:, np.newaxis] * (upper - lower)
