"""The usable rays of one slice, as the fitting methods see them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core._conjugate_gradients import largest_eigenvalue
from ..core._cosines import frequencies, from_cosines, to_cosines
from ..core._holdout import hold_back, relative_error
from ..core._progress import Progress, span
from ._grid import Grid
from ._projector import Projector
from ._reuse import Shelf

Settings = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Rays:
    """A flat list of lines and the grid to fit on, with lengths in units of half the field of view."""

    offset: np.ndarray
    angle: np.ndarray
    grid: Grid
    shelf: Shelf = field(default_factory=Shelf)

    def __len__(self) -> int:
        return self.offset.size

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.offset, self.angle, self.grid)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """What ``A^T A`` does to each cosine: 1 / frequency on average, over the floor of single lines."""
        n = max(self.grid.shape)
        down, right = frequencies(self.grid.shape)
        frequency = np.sqrt(down**2 + right**2 + (2.4 / n) ** 2)
        return (2 * len(self) / (n * frequency) + 3 * n) * self.grid.pixel_size**2

    def bound(self, progress: Progress | None = None) -> np.ndarray:
        """Return `spectrum`, scaled to bound ``A^T A`` from above for these very lines."""
        root, report = (self.spectrum**-0.5).astype(np.float32), span(progress, 0, 0)

        def whitened(z: np.ndarray) -> np.ndarray:
            image = from_cosines(root * z)
            return root * to_cosines(self.projector.adjoint(self.projector.forward(image, report), report))

        start = np.random.default_rng(0).standard_normal(self.grid.shape, np.float32)
        return self.spectrum * self.shelf.get(
            ("bound",), lambda: 1.1 * largest_eigenvalue(whitened, start) or 1
        )


class Split(NamedTuple):
    """Rays to fit, and a tenth that is held back to judge the fit."""

    rays: Rays
    values: np.ndarray
    held_rays: Rays
    held_values: np.ndarray
    share: float  # of all rays, that `rays` are

    @classmethod
    def of(cls, rays: Rays, values: np.ndarray) -> "Split":
        # Rays within a pixel or two of each other go together, or one would give the other away.
        cell = 2 * rays.grid.pixel_size
        turns, angle = np.divmod(rays.angle + cell / 2, np.pi)
        keys = np.floor(angle / cell) * 2**24 + np.floor(
            np.where(turns % 2, -rays.offset, rays.offset) / cell
        )
        _, group = np.unique(keys, return_inverse=True)
        _, view = np.unique(rays.angle, return_inverse=True)
        if 15 <= view.max() < len(rays) / 16:  # in parallel views, what is unknown lies between the views
            group = view
        group = group if group.max() >= 15 else np.arange(len(rays))
        held = hold_back(group.max() + 1, fraction=min(0.1, 20_000 / len(rays)) if len(rays) > 200 else 0.25)[
            group
        ]
        # A search needs no more rays than determine the image.
        most = max(150_000, int(0.6 * np.prod(rays.grid.shape)))
        used = ~held if len(rays) <= most else ~held & hold_back(len(rays), fraction=most / len(rays), seed=1)
        kept, judge = (Rays(rays.offset[part], rays.angle[part], rays.grid) for part in (used, held))
        return cls(kept, values[used], judge, values[held], len(kept) / len(rays))

    def error(self, image: np.ndarray) -> float:
        return relative_error(self.held_rays.projector.forward(image), self.held_values)
