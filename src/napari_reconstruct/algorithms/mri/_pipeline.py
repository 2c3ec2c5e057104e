"""MRI's one pipeline: choose the method and the field of view, calibrate the coils, solve, and check.

It takes one frame, or all frames of a time series at once.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ..core import (
    Index,
    Notes,
    Partition,
    Progress,
    Result,
    announce_stage,
    float_type,
    is_warning,
    make_note,
    make_warning,
    subprogress,
    to_json_types,
)
from ..inverse import ResidualStatistics, Solution, solve_stack
from ._coil_calibration import calibrate_frame, calibrate_series
from ._constants import POOR_FIT_FRACTION, SELF_CALIBRATION_RADIUS
from ._data import Frame, KSpaceData
from ._diagnostics import check_frame, check_series
from ._method_choice import choose_method, estimate_frame_seconds
from ._one_frame import reconstruct_frame
from ._options import MriOptions
from ._temporal_tv import reconstruct_series
from ._trajectory import require_matrix_memory
from ._undersampling_checks import check_undersampling
from .encoding._sampling import GridSampling
from .preparation._kspace_center import KSpaceCenterFit
from .preparation._sensitivity_maps import root_sum_of_squares

_UNPREDICTABLE = make_note(
    "validation-error-is-noise",
    "Held-back samples are largely noise, or detail that no other sample sees; their error is no fault.",
)
_WIDER = "The object is wider than the field of view, so a field twice as wide was reconstructed and cropped"
_FOR_EACH_FRAME = ("kspace", "uncertainty")  # the maps that depend on the samples
_OF_EACH_FRAME = (
    "overscan",
    "calibration",
    "sets",
    "virtual_coils",
)  # options that describe its object or coils
_ALARMING = 0.3  # a held-back error that a reader would take for a fault
_SPARSER = 0.88  # of the fullest frame's samples; one with fewer may need another method than fft


def reconstruct_scan(data: KSpaceData, progress: Progress, check: bool = True) -> Result:
    """Return all frames. Automatic parameters are chosen on the middle item."""
    require_matrix_memory(data.trajectory.shape, data.coils, math.prod(data.stack))
    solve = functools.partial(reconstruct_item, data, check=check)
    items, middle = Partition.of_stack(data.without_time(data.stack), "frame"), data.without_time(data.middle)
    result = solve_stack(items, middle, solve, data.options, _FOR_EACH_FRAME, progress)
    maps = {name: data.arrange(array) for name, array in result.maps.items() if name in _FOR_EACH_FRAME}
    return replace(result, image=data.arrange(result.image), maps=result.maps | maps)


def reconstruct_item(
    data: KSpaceData, item: Index, options: MriOptions, progress: Progress, check: bool = True
) -> Result:
    """Return a frame or a series, with the parameters that the other items should get."""
    ours, axis = data.options, data.time_axis
    options = replace(options, shape=ours.shape, units=ours.units, fov=ours.fov, delay=ours.delay)
    indices = [item] if axis is None else [(*item[:axis], t, *item[axis:]) for t in range(data.stack[axis])]
    result = _reconstruct(data, indices, options, progress, check)
    if result is None:
        assert axis is not None
        result = solve_stack(
            Partition.of_stack([len(indices)], "frame"),
            (data.middle[axis],),
            lambda t, options, report: _reconstruct(data, [indices[t[0]]], options, report, check),
            options,
            _FOR_EACH_FRAME,
            progress,
        )
    dtype = np.result_type(result.image.dtype, float_type(data.samples.dtype))
    notes = tuple(dict.fromkeys((*data.notes, *result.notes)))
    return replace(result, image=result.image.astype(dtype, copy=False), notes=notes)


def _reconstruct(
    data: KSpaceData, indices: list[Index], asked: MriOptions, progress: Progress, check: bool
) -> Result | None:
    """Return None for frames that are no series after all: they have no coils in common, as slices have not."""
    is_series, notes = len(indices) > 1, Notes()
    middle = indices[data.middle[data.time_axis or 0]] if is_series else indices[0]
    measured = [index for index in indices if data.peaks[index]] if is_series else indices
    if is_series and (len(measured) < 2 or middle not in measured or "series" not in asked.algorithm.takes):
        return None

    near = data.list_neighbors(middle) if is_series else indices
    pool = data.pool(near, asked.overscan)
    options = (
        replace(asked, method="tv") if is_series else choose_method(asked, pool.sampling, pool.samples, notes)
    )
    announce_stage(
        "Examining the coils",
        len(measured) / len(near) * estimate_frame_seconds(options, pool.sampling, data.coils),
    )
    pool, centre_fit, options = _choose_field_of_view(data, near, pool, options, notes, check)
    frames = [data.frame(index, options.overscan) for index in measured] if is_series else [pool]
    frame = frames[measured.index(middle)]

    if is_series:
        require_matrix_memory(frame.sampling.shape, data.coils, 10 * len(frames))
        coils, source, is_shared = calibrate_series(
            data, middle, frames, options, subprogress(progress, 0, 0.05)
        )
        if (
            not is_shared
            and asked.series == "auto"
            and frame.sampling.fully_sampled_radius >= SELF_CALIBRATION_RADIUS
        ):
            return None
    else:
        coils = calibrate_frame(data, middle, frame, options, subprogress(progress, 0, 0.05))
    notes += [*frame.notes, *coils.notes]

    options = _rescale_weights(coils.record_choices(options), 1 / data.scale)
    solve = reconstruct_series if is_series else reconstruct_frame
    solution = solve(frames, coils, options, subprogress(progress, 0.05, 1), check)
    notes += solution.notes

    if centre_fit and check:
        announce_stage("Checking the fit")
        if is_series:
            pooled_fit, centre_fit = centre_fit, KSpaceCenterFit(frame.sampling, frame.samples)
            notes += check_series(data, middle, frame, centre_fit, pool, pooled_fit, is_shared)
            image = solution.image[len(frames) // 2]
            notes += check_undersampling(source.sampling, source.samples, options.algorithm, image, coils)
        else:
            notes += check_frame(
                data, middle, frame, centre_fit, coils, solution, any(map(is_warning, notes))
            )
    solution.notes = notes
    return _make_result(data, solution, asked, np.array([index in measured for index in indices]), centre_fit)


def _choose_field_of_view(
    data: KSpaceData,
    indices: list[Index],
    frame: Frame,
    options: MriOptions,
    notes: Notes,
    check: bool,
) -> tuple[Frame, KSpaceCenterFit | None, MriOptions]:
    """Fit the centre of k-space, and widen the field where the object needs that. One pass loses nothing by it."""
    is_open = options.overscan is None and options.algorithm.is_iterative and data.sensitivities is None
    may_widen = is_open and not isinstance(frame.sampling, GridSampling)
    centre_fit = KSpaceCenterFit(frame.sampling, frame.samples) if check or may_widen else None
    if centre_fit and may_widen and centre_fit.needs_wider_fov():
        require_matrix_memory(data.trajectory.working_shape(2.0), data.coils, 1)
        wider = data.pool(indices, 2.0)
        if (
            wider_fit := KSpaceCenterFit(wider.sampling, wider.samples)
        ).fit.unexplained_fraction < POOR_FIT_FRACTION:
            notes.append(
                make_note("field-of-view-widened", f"{_WIDER}.")
                if options.fov
                else make_warning("field-of-view-widened", f"{_WIDER}; check `shape` and `units`.")
            )
            return wider, wider_fit, replace(options, overscan=2.0)
    return frame, centre_fit, options


def _make_result(
    data: KSpaceData,
    solution: Solution,
    asked: MriOptions,
    is_measured: np.ndarray,
    centre_fit: KSpaceCenterFit | None,
) -> Result:
    """Crop the field, put back the samples' scale, and leave frames without samples blank."""
    maps, notes, unit = dict(solution.maps), solution.notes, np.float32(data.scale)
    arrays = {"": solution.image} | {name: maps.pop(name) for name in _FOR_EACH_FRAME if name in maps}
    arrays = {name: unit * data.crop(array) for name, array in arrays.items()}
    if "kspace" in arrays:  # so far the images whose spectrum it is, along a first axis
        axes = range(-data.trajectory.ndim, 0)
        spectra = np.abs(fft.fftshift(fft.fftn(data.crop(solution.maps["kspace"]), axes=axes), axes))
        arrays["kspace"] = unit * root_sum_of_squares(spectra.astype(np.float32))
    if not is_measured.all():
        notes.note("empty-frames", f"{np.sum(~is_measured)} of the frames have no samples, and stay blank.")
        blanks = is_measured.reshape(-1, *[1] * data.trajectory.ndim)
        arrays = {name: array[np.cumsum(is_measured) - 1] * blanks for name, array in arrays.items()}
    if solution.scores.get("held_back_error", 0) > _ALARMING and not any(map(is_warning, notes)):
        notes.append(_UNPREDICTABLE)
    chosen = _rescale_weights(solution.options, data.scale)
    if math.prod(data.stack) > len(is_measured):
        chosen = _reopen(data, chosen, asked)
    fit = (
        None
        if centre_fit is None
        else ResidualStatistics(*(data.scale * size for size in centre_fit.statistics))
    )
    return Result(
        arrays.pop(""), to_json_types(vars(chosen)), solution.scores, maps | arrays, tuple(notes), fit
    )


def _reopen(data: KSpaceData, chosen: MriOptions, asked: MriOptions) -> MriOptions:
    """Leave open what the other frames have to choose for themselves."""
    chosen = replace(chosen, **{name: getattr(asked, name) for name in _OF_EACH_FRAME})
    if asked.support == "auto":
        chosen = replace(chosen, support="auto")
    if asked.algorithm.is_automatic and chosen.algorithm.takes == ("grid",):
        counts = data.cache.get(
            ("counts",), lambda: [data.read_samples(i)[1].sum() for i in np.ndindex(data.stack)]
        )
        if min(counts) < _SPARSER * max(counts):
            return replace(chosen, method=asked.method)
    return chosen


def _rescale_weights(options: MriOptions, factor: float) -> MriOptions:
    weights: dict[str, Any] = {
        name: (weight := getattr(options, name)) and weight * factor
        for name in ("regularization", "time_weight")
    }
    return replace(options, **weights)
