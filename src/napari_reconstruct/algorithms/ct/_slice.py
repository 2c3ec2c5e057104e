"""The measurements of one slice as an inverse problem: its scales, and which rays to hold out for cross-validation."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import Progress, dct_frequencies, require_memory
from ..inverse import ALWAYS_HELD_OUT, Constraints, HoldOutGroups, Problem, StoppingRule, WeightSearch, rms
from ._constants import (
    MAX_TRAINING_RAYS,
    MAX_VALIDATION_RAYS,
    MIN_HOLD_OUT_GROUPS,
    PRECONDITIONER_FLOOR,
    PRECONDITIONER_MIN_FREQUENCY,
    SAMPLED_RAYS,
)
from ._ray_statistics import BYTES_PER_PIXEL, check_pixel_size, estimate_sinogram_noise
from .geometry._angles import AngularCoverage
from .geometry._grid import Grid, refuse_if_large, refuse_if_off_detector
from .geometry._lines import Lines, get_cache
from .geometry._ray_operator import RayOperator
from .geometry._regular_scan import ScanLayout

_FINAL_STOP = {2: StoppingRule(400, 2e-4), 3: StoppingRule(80, 1e-3)}  # by the image's axes


@dataclass(frozen=True, eq=False)
class CtProblem(Problem[RayOperator]):
    """Lengths are in units of half the field of view, and `regularization` in the unit of the data."""

    word = "rays"
    search = WeightSearch(first=0.1, factor=1 / 3, limits=(1e-4, 10.0), fraction_exponent=0.5)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """1 / frequency on average, over the floor of single lines."""
        rays = self.operator
        n = max(self.operator.grid.shape)
        down, right = dct_frequencies(rays.shape)[:2]
        frequency = np.sqrt(down**2 + right**2 + (PRECONDITIONER_MIN_FREQUENCY / n) ** 2)
        average = 2 * len(rays) / (rays.planes * n * frequency)
        return np.broadcast_to((average + PRECONDITIONER_FLOOR * n) * rays.grid.pixel_size**2, rays.shape)

    @property
    def weight_scale(self) -> float:
        return self.operator.grid.pixel_size

    @property
    def stop(self) -> StoppingRule:
        return _FINAL_STOP[len(self.operator.shape)]

    def estimate_level(self) -> float:
        """Return the largest projection over the object's width."""
        size = np.abs(self.data)
        rays = self.operator
        peak = float(np.quantile(size, 0.99))
        return peak / float(2 * np.abs(rays.offset[size >= 0.2 * peak]).max() + rays.grid.pixel_size)

    def weight_unit(self, fraction: float) -> float:
        """Return the unit of the penalty weight, which grows as the root of the number of rays."""
        rays = self.operator
        return (rms(self.data) or 1.0) * np.sqrt(len(rays) / rays.planes / fraction / max(rays.grid.shape))

    def estimate_bound(self, progress: Progress | None = None) -> np.ndarray:
        """The slices of a stack share it. Rays are weighted only after total variation has run."""
        return self.operator.cache.get(("bound",), lambda: Problem.estimate_bound(self, progress))


class Wedge(NamedTuple):
    """A missing wedge: the direction at which it starts and its width, in radians."""

    start: float
    width: float


