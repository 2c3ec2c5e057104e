"""An image with its place in space and its recipe, as all image formats hand it on."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..algorithms.core._memory import require_memory
from ..algorithms.core._operation import plain
from ._files import check_format
from ._recipe import Recipe

IMAGE_FORMAT = 1
RECORD_KEY = "napari_reconstruct"

_UNITS = {
    "m": ("meter", "metre"),
    "cm": ("centimeter",),
    "mm": ("millimeter", "millimetre"),
    "um": ("micrometer", "micron", "microns", "µm", "μm", "\\u00b5m"),
    "nm": ("nanometer",),
}


def short_unit(name: Any) -> str:
    """Return m, cm, mm, um or nm, or nothing for any other unit."""
    return next((unit for unit, names in _UNITS.items() if str(name).lower() in (unit, *names)), "")


def long_unit(unit: str) -> str:
    return _UNITS[unit][0]


@dataclass(frozen=True)
class Geometry:
    """Pixel `index` lies at ``origin + direction @ (index * spacing)``. Colour is no axis of this."""

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    unit: str = ""
    direction: list[list[float]] | None = None

    @classmethod
    def plain(cls, ndim: int, spacing: tuple[float, ...] = (), unit: str = "") -> "Geometry":
        """Return an upright grid at the origin. `spacing` is that of the last axes."""
        return cls(
            (1.0,) * (ndim - len(spacing)) + tuple(map(float, spacing)), (0.0,) * ndim, short_unit(unit)
        )

    @property
    def matrix(self) -> np.ndarray:
        return (
            np.eye(len(self.spacing)) if self.direction is None else np.array(self.direction)
        ) * self.spacing

    @property
    def affine(self) -> np.ndarray:
        """The square matrix from (index, 1) to (position, 1)."""
        return np.vstack([np.column_stack([self.matrix, self.origin]), np.eye(len(self.origin) + 1)[-1]])

    def last(self, count: int) -> "Geometry":
        """Return the grid of a slice in the last `count` axes."""
        if count == len(self.spacing):
            return self
        return Geometry(self.spacing[-count:], self.origin[-count:], self.unit)

    def moved(self, affine: np.ndarray) -> "Geometry":
        """Return the grid whose (index, 1) lies at the index ``affine @ (index, 1)`` of this one's last axes."""
        whole, count = np.eye(len(self.origin) + 1), affine.shape[1] - 1
        whole[-1 - count : -1, -1 - count :] = affine[:count]
        whole = self.affine @ whole
        spacing = np.linalg.norm(whole[:-1, :-1], axis=0)
        return Geometry(
            tuple(spacing.tolist()),
            tuple(whole[:-1, -1].tolist()),
            self.unit,
            (whole[:-1, :-1] / spacing).tolist(),
        )

    def resized(self, old: tuple[int, ...], new: tuple[int, ...]) -> "Geometry":
        """Return the grid of `new` pixels that has the outer edges of this one's `old` pixels."""
        ratio = np.divide(old, new)
        origin = self.origin + self.matrix @ (ratio - 1) / 2
        return replace(self, spacing=tuple((ratio * self.spacing).tolist()), origin=tuple(origin.tolist()))


@dataclass(frozen=True, eq=False)
class Stream:
    """An array that comes an item at a time, in the order of its `stack_axes` leading axes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    stack_axes: int
    items: Iterator[np.ndarray]

    @classmethod
    def of(cls, data: Any) -> "Stream":
        if isinstance(data, Stream):
            return data
        leading = 0 if isinstance(data, np.ndarray) else max(0, data.ndim - 2 - (data.shape[-1] in (3, 4)))
        items = (np.asarray(data[index]) for index in np.ndindex(data.shape[:leading]))
        return cls(tuple(data.shape), np.dtype(data.dtype), leading, items)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def whole(self) -> np.ndarray:
        require_memory(2 * self.nbytes, "Holding the whole result", "write it as .zarr, .tif or .npy")
        array = np.empty(self.shape, self.dtype)
        for index, item in zip(np.ndindex(self.shape[: self.stack_axes]), self.items, strict=True):
            array[index] = item
        return array


@dataclass(frozen=True, eq=False)
class ImageFile:
    """`data` is an array, which may be lazy, or for writing a Stream."""

    data: Any
    geometry: Geometry
    channel_axis: int | None = None
    recipe: Recipe | None = None

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        shape = self.data.shape
        return tuple(shape if self.channel_axis is None else np.delete(shape, self.channel_axis).tolist())

    def record(self) -> str:
        """Return, as JSON, what our files carry beside the format's own fields."""
        recipe = self.recipe and self.recipe.to_record()
        return json.dumps(
            plain(
                {
                    "format": IMAGE_FORMAT,
                    "geometry": asdict(self.geometry),
                    "channel_axis": self.channel_axis,
                    "recipe": recipe,
                }
            )
        )

    def with_record(self, text: str | None) -> "ImageFile":
        """Return the image with what `record` stored, unless another program has changed its axes since."""
        if not text:
            return self
        record = json.loads(text)
        check_format("The image", record["format"], IMAGE_FORMAT)
        stored, recipe = record["geometry"], record["recipe"] and Recipe.from_record(record["recipe"])
        if len(stored["spacing"]) + (record["channel_axis"] is not None) != self.data.ndim:
            return replace(self, recipe=recipe)
        geometry = Geometry(
            tuple(stored["spacing"]), tuple(stored["origin"]), stored["unit"], stored["direction"]
        )
        return ImageFile(self.data, geometry, record["channel_axis"], recipe)
