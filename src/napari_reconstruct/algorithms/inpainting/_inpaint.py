"""`inpaint`, and the ranking of its methods by hold-out validation."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    ChannelAxis,
    InputError,
    Notes,
    Option,
    Progress,
    Result,
    Spacing,
    announce_stage,
    as_numbers,
    channels_first,
    find_missing_pixels,
    float_type,
    load_code,
    operation,
    options_in,
    per_axis,
    require_memory,
    restore_channels,
    stage,
    subprogress,
)
from ..inverse import choose, rank_methods, relative_error
from ._constants import MAX_WINDOW_IN_VOLUME, MIN_ERROR_REDUCTION, SECONDS_PER_PIXEL
from ._masked_image import cast_clipped, choose_holdout_pixels
from ._options import METHODS, InpaintingOptions

if TYPE_CHECKING:
    from ._cross_validation import InpaintingScore, InpaintingValidation
    from ._regions import HoleRegion
    from ._saturation import ExtrapolatedPeaks

ALL_MISSING = "Every pixel is masked or NaN, which leaves nothing to fill from; check the mask's polarity."
_PROGRESS_AFTER_PEAKS = 0.05
_PROGRESS_AFTER_VALIDATION = 0.3


@operation
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: Annotated[str, METHODS.make_option()] = "auto",
    kernel: Annotated[
        Literal["thin_plate", "cubic", "linear", "gaussian", "multiquadric", "wendland"],
        Option("The radial basis function that is fitted in each window.", only=METHODS.obeying("kernel")),
    ] = "thin_plate",
    window: Annotated[
        int | None,
        Option(
            "The window's width, an odd number: 5 by default, and 3 in a volume.",
            minimum=3,
            maximum=15,
            only=METHODS.obeying("window"),
            unit="pixels",
        ),
    ] = None,
    min_known: Annotated[
        int,
        Option(
            "A pixel is filled only once its window holds this many known pixels.",
            minimum=1,
            only=METHODS.obeying("min_known"),
            advanced=True,
            label="Least known",
        ),
    ] = 6,
    scan: Annotated[
        Literal["two-sided", "one-sided"],
        Option(
            "Fill each gap in a row from both its ends, or from the left.",
            only=METHODS.obeying("scan"),
            advanced=True,
        ),
    ] = "two-sided",
    uncertainty: Annotated[
        bool, Option("Also map the expected error of each filled pixel.", label="Uncertainty map")
    ] = False,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
) -> Result:
    """Fill the masked and NaN pixels of an image or a volume.

    What lies under the mask is ignored, unless it is flat at the image's highest value and the surroundings rise
    to it. That is a clipped peak, and is filled at or above that value.

    Parameters
    ----------
    image : array_like
        Of up to three axes, besides that of the channels.
    mask : array_like, optional
        True for the pixels to fill, with or without the channel axis. `find_mask` makes one.

    Returns
    -------
    Result
        The image has the input's dtype, and its other pixels unchanged. For `auto`, and with an uncertainty
        map, ``scores["held_back_error"]`` is the root mean square error on held-out known pixels.
        Clipped peaks count in it with the error of their extrapolation.

    References
    ----------
    `window` is from [1]_, and `texture` searches as [2]_ does.
    All are described under "Inpainting" in docs/methods.md.

    .. [1] K. Uhlir, V. Skala, "Reconstruction of Damaged Images Using Radial Basis Functions".
    .. [2] C. Barnes, E. Shechtman, A. Finkelstein, D. B. Goldman, "PatchMatch: a randomized correspondence
       algorithm for structural image editing", ACM Transactions on Graphics 28(3), 2009.
       :doi:`10.1145/1531326.1531330`

    Examples
    --------
    >>> inpaint(np.array([[1, 2, 3], [2, 99, 4], [3, 4, 5]]), [[0, 0, 0], [0, 1, 0], [0, 0, 0]]).image[1]
    array([2, 3, 4])
    """
    options = InpaintingOptions(**options_in(inpaint, locals()))
    from ._cross_validation import InpaintingValidation
    from ._regions import check_hole_depth, find_regions
    from ._saturation import extrapolate_peaks

    requested = options.algorithm
    given = as_numbers(image, "the image")
    channels = channels_first(given, channel_axis)
    damaged = _as_volume(channels, mask, options)
    options = _resolve_window(options, damaged.holes.shape)
    peaks = extrapolate_peaks(
        damaged.values, damaged.unknown, damaged.spacing, subprogress(progress, 0, _PROGRESS_AFTER_PEAKS)
    )
    if peaks.indices.size:
        damaged = _DamagedVolume.from_values(peaks.image, peaks.unknown, damaged.spacing)
    source, _, holes, relative_spacing = damaged
    regions = find_regions(holes, requested.context)
    _require_region_memory(regions, len(channels), requested.plane_bytes)
    notes = Notes()
    if not regions and not peaks.indices.size:
        notes.note("empty-mask", "The mask is empty and no pixel is NaN, so nothing was filled.")

    announce_stage("Filling", SECONDS_PER_PIXEL * np.count_nonzero(holes) * requested.cost)
    needs_validation = requested.is_automatic or uncertainty
    scores = {}
    error_scale = 1.0
    start = _PROGRESS_AFTER_PEAKS
    if needs_validation and (validation := InpaintingValidation(source, holes, regions, relative_spacing)):
        report = stage("Validating on held-out pixels", progress, start, _PROGRESS_AFTER_VALIDATION)
        options, score = _choose_method(validation, options, notes, report)
        scores["held_back_error"] = score.error
        error_scale = score.error_scale
        start = _PROGRESS_AFTER_VALIDATION
    elif requested.is_automatic:
        options = replace(options, method="steered")

    result, maps = _fill_regions(
        damaged, regions, options, error_scale, stage(f"Filling by {options.method}", progress, start, 1)
    )
    if peaks.indices.size and needs_validation:
        _add_peak_errors(peaks, holes, scores, maps)
    if requested.notes:
        notes += load_code(requested.notes)(holes, regions)
    dtype = image.dtype if isinstance(image, np.ndarray) else given.dtype
    return Result(
        restore_channels(result.reshape(channels.shape), channel_axis).astype(dtype, order="C", copy=False),
        asdict(options),
        scores,
        {name: array.reshape(channels.shape[1:]) for name, array in maps.items()},
        (*notes, *peaks.notes, *check_hole_depth(source, holes, relative_spacing)),
    )


class _DamagedVolume(NamedTuple):
    """Values of the axes (channel, z, y, x), which of them are unknown, and the pixels where any channel is.

    `spacing` is the voxel size along each axis, relative to the smallest.
    """

    values: np.ndarray
    unknown: np.ndarray
    holes: np.ndarray
    spacing: np.ndarray

    @classmethod
    def from_values(cls, values: np.ndarray, unknown: np.ndarray, spacing: np.ndarray) -> "_DamagedVolume":
        holes = unknown[0] if len(unknown) == 1 else np.asarray(unknown.any(axis=0))
        return cls(values, unknown, holes, spacing)


def _as_volume(channels: np.ndarray, mask: ArrayLike | None, options: InpaintingOptions) -> _DamagedVolume:
    """Return the checked image and mask as a volume, with singleton axes added in front."""
    if channels.ndim > 4:
        raise InputError(
            f"The image has {channels.ndim - 1} axes; fill it a 2D or 3D slice at a time, or name its `channel_axis`."
        )
    require_memory(channels.nbytes + 3 * channels.size, "Inpainting", "work slice by slice")
    unknown = find_missing_pixels(channels, mask, options.channel_axis)
    added = 4 - channels.ndim
    shape = (len(channels), *(1,) * added, *channels.shape[1:])
    spacing = np.array((np.inf,) * added + per_axis(options.spacing or 1.0, channels.ndim - 1, "spacing"))
    spacing = np.where(np.array(shape[1:]) > 1, spacing, np.inf)  # an axis of one entry is never the finest
    spacing = np.nan_to_num(spacing / np.nan_to_num(spacing.min(), posinf=1), posinf=1)
    damaged = _DamagedVolume.from_values(channels.reshape(shape), unknown.reshape(shape), spacing)
    if damaged.holes.all():
        raise InputError(ALL_MISSING)
    return damaged


def _resolve_window(options: InpaintingOptions, shape: tuple[int, ...]) -> InpaintingOptions:
    """Return the options with the default window filled in, or refuse one that is even or too wide."""
    is_volume = min(shape) > 1
    window = options.window or (3 if is_volume else 5)
    if window % 2 == 0 or (is_volume and window > MAX_WINDOW_IN_VOLUME):
        raise InputError(
            f"`window` is {window}; give an odd number, at most {MAX_WINDOW_IN_VOLUME} for a volume."
        )
    return replace(options, window=window)


def _require_region_memory(regions: "list[HoleRegion]", channels: int, plane_bytes: int) -> None:
    """Refuse a fill whose largest region does not fit in memory."""
    needed = max((region.own_holes.size for region in regions), default=0) * (30 + 50 * channels)
    needed += max((region.own_holes[0].size for region in regions), default=0) * plane_bytes
    require_memory(needed, "Inpainting", "work slice by slice")


def _fill_regions(
    damaged: _DamagedVolume,
    regions: "list[HoleRegion]",
    options: InpaintingOptions,
    error_scale: float,
    progress: Progress,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a copy of the values with each region filled, and the map of uncertainty if it is asked for."""
    from ._cross_validation import estimate_relative_error, run_method
    from ._regions import NormalizedRegion

    source, unknown, holes, spacing = damaged
    result = source.copy()
    maps = {"uncertainty": np.zeros(holes.shape, float_type(source.dtype))} if options.uncertainty else {}
    progress_marks = np.cumsum([0, *(region.own_holes.sum() for region in regions)]) / max(holes.sum(), 1)
    for done, (box, own_holes) in enumerate(regions):
        region = NormalizedRegion.from_values(source[:, *box], holes[box], spacing)
        filled = run_method(region.masked, options, subprogress(progress, *progress_marks[done : done + 2]))
        values = cast_clipped(region.denormalize(filled, own_holes), source.dtype)
        result[:, *box][:, own_holes] = np.where(
            unknown[:, *box][:, own_holes], values, source[:, *box][:, own_holes]
        )
        if options.uncertainty:
            maps["uncertainty"][box][own_holes] = (
                error_scale * region.scale * estimate_relative_error(region.masked, filled)[own_holes]
            )
    return result, maps


