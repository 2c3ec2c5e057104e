"""`smooth`: penalized least-squares smoothing, background subtraction and bias-field correction."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    DEGREES,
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
    operation,
    per_axis,
    plane_terms,
    require_memory,
    restore_channels,
    stage,
    subprogress,
)
from ._constants import (
    DARK_THRESHOLDS,
    MAX_FRACTION_AT_THRESHOLD,
    MIN_PENALTY,
    NOISELESS_ERROR,
    TREND_FUNCTIONS,
)

if TYPE_CHECKING:
    from ._penalized_splines import Smoother

_MULTIPLICATIVE = ("ratio", "corrected")  # the values of `give` that divide by the fit


@operation
def smooth(
    image: ArrayLike,
    *,
    give: Annotated[
        Literal["fit", "difference", "ratio", "corrected"],
        Option(
            "fit is the smoothed image. difference subtracts the background beneath the objects, or a smooth "
            "trend if there are none. corrected divides out a bias field or vignetting, and keeps the "
            "intensity scale; ratio does so too, but scales the typical value to 1.",
            label="Output",
            synonyms={"background-removed": "difference", "bias-corrected": "corrected"},
            shown={
                "fit": "smoothed",
                "difference": "background removed",
                "corrected": "flat-fielded",
                "ratio": "flat-fielded, about 1",
            },
        ),
    ] = "fit",
    radius: Annotated[
        float | None,
        Option(
            "The radius of the largest object or clump, in pixels. Anything wider is background.",
            minimum=1,
            only={"give": ("difference",)},
            unit="pixels",
        ),
    ] = None,
    objects: Annotated[
        Literal["auto", "bright", "dark"],
        Option(
            "Whether the objects are brighter or darker than the background.", only={"give": ("difference",)}
        ),
    ] = "auto",
    basis: Annotated[
        Literal["bspline", "cosine", "polynomial"],
        Option("The kind of basis function.", advanced=True, shown={"bspline": "B-splines"}),
    ] = "bspline",
    order: Annotated[
        int,
        Option(
            "The B-splines' degree: 3 is cubic.",
            minimum=0,
            maximum=5,
            label="Splines",
            shown=DEGREES,
            only={"basis": ("bspline",)},
            advanced=True,
        ),
    ] = 3,
    n_basis: Annotated[
        int | tuple[int, ...] | None,
        Option(
            "The number of basis functions, for all axes or for each; fewer are smoother. By default there is "
            "one per pixel. With this or the penalty, a background or bias field is a plain least-squares fit, "
            "which objects distort.",
            minimum=1,
            label="Basis size",
            advanced=True,
        ),
    ] = None,
    penalty: Annotated[
        float | None,
        Option(
            "The weight of the roughness penalty; its fourth root is about the blur's width in pixels. By "
            "default it is chosen by cross-validation, or zero where the number of functions is given.",
            minimum=0,
            maximum=1e30,
            advanced=True,
        ),
    ] = None,
    mask: ArrayLike | None = None,
    robust: Annotated[
        bool, Option("Ignore outliers, such as hot pixels, or objects on a background.")
    ] = False,
    axes: Annotated[
        int | tuple[int, ...] | None,
        Option(
            "The axes to smooth along, from 0 and not counting colour. The others, such as time, are left alone.",
            unset="all",
            advanced=True,
        ),
    ] = None,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
) -> Result:
    """Fit a smooth function to an image of any number of axes by least squares.

    Parameters
    ----------
    image : array_like
        Real values. Each channel is fitted on its own.
    mask : array_like, optional
        True for pixels that the fit ignores, as it does NaN. The fit has values there too.

    Returns
    -------
    Result
        Unless it gives the fit, ``maps["fit"]`` is the background or the field. ``scores["held_back_error"]`` is the
        cross-validated root mean square error, where the penalty was chosen.

    References
    ----------
    The fit is that of [1]_. Backgrounds and bias fields are described under
    "Smoothing and resampling" in docs/methods.md.

    .. [1] K. Van Leemput, "Smoothing and Interpolation", slides on medical image analysis.

    Examples
    --------
    >>> smooth([2.0, 1.0, 3.0], n_basis=1).image
    array([2., 2., 2.])
    """
    from ..inverse import round_significant
    from ._correction import estimate_backgrounds, estimate_bias_fields

    given = as_numbers(image, "the image")
    channels = channels_first(given, channel_axis)
    dtype = float_type(given.dtype)
    report = subprogress(progress)
    require_memory(12 * given.size * np.dtype(dtype).itemsize, "Smoothing", "work slice by slice")
    sizes = channels.shape[1:]
    smoothed_axes = _resolve_axes(axes, len(sizes))
    known = ~find_missing_pixels(channels, mask, channel_axis)
    is_plain = n_basis is not None or penalty is not None
    values, notes = _prepare_values(channels.astype(dtype, copy=False), known, give, is_plain)
    steps = np.array(per_axis(spacing or 1.0, len(sizes), "spacing"))
    # Keyed by the axes of `channels`, whose first is the channel.
    relative_spacing = {a + 1: float(steps[a] / steps[smoothed_axes].min()) for a in smoothed_axes}

    chosen: dict[str, Any] = {}
    scores: dict[str, float] = {}
    background = None
    if give == "difference" and (radius is not None or not is_plain):
        background = estimate_backgrounds(
            values,
            known,
            relative_spacing,
            radius,
            objects,
            notes,
            stage("Fitting the background", report, 0, 0.9),
        )
        if background is None:
            # The slight penalty keeps the fit bounded where no pixel constrains it.
            penalty = round_significant((max(sizes[axis] for axis in smoothed_axes) / 100) ** 4)
            n_basis = TREND_FUNCTIONS
            robust = True
            report = subprogress(report, 0.9, 1)
    if background is not None:
        fit, chosen = background
    elif give in _MULTIPLICATIVE and not is_plain:
        announce_stage("Fitting the field")
        fit = estimate_bias_fields(values, known, relative_spacing, give == "corrected", notes, report)
    else:
        if n_basis is not None and penalty is None:
            penalty = 0.0
        model = _SmoothingModel(basis, order, _resolve_counts(n_basis, sizes, smoothed_axes), penalty, robust)
        fit, penalty, scores = _fit_least_squares(values, known, relative_spacing, model, notes, report)
        if give == "corrected":
            fit -= np.ma.median(
                np.ma.array(fit, mask=~known), axis=tuple(relative_spacing), keepdims=True
            ).filled(0)
        chosen = {"n_basis": None if n_basis is None else model.counts, "penalty": penalty, "robust": robust}

    result, maps = _compute_output(
        channels, _blank_empty_slices(fit, known, tuple(relative_spacing), notes), give
    )
    maps = {name: restore_channels(array, channel_axis) for name, array in maps.items()}
    return Result(restore_channels(result, channel_axis), chosen, scores, maps, tuple(dict.fromkeys(notes)))


class _SmoothingModel(NamedTuple):
    """The options of a plain least-squares fit. `counts` are the functions along each axis but the channels'."""

    basis: str
    order: int
    counts: list[int]
    penalty: float | None
    robust: bool

    def make_smoother(
        self, shape: tuple[int, ...], steps: dict[int, float], progress: Progress
    ) -> "Smoother":
        from ._bases import AxisBasis
        from ._penalized_splines import Smoother

        bases = {
            axis: AxisBasis.from_options(
                self.basis, shape[axis], self.counts[axis - 1], self.order, self.penalty != 0
            )
            for axis in steps
        }
        return Smoother(bases, steps, len(shape), progress)

    def can_fit_ramps(self, size: int, axis: int) -> bool:
        """Tell whether the functions along this axis of the channels can make up a slope."""
        count = self.counts[axis - 1]
        can_slope = self.basis == "polynomial" or (self.basis == "bspline" and self.order > 0)
        return count == size or (can_slope and count > 1)


