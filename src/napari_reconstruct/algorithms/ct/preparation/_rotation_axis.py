"""The rotation axis across the detector's rows: its center, its tilt or shear, and the direction of rotation.

The center is estimated in several rows, and a line is fitted to the estimates. A detector that is rotated in its
plane makes the center move from row to row, but a round outline hides that, as it looks the same however it is
rotated. What always shows is that opposite views have a detail in different rows.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import Notes, Progress, run_chunks
from ...inverse import minimize_parabolic
from ..geometry._angles import AngularCoverage
from ..geometry._projections import average_over_rows
from ._center_of_rotation import estimate_center, find_center_by_sharpness
from ._constants import (
    CLOCKWISE_MISMATCH_RATIO,
    MAX_CENTER_ERROR,
    MAX_DESTRIPING_SHIFT,
    MAX_DETECTOR_TILT,
    MAX_IN_PLANE_ANGLE,
    MAX_TILT_MISMATCH_RATIO,
    MIN_AXIS_MOVEMENT,
    MIN_CENTER_ERROR,
    TILT_MAX_VIEWS,
    TILT_MIN_COLUMNS,
    TILT_MIN_GAIN,
    TILT_MIN_SIGNIFICANCE,
    TILT_SEAM_VIEWS,
    TILT_SEARCH_STEP,
)
from ._corrected import CorrectedScan
from ._opposing_rays import CenterEstimate
from ._options import Preparation
from ._stripes import estimate_stripes


class RowSinogram(NamedTuple):
    """A row's attenuation, and what stripe removal would take off it."""

    plain: np.ndarray
    stripes: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray, options: Preparation) -> "RowSinogram":
        return cls(values, estimate_stripes(values, options.layers) if options.stripes else None)

    @property
    def destriped(self) -> np.ndarray:
        return self.plain if self.stripes is None else self.plain - self.stripes


class _AxisLine(NamedTuple):
    """The axis on the detector: the center at `row`, its slope in pixels per row, and its standard error.

    `is_consistent` says that most rows' estimates lie on the line.
    """

    row: float
    center: float
    slope: float
    is_consistent: bool
    error: float

    def at(self, row: float) -> float:
        return self.center + self.slope * (row - self.row)


def find_rotation_axis(
    scan: CorrectedScan, sinograms: dict[int, RowSinogram], notes: Notes, progress: Progress
) -> CorrectedScan:
    """Return the scan with `center`, `tilt`, `shear` and `clockwise` chosen, where they were left open.

    `sinograms` holds some rows that show the object, by their number, and the best first.
    """
    options = scan.options
    best = next(iter(sinograms.values())).destriped
    if options.clockwise is None:
        scan = _choose_direction(scan, sinograms, notes)
    fits_tilt = options.tilt is None and options.shear is None and len(sinograms) > 2
    if fits_tilt:  # otherwise they stay open, for a taller scan
        scan = _replace_options(scan, tilt=0.0, shear=0.0)
    if options.center is not None and not fits_tilt:
        return scan

    if scan.axis.slant:
        sinograms = _read_tilted_rows(scan, list(sinograms), progress)
    if not (estimates := _estimate_row_centers(scan, sinograms, progress)):
        return scan if options.center is not None else _guess_center(scan, best, notes)
    line = _fit_axis_line(estimates, None if fits_tilt else scan.axis.shear)
    if fits_tilt:
        scan, line = _estimate_tilt(scan, estimates, line, notes, progress)
    if not line.is_consistent:
        centers = [_unbin(scan, estimate.center) for estimate in estimates.values()]
        notes.warn(
            "center-inconsistent",
            f"The rows put the rotation axis anywhere from pixel {min(centers):.1f} to {max(centers):.1f}, "
            "and not on a straight line, so slices may show double edges; check the angles and the geometry, or give "
            "`center` and `tilt`.",
        )
    if options.center is not None:
        return scan

    center = line.at(scan.axis.center_row)
    middle = (scan.shape[2] - 1) / 2
    uncertainty = 3 * line.error
    if line.is_consistent and line.error > max(MAX_CENTER_ERROR, scan.shape[2] / 1000):
        if uncertainty > max(3, abs(center - middle) / 2):
            center = middle  # where most scanners have it
        notes.warn(
            "center-imprecise",
            f"These projections fix the rotation axis only to about {uncertainty * scan.raw.binning:.2g} pixels; "
            "check the image for arcs and double edges, or give `center`.",
        )
    return _replace_options(scan, center=round(_unbin(scan, center), 2))


