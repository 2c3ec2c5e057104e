"""Resampling onto the grid of another image, wherever that lies and whatever its units."""

from dataclasses import replace

import numpy as np

from ..algorithms.core import InputError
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
from ._slicing import in_order_of, slicing_of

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
    size = {"shape": [target.data.shape[i] for i in theirs], "affine": affine[:-1].ravel().tolist()}
    # Where the channels lie is told anew for the new slices.
    layout = {} if channel_axis(image) == channel_axis(given) else {"layout": image.layout}
    if bool(unit) != bool(common_unit(target.axes)):
        image = with_notes(
            image, "Only one of the two grids has a unit, so their numbers were compared as they are."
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


def _affine(image: NamedImage, axes: list[int], unit: str) -> np.ndarray:
    scale = [*(factor(image.axes[i].unit, unit) for i in axes), 1.0]
    return np.diag(scale) @ image.affine[np.ix_([*axes, -1], [*axes, -1])]
