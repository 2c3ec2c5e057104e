"""The public function of inpainting, and the ranking of its methods without a ground truth."""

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
from ._masked_image import hidden_like, in_type
from ._options import METHODS, InpaintingOptions

if TYPE_CHECKING:
    from ._cross_validation import Score, Trials
    from ._regions import Region
    from ._saturation import Peaks

ALL_MISSING = "Every pixel is masked or NaN, which leaves nothing to fill from; check the mask's polarity."
_PEAKS, _TRIALS = 0.05, 0.3  # the progress after each
_CLEARLY_BETTER = 0.15  # of the error on hidden pixels
_WIDEST_IN_VOLUME = 7  # pixels of a window
_SECONDS_A_PIXEL = 2e-5  # of a hole, for the slower methods on two cores


@operation
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: Annotated[str, METHODS.make_option()] = "auto",
    kernel: Annotated[
        Literal["thin_plate", "cubic", "linear", "gaussian", "multiquadric", "wendland"],
        Option("The radial function that is fitted in each window.", only=METHODS.obeying("kernel")),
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
            "A pixel waits until its window has this many known ones.",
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
        bool, Option("Also map the likely error of the fill.", label="Uncertainty map")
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
        map, ``scores["held_back_error"]`` is the root mean square error on known pixels that were hidden.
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
    from ._cross_validation import Trials
    from ._regions import check_hole_depth, regions_of
    from ._saturation import with_peaks

    asked = options.algorithm
    given = as_numbers(image, "the image")
    channels = channels_first(given, channel_axis)
    damaged = _as_volume(channels, mask, options)
    options = _with_window(options, damaged.holes.shape)
    peaks = with_peaks(damaged.values, damaged.unknown, damaged.steps, subprogress(progress, 0, _PEAKS))
    if peaks.places.size:
        damaged = _Damaged.of(peaks.image, peaks.unknown, damaged.steps)
    source, _, holes, steps = damaged
    regions = regions_of(holes, asked.context)
    _require_room(regions, len(channels), asked.plane_bytes)
    notes = Notes()
    if not regions and not peaks.places.size:
        notes.note("empty-mask", "The mask is empty and no pixel is NaN, so nothing was filled.")

    announce_stage("Filling", _SECONDS_A_PIXEL * np.count_nonzero(holes) * asked.cost)
    is_judged = asked.is_automatic or uncertainty
    scores, error_scale, start = {}, 1.0, _PEAKS
    if is_judged and (trials := Trials(source, holes, regions, steps)):
        options, score = _judge(
            trials, options, notes, stage("Trying on hidden pixels", progress, _PEAKS, _TRIALS)
        )
        (scores["held_back_error"], error_scale), start = score, _TRIALS
    elif asked.is_automatic:
        options = replace(options, method="steered")

    result, maps = _filled(
        damaged, regions, options, error_scale, stage(f"Filling by {options.method}", progress, start, 1)
    )
    if peaks.places.size and is_judged:
        _add_errors(peaks, holes, scores, maps)
    if asked.notes:
        notes += load_code(asked.notes)(holes, regions)
    dtype = image.dtype if isinstance(image, np.ndarray) else given.dtype
    return Result(
        restore_channels(result.reshape(channels.shape), channel_axis).astype(dtype, order="C", copy=False),
        asdict(options),
        scores,
        {name: array.reshape(channels.shape[1:]) for name, array in maps.items()},
        (*notes, *peaks.notes, *check_hole_depth(source, holes, steps)),
    )


class _Damaged(NamedTuple):
    """Values of the axes (channel, z, y, x), which of them are unknown, and the pixels where any channel is.

    `steps` are the sizes of a voxel, the smallest of them 1.
    """

    values: np.ndarray
    unknown: np.ndarray
    holes: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, unknown: np.ndarray, steps: np.ndarray) -> "_Damaged":
        return cls(
            values, unknown, unknown[0] if len(unknown) == 1 else np.asarray(unknown.any(axis=0)), steps
        )


def _as_volume(channels: np.ndarray, mask: ArrayLike | None, options: InpaintingOptions) -> _Damaged:
    """Return the checked image and mask, with axes of one entry before those that they have."""
    if channels.ndim > 4:
        raise InputError(
            f"The image has {channels.ndim - 1} axes; fill it a 2D or 3D slice at a time, or name its `channel_axis`."
        )
    require_memory(channels.nbytes + 3 * channels.size, "Inpainting", "work slice by slice")
    unknown = find_missing_pixels(channels, mask, options.channel_axis)
    added = 4 - channels.ndim
    shape = (len(channels), *(1,) * added, *channels.shape[1:])
    steps = np.array((np.inf,) * added + per_axis(options.spacing or 1.0, channels.ndim - 1, "spacing"))
    steps = np.where(np.array(shape[1:]) > 1, steps, np.inf)  # an axis of one entry is never the finest
    steps = np.nan_to_num(steps / np.nan_to_num(steps.min(), posinf=1), posinf=1)
    damaged = _Damaged.of(channels.reshape(shape), unknown.reshape(shape), steps)
    if damaged.holes.all():
        raise InputError(ALL_MISSING)
    return damaged


