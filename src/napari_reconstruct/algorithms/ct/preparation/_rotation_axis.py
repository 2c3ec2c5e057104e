"""The rotation axis as a line through many rows, the slant of the slices across them, and the sense of rotation.

A detector that is turned makes the axis move from row to row, but a round outline hides that, as it looks the same
however it is turned. What does not hide is that opposite views show a detail in different rows.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import Notes, Progress, run_chunks
from ...inverse import minimize_parabolic
from ..geometry._angles import Turn
from ..geometry._projections import collapsed
from ._center_of_rotation import axis_in, sharpest_axis
from ._corrected import CorrectedScan
from ._opposing_rays import Estimate
from ._options import Preparation
from ._stripes import stripes_in

_FINEST = 0.03  # cells; no row's estimate is better
_WORTH_IT = 0.12  # cells, that the axis must move from the middle of the rows to their ends
_VAGUE = 0.35  # cells of standard error
_LAYERS_APART = 8  # cells; what is left of layers can match a layer or two off
_WORSE = 1.2  # times the mismatch
_OTHER_SENSE = 0.85  # of the mismatch

_MOST_VIEWS = 120
_AT_THE_SEAM = 3
_LEAST_CELLS = 48  # with fewer, the cells' own coarseness passes for a slant
_STEP = 1.5  # rows at the detector's ends
_IN_PLANE = np.radians(1.5)  # within which the opposite rays of a cone are one ray
# of the mismatch; standard errors
_LEAST_GAIN = 0.02
_BY_CHANCE = 4.0
STEEPEST = np.radians(10)  # no detector is mounted worse


class Sinogram(NamedTuple):
    """A row's attenuation, and what stripe removal would take off it."""

    plain: np.ndarray
    stripes: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray, options: Preparation) -> "Sinogram":
        return cls(values, stripes_in(values, options.layers) if options.stripes else None)

    @property
    def even(self) -> np.ndarray:
        return self.plain if self.stripes is None else self.plain - self.stripes


class _Line(NamedTuple):
    """The axis's cell at a row, its slope, whether most rows agree, and the cell's standard error."""

    row: float
    cell: float
    slope: float
    is_agreed: bool
    error: float

    def at(self, row: float) -> float:
        return self.cell + self.slope * (row - self.row)


def with_axis(
    scan: CorrectedScan, sinograms: dict[int, Sinogram], notes: Notes, progress: Progress
) -> CorrectedScan:
    """Return the scan with its axis and sense chosen, from some rows that show the object. The best comes first."""
    options = scan.options
    best = next(iter(sinograms.values())).even
    if options.clockwise is None:
        scan = _with(scan, clockwise=options.source_to_axis is not None and _runs_clockwise(scan, sinograms))
        if scan.options.clockwise:
            notes.note(
                "clockwise-inferred",
                "Opposite rays agree only if the angles count clockwise, so they were read that way.",
            )
    may_lean = options.tilt is None and options.shear is None and len(sinograms) > 2
    scan = _with(scan, tilt=0.0, shear=0.0) if may_lean else scan  # else they stay open, for a taller scan
    if options.center is not None and not may_lean:
        return scan
    if scan.axis.slant:
        sinograms = _slanted(scan, list(sinograms), progress)
    if not (votes := _votes(scan, sinograms, progress)):
        return scan if options.center is not None else _guessed(scan, best, notes)
    line = _line_through(votes, None if may_lean else scan.axis.shear)
    if may_lean:
        scan, line = _leaning(scan, votes, line, notes, progress)
    if not line.is_agreed:
        cells = [_unbinned(scan, vote.cell) for vote in votes.values()]
        spread = f"The rows put the rotation axis anywhere from cell {min(cells):.1f} to {max(cells):.1f}"
        notes.warn(
            "center-inconsistent",
            f"{spread}, and on no line; check the angles and the geometry, or give `center` and `tilt`.",
        )
    if options.center is not None:
        return scan
    cell = line.at(scan.axis.center_row)
    middle = (scan.shape[2] - 1) / 2
    doubt = 3 * line.error
    if line.is_agreed and line.error > max(_VAGUE, scan.shape[2] / 1000):
        cell = middle if doubt > max(3, abs(cell - middle) / 2) else cell  # where most scanners have it
        vague = f"These views fix the rotation axis only to about {doubt * scan.raw.binning:.2g} cells"
        notes.warn("center-imprecise", f"{vague}; check the image, or give `center`.")
    return _with(scan, center=round(_unbinned(scan, cell), 2))


