"""The part of an old recipe's migration that depends on the input. Reading the recipe has done the rest.

Each function returns a recipe of today's format, so that no other code asks for a recipe's version.
"""

from dataclasses import replace

import numpy as np

from ..io import KSpace, Measurements, NamedImage, Recipe, Scan, channel_axis, names_of
from ._slicing import ALL_AXES, PLANES, count_per_axis_entries, is_too_large, with_layout


def migrate_for_measurements(recipe: Recipe, measurements: Measurements | None) -> Recipe:
    """Format 1 counted detector pixels in their stored order, and cropped k-space only to a given matrix."""
    if recipe.format > 1:
        return recipe
    parameters = dict(recipe.parameters)
    preparation = dict(recipe.preparation)
    if isinstance(measurements, Scan) and measurements._is_mirrored and preparation.get("center") is not None:
        preparation["center"] = measurements.projections.shape[-1] - 1 - preparation["center"]
    if recipe.operation == "reconstruct_mri" and not _is_cropped_grid(parameters.get("shape"), measurements):
        parameters.setdefault("overscan", 1.0)
    return replace(recipe, parameters=parameters, preparation=preparation, format=Recipe.format)


def migrate_for_image(recipe: Recipe, image: NamedImage | None, cut_large: bool = False) -> Recipe:
    """Format 1 knew neither tiles nor names of axes. It took an image whole, or each plane of its last two axes."""
    if recipe.format > 1:
        return recipe
    recipe = replace(recipe, whole=True, format=Recipe.format)
    if recipe.along:
        return recipe
    if image is None:
        return replace(recipe, along=PLANES if recipe.is_for_slices else ALL_AXES)
    image = with_layout(image, recipe.reading.get("layout"))
    size = count_per_axis_entries(recipe.parameters)
    must_cut = cut_large and not size and is_too_large(image, range(len(image.axes)))
    if not (recipe.is_for_slices or must_cut) or (size or 0) > 2:
        return replace(recipe, stack_axes=recipe.stack_axes or 0)
    if names_of(image.axes).startswith("xyzt"):  # whose last two axes make no picture
        return replace(recipe, parameters=recipe.parameters | {"spacing": None}, along=PLANES)
    last = len(image.axes) - 1
    has_colour = channel_axis(image) == last or recipe.parameters.get("channel_axis") is not None
    return replace(recipe, stack_axes=max(0, last - 1 - has_colour))


def _is_cropped_grid(shape: object, kspace: Measurements | None) -> bool:
    """Tell whether the samples are a Cartesian grid, and the image's matrix is not that grid."""
    if not isinstance(kspace, KSpace) or kspace.trajectory is not None:
        return False
    grid = kspace.samples.shape[len(kspace.stack_shape) + 1 :]
    sizes = np.ravel(np.array(shape or 0))
    return len(sizes) not in (1, len(grid)) or bool(np.any(sizes != grid))