def _add_peak_errors(
    peaks: "ExtrapolatedPeaks", holes: np.ndarray, scores: dict[str, float], maps: dict[str, np.ndarray]
) -> None:
    """Add the extrapolation errors of saturated peaks to `scores` and `maps`, in place.

    Validation cannot measure them, since no known pixel is as hard to predict.
    """
    indices, which = np.unique(peaks.indices, return_inverse=True)
    variances = np.bincount(which, peaks.variances)
    squares = scores.get("held_back_error", 0.0) ** 2 * holes.sum() + variances.sum()
    scores["held_back_error"] = float(np.sqrt(squares / (holes.sum() + np.sum(~holes.flat[indices]))))
    for uncertainty in maps.values():
        uncertainty.flat[indices] = np.hypot(uncertainty.flat[indices], np.sqrt(variances))


def _choose_method(
    validation: "InpaintingValidation", options: InpaintingOptions, notes: Notes, progress: Progress
) -> tuple[InpaintingOptions, "InpaintingScore"]:
    """Return the options with the method resolved, and its score. A method that the user named is only scored."""
    scores = {}

    def holdout_error(method: str, report: Progress) -> float:
        scores[method] = validation.evaluate(replace(options, method=method), report)
        return scores[method].error

    # Few pixels are held out, so the method that is better in general is replaced only by a clear winner.
    methods = METHODS.list_ranked()[::-1] if options.algorithm.is_automatic else [options.method]
    best = choose(methods, holdout_error, gain=MIN_ERROR_REDUCTION, progress=progress).candidate
    if len(methods) > 1:
        errors = ", ".join(f"{method} {score.error:.3g}" for method, score in scores.items())
        has_lowest_error = scores[best].error <= min(score.error for score in scores.values())
        reason = (
            "" if has_lowest_error else ", which is usually the best, since no other is clearly better here"
        )
        notes.note("method-chosen", f"Chose {best}{reason}. RMS errors on held-out pixels: {errors}.")
    return replace(options, method=best), scores[best]


def rank_inpainting(
    image: np.ndarray,
    mask: np.ndarray | None,
    progress: Progress | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
) -> list[Result]:
    """Return the fill by each method, the best first."""
    channels = channels_first(image, channel_axis)
    holes = np.asarray(find_missing_pixels(channels, mask, channel_axis).any(axis=0))
    held_out = choose_holdout_pixels(holes) if holes.any() else holes
    if not held_out.any():
        raise InputError("The image has no holes, or nothing but holes; choose its mask.")

    def validate(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        result = inpaint(
            image,
            holes | held_out,
            method=method,
            channel_axis=channel_axis,
            spacing=spacing,
            progress=report,
        )
        predicted = channels_first(result.image, channel_axis)[:, held_out]
        return relative_error(predicted.astype(float), channels[:, held_out].astype(float)), result.parameters

    return rank_methods(
        METHODS.list_ranked(),
        validate,
        lambda chosen, report: inpaint(image, mask, progress=report, **chosen),
        progress,
    )