def _with_window(options: InpaintingOptions, shape: tuple[int, ...]) -> InpaintingOptions:
    is_volume = min(shape) > 1
    window = options.window or (3 if is_volume else 5)
    if window % 2 == 0 or (is_volume and window > _WIDEST_IN_VOLUME):
        raise InputError(
            f"`window` is {window}; give an odd number, at most {_WIDEST_IN_VOLUME} for a volume."
        )
    return replace(options, window=window)


def _require_room(regions: "list[Region]", channels: int, plane_bytes: int) -> None:
    """Refuse a fill whose largest region does not fit in memory."""
    needed = max((region.own.size for region in regions), default=0) * (30 + 50 * channels)
    needed += max((region.own[0].size for region in regions), default=0) * plane_bytes
    require_memory(needed, "Inpainting", "work slice by slice")


def _filled(
    damaged: _Damaged,
    regions: "list[Region]",
    options: InpaintingOptions,
    error_scale: float,
    progress: Progress,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a copy of the values with each region filled, and the map of uncertainty if it is asked for."""
    from ._cross_validation import error_pattern, fill
    from ._regions import NormalizedRegion

    source, unknown, holes, steps = damaged
    result = source.copy()
    maps = {"uncertainty": np.zeros(holes.shape, float_type(source.dtype))} if options.uncertainty else {}
    shares = np.cumsum([0, *(region.own.sum() for region in regions)]) / max(holes.sum(), 1)
    for done, (box, own) in enumerate(regions):
        part = NormalizedRegion.of(source[:, *box], holes[box], steps)
        filled = fill(part.piece, options, subprogress(progress, *shares[done : done + 2]))
        values = in_type(part.restored(filled, own), source.dtype)
        result[:, *box][:, own] = np.where(unknown[:, *box][:, own], values, source[:, *box][:, own])
        if options.uncertainty:
            maps["uncertainty"][box][own] = error_scale * part.unit * error_pattern(part.piece, filled)[own]
    return result, maps


def _add_errors(
    peaks: "Peaks", holes: np.ndarray, scores: dict[str, float], maps: dict[str, np.ndarray]
) -> None:
    """Count the peaks' errors beside those of the other holes: no known pixel is as hard to predict as they are."""
    places, which = np.unique(peaks.places, return_inverse=True)
    variances = np.bincount(which, peaks.variances)
    squares = scores.get("held_back_error", 0.0) ** 2 * holes.sum() + variances.sum()
    scores["held_back_error"] = float(np.sqrt(squares / (holes.sum() + np.sum(~holes.flat[places]))))
    for doubt in maps.values():
        doubt.flat[places] = np.hypot(doubt.flat[places], np.sqrt(variances))


def _judge(
    trials: "Trials", options: InpaintingOptions, notes: Notes, progress: Progress
) -> tuple[InpaintingOptions, "Score"]:
    tried = {}

    def error_of(method: str, report: Progress) -> float:
        tried[method] = trials.judge(replace(options, method=method), report)
        return tried[method].error

    # The hidden pixels are few, so a method that is better on the whole gives way only to a clear winner.
    methods = METHODS.list_ranked()[::-1] if options.algorithm.is_automatic else [options.method]
    best = choose(methods, error_of, gain=_CLEARLY_BETTER, progress=progress).candidate
    if len(methods) > 1:
        errors = ", ".join(f"{method} {score.error:.3g}" for method, score in tried.items())
        is_least = tried[best].error <= min(score.error for score in tried.values())
        why = "" if is_least else ", which is better as a rule, since none is clearly better here"
        notes.note("method-chosen", f"Chose {best}{why}. Errors on hidden pixels: {errors}.")
    return replace(options, method=best), tried[best]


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
    hidden = hidden_like(holes) if holes.any() else holes
    if not hidden.any():
        raise InputError("The image has no holes, or nothing but holes; choose its mask.")

    def trial(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        result = inpaint(
            image, holes | hidden, method=method, channel_axis=channel_axis, spacing=spacing, progress=report
        )
        predicted = channels_first(result.image, channel_axis)[:, hidden]
        return relative_error(predicted.astype(float), channels[:, hidden].astype(float)), result.parameters

    return rank_methods(
        METHODS.list_ranked(),
        trial,
        lambda chosen, report: inpaint(image, mask, progress=report, **chosen),
        progress,
    )
