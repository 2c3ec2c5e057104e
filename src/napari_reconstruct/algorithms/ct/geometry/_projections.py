"""A stack of projections that is read a few detector rows at a time, so that it need not fit in memory."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import InputError, as_numbers, find_missing, float_type, load_values
from .._constants import CLEAR_ROW_LEVEL, FAINT_ROW_LEVEL, OVERVIEW_VALUES, OVERVIEW_VIEWS, STRENGTH_VIEWS


class Projections(ABC):
    """Values of the shape (views, rows, columns)."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    @abstractmethod
    def dtype(self) -> type[Any]: ...

    @abstractmethod
    def rows(self, start: int, stop: int) -> np.ndarray:
        """Return these rows of all views as a new array, with NaN for unknown rays."""

    @abstractmethod
    def strengths(self) -> np.ndarray:
        """Return how much of an object each row shows."""

    @abstractmethod
    def read_preview(self, views: slice, rows: range) -> np.ndarray:
        """Return some rows of some views, without any correction that would need the others."""

    def read_overview(self) -> tuple[slice, range, np.ndarray]:
        """Return views and rows from all over the scan, and their values by `read_preview`."""
        views, rows, n_columns = self.shape
        taken = slice(None, None, max(1, views // OVERVIEW_VIEWS))
        some = range(0, rows, -(-rows * len(range(views)[taken]) * n_columns // OVERVIEW_VALUES))
        return taken, some, self.read_preview(taken, some)


@dataclass(frozen=True, eq=False)
class ProjectionArray(Projections):
    """An array, which may be lazy, and the rays to leave out."""

    values: Any
    mask: Any = None

    @classmethod
    def of(cls, values: Any, mask: Any, name: str) -> "ProjectionArray":
        """The mask may be that of one projection, or of one sinogram."""
        values = _as_lazy_or_numbers(values, name)
        if mask is None:
            return cls(values)
        mask = _as_lazy_or_numbers(mask, "the mask")
        shape = tuple(values.shape)
        if tuple(mask.shape) == shape:
            return cls(values, mask)
        marks = np.asarray(mask)
        if len(shape) == 3 and marks.shape == shape[::2]:
            marks = marks[:, np.newaxis]
        if marks.ndim == 0 or any(
            n not in (1, m) for n, m in zip(marks.shape[::-1], shape[::-1], strict=False)
        ):
            raise InputError(
                f"The shape of the mask is {marks.shape} but that of the data is {shape}; give them one shape."
            )
        return cls(values, np.broadcast_to(marks, shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    @property
    def dtype(self) -> type[Any]:
        return float_type(self.values.dtype)

    def part(self, *key: slice) -> np.ndarray:
        stored = as_numbers(load_values(self.values[key]), "the values")
        values = stored.astype(self.dtype)
        if self.mask is not None or stored.dtype.kind == "f":
            values[find_missing(values, None if self.mask is None else load_values(self.mask[key]))] = np.nan
        return values

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.part(slice(None), slice(start, stop))

    def read_preview(self, views: slice, rows: range) -> np.ndarray:
        return self.part(views, slice(rows.start, rows.stop, rows.step))

    def strengths(self) -> np.ndarray:
        return measure_row_strengths(self.part(select_sample_views(self.shape[0])))


def select_sample_views(count: int) -> slice:
    return slice(count // (2 * STRENGTH_VIEWS), None, max(1, count // STRENGTH_VIEWS))


def average_over_rows(projections: np.ndarray) -> np.ndarray:
    """Return the mean over the rows, as a sinogram."""
    known = ~np.isnan(projections)
    with np.errstate(invalid="ignore"):
        return np.where(known, projections, 0).sum(axis=1) / known.sum(axis=1)


def measure_row_strengths(projections: np.ndarray) -> np.ndarray:
    """Return by how much each row varies along the detector, beyond its noise."""
    views, rows, n_columns = projections.shape
    width = max(1, n_columns // 64)
    coarse = projections[..., : n_columns - n_columns % width].reshape(views, rows, -1, width)
    known = np.isfinite(coarse)
    coarse = np.where(known, coarse, 0).astype(np.float32)
    counts = known.sum(axis=3)
    means = coarse.sum(axis=3, dtype=float) / np.maximum(counts, 1)
    levels = (means * counts).sum(axis=2, keepdims=True) / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    variance = np.mean((means - levels) ** 2 * (counts > 0), axis=(0, 2))
    rough = np.abs(np.diff(coarse.reshape(views, rows, -1), axis=2)[..., :: max(1, width // 2)])
    noise = np.median(rough.swapaxes(0, 1).reshape(rows, -1), axis=1) if rough.size else 0.0
    return np.sqrt(np.maximum(variance - 2 * np.square(noise, dtype=float) / width, 0))


def find_object_rows(strengths: np.ndarray, fraction: float = CLEAR_ROW_LEVEL) -> np.ndarray:
    """Return a mask of the rows whose signal is at least this fraction of that of the stronger rows."""
    return strengths >= fraction * np.quantile(strengths[strengths >= 0.1 * strengths.max()], 0.7)


def choose_reference_row(strengths: np.ndarray, near: float) -> int:
    """Return the row to choose parameters on: this one unless it is about empty, else the nearest that is clear."""
    row = find_nearest_row(np.ones(len(strengths), bool), near)
    return (
        row
        if find_object_rows(strengths, FAINT_ROW_LEVEL)[row]
        else find_nearest_row(find_object_rows(strengths), near)
    )


def find_nearest_row(marked: np.ndarray, near: float) -> int:
    rows = np.flatnonzero(marked)
    return int(rows[np.argmin(np.abs(rows - near))])


def _as_lazy_or_numbers(values: Any, name: str) -> Any:
    is_lazy = not isinstance(values, np.ndarray) and hasattr(values, "nbytes") and len(values.shape) == 3
    return values if is_lazy and np.dtype(values.dtype).kind in "biuf" else as_numbers(values, name)
