"""Each operation's own flags, and how they become a job. A docstring is its command's help."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from ..algorithms.core._errors import InputError
from ..io._recipe import Recipe
from ..jobs._job import Job

if TYPE_CHECKING:
    from ..io._image_file import ImageFile

_Source = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A file, or a folder of files to do one by one.")
]
_MaskFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="An image that is not zero where values are to be left out."),
]
_StackAxes = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Work slice by slice through the first N axes; the options then describe one slice. By default an "
        "image of over 256 MB is a stack of 2D slices, and a smaller one is a single volume.",
    ),
]


def _text(help_text: str, metavar: str = "NAME") -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


def ct(
    recipe: Recipe,
    source: _Source,
    angles: Annotated[
        str | None,
        _text("The views' angles: START:STOP in degrees, the end left out, or a file.", "RANGE|FILE"),
    ] = None,
    endpoint: Annotated[
        bool | None, typer.Option("--endpoint/--no-endpoint", help="The last view lies at STOP.")
    ] = None,
    angle_unit: Annotated[
        str | None, _text("The unit of angles in a file, whatever it states.", "degrees|radians")
    ] = None,
    flat: Annotated[Path | None, _text("The flat field: one frame or several.", "FILE")] = None,
    dark: Annotated[Path | None, _text("The dark field: one frame or several.", "FILE")] = None,
    mask: _MaskFile = None,
    value: Annotated[
        str | None, _text("A table's column of values, or the frame of --values-file.", "COLUMN")
    ] = None,
    values_file: Annotated[
        Path | None, _text("The values of a table's lines, as .npy or a table.", "FILE")
    ] = None,
) -> Job:
    """Reconstruct a slice or a volume from a sinogram, a stack of projections, or a table of lines.

    INPUT is DXchange, NXtomo, the HTC .mat layout, an image with one row for each view, or a table with the
    columns offset, angle, value or x0, y0, x1, y1, value. A stack comes out as (slice, row, column).
    """
    from ..io._images import read_image
    from ..io._measurements import Scan
    from ..io._open import open_measurements, with_angles
    from ..jobs._ct_jobs import ct_job

    unit: Any = angle_unit or "auto"
    if unit not in ("auto", "degrees", "radians"):
        raise InputError(f"--angle-unit is {unit!r}; choose degrees or radians.")
    found = open_measurements(source, angle_unit=unit, value=value, values_file=values_file)
    if isinstance(found, Scan):
        fields: dict[str, Any] = {
            name: np.asarray(read_image(path).data) for name, path in (("flat", flat), ("dark", dark)) if path
        }
        found = replace(with_angles(found, angles or "", bool(endpoint), unit), **fields)
    elif angles or flat or dark or mask:
        raise InputError(f"{source.name} is no sinogram; leave out --angles, --flat, --dark and --mask.")
    return ct_job(found, recipe, _mask(mask))


def mri(
    recipe: Recipe,
    source: _Source,
    trajectory: Annotated[
        str | None, _text("The trajectory's file, or its array's name in INPUT.", "FILE|NAME")
    ] = None,
    samples: Annotated[str | None, _text("The name of the samples' array, where several fit.")] = None,
    weights: Annotated[str | None, _text("The name of the density weights' array, or none.")] = None,
) -> Job:
    """Reconstruct an image from k-space on any trajectory.

    INPUT is a MATLAB, BART, ISMRMRD or .npz file.
    """
    from ..io._open import open_measurements
    from ..jobs._mri_job import mri_job

    return mri_job(open_measurements(source, trajectory=trajectory, samples=samples, weights=weights), recipe)


def inpaint(
    recipe: Recipe,
    source: _Source,
    mask: Annotated[
        Path | None,
        typer.Argument(
            metavar="[MASK]",
            help="An image that is white in the holes; for a folder, perhaps a folder of them.",
        ),
    ] = None,
    stack_axes: _StackAxes = None,
) -> Job:
    """Fill an image's holes: those of MASK, its NaN pixels, and the kinds that the options name."""
    from ..jobs._image_jobs import image_job

    return image_job(*_image(source, recipe, stack_axes), _mask(mask))


def smooth(recipe: Recipe, source: _Source, mask: _MaskFile = None, stack_axes: _StackAxes = None) -> Job:
    """Smooth an image, or take off its background or bias field."""
    from ..jobs._image_jobs import image_job

    return image_job(*_image(source, recipe, stack_axes), _mask(mask))


def resample(
    recipe: Recipe,
    source: _Source,
    like: Annotated[Path | None, _text("Take the grid of this image.", "FILE")] = None,
    stack_axes: _StackAxes = None,
) -> Job:
    """Put an image on a finer, coarser or other grid."""
    from ..io._images import read_image
    from ..jobs._image_jobs import image_job, onto

    image, recipe = _image(source, recipe, stack_axes)
    if like is not None:
        target = read_image(like)
        recipe = onto(recipe, image.geometry.affine, target.geometry.affine, target.spatial_shape)
    return image_job(image, recipe)


def grid(
    recipe: Recipe,
    source: _Source,
    value: Annotated[str | None, _text("The column of values.", "COLUMN")] = None,
) -> Job:
    """Turn a table of points, with columns x, y and perhaps z, into an image with axes (z, y, x)."""
    from ..io.tables._kinds import points_in
    from ..io.tables._table import read_table
    from ..jobs._image_jobs import points_job

    return points_job(points_in(read_table(source)), recipe)


def _image(source: Path, recipe: Recipe, stack_axes: int | None) -> tuple["ImageFile", Recipe]:
    from ..io._images import read_image
    from ..jobs._image_jobs import slice_axes

    image = read_image(source)
    if stack_axes is None:
        is_for_volume = recipe.parameters.get("isotropic") or any(
            np.size(value) > 2 for value in recipe.parameters.values()
        )
        is_large = not isinstance(image.data, np.ndarray)
        stack_axes = slice_axes(image) if recipe.is_for_slices or (is_large and not is_for_volume) else 0
    return image, replace(recipe, stack_axes=stack_axes)


def _mask(path: Path | None) -> Any:
    from ..io._images import read_image
    from ..jobs._image_jobs import binary_mask

    return None if path is None else binary_mask(read_image(path))
