"""The operator of a cone beam."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core import Cache
from ...inverse import Groups
from ..geometry._angles import Turn
from ..geometry._rays import Rays
from ._projector import ConeProjector
from ._upright import Slab, Upright

_LEAST_VIEWS = 8  # with fewer, one of them is too large a share to hold back


@dataclass(frozen=True, eq=False)
class ConeRays(Rays):
    """The rays that `known` marks in the shape (view, cell, row), through a slab of (row, column, slice)."""

    cone: Upright = field(kw_only=True)
    slab: Slab = field(kw_only=True)
    known: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, cone: Upright, slab: Slab, known: np.ndarray) -> "ConeRays":
        present = known.any(axis=(1, 2))
        cone, known = cone._replace(views=cone.views[present]), known[present]
        fan = cone.fan()
        offset, angle = (
            np.repeat(a.astype(np.float32), known.sum(axis=2).ravel()) for a in (fan.offset, fan.angle)
        )
        return cls(offset, angle, slab.grid, Cache(), cone=cone, slab=slab, known=known)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.grid.shape, self.slab.depth

    @property
    def planes(self) -> float:
        return self.cone.rows / self.cone.rows_a_slice(self.grid)

    @cached_property
    def _projector(self) -> ConeProjector:
        return ConeProjector(self.cone, self.slab)

    def forward(self, image: np.ndarray) -> np.ndarray:
        values = self._projector.forward(image)
        return values.ravel() if values.size == len(self) else values[self.known]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._projector.adjoint(self.on_detector(data, 0))

    def on_detector(self, data: np.ndarray, unknown: float) -> np.ndarray:
        if self.known.size == len(self):
            return data.reshape(self.known.shape)
        values = np.full(self.known.shape, unknown, np.float32)
        values[self.known] = data
        return values

    def subset(self, chosen: np.ndarray) -> "ConeRays":
        return self.of(self.cone, self.slab, self.on_detector(chosen, 0) > 0)

    def groups(self) -> Groups:
        """What is unknown lies between the views, so whole ones are held back, each with its opposite."""
        counts, views = self.known.sum(axis=2), Turn.of(self.cone.views, np.pi).group
        if views.max() + 1 >= _LEAST_VIEWS:
            return Groups(np.repeat(views, counts.sum(axis=1)), 0.1)
        return Groups(np.repeat(np.arange(np.count_nonzero(counts)), counts[counts > 0]), 0.1)
