"""Parallel and fan-beam scans: recognizing one in a set of lines, rebinning it, and interpolating missing rays."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import compiled, require_memory, run_chunks
from ._angles import AngularCoverage, smooth_step
from ._grid import refuse_if_off_detector
from ._lines import Lines

_BYTES_PER_RAY = 80  # while rebinning


class ScanLayout(NamedTuple):
    """A scan whose ray (i, j) has ``offset = offsets[j]`` and ``angle = views[i] + fan_angles[j]``."""

    views: np.ndarray
    offsets: np.ndarray
    fan_angles: np.ndarray

    @classmethod
    def of(cls, lines: Lines) -> "ScanLayout | None":
        """Return the layout of parallel or fan-beam lines, however they were made, or None."""
        if len(lines.shape) != 2 or lines.shape[1] < 3:
            return None
        offsets = lines.offset[0]
        middle = lines.shape[1] // 2
        layout = cls(lines.angle[:, middle], offsets, lines.angle[0] - lines.angle[0, middle])
        steps = np.diff(offsets)
        if not (np.all(steps > 0) or np.all(steps < 0)):
            return None
        # Lines.parallel broadcasts a row and a column, which proves it without a look at every ray.
        if lines.offset.strides[0] and np.abs(lines.offset - offsets).max() > 1e-3 * layout.pitch:
            return None
        if (
            lines.angle.strides[1]
            and np.abs(lines.angle - layout.fan_angles - layout.views[:, None]).max() > 1e-5
        ):
            return None
        return layout

    @property
    def pitch(self) -> float:
        """The mean distance between neighboring rays."""
        return float(np.ptp(self.offsets)) / (self.offsets.size - 1)

    @property
    def axis_gap(self) -> float:
        """How many pitches the axis lies beyond the outermost ray, or 0 if it lies among the rays."""
        return max(0.0, float(self.offsets.min()), -float(self.offsets.max())) / self.pitch

    def require_working_memory(self, bytes_per_column: float) -> None:
        """Refuse a scan that is too large once its views reach equally far to both sides of the axis."""
        n_bytes = bytes_per_column * 2 * float(np.abs(self.offsets).max()) / self.pitch
        remedy = "check `center`, and that `pitch` and the distances have one unit"
        refuse_if_off_detector(self.axis_gap, self.offsets.size, n_bytes, "The rotation axis", remedy)
        require_memory(n_bytes, "Filtering the projections", f"use `binning`, or {remedy}")

    @property
    def is_parallel(self) -> bool:
        return bool(np.ptp(self.fan_angles) < 1e-6 and np.ptp(np.diff(self.offsets)) < 1e-3 * self.pitch)

    @property
    def is_offset_scan(self) -> bool:
        """Whether the axis is far off the middle in a 360-degree scan, so that opposite views complete each other."""
        is_offset = abs(self.offsets[0] + self.offsets[-1]) > 0.05 * np.ptp(self.offsets)
        return bool(is_offset and not AngularCoverage.of(self.views, 2 * np.pi).is_wedge.any())

    @property
    def needs_rebinning(self) -> bool:
        return not self.is_parallel or self.is_offset_scan


class Rebinned(NamedTuple):
    """A parallel half turn, and the fraction of it that was measured."""

    layout: ScanLayout
    sinogram: np.ndarray
    measured_fraction: float

    @property
    def is_whole(self) -> bool:
        return self.measured_fraction >= 0.995


def rebin(layout: ScanLayout, sinogram: np.ndarray) -> Rebinned:
    """Resample a scan to a parallel half turn about a centered axis.

    A ray that was measured from both sides is their mean, with weights that fade towards the ends of the
    scan and of the detector. That is what Parker's weights do for a short scan.
    """
    coverage = AngularCoverage.of(layout.views, 2 * np.pi)
    n_views = max(1, round(np.pi / coverage.gaps[~coverage.is_wedge].mean()))
    views = np.arange(2 * n_views) * np.pi / n_views
    layout.require_working_memory(_BYTES_PER_RAY * max(views.size, layout.views.size))
    order = np.argsort(layout.offsets)
    given = layout.offsets[order]
    count = int(2 * np.abs(given).max() / layout.pitch + 1e-6) + 1
    offsets = (np.arange(count) - (count - 1) / 2) * layout.pitch
    rows = _resample_columns(
        coverage.average_repeats(sinogram[:, order]), np.interp(offsets, given, np.arange(given.size))
    )
    to_edge = np.minimum(offsets - given[0], given[-1] - offsets) / layout.pitch + 0.5
    on_detector = smooth_step(to_edge / max(1, min(given[-1], -given[0], np.ptp(given) / 10) / layout.pitch))

    wanted = views[:, np.newaxis] - np.interp(offsets, given, layout.fan_angles[order])
    values = interpolate_views(coverage, rows, wanted)
    weights = coverage.taper(wanted, np.radians(10)) * on_detector

    near = values[:n_views]
    far = values[n_views:, ::-1]
    near_weight = weights[:n_views]
    far_weight = weights[n_views:, ::-1]
    total = near_weight + far_weight
    return Rebinned(
        ScanLayout(views[:n_views], offsets, np.zeros(count)),
        (near_weight * near + far_weight * far) / np.where(total > 0, total, 1),
        measured_fraction=float(
            np.mean(total[:, np.abs(offsets) <= max(min(given[-1], -given[0]), layout.pitch)] > 0)
        ),
    )


def _resample_columns(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate every row at fractional columns with a cubic spline."""
    coefficients = np.pad(
        ndimage.spline_filter1d(rows, 3, axis=1, mode="mirror"), ((0, 0), (1, 2)), "reflect"
    )
    left = positions.astype(int)
    f = positions - left
    weights = (1 - f) ** 3, 4 - 6 * f**2 + 3 * f**3, 1 + 3 * f + 3 * f**2 - 3 * f**3, f**3
    return np.sum([fraction / 6 * coefficients[:, left + i] for i, fraction in enumerate(weights)], axis=0)


