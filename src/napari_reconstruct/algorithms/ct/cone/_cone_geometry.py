"""A cone beam whose detector has been straightened, and the slabs of a volume that it sees."""

import math
from typing import NamedTuple

import numpy as np

from .._constants import MIN_SOURCE_DISTANCE
from ..geometry._grid import Grid
from ..geometry._lines import ConeBeam, Lines


class Slab(NamedTuple):
    """`depth` slices on one grid, the first of them `bottom` voxels from the plane of the source."""

    grid: Grid
    bottom: float
    depth: int

    @classmethod
    def centered(cls, grid: Grid, depth: int) -> "Slab":
        return cls(grid, -(depth - 1) / 2, depth)

    def part(self, start: int, stop: int) -> "Slab":
        return Slab(self.grid, self.bottom + start, stop - start)


class AlignedCone(NamedTuple):
    """`pitch` is the distance between columns, and `row_pitch` that between rows."""

    views: np.ndarray
    rows: int
    n_columns: int
    center: float
    center_row: float
    pitch: float
    row_pitch: float
    source_to_axis: float
    source_to_detector: float

    @classmethod
    def of(cls, cone: ConeBeam, frame: int = 0) -> "AlignedCone":
        """Return the straightened detector, with `frame` more rows and columns on every side."""
        rows, n_columns = cone.detector_shape
        cos = math.cos(cone.tilt)
        return cls(
            cone.angles,
            rows + 2 * frame,
            n_columns + 2 * frame,
            cone.center + frame,
            cone.center_row + frame,
            cone.pitch / cos,
            cone.pitch * cos,
            cone.source_to_axis,
            cone.source_to_detector,
        )

    def fan(self) -> Lines:
        """Return the rays as they are seen from above."""
        return Lines.fan(
            self.views,
            self.n_columns,
            source_to_axis=self.source_to_axis,
            source_to_detector=self.source_to_detector,
            pitch=self.pitch,
            center=self.center,
        )

    def band(self, start: int, stop: int) -> "AlignedCone":
        return self._replace(rows=stop - start, center_row=self.center_row - start)

    def in_units_of(self, length: float) -> "AlignedCone":
        return self._replace(
            pitch=self.pitch / length,
            row_pitch=self.row_pitch / length,
            source_to_axis=self.source_to_axis / length,
            source_to_detector=self.source_to_detector / length,
        )

    @property
    def reach(self) -> float:
        """The radius of the cylinder that is seen."""
        far = (max(self.center, self.n_columns - 1 - self.center) + 0.5) * self.pitch
        return self.source_to_axis * far / math.hypot(far, self.source_to_detector)

    @property
    def pitch_at_axis(self) -> float:
        return self.pitch * self.source_to_axis / self.source_to_detector

    @property
    def axis_gap(self) -> float:
        """How many columns the axis lies beyond the outermost one, or 0."""
        return max(0.0, -self.center, self.center - (self.n_columns - 1))

    @property
    def plane_gap(self) -> float:
        """How many rows the plane of the source lies beyond the outermost one, or 0."""
        return max(0.0, -self.center_row, self.center_row - (self.rows - 1))

    def secants(self) -> np.ndarray:
        """Return each ray's length over that of the central one, in the shape (rows, columns)."""
        u = (np.arange(self.n_columns) - self.center) * self.pitch
        v = (np.arange(self.rows)[:, np.newaxis] - self.center_row) * self.row_pitch
        return np.sqrt(1 + (u**2 + v**2) / self.source_to_detector**2)

    def rows_per_slice(self, grid: Grid, beyond: float = 0.0) -> float:
        """Return how many rows a voxel covers that lies so far `beyond` the axis."""
        distance = max(self.source_to_axis + beyond, MIN_SOURCE_DISTANCE * self.source_to_axis)
        return grid.pixel_size * self.source_to_detector / (distance * self.row_pitch)

    def rows_of(self, slab: Slab) -> tuple[int, int]:
        """Return the rows whose rays pass through the slab, as if the detector had no end."""
        rows = (
            np.outer([slab.bottom, slab.bottom + slab.depth - 1], self._scales(slab.grid)) + self.center_row
        )
        return math.floor(rows.min()), math.floor(rows.max()) + 2

    def slab_of(self, like: Slab) -> Slab:
        """Return the slices, on the lattice of `like`, that any ray passes through."""
        heights = np.outer([-self.center_row, self.rows - 1 - self.center_row], 1 / self._scales(like.grid))
        return like.part(math.floor(heights.min() - like.bottom), math.ceil(heights.max() - like.bottom) + 1)

    def _scales(self, grid: Grid) -> np.ndarray:
        radius = min(math.hypot(*grid.shape) * grid.pixel_size / 2, max(self.reach, grid.half_width))
        return np.array([self.rows_per_slice(grid, beyond) for beyond in (-radius, radius)])
