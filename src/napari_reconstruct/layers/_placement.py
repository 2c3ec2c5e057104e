"""Where a layer lies in the world, and how to put another one there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from ..io._image_file import Geometry, short_unit


@dataclass(frozen=True, eq=False)
class Placement:
    """A copy of a layer's transforms, units and axis labels. It outlives the layer."""

    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple[Any, ...] | None = None
    axis_labels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, layer: Any) -> "Placement":
        own = {name: np.array(getattr(layer, name)) for name in ("scale", "translate", "rotate", "shear")}
        affine = np.array(layer.affine.affine_matrix)
        return cls(**own, affine=affine, units=tuple(layer.units), axis_labels=tuple(layer.axis_labels))

    @classmethod
    def at(cls, geometry: Geometry) -> "Placement":
        n = len(geometry.spacing)
        units, turn = (geometry.unit,) * n if geometry.unit else None, np.eye(n + 1)
        turn[:n, :n] = geometry.matrix / geometry.spacing
        translate = np.linalg.solve(turn[:n, :n], geometry.origin)
        return cls(np.array(geometry.spacing), translate, np.eye(n), np.zeros(n * (n - 1) // 2), turn, units)

    @property
    def to_world(self) -> np.ndarray:
        """The square matrix from (index, 1) to (world position, 1)."""
        return self.affine @ self._own.affine_matrix

    @property
    def geometry(self) -> Geometry:
        unit = short_unit(self.units[-1]) if self.units else ""
        return Geometry.plain(len(self.scale), unit=unit).moved(self.to_world)

    def regridded(
        self, step: Sequence[float] | np.ndarray, first: Sequence[float] | np.ndarray
    ) -> "Placement":
        """Return the place of a grid whose `index` is this one's ``first + step * index``."""
        return replace(self, scale=self.scale * step, translate=np.array(self._own(first)))

    def resized(self, old: Sequence[int], new: Sequence[int]) -> "Placement":
        """Return the place of `new` pixels with the outer edges of this one's `old` pixels."""
        ratio = np.divide(old, new)
        return self.regridded(ratio, (ratio - 1) / 2)

    def last(self, count: int) -> "Placement":
        """Return the place of a slice in the last `count` axes."""
        if count == len(self.scale):
            return self
        own = self._own.set_slice(list(range(len(self.scale)))[-count:])
        names = (None if part is None else part[-count:] for part in (self.units, self.axis_labels))
        return Placement(
            own.scale, own.translate, own.rotate, own.shear, self.affine[-1 - count :, -1 - count :], *names
        )

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that put a new layer here."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def _own(self) -> CompositeAffine:
        return CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear)
