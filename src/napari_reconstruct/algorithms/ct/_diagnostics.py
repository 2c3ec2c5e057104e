"""The checks of a slice: whether any image gives its rays, which geometry error explains a misfit, and what
the rays cannot tell.

The test is a least-squares fit on a coarse grid to rays that are blurred along the detector. Those are the
rays of the blurred object, so the coarse pixels lose nothing, and the blur takes most of the noise away. It
does not depend on the method or the grid that the user has chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core import Diagnostic, Remedy, make_note, make_warning, place_in_stack, single_threaded
from ..inverse import (
    POOR_FIT,
    SUSPICIOUS_FIT,
    Hypothesis,
    Problem,
    ResidualStatistics,
    Solution,
    check_consistency,
    check_prediction,
    estimate_white_noise,
    least_squares_residual,
    minimize_parabolic,
    rms,
)
from ._ray_statistics import Rim, seems_transposed
from ._slice import CtProblem, SliceProblem
from .geometry._angles import Turn
from .geometry._grid import Grid
from .geometry._ray_operator import RayOperator, ViewMeanRemoval
from .geometry._regular_scan import Layout, fill_gaps
from .preparation._center_of_rotation import axis_from_centroids

_ADVICE = "check the angles and their order, the centre, the geometry and the calibration"
_LOPSIDED = 0.6  # the detector's shorter side over its longer one
_WIDE_BAND = 0.04  # of the detector
_VIEWS_A_PIXEL = 0.12  # with fewer, the streaks of a direct method rival the object

_CELLS = 36
_VIEWS = 72
_BLUR = 0.9  # coarse cells
# the grid's width over the rays'
_ROOM = 1.1
_ROOM_IF_CUT_OFF = 2.0
_STEPS = 25
_HIDDEN = 1.7  # times what neighbouring cells show of the noise
# for a list of lines
_RAYS_A_PIXEL = 8
_MOST_RAYS = 4000
_LEAST_CELLS = 16
_LEAST_VIEWS = 4
_HALF_TURN = 170  # degrees, or nearly; a shorter scan fits whatever its angles are
_TOLD_SPAN = _HALF_TURN + 8  # degrees, beyond which a span that fits is worth naming
_NEAR_A_TURN = 0.025  # of the span
_STRETCHES = (0.0, 0.06, 0.12, 0.2, 0.3, 0.5, -0.1, -0.25)  # of the span; a search starts from the best
# Smaller slips are not named: of the axis in cells or pixels, of the span in degrees, of the fan's edge in radians.
_LEAST_SHIFT = 0.75
_LEAST_STRETCH = 2.5
_LEAST_OPENING = 0.02
OTHER_SENSE = Remedy("Reverse the rotation", {"reverse": True})
OTHER_CENTER = Remedy("Find the center", {"sweep": True})


def judged(
    data: SliceProblem, rim: Rim, solution: Solution, is_a_plane: bool = True
) -> tuple[ResidualStatistics | None, list[Diagnostic]]:
    """A row of a cone beam outside the plane of the source is the scan of no image, so its fit is not tested."""
    # The slices of a stack share their layout and their signal, and a row of mere air may look like either slip.
    if place_in_stack().is_first and (misread := _about_the_values(data, rim)):
        return None, _about_the_sign(solution) + misread
    fit = None
    poor = []
    if is_a_plane and (coarse := Coarse.of(data, rim.is_cut_off or rim.looks_like_counts)) is not None:
        fit = coarse.fit()
        poor = check_consistency(fit, partial(suspects, coarse, data, fit.residual), "rays", _ADVICE)
    poor = poor or _about_too_few(data, solution)
    return fit, [*_about_the_sign(solution), *poor, *_about_wedge(data), *_about_the_detector(data)]


def _about_the_values(data: SliceProblem, rim: Rim) -> list[Diagnostic]:
    if data.layout is not None and seems_transposed(data.values, data.layout.views):
        return [
            make_warning(
                "sinogram-transposed", "The sinogram seems to have its views along the columns; transpose it."
            )
        ]
    if rim.looks_like_counts:
        return [
            make_warning(
                "counts-not-attenuation",
                "The values fall inside the object, as counts do; convert counts to attenuation first, "
                "unless this is a hollow object that is wider than the detector.",
            )
        ]
    return []


def _about_wedge(data: SliceProblem) -> list[Diagnostic]:
    if (wedge := data.wedge) is None:
        return []
    return [
        make_warning(
            "missing-wedge",
            f"The rays leave out {np.degrees(wedge.width):.0f} of 180 degrees. Edges along the missing directions were "
            "not measured, so they are smeared or guessed however well the rays fit; scan a wider range if you can.",
        )
    ]


def _about_the_detector(data: SliceProblem) -> list[Diagnostic]:
    """Warn of rays that no view has: beyond the near end of an offset detector, or in a wide band of it."""
    if (layout := data.layout) is None:
        return []
    has_rays = np.asarray(data.known.any(axis=0))
    cells = np.flatnonzero(has_rays)
    if Turn.of(layout.views, 2 * np.pi).gaps.max() < np.pi / 4:
        mirrored = np.interp(
            -layout.offsets, np.sort(layout.offsets), has_rays[np.argsort(layout.offsets)], 0, 0
        )
        cells = np.flatnonzero(has_rays | (mirrored > 0.5))
    else:
        near, far = sorted(cells[[0, -1]], key=lambda cell: abs(layout.offsets[cell]))
        is_lopsided = abs(layout.offsets[near]) < _LOPSIDED * abs(layout.offsets[far])
        some_views = data.values[:: max(1, len(layout.views) // 8)]
        if is_lopsided and np.nanmean(data.values[:, near]) > 0.2 * np.nanmax(some_views, initial=0):
            return [
                make_warning(
                    "offset-detector",
                    "The axis lies far off the detector's middle and the object reaches beyond its near end, "
                    "which needs a full turn; only the middle of the image was measured from all sides.",
                )
            ]
    if (band := int(np.diff(cells).max(initial=1)) - 1) > max(5, _WIDE_BAND * len(has_rays)):
        return [
            make_warning(
                "dead-detector-band",
                f"{band} neighbouring detector cells have no ray in any view, so a ring of the image is a guess.",
            )
        ]
    return []


def _about_too_few(data: SliceProblem, solution: Solution) -> list[Diagnostic]:
    views = 0 if data.layout is None else int(data.known.any(axis=1).sum())
    if not solution.options.algorithm.is_iterative:
        if views >= _VIEWS_A_PIXEL * min(data.values.shape[1], max(data.grid.shape)):
            return []
        return [
            make_warning(
                "fbp-few-views",
                f"{views} views are too few for filtered backprojection, which streaks; the method tv suits them.",
                Remedy("Use tv", {"method": "tv"}),
            )
        ]
    if views and not place_in_stack().is_first:  # it has the first's views, and may hold nothing but air
        return []
    return check_prediction(
        max(solution.scores.values(), default=0.0), data.sample()[2], data.noise, "rays", _ADVICE
    )


def _about_the_sign(solution: Solution) -> list[Diagnostic]:
    options = solution.options
    was_tuned = "held_back_error" in solution.scores
    if was_tuned and options.algorithm.obeys("nonnegative") and options.nonnegative is False:
        return [make_note("negative-values-allowed", "Negative values are allowed in the image.")]
    return []


@dataclass(frozen=True, eq=False)
class Coarse:
    """Ray i has ``offset = offsets[i]`` and ``angle = views[i] + tilts[i]``.

    `per_cell` is what one detector cell adds to its offset and tilt, and `pixel` the size of the coarse pixels.
    """

    values: np.ndarray
    offsets: np.ndarray
    views: np.ndarray
    tilts: np.ndarray
    per_cell: tuple[np.ndarray, np.ndarray]
    pixel: float
    room: float
    noise: float
    signal: float
    has_levels: bool = False  # one for each view, which the fit leaves alone

    @classmethod
    def of(cls, data: SliceProblem, is_cut_off: bool) -> "Coarse | None":
        room = _ROOM_IF_CUT_OFF if is_cut_off else _ROOM
        if data.layout is None:
            return cls._of_list(data, room)
        return cls._of_scan(data.layout, data.values, room)

    @classmethod
    def _of_list(cls, data: SliceProblem, room: float) -> "Coarse | None":
        offsets, angles, values = data.sample(_MOST_RAYS)
        across = (len(values) / _RAYS_A_PIXEL) ** 0.5
        reach = np.abs(offsets).max()
        if across < 5 or reach == 0:
            return None
        blank = np.zeros(len(values))
        pixel = 2 * reach * room / across
        per_cell = blank + data.grid.pixel_size, blank
        return cls(values, offsets, angles, blank, per_cell, pixel, room, np.nan, float(values.std()))

    @classmethod
    def _of_scan(cls, layout: Layout, sinogram: np.ndarray, room: float) -> "Coarse | None":
        present = np.flatnonzero(np.isnan(sinogram).mean(axis=1) < 0.9)
        count = sinogram.shape[1]
        if len(present) < _LEAST_VIEWS or count < _LEAST_CELLS:
            return None
        chosen = present[np.unique(np.linspace(0, len(present) - 1, _VIEWS).round().astype(int))]
        chosen = chosen[np.argsort(layout.views[chosen])]
        rows = sinogram[chosen]
        views = layout.views[chosen]
        # With the axis far off the middle, the object is wider than the detector.
        step = max(1.0, 2 * np.abs(layout.offsets).max() / layout.pitch / _CELLS)
        centres = np.arange(2.5 * _BLUR * step, count - 1 - 2.5 * _BLUR * step + 1e-9, step)
        centres += (count - 1 - centres[0] - centres[-1]) / 2 if centres.size else 0
        blur = np.exp(-0.5 * ((np.arange(count)[:, np.newaxis] - centres) / (_BLUR * step)) ** 2)
        blur /= blur.sum(axis=0)
        values = np.einsum("vc,cm->vm", fill_gaps(layout._replace(views=views), rows)[1], blur)
        usable = (
            np.einsum("vc,cm->vm", np.isnan(rows), blur) < 0.25 if np.isnan(rows).any() else values == values
        )
        if centres.size < 4 or usable.mean() < 0.1:
            return None

        def at_rays(along_cells: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.interp(centres, np.arange(count), along_cells), values.shape)[usable]

        return cls(
            values[usable],
            at_rays(layout.offsets),
            np.broadcast_to(views[:, np.newaxis], values.shape)[usable],
            at_rays(layout.tilts),
            (at_rays(np.gradient(layout.offsets)), at_rays(np.gradient(layout.tilts))),
            step * layout.pitch,
            room,
            _noise_in(rows, sinogram[present]) * float(np.linalg.norm(blur[:, 0])),
            # A round object on the axis looks the same in every geometry, and is no reason to trust this one.
            max(rms((values - values.mean(axis=0))[usable]), 0.08 * rms(values[usable])),
        )

    def fit(self) -> ResidualStatistics:
        """A suspicion costs many more fits, so this one gets more steps to clear it."""
        return ResidualStatistics(self.misfit(2 * _STEPS, SUSPICIOUS_FIT), self.noise, self.signal)

    def misfit(self, steps: int = _STEPS, enough: float = SUSPICIOUS_FIT / 2) -> float:
        reach = np.abs(self.offsets).max() + 2.5 * self.pixel * np.isfinite(self.noise)
        size = int(np.ceil(2 * self.room * reach / self.pixel))
        unit = size * self.pixel / 2
        rays = RayOperator(self.offsets / unit, self.views + self.tilts, Grid((size, size), 2 / size))
        problem: Problem = CtProblem(rays, self.values.astype(np.float32))
        if self.has_levels:
            levelled = ViewMeanRemoval(np.unique(self.views, return_inverse=True)[1])
            problem = Problem(levelled @ rays, levelled.forward(problem.data))
        with single_threaded():
            return least_squares_residual(
                problem, steps, ResidualStatistics(0, self.noise, self.signal), enough
            )

    def with_axis(self, cells: float) -> "Coarse":
        """Return the same values with the rotation axis so many cells farther along the detector."""
        return replace(
            self, offsets=self.offsets - cells * self.per_cell[0], tilts=self.tilts - cells * self.per_cell[1]
        )

    def with_span(self, factor: float) -> "Coarse":
        return replace(self, views=self.views.min() + factor * (self.views - self.views.min()))

    def best_axis(self, misfit: float | None = None) -> tuple[float, float]:
        step = self.pixel / float(np.abs(self.per_cell[0]).mean())
        return minimize_parabolic(
            lambda cells: self.with_axis(cells).misfit(), 0.5 * step, 0.4 * _CELLS * step, misfit
        )


def _noise_in(rows: np.ndarray, sinogram: np.ndarray) -> float:
    """Interpolation and a detector's blur hide noise from the differences of neighbouring cells.

    Those of every other cell show it, and so do those between views, though each with more of the object.
    """
    fine = estimate_white_noise(rows, parts=6)
    columns = sinogram[:, :: max(1, sinogram.shape[1] // _CELLS)].T
    return float(
        np.clip(
            min(estimate_white_noise(rows[:, ::2], parts=6), estimate_white_noise(columns)),
            fine,
            _HIDDEN * fine,
        )
    )


def _use_span(degrees: float) -> Remedy | None:
    """A span near a half or a full turn is that turn: both ends may have been measured."""
    turn = next((turn for turn in (180, 360) if abs(degrees / turn - 1) < _NEAR_A_TURN), None)
    if turn is None and degrees <= _TOLD_SPAN:
        return None
    return Remedy(f"Use {turn or round(degrees)} degrees", {"span": turn or round(degrees)})


def suspects(coarse: Coarse, data: SliceProblem, misfit: float) -> Iterator[Hypothesis]:
    """Yield the usual slips. Rays that overlap less fit anything better, so those that make them do so come last."""
    layout = data.layout
    slips = _Slips(coarse, data, misfit)
    if layout is not None and not layout.is_parallel:
        mirrored = replace(coarse, views=-coarse.views)
        yield Hypothesis(
            mirrored.misfit(), "with the other sense of rotation; check `clockwise`", OTHER_SENSE
        )
    if layout is not None:
        words = "if each view has a level of its own, as in a drifting beam; divide the views by the beam's strength"
        yield Hypothesis(replace(coarse, has_levels=True).misfit(4 * _STEPS), words)
    if slips.span > _HALF_TURN / 2:
        yield slips.span_times(2)
    shift, left = coarse.best_axis(misfit)
    yield from slips.shifted_axis(shift, left)
    if layout is not None:
        yield from slips.stretched_span(shift)
        yield from slips.other_opening(layout)
    # Half a turn has no overlap, and so fits any dirt. If it is the truth, the misfit is gross.
    if (
        slips.is_full_turn
        and ResidualStatistics(misfit, coarse.noise, coarse.signal).unexplained_fraction > POOR_FIT
    ):
        yield slips.span_times(0.5)


class _Slips:
    """The slips that take a search. `span` is that of the given angles, in degrees."""

    def __init__(self, coarse: Coarse, data: SliceProblem, misfit: float) -> None:
        self._coarse = coarse
        self._data = data
        self._misfit = misfit
        layout = data.layout
        views = coarse.views if layout is None else np.unique(layout.views)
        self.span = np.degrees(np.ptp(views)) * len(views) / max(len(views) - 1, 1)
        self.is_full_turn = self.span > 2 * _HALF_TURN
        self._to_middle = 0.0 if layout is None else (layout.offsets.size - 1) / 2 - _axis_cell(layout)

    def span_times(self, factor: float) -> Hypothesis:
        """An axis that was found with the wrong angles is wrong too, and may be far out. So may a fan's sense be."""
        coarse = self._coarse
        layout = self._data.layout
        starts = [coarse, coarse.with_axis(self._to_middle)] if abs(self._to_middle) > 1 else [coarse]
        if layout is not None and not layout.is_parallel:
            starts.append(replace(starts[-1], views=-coarse.views))
        misfit, best = min((start.with_span(factor).misfit(), i) for i, start in enumerate(starts))
        return self._of_span(factor, starts[best].with_span(factor).best_axis(misfit)[1])

    def shifted_axis(self, shift: float, left: float) -> Iterator[Hypothesis]:
        data = self._data
        layout = self._data.layout
        pitch = float(np.abs(self._coarse.per_cell[0]).mean())
        # With the axis near the detector's end, rays of less than a full turn no longer overlap.
        off_middle = 0.0 if layout is None else abs(shift - self._to_middle) / layout.offsets.size
        is_possible = off_middle < (0.5 if self.is_full_turn else 0.3)
        if not (is_possible and abs(shift) * pitch >= _LEAST_SHIFT * max(pitch, data.grid.pixel_size)):
            return
        if layout is None:
            words = f"with {shift * pitch:.3g} taken off every offset; check where the offsets count from"
            yield Hypothesis(left, words)
        else:
            given = _axis_cell(layout)
            better = _exactly(data, layout, given + shift, 0.5 * self._coarse.pixel / pitch)
            words = f"with the rotation axis near cell {better:.1f}, not {given:.1f}; check `center`"
            yield Hypothesis(left, words, OTHER_CENTER)

    def stretched_span(self, shift: float) -> Iterator[Hypothesis]:
        """Try other spans, about the given axis and about the one that fits best."""
        coarse = self._coarse
        span = self.span

        def stretched(change: float) -> float:
            if (1 + change) * span < min(span, _HALF_TURN):
                return self._misfit * (1 - change)
            return min(each.with_span(1 + change).misfit() for each in (coarse, coarse.with_axis(shift)))

        near = min(_STRETCHES, key=stretched)
        change, left = minimize_parabolic(lambda more: stretched(near + more), step=0.03, reach=0.1)
        # With the room that a cut-off object needs, half a turn fits too much to tell its span.
        if abs(near + change) * span > _LEAST_STRETCH and (coarse.room == _ROOM or self.is_full_turn):
            yield self._of_span(1 + near + change, left)

    def other_opening(self, layout: Layout) -> Iterator[Hypothesis]:
        coarse = self._coarse
        across = coarse.offsets / np.abs(coarse.offsets).max()

        def opened(more: float) -> float:
            return replace(coarse, tilts=coarse.tilts + more * across).misfit()

        opening, left = minimize_parabolic(opened, step=0.08, reach=0.7, at_zero=self._misfit)
        if abs(opening) > _LEAST_OPENING:
            words = (
                "as a fan beam; give"
                if layout.is_parallel
                else "with another opening of the fan; check the pitch,"
            )
            yield Hypothesis(left, f"{words} `source_to_axis` and `source_to_detector`")

    def _of_span(self, factor: float, left: float) -> Hypothesis:
        span = self.span
        better = factor * self.span
        told = (
            f"{better:.0f} degrees, not {span:.0f}"
            if better > _TOLD_SPAN
            else f"less than {span:.0f} degrees"
        )
        return Hypothesis(left, f"if the angles span {told}; check the angles", _use_span(better))


def _axis_cell(layout: Layout) -> float:
    nearest = int(np.argmin(np.abs(layout.offsets)))
    return float(nearest - layout.offsets[nearest] / np.gradient(layout.offsets)[nearest])


def _exactly(data: SliceProblem, layout: Layout, cell: float, doubt: float) -> float:
    """Return the axis by the views' centroids, which is more exact, if it lies within `doubt` of this cell."""
    axis = axis_from_centroids(data.values, layout.views) if layout.is_parallel else None
    return axis.cell if axis is not None and abs(axis.cell - cell) < doubt else cell
