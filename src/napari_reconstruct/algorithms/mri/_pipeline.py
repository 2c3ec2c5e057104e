"""The MRI pipeline: choose the method and the field of view, calibrate the coils, solve, and check.

It takes one item at a time: a single frame, or all frames of a time series.
"""

import functools
import math
from dataclasses import replace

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
    subprogress,
    to_json_types,
)
from ..inverse import ResidualStatistics, Solution, solve_stack
from ._constants import (
    ALARMING_VALIDATION_ERROR,
    POOR_FIT_FRACTION,
    SELF_CALIBRATION_RADIUS,
    SPARSER_FRAME_FRACTION,
)
from ._data import Frame, KSpaceData
from ._diagnostics import check_frame, check_series
from ._map_sharing import calibrate_frame, calibrate_series
from ._method_choice import choose_method, estimate_frame_seconds
from ._one_frame import reconstruct_frame
from ._options import MriOptions
from ._temporal_tv import reconstruct_series
from ._trajectory import require_matrix_memory
from ._undersampling_checks import check_undersampling
from .encoding._sampling import GridSampling
from .preparation._kspace_center import KSpaceCenterFit
from .preparation._sensitivity_maps import root_sum_of_squares

_NOISY_VALIDATION_NOTE = make_note(
    "validation-error-is-noise",
    "The cross-validation error is high because the held-out samples are mostly noise, or detail that no other "
    "sample measures; it does not indicate a fault in the image.",
)
_PER_FRAME_MAPS = ("kspace", "uncertainty")  # the maps that depend on the samples
# The options that describe a frame's object or coils.
_PER_FRAME_OPTIONS = ("overscan", "calibration", "sets", "virtual_coils")


def reconstruct_scan(data: KSpaceData, progress: Progress, check: bool = True) -> Result:
    """Return all frames. Automatic parameters are chosen on the middle item."""
    require_matrix_memory(data.trajectory.shape, data.coils, math.prod(data.stack))
    solve = functools.partial(reconstruct_item, data, check=check)
    items = Partition.of_stack(data.without_time(data.stack), "frame")
    middle = data.without_time(data.middle)
    result = solve_stack(items, middle, solve, data.options, _PER_FRAME_MAPS, progress)
    maps = {name: data.arrange(array) for name, array in result.maps.items() if name in _PER_FRAME_MAPS}
    return replace(result, image=data.arrange(result.image), maps=result.maps | maps)


def reconstruct_item(
    data: KSpaceData, item: Index, options: MriOptions, progress: Progress, check: bool = True
) -> Result:
    """Return a frame or a series, with the parameters that the other items should get."""
    resolved = data.options
    options = replace(
        options, shape=resolved.shape, units=resolved.units, fov=resolved.fov, delay=resolved.delay
    )
    if (axis := data.time_axis) is None:
        result = _reconstruct_single(data, item, options, progress, check)
    else:
        indices = [(*item[:axis], t, *item[axis:]) for t in range(data.stack[axis])]
        middle = data.middle[axis]
        result = _reconstruct_jointly(
            data, indices, indices[middle], options, progress, check
        ) or solve_stack(
            Partition.of_stack([len(indices)], "frame"),
            (middle,),
            lambda t, options, report: _reconstruct_single(data, indices[t[0]], options, report, check),
            options,
            _PER_FRAME_MAPS,
            progress,
        )
    dtype = np.result_type(result.image.dtype, float_type(data.samples.dtype))
    notes = tuple(dict.fromkeys((*data.notes, *result.notes)))
    return replace(result, image=result.image.astype(dtype, copy=False), notes=notes)


def _reconstruct_single(
    data: KSpaceData, index: Index, requested: MriOptions, progress: Progress, check: bool
) -> Result:
    notes = Notes()
    frame = data.frame(index, requested.overscan)
    options = choose_method(requested, frame.sampling, frame.samples, notes)
    announce_stage("Calibrating the coils", estimate_frame_seconds(options, frame.sampling, data.coils))
    frame, center_fit, options = _choose_field_of_view(data, [index], frame, options, notes, check)

    coils = calibrate_frame(data, index, frame, options, subprogress(progress, 0, 0.05))
    notes += [*frame.notes, *coils.notes]

    options = _rescale_weights(coils.record_choices(options), 1 / data.scale)
    solution = reconstruct_frame(frame, coils, options, subprogress(progress, 0.05, 1), check)
    notes += solution.notes

    if center_fit and check:
        announce_stage("Checking the fit")
        notes += check_frame(data, index, frame, center_fit, coils, solution, any(map(is_warning, notes)))
    solution.notes = notes
    return _make_result(data, solution, requested, np.array([True]), center_fit)