def interpolate_views(coverage: AngularCoverage, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate each column at its own angles. In a wedge, the nearer of its ends stands in."""
    before, past = coverage.locate(wanted)
    gap = coverage.gaps[before]
    columns = np.arange(rows.shape[1])
    fraction = np.where(coverage.is_wedge[before], past > gap / 2, past / gap)
    return (1 - fraction) * rows[before, columns] + fraction * rows[(before + 1) % len(rows), columns]


def fill_missing_rays(layout: ScanLayout, sinogram: np.ndarray) -> tuple[ScanLayout, np.ndarray]:
    """Interpolate NaN rays along the detector and along the views, with more weight on the shorter gap.

    Views that are all NaN are dropped.
    """
    unknown = np.isnan(sinogram)
    if not unknown.any():
        return layout, sinogram
    order = np.argsort(layout.views)
    order = order[~unknown.all(axis=1)[order]]
    return layout._replace(views=layout.views[order]), _fill_sinogram(sinogram[order].astype(float))


def fill_projections(projections: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Interpolate NaN rays in each detector row, and an all-NaN row from its neighbors. Blank views stay NaN."""
    unknown = np.isnan(projections)
    if not unknown.any():
        return projections
    is_blank = unknown.all(axis=2)
    order = np.argsort(views)
    has_gaps = np.flatnonzero((unknown.any(axis=2) & ~is_blank).any(axis=0))
    projections = projections.copy()

    def fill(i: int, _: int) -> None:
        present = order[~is_blank[order, has_gaps[i]]]
        projections[present, has_gaps[i]] = _fill_sinogram(projections[present, has_gaps[i]])

    run_chunks(fill, len(has_gaps), chunk=1)
    for view in np.flatnonzero(is_blank.any(axis=1) & ~is_blank.all(axis=1)):
        projections[view] = interpolate_nans(projections[view].T).T
    return projections


def interpolate_nans(rows: np.ndarray) -> np.ndarray:
    """Return the rows with their NaN interpolated linearly, and zeros for a row that is all NaN."""
    return _interpolate_with_weights(rows)[0]


def _fill_sinogram(sinogram: np.ndarray) -> np.ndarray:
    across, across_weight = _interpolate_with_weights(sinogram)
    along, along_weight = (a.T for a in _interpolate_with_weights(sinogram.T))
    gaps = np.nonzero(np.isnan(sinogram))
    weights = across_weight[gaps], along_weight[gaps]
    across[gaps] = (across[gaps] * weights[0] + along[gaps] * weights[1]) / (weights[0] + weights[1])
    return across


def _interpolate_with_weights(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = rows.copy(order="K")
    weight = np.zeros_like(rows)
    _interpolate_in_place(values, weight)
    return values, weight


@compiled
def _interpolate_in_place(rows: np.ndarray, weight: np.ndarray) -> None:
    """Fill each run of NaN, and give it the weight 1 / width^2. A run at a row's end counts as very wide."""
    n = rows.shape[1]
    for i in range(len(rows)):
        before = -1
        for after in range(n + 1):
            if after < n and np.isnan(rows[i, after]):
                continue
            if before < 0 and after == n:
                rows[i] = 0
            elif after > before + 1:
                left = rows[i, before if before >= 0 else after]
                right = rows[i, after if after < n else before]
                width = (after if after < n else 2 * n) - (before if before >= 0 else -n)
                for j in range(before + 1, after):
                    rows[i, j] = left + (right - left) * (j - before) / (after - before)
                    weight[i, j] = 1 / width**2
            before = after
