"""CT as an inverse problem: how its weights are scaled and searched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Progress, frequencies
from ..inverse import Problem, Stop, WeightSearch, rms
from .geometry._rays import Rays

_FINAL = {2: Stop(400, 2e-4), 3: Stop(80, 1e-3)}  # by the image's axes
# Both shape a preconditioner, whose level `estimate_bound` measures.
_LOWEST_FREQUENCY = 2.4  # radians across the grid; it keeps 1 / frequency finite for the constant image
_SINGLE_LINE = 3  # times the grid's width: the floor, as sparse lines do not average out at high frequencies


@dataclass(frozen=True, eq=False)
class CtProblem(Problem[Rays]):
    """Lengths are in units of half the field of view, and `regularization` in the unit of the data."""

    word = "rays"
    search = WeightSearch(first=0.1, factor=1 / 3, limits=(1e-4, 10.0), exponent=0.5)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """1 / frequency on average, over the floor of single lines."""
        rays, n = self.operator, max(self.operator.grid.shape)
        down, right = frequencies(rays.shape)[:2]
        frequency = np.sqrt(down**2 + right**2 + (_LOWEST_FREQUENCY / n) ** 2)
        average = 2 * len(rays) / (rays.planes * n * frequency)
        return np.broadcast_to((average + _SINGLE_LINE * n) * rays.grid.pixel_size**2, rays.shape)

    @property
    def weight_scale(self) -> float:
        return self.operator.grid.pixel_size

    @property
    def stop(self) -> Stop:
        return _FINAL[len(self.operator.shape)]

    def estimate_level(self) -> float:
        """Return the largest projection over the object's width."""
        size, rays = np.abs(self.data), self.operator
        peak = float(np.quantile(size, 0.99))
        return peak / float(2 * np.abs(rays.offset[size >= 0.2 * peak]).max() + rays.grid.pixel_size)

    def weight_unit(self, share: float) -> float:
        """It grows as the root of the number of rays."""
        rays = self.operator
        return (rms(self.data) or 1.0) * np.sqrt(len(rays) / rays.planes / share / max(rays.grid.shape))

    def estimate_bound(self, progress: Progress | None = None) -> np.ndarray:
        """The slices of a stack share it. Rays are weighted only after total variation has run."""
        return self.operator.cache.get(("bound",), lambda: Problem.estimate_bound(self, progress))
