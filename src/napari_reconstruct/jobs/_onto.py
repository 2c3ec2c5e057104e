"""Resampling onto the grid of another image, wherever that lies and whatever its units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.core import Caution, InputError
from ..io import (
    NamedImage,
    Recipe,
    channel_axis,
    common_unit,
    factor,
    header_of,
    innermost,
    names_of,
    space_axes,
    with_header,
    with_notes,
)
from ._run import run
from ._slicing import in_order_of, slicing_of
from ._tiled import image_job

_RIM = 0.25  # of a grid: as much as a turned or slightly larger one has outside
_SIZES = {"shape": None, "affine": None, "factor": None, "voxel_size": None, "isotropic": False}


def onto(image: NamedImage, recipe: Recipe, target: NamedImage) -> tuple[NamedImage, Recipe]:
    """Return the image and the recipe that give it the pixels of `target`, along the space axes that both have."""
    recipe = replace(recipe, parameters=recipe.parameters | _SIZES | {"spacing": None})
    slicing = slicing_of(image, recipe)
    given, image = image, slicing.image
    acting = [i for i in slicing.acting if image.axes[i].kind == "space"]
    count = min(len(acting), len(space_axes(target.axes)))
    if not count:
        raise InputError("The two images have no axis of space in common; name their axes with a layout.")
    own = innermost(image.axes, count)
    names = names_of([image.axes[i] for i in own])
    theirs = in_order_of(names, target, innermost(target.axes, count))
    unit = common_unit(image.axes)
    affine = np.linalg.solve(_affine(image, own, unit), _affine(target, theirs, unit))
    size: dict[str, Any] = {
        "shape": [target.data.shape[i] for i in theirs],
        "affine": affine[:-1].ravel().tolist(),
    }
    outside = _share_outside(affine, size["shape"], [image.data.shape[i] for i in own])
    if outside == 1:
        raise InputError("The two grids do not overlap; check their origins, directions and units.")
    if outside > _RIM:
        image = with_notes(
            image,
            Caution(f"{outside:.0%} of the new grid lies outside the image; check that both share a world."),
        )
    # Where the channels lie is told anew for the new slices.
    layout = {} if channel_axis(image) == channel_axis(given) else {"layout": image.layout}
    if bool(unit) != bool(common_unit(target.axes)):
        image = with_notes(
            image,
            Caution("Only one of the two grids has a unit, so their numbers were compared as they are."),
        )
    if header_of(target).nifti_codes:  # the result lies in the target's space
        theirs_too = {
            name: getattr(header_of(target), name) for name in ("nifti_codes", "to_qform", "from_plane")
        }
        image = with_header(image, **theirs_too)
    return image, replace(
        recipe,
        parameters=recipe.parameters | size | {"channel_axis": None},
        reading=recipe.reading | layout,
        along=names,
        format=Recipe.format,
    )


def in_space_of(reference: NamedImage, image: NamedImage, labels: bool) -> NamedImage:
    """Return the image on the reference's grid, if both say where they lie in a scanner and that differs."""
    if not all(any(header_of(each).nifti_codes or ()) for each in (reference, image)):
        return image
    moved, recipe = onto(image, Recipe("resample", {"labels": labels}), reference)
    shape, count = recipe.parameters["shape"], len(recipe.parameters["shape"])
    is_same = shape == [image.data.shape[i] for i in innermost(image.axes, count)]
    if is_same and np.allclose(recipe.parameters["affine"], np.eye(count, count + 1).ravel(), atol=1e-3):
        return image
    note = "Two files lie on different grids, so they were matched by their places in the scanner."
    return with_notes(run(image_job(moved, recipe)).output, *moved.notes, note)


def _share_outside(affine: np.ndarray, new: list[int], old: list[int]) -> float:
    """Return how much of the new grid misses the old one, judged by a sample of its pixels and by the old middle."""
    index = np.random.default_rng(0).integers(new, size=(4000, len(new)))
    middle = np.rint(np.linalg.solve(affine, [*(np.array(old) - 1) / 2, 1])[:-1]).clip(0, np.array(new) - 1)
    places = np.vstack([index, middle]) @ affine[:-1, :-1].T + affine[:-1, -1] + 0.5
    return float(np.mean(np.any((places < 0) | (places >= old), axis=1)))


def _affine(image: NamedImage, axes: list[int], unit: str) -> np.ndarray:
    scale = [*(factor(image.axes[i].unit, unit) for i in axes), 1.0]
    return np.diag(scale) @ image.affine[np.ix_([*axes, -1], [*axes, -1])]
