"""The consistency check of a slice's projections, and the search for the geometry error behind a poor fit.

The check is a least-squares fit on a coarse grid to rays that are blurred along the detector. Those are the rays of
the blurred object, so the coarse pixels lose nothing, and the blur takes most of the noise away. It does not depend
on the method or the grid that the user has chosen.

If the residual is large, the fit is repeated under each hypothesis: the opposite direction of rotation, a drifting
beam, another angular range, another center of rotation, and another fan angle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core import Remedy, single_threaded
from ..inverse import (
    POOR_FIT,
    SUSPICIOUS_FIT,
    Hypothesis,
    Problem,
    ResidualStatistics,
    estimate_white_noise,
    least_squares_residual,
    minimize_parabolic,
    rms,
)
from ._constants import (
    COARSE_BLUR,
    COARSE_COLUMNS,
    COARSE_FIELD_FACTOR,
    COARSE_FIELD_FACTOR_TRUNCATED,
    COARSE_ITERATIONS,
    COARSE_MAX_RAYS,
    COARSE_MIN_COLUMNS,
    COARSE_MIN_VIEWS,
    COARSE_RAYS_PER_PIXEL,
    COARSE_VIEWS,
    MAX_HIDDEN_NOISE,
    MIN_CENTER_SHIFT,
    MIN_FAN_ANGLE_ERROR,
    MIN_RANGE_ERROR,
    MIN_REPORTED_RANGE,
    NEAR_HALF_TURN,
    RANGE_ROUNDING,
    RANGE_STRETCHES,
)
from ._slice import CtProblem, SliceProblem
from .geometry._grid import Grid
from .geometry._ray_operator import RayOperator, ViewMeanRemoval
from .geometry._regular_scan import ScanLayout, fill_missing_rays
from .preparation._center_of_rotation import fit_centroids

REVERSE_ROTATION = Remedy("Reverse the rotation", {"reverse": True})
FIND_CENTER = Remedy("Find the center", {"sweep": True})


@dataclass(frozen=True, eq=False)
class CoarseScan:
    """A blurred, subsampled copy of a slice's rays, small enough to fit under many hypotheses.

    Ray i has ``offset = offsets[i]`` and ``angle = views[i] + fan_angles[i]``. `per_column` is what one detector
    pixel adds to its offset and fan angle, `pixel` the size of the coarse pixels, and `field_factor` the grid's
    width over that of the rays. `noise` and `signal` are root mean squares.
    """

    values: np.ndarray
    offsets: np.ndarray
    views: np.ndarray
    fan_angles: np.ndarray
    per_column: tuple[np.ndarray, np.ndarray]
    pixel: float
    field_factor: float
    noise: float
    signal: float
    has_view_offsets: bool = False  # a free constant in each view, as from a drifting beam

    @classmethod
    def of(cls, data: SliceProblem, is_truncated: bool) -> "CoarseScan | None":
        """Return the coarse copy, or None if there are too few rays to check."""
        field_factor = COARSE_FIELD_FACTOR_TRUNCATED if is_truncated else COARSE_FIELD_FACTOR
        if data.layout is None:
            return cls._from_lines(data, field_factor)
        return cls._from_scan(data.layout, data.values, field_factor)

    @classmethod
    def _from_lines(cls, data: SliceProblem, field_factor: float) -> "CoarseScan | None":
        offsets, angles, values = data.sample(COARSE_MAX_RAYS)
        across = (len(values) / COARSE_RAYS_PER_PIXEL) ** 0.5
        reach = np.abs(offsets).max()
        if across < 5 or reach == 0:
            return None
        zeros = np.zeros(len(values))
        pixel = 2 * reach * field_factor / across
        per_column = zeros + data.grid.pixel_size, zeros
        return cls(
            values, offsets, angles, zeros, per_column, pixel, field_factor, np.nan, float(values.std())
        )

    @classmethod
    def _from_scan(cls, layout: ScanLayout, sinogram: np.ndarray, field_factor: float) -> "CoarseScan | None":
        present = np.flatnonzero(np.isnan(sinogram).mean(axis=1) < 0.9)
        count = sinogram.shape[1]
        if len(present) < COARSE_MIN_VIEWS or count < COARSE_MIN_COLUMNS:
            return None

        chosen = present[np.unique(np.linspace(0, len(present) - 1, COARSE_VIEWS).round().astype(int))]
        chosen = chosen[np.argsort(layout.views[chosen])]
        rows = sinogram[chosen]
        views = layout.views[chosen]

        # Blur and subsample the rows. With the axis far off the middle, the object is wider than the detector.
        step = max(1.0, 2 * np.abs(layout.offsets).max() / layout.pitch / COARSE_COLUMNS)
        centers = np.arange(2.5 * COARSE_BLUR * step, count - 1 - 2.5 * COARSE_BLUR * step + 1e-9, step)
        centers += (count - 1 - centers[0] - centers[-1]) / 2 if centers.size else 0
        blur = np.exp(-0.5 * ((np.arange(count)[:, np.newaxis] - centers) / (COARSE_BLUR * step)) ** 2)
        blur /= blur.sum(axis=0)
        values = np.einsum("vc,cm->vm", fill_missing_rays(layout._replace(views=views), rows)[1], blur)
        usable = ~np.isnan(values)
        if np.isnan(rows).any():  # leave out the coarse rays that are largely interpolated
            usable = np.einsum("vc,cm->vm", np.isnan(rows), blur) < 0.25
        if centers.size < 4 or usable.mean() < 0.1:
            return None

        def at_rays(per_pixel: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.interp(centers, np.arange(count), per_pixel), values.shape)[usable]

        return cls(
            values[usable],
            at_rays(layout.offsets),
            np.broadcast_to(views[:, np.newaxis], values.shape)[usable],
            at_rays(layout.fan_angles),
            (at_rays(np.gradient(layout.offsets)), at_rays(np.gradient(layout.fan_angles))),
            step * layout.pitch,
            field_factor,
            _estimate_ray_noise(rows, sinogram[present]) * float(np.linalg.norm(blur[:, 0])),
            # A round object on the axis looks the same in every geometry, and is no reason to trust this one.
            max(rms((values - values.mean(axis=0))[usable]), 0.08 * rms(values[usable])),
        )

    def fit(self) -> ResidualStatistics:
        """Fit the geometry as given. A poor fit sets off many more, so this one gets twice the iterations."""
        return ResidualStatistics(
            self.compute_residual(2 * COARSE_ITERATIONS, SUSPICIOUS_FIT), self.noise, self.signal
        )

    def compute_residual(self, steps: int = COARSE_ITERATIONS, target: float = SUSPICIOUS_FIT / 2) -> float:
        """Return the residual of a least-squares fit, which may stop early once it is as good as `target`."""
        reach = np.abs(self.offsets).max() + 2.5 * self.pixel * np.isfinite(self.noise)
        size = int(np.ceil(2 * self.field_factor * reach / self.pixel))
        unit = size * self.pixel / 2
        rays = RayOperator(self.offsets / unit, self.views + self.fan_angles, Grid((size, size), 2 / size))
        problem: Problem = CtProblem(rays, self.values.astype(np.float32))
        if self.has_view_offsets:
            remove_means = ViewMeanRemoval(np.unique(self.views, return_inverse=True)[1])
            problem = Problem(remove_means @ rays, remove_means.forward(problem.data))
        with single_threaded():
            return least_squares_residual(
                problem, steps, ResidualStatistics(0, self.noise, self.signal), target
            )

    def shift_center(self, shift: float) -> "CoarseScan":
        """Return the same values with the rotation axis `shift` detector pixels farther along."""
        return replace(
            self,
            offsets=self.offsets - shift * self.per_column[0],
            fan_angles=self.fan_angles - shift * self.per_column[1],
        )

    def scale_range(self, factor: float) -> "CoarseScan":
        return replace(self, views=self.views.min() + factor * (self.views - self.views.min()))

    def search_center(self, residual: float | None = None) -> tuple[float, float]:
        """Return the shift of the center that fits best, in detector pixels, and the residual there."""
        step = self.pixel / float(np.abs(self.per_column[0]).mean())
        return minimize_parabolic(
            lambda shift: self.shift_center(shift).compute_residual(),
            0.5 * step,
            0.4 * COARSE_COLUMNS * step,
            residual,
        )


def _estimate_ray_noise(rows: np.ndarray, sinogram: np.ndarray) -> float:
    """Return the noise's standard deviation, allowing for what interpolation and detector blur hide of it.

    They hide it from the differences of neighboring pixels. Those of every other pixel show it, and so do those
    between views, though each with more of the object.
    """
    fine = estimate_white_noise(rows, parts=6)
    columns = sinogram[:, :: max(1, sinogram.shape[1] // COARSE_COLUMNS)].T
    wide = min(estimate_white_noise(rows[:, ::2], parts=6), estimate_white_noise(columns))
    return float(np.clip(wide, fine, MAX_HIDDEN_NOISE * fine))


def _make_range_remedy(degrees: float) -> Remedy | None:
    """Return the remedy that sets this angular range, or None if it is too short to be trusted.

    A range near 180 or 360 degrees is rounded to that, since both ends may have been measured.
    """
    rounded = next((usual for usual in (180, 360) if abs(degrees / usual - 1) < RANGE_ROUNDING), None)
    if rounded is None and degrees <= MIN_REPORTED_RANGE:
        return None
    return Remedy(f"Use {rounded or round(degrees)} degrees", {"span": rounded or round(degrees)})


def propose_geometry_errors(coarse: CoarseScan, data: SliceProblem, residual: float) -> Iterator[Hypothesis]:
    """Yield the usual geometry errors, each with the residual that remains once it is corrected.

    Rays that overlap less fit anything better, so the hypotheses that lessen the overlap come last.
    """
    layout = data.layout
    search = _GeometryErrorSearch(coarse, data, residual)
    if layout is not None and not layout.is_parallel:
        mirrored = replace(coarse, views=-coarse.views)
        yield Hypothesis(
            mirrored.compute_residual(),
            "with the opposite direction of rotation; check `clockwise`",
            REVERSE_ROTATION,
        )
    if layout is not None:
        description = (
            "with a separate offset for each projection, as from a drifting beam; "
            "normalize the projections by the beam's intensity"
        )
        yield Hypothesis(
            replace(coarse, has_view_offsets=True).compute_residual(4 * COARSE_ITERATIONS), description
        )
    if search.angular_range > NEAR_HALF_TURN / 2:
        yield search.try_range_factor(2)
    shift, best_residual = coarse.search_center(residual)
    yield from search.try_center(shift, best_residual)
    if layout is not None:
        yield from search.try_range(shift)
        yield from search.try_fan_angle(layout)
    # Half a turn has no overlap, and so fits any corrupt data. If it is the truth, the residual is gross.
    if (
        search.is_full_turn
        and ResidualStatistics(residual, coarse.noise, coarse.signal).unexplained_fraction > POOR_FIT
    ):
        yield search.try_range_factor(0.5)


class _GeometryErrorSearch:
    """The geometry errors that take a search. `angular_range` is that of the given angles, in degrees."""

    def __init__(self, coarse: CoarseScan, data: SliceProblem, residual: float) -> None:
        self._coarse = coarse
        self._data = data
        self._residual = residual
        layout = data.layout
        views = coarse.views if layout is None else np.unique(layout.views)
        self.angular_range = np.degrees(np.ptp(views)) * len(views) / max(len(views) - 1, 1)
        self.is_full_turn = self.angular_range > 2 * NEAR_HALF_TURN
        self._to_middle = 0.0 if layout is None else (layout.offsets.size - 1) / 2 - _locate_center(layout)

    def try_range_factor(self, factor: float) -> Hypothesis:
        """Try the angular range times a factor.

        A center that was found with the wrong angles is wrong too, and may be far out. So may a fan's direction be.
        """
        coarse = self._coarse
        layout = self._data.layout
        starts = [coarse, coarse.shift_center(self._to_middle)] if abs(self._to_middle) > 1 else [coarse]
        if layout is not None and not layout.is_parallel:
            starts.append(replace(starts[-1], views=-coarse.views))
        residual, best = min(
            (start.scale_range(factor).compute_residual(), i) for i, start in enumerate(starts)
        )
        return self._make_range_hypothesis(
            factor, starts[best].scale_range(factor).search_center(residual)[1]
        )

    def try_center(self, shift: float, best_residual: float) -> Iterator[Hypothesis]:
        """Yield the center that lies `shift` detector pixels away, if that is plausible and large enough to name."""
        data = self._data
        layout = self._data.layout
        pitch = float(np.abs(self._coarse.per_column[0]).mean())
        # With the axis near the detector's end, rays of less than a full turn no longer overlap.
        off_middle = 0.0 if layout is None else abs(shift - self._to_middle) / layout.offsets.size
        is_possible = off_middle < (0.5 if self.is_full_turn else 0.3)
        if not (is_possible and abs(shift) * pitch >= MIN_CENTER_SHIFT * max(pitch, data.grid.pixel_size)):
            return
        if layout is None:
            description = (
                f"with {shift * pitch:.3g} subtracted from every offset; check where the offsets count from"
            )
            yield Hypothesis(best_residual, description)
        else:
            given = _locate_center(layout)
            better = _refine_center(data, layout, given + shift, 0.5 * self._coarse.pixel / pitch)
            description = (
                f"with the rotation axis near pixel {better:.1f}, not {given:.1f}. A wrong center of "
                "rotation gives arcs and doubled edges; correct `center`, or leave it out"
            )
            yield Hypothesis(best_residual, description, FIND_CENTER)

    def try_range(self, shift: float) -> Iterator[Hypothesis]:
        """Try other angular ranges, about the given center and about the one that fits best."""
        coarse = self._coarse
        angular_range = self.angular_range

        def residual_with(change: float) -> float:
            if (1 + change) * angular_range < min(angular_range, NEAR_HALF_TURN):
                return self._residual * (1 - change)
            return min(
                each.scale_range(1 + change).compute_residual()
                for each in (coarse, coarse.shift_center(shift))
            )

        start = min(RANGE_STRETCHES, key=residual_with)
        change, best_residual = minimize_parabolic(
            lambda extra: residual_with(start + extra), step=0.03, reach=0.1
        )
        # On the wide grid that truncation needs, half a turn fits too much to reveal its angular range.
        if abs(start + change) * angular_range > MIN_RANGE_ERROR and (
            coarse.field_factor == COARSE_FIELD_FACTOR or self.is_full_turn
        ):
            yield self._make_range_hypothesis(1 + start + change, best_residual)

    def try_fan_angle(self, layout: ScanLayout) -> Iterator[Hypothesis]:
        """Try a wider or narrower fan, which for a parallel scan means any fan at all."""
        coarse = self._coarse
        across = coarse.offsets / np.abs(coarse.offsets).max()

        def residual_with(change: float) -> float:
            return replace(coarse, fan_angles=coarse.fan_angles + change * across).compute_residual()

        best_change, best_residual = minimize_parabolic(
            residual_with, step=0.08, reach=0.7, at_zero=self._residual
        )
        if abs(best_change) > MIN_FAN_ANGLE_ERROR:
            distances = "`source_to_axis` and `source_to_detector`"
            if layout.is_parallel:
                yield Hypothesis(best_residual, f"as a fan beam; give {distances}")
            else:
                yield Hypothesis(best_residual, f"with another fan angle; check the pitch, {distances}")

    def _make_range_hypothesis(self, factor: float, best_residual: float) -> Hypothesis:
        angular_range = self.angular_range
        better = factor * self.angular_range
        if better > MIN_REPORTED_RANGE:
            finding = f"{better:.0f} degrees, not {angular_range:.0f}"
        else:
            finding = f"less than {angular_range:.0f} degrees"
        return Hypothesis(
            best_residual, f"if the angles span {finding}; check the angles", _make_range_remedy(better)
        )


def _locate_center(layout: ScanLayout) -> float:
    """Return the detector position, in pixels, at which the rays' offset is zero."""
    nearest = int(np.argmin(np.abs(layout.offsets)))
    return float(nearest - layout.offsets[nearest] / np.gradient(layout.offsets)[nearest])


def _refine_center(data: SliceProblem, layout: ScanLayout, center: float, tolerance: float) -> float:
    """Return the center by the views' centroids, which is more exact, if it is within `tolerance` of this one."""
    fit = fit_centroids(data.values, layout.views) if layout.is_parallel else None
    return fit.center if fit is not None and abs(fit.center - center) < tolerance else center
