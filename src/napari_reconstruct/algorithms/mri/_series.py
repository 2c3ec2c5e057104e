"""A scan of any number of frames, cut into items that can be solved one at a time."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..core import (
    Diagnostic,
    InputError,
    Progress,
    Result,
    announce,
    float_type,
    is_warning,
    make_note,
    make_warning,
    plain,
    span,
)
from ..inverse import Fit, in_turn, place_in_stack
from ._choice import likely_seconds, with_method
from ._consistency import POOR, about_the_fit, about_the_weight, about_weights
from ._frames import Frames, Index, as_trajectory, as_weights
from ._gaps import about_gaps, about_zeros
from ._one_frame import Seen, solved, uncertainty
from ._options import OF_EACH_FRAME, Options
from ._placed import Frame, Placed, Planner, require_room
from ._sharing import CALIBRATES, Sharing
from ._slips import about_spikes, about_the_array, about_the_image
from ._together import is_one_series, solved_together
from .encoding._encoding import encode
from .encoding._grid import GridSampling, middle_of
from .encoding._problem import MriProblem
from .preparation._centre import CentreFit
from .preparation._coils import Coils
from .preparation._maps import as_maps, root_sum_of_squares
from .preparation._mixing import mixed

_FOREIGN_COILS = make_warning(
    "coil-maps-inconsistent",
    "No one set of coil maps fits all frames, which have too many gaps for maps of their own: the object changes too "
    "fast, folds in at the edges, or they are slices. The images may have ghosts; give sensitivities.",
)
_UNPREDICTABLE = make_note(
    "validation-error-is-noise",
    "Held-back samples are largely noise, or detail that no other sample sees; their error is no fault.",
)
_WIDER = "The object is wider than the field of view, so a field twice as wide was reconstructed and cropped"
_FOR_EACH_FRAME = ("kspace", "uncertainty")  # the maps that depend on the samples
_ALARMING = 0.3  # a held-back error that a reader would take for a fault
_SPARSER = 0.88  # of the fullest frame's samples; one with fewer may need another method than fft


class Series:
    """An item is a frame, or all frames `along` the axis of time where those are reconstructed together.

    `kinds` say what the frames' axes count, where that is known: "slice", "time", or anything else.
    """

    def __init__(
        self,
        frames: Frames,
        options: Options,
        sensitivities: Any = None,
        noise: Any = None,
        kinds: tuple[str, ...] = (),
        planner: Planner | None = None,
    ) -> None:
        if options.spokes_per_frame:
            frames, kinds = (
                frames.cut(options.spokes_per_frame),
                (*(kinds or ("frame",) * len(frames.stack)), "time"),
            )
        kinds = kinds or ("frame",) * len(frames.stack)
        maps = (
            None
            if sensitivities is None
            else as_maps(sensitivities, frames.coils, frames.stack, frames.k.shape[-1])
        )
        if maps is not None and options.shape is None and not frames.grid:
            options = replace(options, shape=maps.shape[-frames.k.shape[-1] :])
        self.placed = Placed(
            frames, options, tuple(i for i, kind in enumerate(kinds) if kind == "slice"), planner
        )
        self.options, self.frames = self.placed.options, self.placed.frames
        self._is_real = frames.samples.dtype.kind != "c"
        self._sharing = Sharing(self.placed, maps, noise if options.whiten else None)
        timelike = ("other", "echo", "frame", "time")[0 if options.series == "together" else 2 :]
        axes = [i for kind in timelike for i, own in enumerate(kinds) if own == kind and frames.stack[i] > 1]
        self.along = axes[-1] if axes and is_one_series(self.placed, axes[-1]) else None
        if options.series == "together" and self.along is None:
            raise InputError(
                "There are no frames in time to take together; set `series` to auto, or give `spokes_per_frame`."
            )

    @classmethod
    def of(
        cls,
        samples: ArrayLike,
        trajectory: ArrayLike | None,
        weights: ArrayLike | None,
        options: Options,
        **more: Any,
    ) -> "Series":
        if trajectory is None:
            ndim = len(options.shape) if isinstance(options.shape, tuple | list) else None
            return cls(Frames.on_grid(samples, ndim), options, **more)
        k = as_trajectory(trajectory, options.shape)
        return cls(Frames.on_trajectory(samples, k, as_weights(weights, k.shape[:-1])), options, **more)

    @property
    def stack(self) -> tuple[int, ...]:
        """The sizes of the axes that count items."""
        return tuple(n for axis, n in enumerate(self.frames.stack) if axis != self.along)

    @property
    def middle(self) -> Index:
        """The item that automatic parameters are chosen on."""
        return tuple(i for axis, i in enumerate(self.placed.middle) if axis != self.along)

    def placing(self, options: Options) -> Options:
        """Return other options with the geometry of these frames."""
        ours = self.options
        return replace(options, shape=ours.shape, units=ours.units, fov=ours.fov, delay=ours.delay)

    def whole(self, progress: Progress, judge: bool = True) -> Result:
        """Return all frames. Automatic parameters are chosen on the middle item."""
        require_room(self.placed.planner.geometry.shape, self.frames.coils, math.prod(self.frames.stack))
        result = _in_turn(
            self.stack, functools.partial(self.item, judge=judge), self.options, progress, self.middle
        )
        maps = {name: self.arranged(array) for name, array in result.maps.items() if name in _FOR_EACH_FRAME}
        return replace(result, image=self.arranged(result.image), maps=result.maps | maps)

    def arranged(self, stacked: np.ndarray) -> np.ndarray:
        """Return an array of items with the frames' axes in their own order."""
        return stacked if self.along is None else np.moveaxis(stacked, len(self.stack), self.along)

    def item(self, index: Index, options: Options, progress: Progress, judge: bool = True) -> Result:
        """Return an item, with the parameters that the other items should get."""
        if self.along is None:
            result = self._frame(index, options, progress, judge)
        else:
            count = self.frames.stack[self.along]
            indices = [(*index[: self.along], t, *index[self.along :]) for t in range(count)]
            result = self._together(indices, options, progress, judge) or _in_turn(
                (count,),
                lambda t, options, report: self._frame(indices[t[0]], options, report, judge),
                options,
                progress,
                (self.placed.middle[self.along],),
            )
        dtype = np.result_type(result.image.dtype, float_type(self.frames.samples.dtype))
        notes = tuple(dict.fromkeys((*self.placed.notes, *result.notes)))
        return replace(result, image=result.image.astype(dtype, copy=False), notes=notes)

    def _frame(self, index: Index, asked: Options, progress: Progress, judge: bool) -> Result:
        frame, notes = self.placed.frame(index, asked.overscan), list[Diagnostic]()
        options = with_method(asked, frame.sampling, frame.samples, notes)
        announce("Examining the coils", likely_seconds(options, frame.sampling, len(frame.samples)))
        frame, test, options = self._surveyed([index], frame, options, notes, judge)
        coils = self._sharing.of_frame(index, frame, options, span(progress, 0, 0.05))
        samples, end = mixed(coils.mixing, frame.samples), 0.4 if options.uncertainty and judge else 1.0
        options = _rescaled(coils.noted_in(options), 1 / self.frames.unit)
        announce("Reconstructing")
        seen = solved(frame.planned, samples, coils, options, span(progress, 0.05, end), judge)
        method = seen.options.algorithm
        image, maps = coils.combined(seen.images, method), seen.maps
        if options.kspace:
            each = self._cropped(image[np.newaxis] if method.is_iterative else seen.images)
            maps["kspace"] = root_sum_of_squares(np.stack([_spectrum(part) for part in each]))
        if end < 1:
            announce("Mapping the uncertainty")
            errors = uncertainty(frame.planned, samples, coils, seen, span(progress, end, 1))
            maps["uncertainty"] = self._cropped(coils.on_scale_of_image(errors))
        notes += [*frame.notes, *coils.notes, *seen.notes]
        if test and judge:
            announce("Checking the fit")
            notes += self._about_samples(index, frame, test)
            notes += self._about_result(frame, test, seen, image, coils, any(map(is_warning, notes)))
        return self._result(self._cropped(image), seen.options, asked, seen.scores, maps, notes, test)

    def _together(
        self, indices: list[Index], asked: Options, progress: Progress, judge: bool
    ) -> Result | None:
        """Return None if the frames have no coils in common, as slices have not."""
        if "series" not in asked.algorithm.takes:
            return None
        assert self.along is not None
        middle, notes = indices[self.placed.middle[self.along]], list[Diagnostic]()
        near, options = self.placed.neighbours(middle), replace(asked, method="tv")
        pool, pooled_test, options = self._surveyed(
            near, self.placed.pooled(near, asked.overscan), options, notes, judge
        )
        is_measured = np.array([self.frames.peaks[index] > 0 for index in indices])
        if is_measured.sum() < 2 or not self.frames.peaks[middle]:
            return None
        indices = [index for index in indices if self.frames.peaks[index]]
        frames = [self.placed.frame(index, options.overscan) for index in indices]
        require_room(frames[0].sampling.shape, self.frames.coils, 10 * len(frames))
        announce(
            "Examining the coils",
            len(frames) * likely_seconds(options, frames[0].sampling, self.frames.coils),
        )
        coils, source, is_shared = self._sharing.of_series(middle, frames, options, span(progress, 0, 0.03))
        frame = frames[indices.index(middle)]
        if not is_shared and asked.series == "auto" and frame.sampling.full_radius >= CALIBRATES:
            return None
        notes += [*frame.notes, *coils.notes]
        options = _rescaled(coils.noted_in(options), 1 / self.frames.unit)
        image, options, scores, maps = solved_together(
            frames, coils, options, notes, span(progress, 0.03, 1), judge
        )
        maps = {name: self._cropped(array) for name, array in maps.items()}
        if options.kspace:
            maps["kspace"] = np.stack([_spectrum(part) for part in self._cropped(image)])
        test = CentreFit(frame.sampling, frame.samples) if judge else None
        if test and pooled_test:
            # Pooled frames disagree wherever the object changes, so they are asked only if nothing else can tell.
            if not is_shared or self.frames.coils == 1:
                found = about_the_fit(pool.sampling, pooled_test)
                notes += [
                    warning for warning in found if not is_shared or warning.code == "poor-fit-explained"
                ]
            notes += [_FOREIGN_COILS] * (not is_shared) + self._about_samples(middle, frame, test)
            notes += about_gaps(
                source.sampling, source.samples, options.algorithm, image[len(image) // 2], coils
            )
        if not is_measured.all():
            notes.append(
                make_note(
                    "empty-frames", f"{np.sum(~is_measured)} of the frames have no samples, and stay blank."
                )
            )
            image = _with_blanks(image, is_measured)
            maps = {name: _with_blanks(array, is_measured) for name, array in maps.items()}
        return self._result(self._cropped(image), options, asked, scores, maps, notes, test)

    def _surveyed(
        self, indices: list[Index], frame: Frame, options: Options, notes: list[Diagnostic], judge: bool
    ) -> tuple[Frame, CentreFit | None, Options]:
        """Fit the centre of k-space, and widen the field where the object needs that. One pass loses nothing by it."""
        may_widen = options.overscan is None and options.algorithm.is_iterative and not self._sharing.has_maps
        may_widen &= not isinstance(frame.sampling, GridSampling)
        test = CentreFit(frame.sampling, frame.samples) if judge or may_widen else None
        if test and may_widen and test.needs_wider_field():
            require_room(self.placed.planner.working_shape(2.0), self.frames.coils, 1)
            wider = self.placed.pooled(indices, 2.0)
            if (wider_test := CentreFit(wider.sampling, wider.samples)).fit.share < POOR:
                notes.append(
                    make_note("field-of-view-widened", f"{_WIDER}.")
                    if options.fov
                    else make_warning("field-of-view-widened", f"{_WIDER}; check `shape` and `units`.")
                )
                return wider, wider_test, replace(options, overscan=2.0)
        return frame, test, options

    def _about_samples(self, index: Index, frame: Frame, test: CentreFit) -> list[Diagnostic]:
        sampling = frame.sampling
        if not frame.samples.any():
            return []
        warnings = about_spikes(sampling, test.samples, index) or about_the_fit(sampling, test)
        if self.frames.grid and isinstance(sampling, GridSampling) and place_in_stack().is_first:
            warnings = warnings or about_the_array(sampling, frame.samples, self._is_real)
        return warnings + about_zeros(sampling, frame.samples)

    def _about_result(
        self, frame: Frame, test: CentreFit, seen: Seen, image: np.ndarray, coils: Coils, is_doubted: bool
    ) -> list[Diagnostic]:
        sampling, options, warnings = frame.sampling, seen.options, []
        if place_in_stack().is_first or options.method not in frame.planned.judged:
            frame.planned.judged.add(options.method)
            used = coils if options.algorithm.is_iterative else None
            warnings = about_gaps(sampling, frame.samples, options.algorithm, image, used)
        if warnings or is_doubted or not frame.samples.any():
            return warnings
        if options.algorithm.is_nonlinear and coils.maps is not None:
            problem = MriProblem.of(encode(sampling, coils.maps), mixed(coils.mixing, frame.samples))
            warnings = about_the_weight(problem, seen.scores["residual"])
        if place_in_stack().is_first and isinstance(sampling, GridSampling):
            return warnings or about_the_image(sampling, test.samples, image)
        weights = (
            frame.planned.weights
            if options.algorithm.obeys("density") and options.density == "auto"
            else None
        )
        if place_in_stack().is_first and weights is not None:
            return about_weights(sampling, test.samples, weights)
        return warnings

    def _result(
        self,
        image: np.ndarray,
        chosen: Options,
        asked: Options,
        scores: dict[str, float],
        maps: dict[str, np.ndarray],
        notes: list[Diagnostic],
        test: CentreFit | None,
    ) -> Result:
        """Put back the samples' scale, and leave open what other frames have to choose for themselves."""
        unit = self.frames.unit
        parameters = dict(vars(_rescaled(chosen, unit)))
        frames = math.prod(image.shape[: -len(self.placed.planner.geometry.shape)])
        if math.prod(self.frames.stack) > frames:
            parameters |= {name: getattr(asked, name) for name in OF_EACH_FRAME}
            if asked.support == "auto":
                parameters["support"] = "auto"
            if (
                asked.algorithm.is_automatic
                and chosen.algorithm.takes == ("grid",)
                and self._has_sparser_frames
            ):
                parameters["method"] = asked.method
        maps = {
            name: array * np.float32(unit) if name in _FOR_EACH_FRAME else array
            for name, array in maps.items()
        }
        if scores.get("held_back_error", 0) > _ALARMING and not any(map(is_warning, notes)):
            notes.append(_UNPREDICTABLE)
        fit = None if test is None else Fit(*(unit * size for size in test.fit))
        return Result(image * np.float32(unit), plain(parameters), scores, maps, tuple(notes), fit)

    def _cropped(self, images: np.ndarray) -> np.ndarray:
        return middle_of(images, self.placed.planner.geometry.shape)

    @functools.cached_property
    def _has_sparser_frames(self) -> bool:
        counts = [self.frames.values(index)[1].sum() for index in np.ndindex(self.frames.stack)]
        return bool(min(counts) < _SPARSER * max(counts))


def _rescaled(options: Options, factor: float) -> Options:
    weights: dict[str, Any] = {
        name: (weight := getattr(options, name)) and weight * factor
        for name in ("regularization", "time_weight")
    }
    return replace(options, **weights)


def _with_blanks(frames: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    """Return the measured frames in their places, with zeros between."""
    return frames[np.cumsum(is_measured) - 1] * is_measured.reshape(-1, *[1] * (frames.ndim - 1))


def _spectrum(image: np.ndarray) -> np.ndarray:
    return np.abs(fft.fftshift(fft.fftn(image))).astype(np.float32)


def _in_turn(
    stack: tuple[int, ...],
    solve: Callable[[Index, Options, Progress], Result],
    options: Options,
    progress: Progress,
    middle: Index,
) -> Result:
    indices = [middle, *(index for index in np.ndindex(stack) if index != middle)]
    return in_turn(stack, indices, solve, options, "frame", _FOR_EACH_FRAME, progress)
