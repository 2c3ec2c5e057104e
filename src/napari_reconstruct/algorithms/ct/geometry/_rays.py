"""The operator of CT: a flat list of lines over a grid of pixels."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core import Cache
from ...inverse import LinearOperator
from ._bundles import Bundles
from ._grid import Grid
from ._projector import Projector


@dataclass(frozen=True, eq=False)
class Rays(LinearOperator):
    """Lengths are in units of half the field of view."""

    offset: np.ndarray
    angle: np.ndarray
    grid: Grid
    cache: Cache = field(default_factory=Cache)

    def __len__(self) -> int:
        return self.offset.size

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def planes(self) -> float:
        """How many slices the rays are shared among."""
        return 1

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.offset, self.angle, self.grid)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._for(image).forward(image)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._for(data).adjoint(data)

    def _for(self, array: np.ndarray) -> Projector | Bundles:
        return (
            self._bundles
            if array.dtype == np.float32 and Bundles.suit(len(self), self.shape)
            else self.projector
        )

    @cached_property
    def _bundles(self) -> Bundles:
        return Bundles(Projector(self.offset, self.angle, self.grid))

    def subset(self, chosen: np.ndarray) -> "Rays":
        return Rays(self.offset[chosen], self.angle[chosen], self.grid)


@dataclass(frozen=True, eq=False)
class Levelled(LinearOperator):
    """Takes the mean of its view off each ray."""

    views: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.views.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        means = np.bincount(self.views, image) / np.bincount(self.views)
        return image - means.astype(image.dtype)[self.views]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.forward(data)