def _choose_direction(scan: CorrectedScan, sinograms: dict[int, RowSinogram], notes: Notes) -> CorrectedScan:
    """Return the scan with `clockwise` chosen. Only a fan or cone beam reveals its direction of rotation."""
    is_clockwise = scan.options.source_to_axis is not None and _is_clockwise(scan, sinograms)
    if is_clockwise:
        notes.note(
            "clockwise-inferred",
            "Opposite rays agree only if the angles count clockwise, so they were read that way.",
        )
    return _replace_options(scan, clockwise=is_clockwise)


def _replace_options(scan: CorrectedScan, **options: float | bool) -> CorrectedScan:
    return replace(scan, options=replace(scan.options, **options))  # type: ignore[arg-type]


def _unbin(scan: CorrectedScan, center: float) -> float:
    """Convert a position from binned to unbinned detector pixels."""
    return (center + 0.5) * scan.raw.binning - 0.5


def _is_clockwise(scan: CorrectedScan, sinograms: dict[int, RowSinogram]) -> bool:
    """Tell whether opposing rays match clearly better with the angles counted clockwise.

    A cone's opposite rays coincide only in the plane of its source, but the mean of all its rows is about a fan.
    """
    rows = _select_in_plane_rows(scan, list(sinograms)) if scan.is_cone else list(sinograms)
    scans = [(sinograms[row].destriped, scan.raw.views) for row in rows[:3]]
    if scan.is_cone:
        views, _, frames = scan.read_overview()
        scans.append((average_over_rows(frames), scan.raw.views[views]))

    def mismatch(i: int, _: int) -> float:
        sinogram, angles = scans[i // 2]
        trial = _replace_options(replace(scan, raw=replace(scan.raw, views=angles)), clockwise=bool(i % 2))
        found = estimate_center(sinogram, trial.lines_about)
        return math.log(1e-4 + (1.0 if found is None else found.mismatch))

    as_given, as_clockwise = np.reshape(run_chunks(mismatch, 2 * len(scans), chunk=1), (-1, 2)).sum(axis=0)
    return bool(as_clockwise - as_given < math.log(CLOCKWISE_MISMATCH_RATIO) * len(scans) ** 0.5)


def _estimate_row_centers(
    scan: CorrectedScan, sinograms: dict[int, RowSinogram], progress: Progress
) -> dict[int, CenterEstimate]:
    """Return the center of each row that reveals one, estimated with and without stripe removal.

    Stripes can mislead by far. Their removal misleads by a little, where it takes some of the object.
    """

    def estimate(sinogram: RowSinogram) -> CenterEstimate | None:
        found = estimate_center(sinogram.destriped, scan.lines_about)
        if found is None or sinogram.stripes is None:
            return found
        with_stripes = estimate_center(
            np.where(np.isnan(sinogram.stripes), np.nan, sinogram.plain), scan.lines_about
        )
        if with_stripes is None:
            return found
        distance = abs(with_stripes.center - found.center)
        if distance > MAX_DESTRIPING_SHIFT:
            return found
        required_ratio = 1 if distance < 1.5 else 0.5
        return with_stripes if with_stripes.mismatch < found.mismatch * required_ratio else found

    rows = list(sinograms)
    found = run_chunks(lambda i, _: estimate(sinograms[rows[i]]), len(rows), chunk=1, progress=progress)
    return {row: each for row, each in zip(rows, found, strict=True) if each is not None}


def _read_tilted_rows(scan: CorrectedScan, rows: list[int], progress: Progress) -> dict[int, RowSinogram]:
    """Return the rows that run at right angles to the scan's axis."""
    slant = scan.axis._replace(shear=0.0)

    def read(start: int, stop: int) -> np.ndarray:
        return scan.read_preview(slice(None), range(start, stop))

    def read_row(i: int, _: int) -> RowSinogram:
        values = slant.rows(read, scan.shape, rows[i], rows[i] + 1)[:, 0]
        scan.remove_zingers(values)
        return RowSinogram.of(values, scan.options)

    return dict(zip(rows, run_chunks(read_row, len(rows), chunk=1, progress=progress), strict=True))


def _fit_axis_line(estimates: dict[int, CenterEstimate], slope: float | None) -> _AxisLine:
    """Fit a line to the rows' centers by weighted least squares, without the outliers.

    A `slope` of None is fitted too, and stays 0 unless it is significant.
    """
    rows = np.array(list(estimates), float)
    centers, errors, *_ = np.transpose(list(estimates.values()))
    errors = np.hypot(errors, MIN_CENTER_ERROR)
    fits_slope = slope is None and len(rows) > 2

    # Find the outliers, from a rough line.
    first, second = np.triu_indices(len(rows), 1)
    if fits_slope:  # the median over all pairs of rows, which outliers do not move
        rough_slope = float(np.median((centers[second] - centers[first]) / (rows[second] - rows[first])))
    else:
        rough_slope = slope or 0.0
    residuals = centers - rough_slope * rows
    residuals = np.abs(residuals - np.quantile(residuals, 0.5, method="nearest"))
    is_consistent = bool(np.mean(residuals <= 1 + 4 * errors) > 0.6)
    kept = residuals <= 4 * np.maximum(errors, np.median(residuals))

    # Fit the others.
    rows = rows[kept]
    centers = centers[kept]
    weights = np.maximum(errors[kept], np.median(errors)) ** -2
    row, center = (float(np.average(each, weights=weights)) for each in (rows, centers))
    error = float(weights.sum() ** -0.5)
    if not fits_slope or len(rows) < 3:
        return _AxisLine(row, center, slope or 0.0, is_consistent, error)
    spread = weights @ (rows - row) ** 2
    fitted_slope = float(weights @ ((rows - row) * (centers - center)) / spread)
    scatter = weights @ (centers - center - fitted_slope * (rows - row)) ** 2 / (len(rows) - 2)
    is_significant = (
        fitted_slope**2 * spread > 16 * max(scatter, 0.5)
        and abs(fitted_slope) * np.ptp(rows) / 2 > MIN_AXIS_MOVEMENT
    )
    return _AxisLine(row, center, fitted_slope * is_significant, is_consistent, error)


def _estimate_tilt(
    scan: CorrectedScan,
    estimates: dict[int, CenterEstimate],
    line: _AxisLine,
    notes: Notes,
    progress: Progress,
) -> tuple[CorrectedScan, _AxisLine]:
    """Return the scan with `tilt` or `shear` chosen, and the axis's line after that.

    A rotated detector (tilt) moves the center and also makes each slice cross the rows. Skipped rows (shear) only
    move the center.
    """
    centered = _replace_options(scan, center=_unbin(scan, line.at(scan.axis.center_row)))
    search = _TiltSearch(centered, list(estimates), progress)
    angle_from_centers = math.atan(line.slope)
    angle = search.minimize(angle_from_centers if abs(angle_from_centers) < MAX_DETECTOR_TILT else 0.0)
    if abs(angle) * scan.shape[2] / 2 > 2 * MIN_AXIS_MOVEMENT and search.is_better(angle):
        tilted = _read_tilted_rows(_replace_options(centered, tilt=angle), list(estimates), progress)
        if refined := _estimate_row_centers(centered, tilted, progress):
            line = _fit_axis_line(refined, None)
            is_confirmed = line.slope and abs(math.atan(line.slope) - angle) * scan.shape[2] / 2 < 1
            if is_confirmed:
                angle = math.atan(line.slope)
            else:
                line = _fit_axis_line(refined, math.sin(angle) * math.cos(angle))
    elif search.is_plausible(angle_from_centers):
        angle = angle_from_centers
    else:
        notes.note(
            "shear-corrected",
            f"The rotation axis moves by {line.slope:.2g} pixels from row to row, which was corrected.",
        )
        return _replace_options(scan, shear=round(line.slope, 5)), line
    if angle:
        notes.note(
            "tilt-corrected",
            f"The rotation axis leans by {math.degrees(angle):.2g} degrees, which was corrected.",
        )
    return _replace_options(scan, tilt=round(angle, 5) + 0.0), line


def _guess_center(scan: CorrectedScan, sinogram: np.ndarray, notes: Notes) -> CorrectedScan:
    """Return the scan with the center that gives the sharpest image, or else the detector's middle, and warn."""
    center = find_center_by_sharpness(sinogram, scan.lines_about)
    taken = "the detector's middle was taken" if center is None else "it was put where the image is sharpest"
    notes.warn(
        "center-undetermined",
        f"These projections do not reveal the rotation axis, so {taken}; check the image, or give `center`.",
    )
    if center is None:
        center = (scan.shape[2] - 1) / 2
    return _replace_options(scan, center=round(_unbin(scan, center), 2))


def _select_in_plane_rows(scan: CorrectedScan, rows: list[int]) -> list[int]:
    """Return those of a cone's rows that lie about in the plane of its source."""
    near = (
        MAX_IN_PLANE_ANGLE * (scan.options.source_to_detector or 0) / (scan.options.pitch * scan.raw.binning)
    )
    return [row for row in rows if abs(row - scan.axis.center_row) <= max(near, 0.5)]


class _TiltSearch:
    """The mismatch of opposing rays along some rows, as a function of the detector's tilt in radians.

    Only the views that it needs are read, and only once.
    """

    def __init__(self, scan: CorrectedScan, rows: list[int], progress: Progress) -> None:
        options = scan.options
        views = scan.raw.views
        self._progress = progress
        coverage = AngularCoverage.of(views, 2 * np.pi)
        if scan.is_cone and coverage.is_wedge.any():  # over a full turn, what the cone adds is symmetric
            rows = _select_in_plane_rows(scan, rows)
        rows = rows if scan.shape[2] >= TILT_MIN_COLUMNS else []
        self._parts = [slice(None, None, max(1, len(views) // TILT_MAX_VIEWS))]
        if (
            options.source_to_axis is None
            and len(views) > TILT_MAX_VIEWS
            and abs(abs(views[-1] - views[0]) - np.pi) < 0.03
        ):
            self._parts = [slice(TILT_SEAM_VIEWS), slice(-TILT_SEAM_VIEWS, None)]
        taken = np.concatenate([np.arange(len(views))[part] for part in self._parts])
        self._scan = scan
        self._rows = rows
        self._subsampled = replace(scan, raw=replace(scan.raw, views=views[taken]))
        self._bands: dict[int, tuple[range, np.ndarray]] = {}
        self._cache: dict[float, np.ndarray] = {}

    def mismatch(self, angle: float) -> float:
        return math.exp(np.mean(self._measure_rows(angle)[0]))

    def is_better(self, angle: float) -> bool:
        """Tell whether the rays match better at this slant than at none, beyond chance."""
        slanted, samples = self._measure_rows(angle)
        level, _ = self._measure_rows(0.0)
        return bool(
            np.mean(level - slanted) > TILT_MIN_GAIN
            and samples @ (level - slanted) > TILT_MIN_SIGNIFICANCE**2
        )

    def is_plausible(self, angle: float) -> bool:
        """Tell whether a detector may have this tilt, and the rays match not much worse with it than with none."""
        if not abs(angle) < MAX_DETECTOR_TILT:
            return False
        return self.mismatch(angle) < MAX_TILT_MISMATCH_RATIO * self.mismatch(0.0)

    def minimize(self, start: float) -> float:
        """Return the angle with the least mismatch, from a search that begins at 0 or at `start`."""
        start = min((0.0, start), key=self.mismatch)
        step = min(2 * TILT_SEARCH_STEP / self._scan.shape[2], MAX_DETECTOR_TILT / 4)
        change, _ = minimize_parabolic(
            lambda more: self.mismatch(start + more) ** 0.5, step, MAX_DETECTOR_TILT
        )
        return start + change

    def _measure_rows(self, angle: float) -> np.ndarray:
        """Return the logarithm of each row's mismatch, and its samples."""
        if angle not in self._cache:
            self._progress(0.0)
            found = run_chunks(lambda i, _: self._measure_row(self._rows[i], angle), len(self._rows), chunk=1)
            self._cache[angle] = np.transpose(found or [(0.0, 0.0)])
        return self._cache[angle]

    def _measure_row(self, row: int, angle: float) -> tuple[float, float]:
        slant = self._scan.axis._replace(slant=-math.tan(angle) or 1e-12, shear=0.0, is_blurred=True)
        block = slant.rows(lambda start, stop: self._read(row, start, stop), self._scan.shape, row, row + 1)
        rays = block[:, 0]
        found = estimate_center(rays, self._subsampled.lines_about)
        return (0.0, 0.0) if found is None else (math.log(found.mismatch + 1e-4), found.samples)

    def _read(self, row: int, start: int, stop: int) -> np.ndarray:
        rows, values = self._bands.get(row, (range(0), np.empty(0)))
        if start not in rows or stop - 1 not in rows:
            scan = self._scan
            more = (stop - start) // 2
            rows = range(max(start - more, 0), min(stop + more, scan.shape[1]))
            values = np.concatenate([scan.read_preview(part, rows) for part in self._parts])
            self._bands[row] = rows, values
        return values[:, start - rows.start : stop - rows.start]
