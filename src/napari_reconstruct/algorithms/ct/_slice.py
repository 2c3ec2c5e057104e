"""The measurements of one slice, as a problem, and which of them to hold back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import require_memory
from ..inverse import Groups, Problem, Split
from ._options import Options
from .geometry._caches import cache_of
from .geometry._grid import Grid
from .geometry._layout import Layout
from .geometry._lines import Lines
from .geometry._rays import Rays

_LEAST_GROUPS = 16  # with fewer, a tenth of them is too coarse a share
_MOST_HELD, _MOST_FITTED = 20_000, 150_000  # rays


class Solved(NamedTuple):
    """A slice's image, with the options that give it again."""

    image: np.ndarray
    options: Options
    scores: dict[str, float]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Slice:
    """The measurements of one slice, NaN where unknown, and the grid to reconstruct them on."""

    values: np.ndarray
    lines: Lines
    layout: Layout | None
    grid: Grid

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def sample(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the offsets, angles and values of a seeded sample of the known rays."""
        chosen = np.flatnonzero(self.known)
        if chosen.size > most:
            chosen = chosen[np.random.default_rng(0).integers(chosen.size, size=most)]
        index = np.unravel_index(chosen, self.values.shape)
        return self.lines.offset[index], self.lines.angle[index], self.values[index]

    def problem(self, margin: float) -> Problem[Rays]:
        """Return the known rays, on the grid widened by `margin` and in units of its half width."""
        grid = self.grid.padded(round(margin * max(self.grid.shape)))
        require_memory(
            120 * np.prod(grid.shape, dtype=float), "A grid that holds the whole object", "use larger pixels"
        )
        unit, known = self.grid.half_width, self.known
        rays = cache_of(self.lines).get(
            ("rays", grid, np.packbits(known).tobytes()),
            lambda: Rays(
                self.lines.offset[known] / unit,
                self.lines.angle[known],
                Grid(grid.shape, grid.pixel_size / unit),
            ),
        )
        return Problem(rays, self.values[known].astype(np.float32))

    def split(self, margin: float) -> Split[Rays]:
        problem = self.problem(margin)
        return problem.split(self.groups(problem.operator))

    def groups(self, rays: Rays) -> Groups:
        # Rays within a pixel or two of each other go together, or one would give the other away.
        cell = 2 * rays.grid.pixel_size
        turns, angle = np.divmod(rays.angle + cell / 2, np.pi)
        keys = np.floor(angle / cell) * 2**24 + np.floor(
            np.where(turns % 2, -rays.offset, rays.offset) / cell
        )
        _, group = np.unique(keys, return_inverse=True)
        _, view = np.unique(rays.angle, return_inverse=True)
        if _LEAST_GROUPS - 1 <= view.max() < len(rays) / 16:  # what is unknown lies between the views
            group = view
        group = group if group.max() + 1 >= _LEAST_GROUPS else np.arange(len(rays))
        fraction = min(0.1, _MOST_HELD / len(rays)) if len(rays) > 200 else 0.25
        return Groups(group, fraction, max(_MOST_FITTED, int(0.6 * np.prod(rays.shape))))
