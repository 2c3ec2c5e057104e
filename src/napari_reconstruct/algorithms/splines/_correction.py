"""Background and bias-field estimation for each frame and channel of an image, with the background's diagnostics."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, Notes, Progress, make_note, make_warning, subprogress
from ._background import BackgroundEstimator, BackgroundQuality
from ._bias_field import estimate_log_bias
from ._constants import (
    MAX_BACKGROUND_UNCERTAINTY,
    MAX_COVERAGE_BY_CHANCE,
    MAX_OBJECT_COVERAGE,
    MAX_RELATIVE_RADIUS,
)


def _index_frames(
    shape: tuple[int, ...], spacing: dict[int, float]
) -> tuple[list[tuple[Any, ...]], list[float]]:
    """Return the index of each frame and channel, and the spacing along its spatial axes."""
    axes = [axis for axis in spacing if shape[axis] > 1] or list(spacing)[:1]
    others = [1 if axis in axes else n for axis, n in enumerate(shape)]
    keys = [
        tuple(slice(None) if axis in axes else i for axis, i in enumerate(index))
        for index in np.ndindex(*others)
    ]
    return keys, [spacing[axis] for axis in axes]


def estimate_backgrounds(
    values: np.ndarray,
    known: np.ndarray,
    spacing: dict[int, float],
    radius: float | None,
    objects: str,
    notes: Notes,
    progress: Progress,
) -> tuple[np.ndarray, dict[str, Any]] | None:
    """Return the background, and the chosen `radius` and `objects`. `spacing` is keyed by spatial axis.

    Return None if neither was given, and no frame or channel shows objects on a background.
    """
    is_automatic = radius is None and objects == "auto"
    pending_notes = Notes()
    keys, steps = _index_frames(values.shape, spacing)
    keys = [key for key in keys if known[key].any()]
    padding = np.zeros(known.shape, bool)
    for key in keys:
        padding[key] = _find_padding(values[key], known[key])
    if padding.any():
        pending_notes.note(
            "padding-left-out",
            f"{padding.sum():,} pixels of constant padding were left out of the background fit, and are zero in "
            "the result.",
        )
        known = known & ~padding
    estimators = [BackgroundEstimator(values[key], known[key], steps) for key in keys]
    are_dark = [None if objects == "auto" else objects == "dark" for _ in keys]
    start = 0.0  # of the fits, in the progress
    if radius is None or objects == "auto":
        found = []
        start = 0.4
        for done, estimator in enumerate(estimators):
            progress(start * done / len(keys))
            found.append(estimator.describe_objects(are_dark[done], radius is None))
        are_dark = [each.are_dark for each in found]
        radius = radius or max(each.radius for each in found)
        if objects == "auto":
            kinds = " or ".join(sorted({"dark" if is_dark else "bright" for is_dark in are_dark}))
            pending_notes.note(
                "objects-inferred",
                f"The objects were taken as {kinds} against the background; `objects` overrides this.",
            )
            objects = kinds if kinds in ("bright", "dark") else "auto"
    fit = np.full_like(values, np.nan)
    qualities = []
    for done, key in enumerate(keys):
        report = subprogress(subprogress(progress, start, 1), done / len(keys), (done + 1) / len(keys))
        fit[key], quality = estimators[done].estimate(radius, bool(are_dark[done]), report)
        qualities.append(quality)
    if is_automatic and all(each.is_empty or _has_no_visible_background(each) for each in qualities):
        notes.append(_fallback_diagnostic(qualities))
        return None
    notes += pending_notes
    notes += _uncertainty_warnings(max(each.uncertainty for each in qualities))
    notes += _coverage_warnings(max(each.coverage for each in qualities))
    np.copyto(fit, values, where=padding)
    return fit, {"radius": radius, "objects": objects}


def _has_no_visible_background(quality: BackgroundQuality) -> bool:
    """Tell whether what passed for objects fills the image, as in a photograph or a texture."""
    is_too_wide = quality.radius > MAX_RELATIVE_RADIUS and quality.uncertainty > MAX_BACKGROUND_UNCERTAINTY
    return quality.coverage > MAX_OBJECT_COVERAGE or is_too_wide


def _fallback_diagnostic(qualities: list[BackgroundQuality]) -> Diagnostic:
    """Say why a plain fit to all pixels takes the background's place."""
    if all(each.is_empty and each.coverage < MAX_COVERAGE_BY_CHANCE for each in qualities):
        return make_note(
            "no-objects", "No objects stand out of the noise, so a smooth fit to all pixels was subtracted."
        )
    return make_warning(
        "background-undetermined",
        "The image could not be separated into objects and background, so a smooth fit to all pixels was "
        "subtracted. That dims very faint or very dense objects; if there are any, set `objects` to bright "
        "or dark.",
    )


def _coverage_warnings(coverage: float) -> list[Diagnostic]:
    text = (
        f"Objects cover {coverage:.0%} of the image, which leaves little background to fit, so their "
        "intensities may be off; check that `objects` is right, and inspect the fitted background."
    )
    return [make_warning("background-crowded", text)] if coverage > MAX_OBJECT_COVERAGE else []


def _uncertainty_warnings(uncertainty: float) -> list[Diagnostic]:
    if uncertainty == np.inf:
        return [
            make_warning(
                "objects-polarity",
                "More signal lies below the fitted background than above it (the reverse for dark objects), so "
                "objects and background may be swapped, as happens when objects cover nearly the whole image; "
                "check `objects`, or mask regions that are neither.",
            )
        ]
    if uncertainty > MAX_BACKGROUND_UNCERTAINTY:
        return [
            make_warning(
                "background-uncertain",
                f"The background beneath the objects is uncertain by about {uncertainty:.0%} of their brightness, "
                "since it varies over their width. Their intensities may be off by as much; inspect the fitted "
                "background.",
            )
        ]
    return []


def _find_padding(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the mask of a constant border around one noisy region, as from rotation, stitching or a field stop."""
    lowest = values[known].min()
    is_lowest = known & (values == lowest)
    if not 0.01 < np.mean(is_lowest) < 0.7 or values.ndim < 2:
        return np.zeros(values.shape, bool)
    labels = ndimage.label(is_lowest)[0]
    at_border = np.unique(np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(values.ndim)]))
    is_wide = np.bincount(labels.ravel()) > 0.003 * values.size
    padding = is_lowest & np.isin(labels, at_border[is_wide[at_border]])
    region_sizes = np.bincount(ndimage.label(~is_lowest)[0].ravel())[1:]
    is_alone = padding.sum() > 0.8 * is_lowest.sum() and region_sizes.max() > 0.98 * region_sizes.sum()
    second_differences = np.diff(values, 2, axis=-1)[~is_lowest[..., 1:-1] & known[..., 1:-1]]
    return padding & (is_alone and np.mean(second_differences != 0) > 0.5)


def estimate_bias_fields(
    logarithms: np.ndarray,
    inside: np.ndarray,
    spacing: dict[int, float],
    keeps_scale: bool,
    notes: Notes,
    progress: Progress,
) -> np.ndarray:
    """Return the logarithm of the bias field, estimated for each frame and channel from the pixels `inside`."""
    keys, steps = _index_frames(logarithms.shape, spacing)
    fit = np.zeros_like(logarithms)
    for done, key in enumerate(keys):
        if inside[key].any():
            report = subprogress(progress, done / len(keys), (done + 1) / len(keys))
            fit[key] = estimate_log_bias(logarithms[key], inside[key], steps, keeps_scale, notes, report)
    return fit
