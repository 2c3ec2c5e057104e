"""Taking a background or a bias field off each slice and channel of an image."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, Notes, Progress, make_note, make_warning, subprogress
from ._background import Quality, Scene
from ._bias_field import field_of

_CROWDED = 0.8  # of the image; the background between such objects is mostly a guess
_DOUBTFUL = 0.06  # of the objects' height, by which the background beneath them may be in doubt
_MOST_BY_CHANCE = 0.05  # the fraction of an image of mere noise that may be marked as objects
_WIDEST_OBJECT = 0.5  # a radius, over the image's width, that leaves no background on either side


def _parts(shape: tuple[int, ...], spacing: dict[int, float]) -> tuple[list[tuple[Any, ...]], list[float]]:
    """Return the index of each part that spans the axes of space, and the spacing within one."""
    axes = [axis for axis in spacing if shape[axis] > 1] or list(spacing)[:1]
    others = [1 if axis in axes else n for axis, n in enumerate(shape)]
    keys = [
        tuple(slice(None) if axis in axes else i for axis, i in enumerate(index))
        for index in np.ndindex(*others)
    ]
    return keys, [spacing[axis] for axis in axes]


def backgrounds(
    values: np.ndarray,
    known: np.ndarray,
    spacing: dict[int, float],
    radius: float | None,
    objects: str,
    notes: Notes,
    progress: Progress,
) -> tuple[np.ndarray, dict[str, Any]] | None:
    """Return the background, and the radius and kind of the objects. `spacing` is by axis, for those of space.

    None if neither was given, and no slice or channel shows objects on a background.
    """
    is_automatic = radius is None and objects == "auto"
    remarks = Notes()
    keys, steps = _parts(values.shape, spacing)
    keys = [key for key in keys if known[key].any()]
    padding = np.zeros(known.shape, bool)
    for key in keys:
        padding[key] = _padding(values[key], known[key])
    if padding.any():
        remarks.note(
            "padding-left-out", f"{padding.sum():,} pixels of constant padding were left out, and are zero."
        )
        known = known & ~padding
    scenes = [Scene(values[key], known[key], steps) for key in keys]
    are_dark, start = [None if objects == "auto" else objects == "dark"] * len(keys), 0.0
    if radius is None or objects == "auto":
        found, start = [], 0.4
        for done, scene in enumerate(scenes):
            progress(start * done / len(keys))
            found.append(scene.objects(are_dark[done], radius is None))
        are_dark, radius = [each.are_dark for each in found], radius or max(each.radius for each in found)
        if objects == "auto":
            kinds = " or ".join(sorted({"dark" if is_dark else "bright" for is_dark in are_dark}))
            remarks.note("objects-inferred", f"The objects were taken as {kinds}; `objects` overrides this.")
            objects = kinds if kinds in ("bright", "dark") else "auto"
    fit = np.full_like(values, np.nan)
    qualities = []
    for done, key in enumerate(keys):
        report = subprogress(subprogress(progress, start, 1), done / len(keys), (done + 1) / len(keys))
        fit[key], quality = scenes[done].background(radius, bool(are_dark[done]), report)
        qualities.append(quality)
    if is_automatic and all(each.is_empty or _hides_background(each) for each in qualities):
        notes.append(_about_the_plain_fit(qualities))
        return None
    notes += remarks
    notes += _about_doubt(max(each.uncertainty for each in qualities))
    notes += _about_cover(max(each.cover for each in qualities))
    np.copyto(fit, values, where=padding)
    return fit, {"radius": radius, "objects": objects}


def _hides_background(quality: Quality) -> bool:
    """Tell whether what passed for objects fills the image, as in a photograph or a texture."""
    is_too_wide = quality.radius > _WIDEST_OBJECT and quality.uncertainty > _DOUBTFUL
    return quality.cover > _CROWDED or is_too_wide


def _about_the_plain_fit(qualities: list[Quality]) -> Diagnostic:
    if all(each.is_empty and each.cover < _MOST_BY_CHANCE for each in qualities):
        return make_note(
            "no-objects", "No objects stand out of the noise, so a smooth fit to all pixels was subtracted."
        )
    return make_warning(
        "background-undetermined",
        "No objects could be told from a background, so a smooth fit to all pixels was subtracted. If there are "
        "very faint or very dense ones, that dims them; set `objects` to bright or dark.",
    )


def _about_cover(cover: float) -> list[Diagnostic]:
    text = (
        f"Objects cover {cover:.0%} of the image, so the background beneath them is a guess; check `objects`."
    )
    return [make_warning("background-crowded", text)] if cover > _CROWDED else []


def _about_doubt(doubt: float) -> list[Diagnostic]:
    if doubt == np.inf:
        return [
            make_warning(
                "objects-polarity",
                "More lies on the far side of the background than in the objects; check `objects`, or mask what is "
                "neither. Objects that cover nearly all are taken for the background.",
            )
        ]
    if doubt > _DOUBTFUL:
        return [
            make_warning(
                "background-uncertain",
                f"The background beneath the objects is uncertain by about {doubt:.0%} of their brightness, since it "
                "varies over their width; look at the fitted background.",
            )
        ]
    return []


def _padding(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mark the constant surround of one noisy piece, as rotating, stitching and a round field stop leave it."""
    lowest = values[known].min()
    if not 0.01 < np.mean(is_lowest := known & (values == lowest)) < 0.7 or values.ndim < 2:
        return np.zeros(values.shape, bool)
    parts = ndimage.label(is_lowest)[0]
    at_rim = np.unique(np.concatenate([parts.take([0, -1], axis).ravel() for axis in range(values.ndim)]))
    is_wide = np.bincount(parts.ravel()) > 0.003 * values.size
    padding = is_lowest & np.isin(parts, at_rim[is_wide[at_rim]])
    pieces = np.bincount(ndimage.label(~is_lowest)[0].ravel())[1:]
    is_alone = padding.sum() > 0.8 * is_lowest.sum() and pieces.max() > 0.98 * pieces.sum()
    rough = np.diff(values, 2, axis=-1)[~is_lowest[..., 1:-1] & known[..., 1:-1]]
    return padding & (is_alone and np.mean(rough != 0) > 0.5)


def bias_fields(
    logarithms: np.ndarray,
    inside: np.ndarray,
    spacing: dict[int, float],
    keeps_scale: bool,
    notes: Notes,
    progress: Progress,
) -> np.ndarray:
    """Return the field's logarithm."""
    (keys, steps), fit = _parts(logarithms.shape, spacing), np.zeros_like(logarithms)
    for done, key in enumerate(keys):
        if inside[key].any():
            report = subprogress(progress, done / len(keys), (done + 1) / len(keys))
            fit[key] = field_of(logarithms[key], inside[key], steps, keeps_scale, notes, report)
    return fit
