"""Resampling an image onto the grid of another, through their affines and units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.core import InputError, make_note, make_warning
from ..io import (
    NamedImage,
    Recipe,
    channel_axis,
    common_unit,
    convert_axis,
    header_of,
    innermost_space_axes,
    names_of,
    space_axes,
    unit_factor,
    with_header,
    with_notes,
)
from ._migration import migrate_for_image
from ._operations import with_required_inputs
from ._run import run
from ._slicing import match_axis_order, plan_slicing
from ._tiled import image_job

_MAX_FRACTION_OUTSIDE = 0.25  # of the new grid; a rotated or slightly larger grid has this much outside
_UNSET_GRID_OPTIONS = {"shape": None, "affine": None, "factor": None, "voxel_size": None, "isotropic": False}


def resample_onto(image: NamedImage, recipe: Recipe, target: NamedImage) -> tuple[NamedImage, Recipe]:
    """Return the image and the recipe that resample it onto the grid of `target`, along their common space axes."""
    recipe = with_required_inputs(recipe, like=target)
    recipe = migrate_for_image(
        replace(recipe, parameters=recipe.parameters | _UNSET_GRID_OPTIONS | {"spacing": None}), image
    )
    slicing = plan_slicing(image, recipe)
    original = image
    image = slicing.image
    acting = [i for i in slicing.acting if image.axes[i].kind == "space"]
    count = min(len(acting), len(space_axes(target.axes)))
    if not count:
        raise InputError("The two images have no spatial axis in common; name their axes with a layout.")
    image_axes = innermost_space_axes(image.axes, count)
    names = names_of([image.axes[i] for i in image_axes])
    target_axes = match_axis_order(names, target, innermost_space_axes(target.axes, count))
    unit = common_unit(image.axes)
    affine = np.linalg.solve(
        _extract_affine(image, image_axes, unit), _extract_affine(target, target_axes, unit)
    )
    shape = [target.data.shape[i] for i in target_axes]
    image = _check_overlap(
        image, _estimate_fraction_outside(affine, shape, [image.data.shape[i] for i in image_axes])
    )
    image = _adopt_scanner_frame(target, image)
    grid: dict[str, Any] = {"shape": shape, "affine": affine[:-1].ravel().tolist()}
    # The new slices may have their channels elsewhere, so state the channel axis by a layout instead.
    layout = {} if channel_axis(image) == channel_axis(original) else {"layout": image.layout}
    return image, replace(
        recipe,
        parameters=recipe.parameters | grid | {"channel_axis": None},
        reading=recipe.reading | layout,
        along=names,
    )


def _check_overlap(image: NamedImage, outside: float) -> NamedImage:
    """Return the image, with a warning if the fraction `outside` of the new grid is large."""
    if outside == 1:
        raise InputError("The two grids do not overlap; check their origins, directions and units.")
    warning = f"{outside:.0%} of the new grid lies outside the image; check the origins, directions and units of both."
    return (
        with_notes(image, make_warning("grid-outside-image", warning))
        if outside > _MAX_FRACTION_OUTSIDE
        else image
    )


def _adopt_scanner_frame(target: NamedImage, image: NamedImage) -> NamedImage:
    """Return the image with the target's scanner coordinates, and a warning if only one of them has a unit."""
    if bool(common_unit(image.axes)) != bool(common_unit(target.axes)):
        warning = (
            "Only one of the two grids has a unit, so both were taken to have the same. If they do not, the result is "
            "wrongly scaled; give both a pixel size with a unit."
        )
        image = with_notes(image, make_warning("grid-unit-missing", warning))
    if not (header := header_of(target)).nifti_codes:
        return image
    return with_header(
        image, nifti_codes=header.nifti_codes, to_qform=header.to_qform, from_plane=header.from_plane
    )