@dataclass(frozen=True, eq=False)
class SliceProblem:
    """The measurements of one slice, NaN where unknown, and the grid to reconstruct them on."""

    values: np.ndarray
    lines: Lines
    layout: ScanLayout | None
    grid: Grid
    constraints: Constraints = field(default_factory=Constraints)

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def _known_rays(self) -> np.ndarray:
        return np.flatnonzero(self.known)

    @cached_property
    def wedge(self) -> Wedge | None:
        """The widest range of directions in which no ray runs, if it is no mere gap between views."""
        # A fan that has turned by less than 180 degrees lacks some directions at every point.
        angles = self.sample()[1] if self.layout is None else self.layout.views[self.known.any(axis=1)]
        coverage = AngularCoverage.of(angles, np.pi)
        widest = int(np.argmax(coverage.gaps))
        return Wedge(coverage.angles[widest], coverage.gaps[widest]) if coverage.is_wedge.any() else None

    @property
    def noise(self) -> float:
        """The deviation of one ray's noise. It is NaN unless the rays form a regular scan."""
        return math.nan if self.layout is None else estimate_sinogram_noise(self.values)

    def subtract_background(self, background: float | None) -> "SliceProblem":
        return replace(self, values=self.values - background) if background else self

    def sample(self, most: int = SAMPLED_RAYS) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the offsets, angles and values of a seeded sample of the known rays."""
        chosen = self._known_rays
        if chosen.size > most:
            chosen = chosen[np.random.default_rng(0).integers(chosen.size, size=most)]
        index = np.unravel_index(chosen, self.values.shape)
        return self.lines.offset[index], self.lines.angle[index], self.values[index]

    def problem(self, margin: float) -> CtProblem:
        """Return the known rays, on the grid widened by `margin` and in units of its half width."""
        grid = self.grid.widened(margin)
        n_bytes = BYTES_PER_PIXEL * math.prod(grid.shape)
        if margin:
            refuse_if_large(check_pixel_size(self.lines, self.layout, self.grid), n_bytes)
        if margin and self.layout is not None:
            gap = self.layout.axis_gap
            count = self.layout.offsets.size
            refuse_if_off_detector(
                gap, count, n_bytes, "The rotation axis", "check `center`, or set `margin` to 0"
            )
        require_memory(n_bytes, "A grid that holds the whole object", "use larger pixels")
        unit = self.grid.half_width
        known = self.known
        rays = get_cache(self.lines).get(
            ("rays", grid, unit, np.packbits(known).tobytes()),
            lambda: RayOperator(
                self.lines.offset[known] / unit,
                self.lines.angle[known],
                Grid(grid.shape, grid.pixel_size / unit),
            ),
        )
        constraints = self.constraints.scaled(unit)
        if constraints.support is not None:
            constraints = replace(constraints, support=grid.extend(constraints.support))
        return CtProblem(
            rays,
            self.values[known].astype(np.float32),
            1.0,
            constraints,
            lambda: self.make_hold_out_groups(rays),
        )

    def make_hold_out_groups(self, rays: RayOperator) -> HoldOutGroups:
        """Return the groups of rays that cross-validation holds out together."""
        # Rays within a pixel or two of each other go together, or one would give the other away.
        bin_size = 2 * rays.grid.pixel_size
        turns, angle = np.divmod(rays.angle + bin_size / 2, np.pi)
        keys = np.floor(angle / bin_size) * 2**24 + np.floor(
            np.where(turns % 2, -rays.offset, rays.offset) / bin_size
        )
        _, group = np.unique(keys, return_inverse=True)
        views = rays.angle if self.layout is None else self.layout.views[np.nonzero(self.known)[0]]
        _, view = np.unique(views, return_inverse=True)
        if MIN_HOLD_OUT_GROUPS - 1 <= view.max() < len(rays) / 16:  # what is unknown lies between the views
            group = view
        if group.max() + 1 < MIN_HOLD_OUT_GROUPS:
            group = np.arange(len(rays))
        fraction = min(0.1, MAX_VALIDATION_RAYS / len(rays)) if len(rays) > 200 else 0.25
        if self.wedge is not None:  # what is unknown lies beyond the last views
            position = (views - sum(self.wedge) + 1e-4) % np.pi
            low, high = np.quantile(position, [fraction / 3, 1 - fraction / 3])
            ends = (position <= low) | (position >= high)
            fraction = fraction / 2
            if ends.mean() <= 0.25:
                group = np.where(ends, ALWAYS_HELD_OUT, group)
                group[~ends] = np.unique(group[~ends], return_inverse=True)[1]
        return HoldOutGroups(group, fraction, count_training_rays(rays.shape))


def count_training_rays(shape: tuple[int, ...]) -> int:
    """Return how many rays a search needs at most."""
    return max(MAX_TRAINING_RAYS, int(0.6 * np.prod(shape)))
