"""How steeply the slices cross the detector's rows.

A detector that is turned makes the axis move from row to row, but a round outline hides that, as it looks the same
however it is turned. What does not hide is that opposite views show a detail in different rows.
"""

import math
from dataclasses import replace

import numpy as np

from ...core import Progress, run_chunks
from ...inverse import lowest
from ..geometry._angles import Turn
from ._center import axis_in
from ._corrected import Corrected

_MOST_VIEWS, _AT_THE_SEAM = 120, 3
_LEAST_CELLS = 48  # with fewer, the cells' own coarseness passes for a slant
_STEP = 1.5  # rows at the detector's ends
_IN_PLANE = np.radians(1.5)  # within which the opposite rays of a cone are one ray
_LEAST_GAIN, _BY_CHANCE = 0.02, 4.0  # of the mismatch; standard errors
STEEPEST = np.radians(10)  # no detector is mounted worse


def in_plane(scan: Corrected, rows: list[int]) -> list[int]:
    """Return those of a cone's rows that lie about in the plane of its source."""
    near = _IN_PLANE * (scan.options.source_to_detector or 0) / (scan.options.pitch * scan.raw.binning)
    return [row for row in rows if abs(row - scan.axis.center_row) <= max(near, 0.5)]


class Slants:
    """The mismatch of opposite rays along some slanted rows. Only the views that it needs are read, and once."""

    def __init__(self, scan: Corrected, rows: list[int], progress: Progress) -> None:
        options, views, self._progress = scan.options, scan.raw.views, progress
        turn = Turn.of(views, 2 * np.pi)
        if scan.is_cone and turn.is_wedge.any():  # over a full turn, what the cone adds is symmetric
            rows = in_plane(scan, rows)
        rows = rows if scan.shape[2] >= _LEAST_CELLS else []
        self._parts = [slice(None, None, max(1, len(views) // _MOST_VIEWS))]
        if (
            options.source_to_axis is None
            and len(views) > _MOST_VIEWS
            and abs(abs(views[-1] - views[0]) - np.pi) < 0.03
        ):
            self._parts = [slice(_AT_THE_SEAM), slice(-_AT_THE_SEAM, None)]
        taken = np.concatenate([np.arange(len(views))[part] for part in self._parts])
        self._scan, self._rows = scan, rows
        self._of_these = replace(scan, raw=replace(scan.raw, views=views[taken]))
        self._bands: dict[int, tuple[range, np.ndarray]] = {}
        self._known: dict[float, np.ndarray] = {}

    def mismatch(self, angle: float) -> float:
        return math.exp(np.mean(self._of_rows(angle)[0]))

    def is_better(self, angle: float) -> bool:
        """Tell whether the rays match better at this slant than at none, beyond chance."""
        (slanted, samples), (level, _) = self._of_rows(angle), self._of_rows(0.0)
        return bool(np.mean(level - slanted) > _LEAST_GAIN and samples @ (level - slanted) > _BY_CHANCE**2)

    def best(self, start: float) -> float:
        """Return the angle with the least mismatch, from a search that begins at 0 or at `start`."""
        start = min((0.0, start), key=self.mismatch)
        step = min(2 * _STEP / self._scan.shape[2], STEEPEST / 4)
        return start + lowest(lambda more: self.mismatch(start + more) ** 0.5, step, STEEPEST)[0]

    def _of_rows(self, angle: float) -> np.ndarray:
        """Return the logarithm of each row's mismatch, and its samples."""
        if angle not in self._known:
            self._progress(0.0)
            found = run_chunks(lambda i, _: self._along(self._rows[i], angle), len(self._rows), chunk=1)
            self._known[angle] = np.transpose(found or [(0.0, 0.0)])
        return self._known[angle]

    def _along(self, row: int, angle: float) -> tuple[float, float]:
        slant = self._scan.axis._replace(slant=-math.tan(angle) or 1e-12, shear=0.0, is_soft=True)
        rays = slant.rows(lambda start, stop: self._read(row, start, stop), self._scan.shape, row, row + 1)[
            :, 0
        ]
        found = axis_in(rays, self._of_these.lines_about)
        return (0.0, 0.0) if found is None else (math.log(found.mismatch + 1e-4), found.samples)

    def _read(self, row: int, start: int, stop: int) -> np.ndarray:
        rows, values = self._bands.get(row, (range(0), np.empty(0)))
        if start not in rows or stop - 1 not in rows:
            scan, more = self._scan, (stop - start) // 2
            rows = range(max(start - more, 0), min(stop + more, scan.shape[1]))
            values = np.concatenate([scan.glance(part, rows) for part in self._parts])
            self._bands[row] = rows, values
        return values[:, start - rows.start : stop - rows.start]