def _fit_least_squares(
    values: np.ndarray,
    known: np.ndarray,
    steps: dict[int, float],
    model: _SmoothingModel,
    notes: Notes,
    progress: Progress,
) -> tuple[np.ndarray, float, dict[str, float]]:
    """Return the penalized least-squares fit along the axes of `steps`, its penalty, and its scores."""
    smoother = model.make_smoother(values.shape, steps, progress)
    penalty = model.penalty
    is_all_known = known.all()
    if is_all_known and smoother.is_complete and penalty == 0 and not model.robust:
        announce_stage("Smoothing")
        return values.copy(), 0.0, {}
    with_slopes = all(model.can_fit_ramps(values.shape[axis], axis) for axis in steps)
    values, terms, scale = _detrend(values, known, tuple(steps), with_slopes)

    scores = {}
    if penalty is None:
        trusted = smoother.find_inliers(values, known) if model.robust else known
        penalty, error = smoother.choose_penalty(
            values, trusted, stage("Choosing the width", progress, 0, 0.5)
        )
        scores["held_back_error"] = error * scale
        progress = subprogress(progress, 0.5, 1)
        if penalty <= 10 * MIN_PENALTY and error > NOISELESS_ERROR:
            notes.note(
                "little-noise",
                "Cross-validation finds hardly any pixel noise, so little was smoothed; set `penalty` for more.",
            )
    announce_stage("Smoothing")
    if model.robust:
        fit = smoother.fit_robustly(values, known, penalty, progress)
    else:
        fit = smoother.fit(values, None if is_all_known else known.astype(values.dtype), penalty, progress)
    fit *= scale
    for term in terms:
        fit += term
    return fit, penalty, scores


def _blank_empty_slices(
    fit: np.ndarray, known: np.ndarray, axes: tuple[int, ...], notes: Notes
) -> np.ndarray:
    """Return the fit with NaN, and a warning, where a slice along `axes` has no known pixel."""
    has_data = known.any(axis=axes, keepdims=True)
    if has_data.all():
        return fit
    notes.warn(
        "empty-slices",
        "Some slices are entirely masked or NaN, and are NaN in the result; smooth across the slices to "
        "fill them.",
    )
    return np.where(has_data, fit, np.nan)