def _reconstruct_jointly(
    data: KSpaceData,
    indices: list[Index],
    middle: Index,
    requested: MriOptions,
    progress: Progress,
    check: bool,
) -> Result | None:
    """Return a time series, or None for frames that are no series after all, such as slices, which share no maps."""
    measured = [index for index in indices if data.peaks[index]]
    if len(measured) < 2 or middle not in measured or "series" not in requested.algorithm.takes:
        return None
    notes = Notes()
    neighbors = data.list_neighbors(middle)
    pool = data.pool(neighbors, requested.overscan)
    options = replace(requested, method="tv")
    seconds = len(measured) / len(neighbors) * estimate_frame_seconds(options, pool.sampling, data.coils)
    announce_stage("Calibrating the coils", seconds)
    pool, center_fit, options = _choose_field_of_view(data, neighbors, pool, options, notes, check)
    frames = [data.frame(index, options.overscan) for index in measured]
    frame = frames[measured.index(middle)]
    require_matrix_memory(frame.sampling.shape, data.coils, 10 * len(frames))

    coils, source, maps_fit_all = calibrate_series(
        data, middle, frames, options, subprogress(progress, 0, 0.05)
    )
    if (
        not maps_fit_all
        and requested.series == "auto"
        and frame.sampling.fully_sampled_radius >= SELF_CALIBRATION_RADIUS
    ):
        return None
    notes += [*frame.notes, *coils.notes]

    options = _rescale_weights(coils.record_choices(options), 1 / data.scale)
    solution = reconstruct_series(frames, coils, options, subprogress(progress, 0.05, 1), check)
    notes += solution.notes

    if center_fit and check:
        announce_stage("Checking the fit")
        pooled_fit = center_fit
        center_fit = KSpaceCenterFit(frame.sampling, frame.samples)
        notes += check_series(data, middle, frame, center_fit, pool, pooled_fit, maps_fit_all)
        image = solution.image[len(frames) // 2]
        notes += check_undersampling(source.sampling, source.samples, options.algorithm, image, coils)
    solution.notes = notes
    return _make_result(
        data, solution, requested, np.array([index in measured for index in indices]), center_fit
    )


def _choose_field_of_view(
    data: KSpaceData, indices: list[Index], frame: Frame, options: MriOptions, notes: Notes, check: bool
) -> tuple[Frame, KSpaceCenterFit | None, MriOptions]:
    """Fit the center of k-space, and double the field of view if the object needs that.

    Only iterative methods do so; a direct method loses nothing by a narrow field.
    """
    may_widen = (
        options.overscan is None
        and options.algorithm.is_iterative
        and data.sensitivities is None
        and not isinstance(frame.sampling, GridSampling)
    )
    center_fit = KSpaceCenterFit(frame.sampling, frame.samples) if check or may_widen else None
    if center_fit and may_widen and center_fit.needs_wider_fov():
        require_matrix_memory(data.trajectory.working_shape(2.0), data.coils, 1)
        wider = data.pool(indices, 2.0)
        wider_fit = KSpaceCenterFit(wider.sampling, wider.samples)
        if wider_fit.statistics.unexplained_fraction < POOR_FIT_FRACTION:
            text = "The object is wider than the field of view, so a field twice as wide was reconstructed and cropped"
            if options.fov:
                notes.note("field-of-view-widened", f"{text}.")
            else:
                notes.warn("field-of-view-widened", f"{text}; check `shape` and `units`.")
            return wider, wider_fit, replace(options, overscan=2.0)
    return frame, center_fit, options


def _make_result(
    data: KSpaceData,
    solution: Solution,
    requested: MriOptions,
    is_measured: np.ndarray,
    center_fit: KSpaceCenterFit | None,
) -> Result:
    """Crop to the field of view, restore the samples' scale, and leave frames without samples blank."""
    notes = solution.notes
    image = _restore_image(data, solution.image, is_measured)
    maps = {name: array for name, array in solution.maps.items() if name not in _PER_FRAME_MAPS}
    if "kspace" in solution.maps:  # so far it holds the images whose spectrum is wanted, along a first axis
        axes = range(-data.trajectory.ndim, 0)
        spectra = np.abs(fft.fftshift(fft.fftn(data.crop(solution.maps["kspace"]), axes=axes), axes))
        maps["kspace"] = _restore_image(data, root_sum_of_squares(spectra.astype(np.float32)), is_measured)
    if "uncertainty" in solution.maps:
        maps["uncertainty"] = _restore_image(data, solution.maps["uncertainty"], is_measured)

    if not is_measured.all():
        notes.note("empty-frames", f"{np.sum(~is_measured)} of the frames have no samples, and stay blank.")
    if solution.scores.get("held_back_error", 0) > ALARMING_VALIDATION_ERROR and not any(
        map(is_warning, notes)
    ):
        notes.append(_NOISY_VALIDATION_NOTE)

    chosen = _rescale_weights(solution.options, data.scale)
    if math.prod(data.stack) > len(is_measured):
        chosen = _reset_per_frame_options(data, chosen, requested)
    fit = None
    if center_fit is not None:
        fit = ResidualStatistics(*(data.scale * value for value in center_fit.statistics))
    return Result(image, to_json_types(vars(chosen)), solution.scores, maps, tuple(notes), fit)


def _restore_image(data: KSpaceData, image: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    """Return an image or map cropped, on the samples' scale, and with blanks for the frames that were not measured."""
    image = np.float32(data.scale) * data.crop(image)
    if is_measured.all():
        return image
    return image[np.cumsum(is_measured) - 1] * is_measured.reshape(-1, *[1] * data.trajectory.ndim)


def _reset_per_frame_options(data: KSpaceData, chosen: MriOptions, requested: MriOptions) -> MriOptions:
    """Return the options with those reset that the other frames must choose for themselves."""
    chosen = replace(chosen, **{name: getattr(requested, name) for name in _PER_FRAME_OPTIONS})
    if requested.support == "auto":
        chosen = replace(chosen, support="auto")
    if requested.algorithm.is_automatic and chosen.algorithm.takes == ("grid",):
        counts = data.cache.get(
            ("counts",), lambda: [data.read_samples(i)[1].sum() for i in np.ndindex(data.stack)]
        )
        if min(counts) < SPARSER_FRAME_FRACTION * max(counts):
            return replace(chosen, method=requested.method)
    return chosen


def _rescale_weights(options: MriOptions, factor: float) -> MriOptions:
    """Scale the penalty weights, which are in the image's unit. None and 0 stay as they are."""
    return replace(
        options,
        regularization=options.regularization and options.regularization * factor,
        time_weight=options.time_weight and options.time_weight * factor,
    )