def _with(scan: CorrectedScan, **options: float | bool) -> CorrectedScan:
    return replace(scan, options=replace(scan.options, **options))  # type: ignore[arg-type]


def _unbinned(scan: CorrectedScan, cell: float) -> float:
    return (cell + 0.5) * scan.raw.binning - 0.5


def _runs_clockwise(scan: CorrectedScan, sinograms: dict[int, Sinogram]) -> bool:
    """A cone's opposite rays are one only in the plane of its source, but all its rows together are about a fan."""
    rows = in_plane(scan, list(sinograms)) if scan.is_cone else list(sinograms)
    scans = [(sinograms[row].even, scan.raw.views) for row in rows[:3]]
    if scan.is_cone:
        views, _, frames = scan.overview()
        scans.append((collapsed(frames), scan.raw.views[views]))

    def mismatch(i: int, _: int) -> float:
        sinogram, angles = scans[i // 2]
        of_these = _with(replace(scan, raw=replace(scan.raw, views=angles)), clockwise=bool(i % 2))
        found = axis_in(sinogram, of_these.lines_about)
        return math.log(1e-4 + (1.0 if found is None else found.mismatch))

    usual, other = np.reshape(run_chunks(mismatch, 2 * len(scans), chunk=1), (-1, 2)).sum(axis=0)
    return bool(other - usual < math.log(_OTHER_SENSE) * len(scans) ** 0.5)


def _votes(scan: CorrectedScan, sinograms: dict[int, Sinogram], progress: Progress) -> dict[int, Estimate]:
    """Stripes can mislead by far. Their removal misleads by a little, where it takes some of the object."""

    def vote(sinogram: Sinogram) -> Estimate | None:
        found = axis_in(sinogram.even, scan.lines_about)
        if found is None or sinogram.stripes is None:
            return found
        other = axis_in(np.where(np.isnan(sinogram.stripes), np.nan, sinogram.plain), scan.lines_about)
        if other is None or (apart := abs(other.cell - found.cell)) > _LAYERS_APART:
            return found
        return other if other.mismatch < found.mismatch * (1 if apart < 1.5 else 0.5) else found

    rows = list(sinograms)
    found = run_chunks(lambda i, _: vote(sinograms[rows[i]]), len(rows), chunk=1, progress=progress)
    return {row: each for row, each in zip(rows, found, strict=True) if each is not None}


def _slanted(scan: CorrectedScan, rows: list[int], progress: Progress) -> dict[int, Sinogram]:
    """Return the rows that run at right angles to the scan's axis."""
    slant = scan.axis._replace(shear=0.0)

    def read(start: int, stop: int) -> np.ndarray:
        return scan.glance(slice(None), range(start, stop))

    def along(i: int, _: int) -> Sinogram:
        values = slant.rows(read, scan.shape, rows[i], rows[i] + 1)[:, 0]
        scan.zingers_dropped(values)
        return Sinogram.of(values, scan.options)

    return dict(zip(rows, run_chunks(along, len(rows), chunk=1, progress=progress), strict=True))


def _line_through(votes: dict[int, Estimate], slope: float | None) -> _Line:
    """Fit a line to the votes that agree. An open slope is 0 unless they leave no doubt about it."""
    rows = np.array(list(votes), float)
    cells, errors, *_ = np.transpose(list(votes.values()))
    errors = np.hypot(errors, _FINEST)
    is_open = slope is None and len(rows) > 2
    first, second = np.triu_indices(len(rows), 1)
    rough = (
        float(np.median((cells[second] - cells[first]) / (rows[second] - rows[first])))
        if is_open
        else slope or 0.0
    )
    misses = cells - rough * rows
    misses = np.abs(misses - np.quantile(misses, 0.5, method="nearest"))
    is_agreed = bool(np.mean(misses <= 1 + 4 * errors) > 0.6)
    kept = misses <= 4 * np.maximum(errors, np.median(misses))
    rows = rows[kept]
    cells = cells[kept]
    weights = np.maximum(errors[kept], np.median(errors)) ** -2
    row, cell = (float(np.average(each, weights=weights)) for each in (rows, cells))
    error = float(weights.sum() ** -0.5)
    if not is_open or len(rows) < 3:
        return _Line(row, cell, slope or 0.0, is_agreed, error)
    spread = weights @ (rows - row) ** 2
    fitted = float(weights @ ((rows - row) * (cells - cell)) / spread)
    scatter = weights @ (cells - cell - fitted * (rows - row)) ** 2 / (len(rows) - 2)
    is_sure = fitted**2 * spread > 16 * max(scatter, 0.5) and abs(fitted) * np.ptp(rows) / 2 > _WORTH_IT
    return _Line(row, cell, fitted * is_sure, is_agreed, error)


def _leaning(
    scan: CorrectedScan, votes: dict[int, Estimate], line: _Line, notes: Notes, progress: Progress
) -> tuple[CorrectedScan, _Line]:
    """A detector that is turned also makes each slice cross the rows. Rows that were skipped do not show that."""
    about = _with(scan, center=_unbinned(scan, line.at(scan.axis.center_row)))
    slants = Slants(about, list(votes), progress)
    by_rows = math.atan(line.slope)
    angle = slants.best(by_rows if abs(by_rows) < STEEPEST else 0.0)
    if abs(angle) * scan.shape[2] / 2 > 2 * _WORTH_IT and slants.is_better(angle):
        if again := _votes(about, _slanted(_with(about, tilt=angle), list(votes), progress), progress):
            line = _line_through(again, None)
            is_confirmed = line.slope and abs(math.atan(line.slope) - angle) * scan.shape[2] / 2 < 1
            angle = math.atan(line.slope) if is_confirmed else angle
            line = line if is_confirmed else _line_through(again, math.sin(angle) * math.cos(angle))
    elif abs(by_rows) < STEEPEST and slants.mismatch(by_rows) < _WORSE * slants.mismatch(0.0):
        angle = by_rows
    else:
        notes.note(
            "shear-corrected",
            f"The rotation axis moves by {line.slope:.2g} cells from row to row, which was corrected.",
        )
        return _with(scan, shear=round(line.slope, 5)), line
    if angle:
        notes.note(
            "tilt-corrected",
            f"The rotation axis leans by {math.degrees(angle):.2g} degrees, which was corrected.",
        )
    return _with(scan, tilt=round(angle, 5) + 0.0), line


def _guessed(scan: CorrectedScan, sinogram: np.ndarray, notes: Notes) -> CorrectedScan:
    cell = sharpest_axis(sinogram, scan.lines_about)
    taken = "the detector's middle was taken" if cell is None else "it was put where the image is sharpest"
    notes.warn(
        "center-undetermined",
        f"These views do not reveal the rotation axis, so {taken}; check the image, or give `center`.",
    )
    return _with(scan, center=round(_unbinned(scan, (scan.shape[2] - 1) / 2 if cell is None else cell), 2))


def in_plane(scan: CorrectedScan, rows: list[int]) -> list[int]:
    """Return those of a cone's rows that lie about in the plane of its source."""
    near = _IN_PLANE * (scan.options.source_to_detector or 0) / (scan.options.pitch * scan.raw.binning)
    return [row for row in rows if abs(row - scan.axis.center_row) <= max(near, 0.5)]


class Slants:
    """The mismatch of opposite rays along some slanted rows. Only the views that it needs are read, and once."""

    def __init__(self, scan: CorrectedScan, rows: list[int], progress: Progress) -> None:
        options = scan.options
        views = scan.raw.views
        self._progress = progress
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
        self._scan = scan
        self._rows = rows
        self._of_these = replace(scan, raw=replace(scan.raw, views=views[taken]))
        self._bands: dict[int, tuple[range, np.ndarray]] = {}
        self._known: dict[float, np.ndarray] = {}

    def mismatch(self, angle: float) -> float:
        return math.exp(np.mean(self._of_rows(angle)[0]))

    def is_better(self, angle: float) -> bool:
        """Tell whether the rays match better at this slant than at none, beyond chance."""
        slanted, samples = self._of_rows(angle)
        level, _ = self._of_rows(0.0)
        return bool(np.mean(level - slanted) > _LEAST_GAIN and samples @ (level - slanted) > _BY_CHANCE**2)

    def best(self, start: float) -> float:
        """Return the angle with the least mismatch, from a search that begins at 0 or at `start`."""
        start = min((0.0, start), key=self.mismatch)
        step = min(2 * _STEP / self._scan.shape[2], STEEPEST / 4)
        return start + minimize_parabolic(lambda more: self.mismatch(start + more) ** 0.5, step, STEEPEST)[0]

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
            scan = self._scan
            more = (stop - start) // 2
            rows = range(max(start - more, 0), min(stop + more, scan.shape[1]))
            values = np.concatenate([scan.glance(part, rows) for part in self._parts])
            self._bands[row] = rows, values
        return values[:, start - rows.start : stop - rows.start]