def smoothing_profile(size: int, count: int, parameters: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return, for one axis, at most 24 basis functions as columns and the smoothing matrix's middle row."""
    from ._bases import basis_functions

    basis = parameters["basis"]
    impulse = np.arange(size) == size // 2
    row = smooth(
        impulse * 1.0, basis=basis, order=parameters["order"], n_basis=count, penalty=parameters["penalty"]
    )
    if basis != "bspline":
        return np.asarray(basis_functions(basis, size, min(count, 8), 0)), row.image
    functions: Any = basis_functions(basis, size, count, parameters["order"])
    return functions[:, max(0, count // 2 - 12) : count // 2 + 12].toarray(), row.image


def _resolve_axes(axes: int | tuple[int, ...] | None, ndim: int) -> list[int]:
    if axes is None:
        named: tuple[int, ...] = tuple(range(ndim))
    elif isinstance(axes, int):
        named = (axes,)
    else:
        named = axes
    if not named or any(not -ndim <= axis < ndim for axis in named):
        raise InputError(f"`axes` is {axes} but the image has {ndim} axes; name some from 0 to {ndim - 1}.")
    return sorted({axis % ndim for axis in named})


def _resolve_counts(
    n_basis: int | tuple[int, ...] | None, sizes: tuple[int, ...], axes: list[int]
) -> list[int]:
    """Return the number of functions along every axis: never more than it has pixels."""
    if isinstance(n_basis, tuple) and len(n_basis) == len(axes):
        wanted = dict(zip(axes, n_basis, strict=True))
    else:
        wanted = dict(enumerate(per_axis(n_basis or max(sizes), len(sizes), "n_basis")))
    return [min(wanted[axis], size) if axis in axes else size for axis, size in enumerate(sizes)]


def _prepare_values(
    channels: np.ndarray, known: np.ndarray, give: str, is_plain: bool
) -> tuple[np.ndarray, Notes]:
    """Return the values to fit, and notes. For a bias field they are logarithms, and `known` loses the dark pixels."""
    notes = Notes()
    if left_out := known.size - np.count_nonzero(known):
        notes.note("missing-values-left-out", f"{left_out:,} masked or NaN values were left out of the fit.")
    if give in _MULTIPLICATIVE:
        # Air about a head, or the rim of a well, shows nothing of the field but would dominate the logarithms.
        finite = np.where(known, channels, 0).reshape(len(channels), -1)
        bright = np.quantile(finite, 0.95, axis=1, keepdims=True)
        threshold = DARK_THRESHOLDS[0] if is_plain else _choose_dark_threshold(finite, bright)
        is_dark = known & (finite <= np.maximum(threshold * bright, 0)).reshape(known.shape)
        if is_dark.any():
            notes.note(
                "dark-pixels-left-out",
                f"{is_dark.sum():,} dark pixels, under {100 * threshold:g}% of the bright ones' intensity, were "
                "left out of the fit.",
            )
        known &= ~is_dark
        channels = np.log(np.where(known, channels, 1))
    if not known.any():
        causes = "masked or NaN or not above zero" if give in _MULTIPLICATIVE else "masked or NaN"
        raise InputError(f"No pixel is left to fit: all are {causes}; check the image and the mask.")
    return channels, notes


def _choose_dark_threshold(values: np.ndarray, bright: np.ndarray) -> float:
    """Return the highest threshold that separates air from the object without cutting off dim corners.

    It is a fraction of `bright`. `values` is (channels, pixels), and `bright` (channels, 1).
    """
    stride = values.shape[1] // 50_000 | 1
    for threshold in DARK_THRESHOLDS[:-1]:
        here, beside = (
            np.abs(part[:, ::stride] - threshold * bright) < threshold * bright / 5
            for part in (values[:, :-1], values[:, 1:])
        )
        # The noise of air crosses any limit, but does not stay near it.
        if np.sum(here & beside) <= max(MAX_FRACTION_AT_THRESHOLD * here.size, here.sum() / 2):
            return threshold
    return DARK_THRESHOLDS[-1]


def _detrend(
    values: np.ndarray, known: np.ndarray, axes: tuple[int, ...], with_slopes: bool
) -> tuple[np.ndarray, list[np.ndarray], float]:
    """Return the values less their best-fitting plane and scaled to one, the plane's terms, and the scale.

    A ramp has no roughness, but mirrored edges would bend it. Subtracting the offset also saves precision.
    """
    terms = plane_terms(values, known, axes)
    if not with_slopes:
        terms = [np.sum([term.mean(axis=axes, keepdims=True) for term in terms], axis=0)]
    terms = [term.astype(values.dtype) for term in terms]
    values = values - terms[0]
    for term in terms[1:]:
        values -= term
    values[~known] = 0
    scale = float(max(values.max(), -values.min())) or 1.0
    values /= scale
    return values, terms, scale


def _compute_output(
    channels: np.ndarray, fit: np.ndarray, give: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the image that `give` asks for, and the maps."""
    if give == "fit":
        return fit, {}
    if give == "difference":
        field = fit
        result = channels - field
    else:
        field = np.exp(fit)
        result = channels / field
    return result.astype(fit.dtype, copy=False), {"fit": field}