def align_to_reference(
    reference: NamedImage, image: NamedImage, labels: bool, by_units: bool = False
) -> NamedImage:
    """Return the image on the reference's grid, if both have scanner coordinates and their grids differ.

    With `by_units`, it is enough that both have pixel sizes in units of length. Outside the image, labels are zero and
    other values NaN.
    """
    pair = reference, image
    in_scanner = all(any(header_of(each).nifti_codes or ()) for each in pair)
    if not in_scanner and not (by_units and all(common_unit(each.axes) for each in pair)):
        return image
    if not in_scanner and not all(map(_has_position, pair)) and _have_equal_pixels(*pair):
        note = make_note(
            "matched-by-pixel",
            "Only one of the two files has an origin or orientation; their equal grids were matched pixel for pixel.",
        )
        return with_notes(image, note) if any(map(_has_position, pair)) else image
    moved, recipe = resample_onto(image, Recipe("resample", {"labels": labels}), reference)
    shape = recipe.parameters["shape"]
    count = len(recipe.parameters["shape"])
    affine = np.array(recipe.parameters["affine"])
    is_same = shape == [image.data.shape[i] for i in innermost_space_axes(image.axes, count)]
    if is_same and np.allclose(affine, np.eye(count, count + 1).ravel(), atol=1e-3):
        return image
    world = "scanner" if in_scanner else "world"
    note = make_note(
        "matched-by-position",
        f"The two files are on different grids, so they were matched by their places in {world} coordinates.",
    )
    result = run(image_job(moved, recipe)).output if labels else _resample_intensities(moved, recipe)
    return with_notes(result, *moved.notes, note)


def _resample_intensities(image: NamedImage, recipe: Recipe) -> NamedImage:
    """Return the least-squares approximation of the image on the recipe's grid, with NaN outside the image."""

    def resample(data: Any, **options: Any) -> NamedImage:
        chosen = replace(recipe, parameters=recipe.parameters | options)
        return run(image_job(image.with_data(data), chosen)).output

    affine = np.reshape(recipe.parameters["affine"], (len(recipe.parameters["shape"]), -1))
    steps = np.abs(np.rint(affine[:, :-1]))
    # Whole-pixel shifts, flips and transposes need no interpolation.
    is_copy = np.allclose(affine, np.rint(affine), rtol=0, atol=1e-4) and (steps.sum(axis=1) == 1).all()
    options = {"labels": bool(is_copy), "keep_missing": True, "shrink": "least-squares"}
    data = np.asarray(image.data)
    values = resample(data.real, **options).data
    if data.dtype.kind == "c":
        values = values + 1j * resample(data.imag, **options).data
    covered = resample(np.ones(data.shape, bool), labels=True)
    return covered.with_data(np.where(covered.data, values, np.nan))


def _has_position(image: NamedImage) -> bool:
    """Tell whether an image has an origin or a direction. Many formats can store neither."""
    space = space_axes(image.axes)
    steps = np.diag([image.axes[i].step for i in space])
    return bool(image.affine[space, -1].any()) or not np.allclose(image.affine[np.ix_(space, space)], steps)


def _have_equal_pixels(first: NamedImage, second: NamedImage) -> bool:
    """Tell whether the space axes that both have are equal in their sizes and steps."""
    count = min(len(space_axes(each.axes)) for each in (first, second))
    first_axes = innermost_space_axes(first.axes, count)
    unit = common_unit(first.axes)
    second_axes = match_axis_order(
        names_of([first.axes[i] for i in first_axes]), second, innermost_space_axes(second.axes, count)
    )
    return all(
        first.data.shape[i] == second.data.shape[j]
        and np.isclose(
            convert_axis(first.axes[i], unit).step / convert_axis(second.axes[j], unit).step, 1, rtol=1e-4
        )
        for i, j in zip(first_axes, second_axes, strict=True)
    )


def _estimate_fraction_outside(affine: np.ndarray, new_shape: list[int], old_shape: list[int]) -> float:
    """Return the fraction of the new grid that lies outside the old one. `affine` maps new indices to old.

    It tests a random sample of new pixels, and the one nearest to the old grid's center, so that a small image inside a
    large grid is not missed.
    """
    sample = np.random.default_rng(0).integers(new_shape, size=(4000, len(new_shape)))
    center = np.rint(np.linalg.solve(affine, [*(np.array(old_shape) - 1) / 2, 1])[:-1]).clip(
        0, np.array(new_shape) - 1
    )
    positions = np.vstack([sample, center]) @ affine[:-1, :-1].T + affine[:-1, -1] + 0.5
    return float(np.mean(np.any((positions < 0) | (positions >= old_shape), axis=1)))


def _extract_affine(image: NamedImage, axes: list[int], unit: str) -> np.ndarray:
    """Return the image's affine for these axes alone, with positions in `unit`."""
    scale = [*(unit_factor(image.axes[i].unit, unit) for i in axes), 1.0]
    return np.diag(scale) @ image.affine[np.ix_([*axes, -1], [*axes, -1])]
