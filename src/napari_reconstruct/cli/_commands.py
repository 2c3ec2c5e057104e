"""Each operation's own flags, and how they become a job. A docstring is its command's help."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..algorithms.core import InputError
from ..io import NamedImage, Recipe, read_points
from ..jobs import Job, open_ct_job, open_image_for, open_image_job, open_mri_job, points_job

Source = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT",
        help="A file or a folder. A folder is one stack of its numbered images if the output is a file, and else "
        "a batch.",
    ),
]
_MaskFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="An image whose nonzero values mark what to leave out. It is no sampling mask."
    ),
]
_StackAxes = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Work slice by slice through the first N axes; the options then describe one slice. By default each "
        "time and position is one volume, or a stack of 2D slices if it has over 256 MB.",
    ),
]


def _text(help_text: str, metavar: str = "NAME") -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


_Layout = Annotated[
    str | None,
    _text(
        "The image's axes, where the file names none or wrong ones: T time, Z, Y, X, C channel, S colour, "
        "P position, Q other. As in TZYX.",
        "AXES",
    ),
]
_Along = Annotated[
    str | None,
    _text(
        "The axes to act on, in the order in which the options list them, as in YX. By default those of space.",
        "AXES",
    ),
]
_Scene = Annotated[str | None, _text("Which image of a file with several, from 0.", "N")]


def ct(
    recipe: Recipe,
    source: Source,
    angles: Annotated[
        str | None,
        _text(
            "The views' angles: START:STOP in degrees, the end left out; a file; or an array of INPUT.",
            "RANGE|FILE|NAME",
        ),
    ] = None,
    endpoint: Annotated[
        bool | None, typer.Option("--endpoint/--no-endpoint", help="The last view lies at STOP.")
    ] = None,
    angle_unit: Annotated[
        str | None, _text("The unit of angles in a file, whatever it states.", "degrees|radians")
    ] = None,
    flat: Annotated[
        str | None,
        _text("The flat field, of one frame or several: a file, or an array of INPUT.", "FILE|NAME"),
    ] = None,
    dark: Annotated[str | None, _text("The dark field, likewise.", "FILE|NAME")] = None,
    projections: Annotated[
        str | None, _text("The projections' array in an HDF5 or MATLAB file, where several fit.")
    ] = None,
    keys: Annotated[
        str | None, _text("The array that marks frames as 0 projection, 1 flat and 2 dark, or none.")
    ] = None,
    mask: _MaskFile = None,
    value: Annotated[
        str | None, _text("A table's column of values, or the frame of --values-file.", "COLUMN")
    ] = None,
    values_file: Annotated[
        Path | None, _text("The values of a table's lines, as .npy or a table.", "FILE")
    ] = None,
) -> Job:
    """Reconstruct a slice or a volume from a sinogram, a stack of projections, or a table of lines.

    INPUT is a Nikon .xtekct, a SkyScan .log, a Zeiss .txrm, an MRC tilt series, an HDF5 or MATLAB file, an image
    with one row for each view, a folder of projections, or a table with the columns offset, angle, value or x0, y0,
    x1, y1, value. A stack comes out as (slice, row, column).
    """
    return open_ct_job(
        source,
        recipe,
        angles=angles,
        endpoint=endpoint,
        angle_unit=angle_unit,
        flat=flat,
        dark=dark,
        projections=projections,
        keys=keys,
        mask=mask,
        value=value,
        values_file=values_file,
    )


def mri(
    recipe: Recipe,
    source: Source,
    trajectory: Annotated[
        str | None, _text("The trajectory's file, or its array's name in INPUT.", "FILE|NAME")
    ] = None,
    samples: Annotated[str | None, _text("The name of the samples' array, where several fit.")] = None,
    weights: Annotated[str | None, _text("The name of the density weights' array, or none.")] = None,
    sensitivities: Annotated[
        str | None, _text("Coil sensitivity maps: a file, an array of INPUT, or none.", "FILE|NAME")
    ] = None,
    noise: Annotated[str | None, _text("A noise scan, likewise.", "FILE|NAME")] = None,
    layout: Annotated[
        str | None,
        _text(
            "The axes of the samples' array, where they are taken wrongly: frame, time, echo, slice, coil, and "
            "sample or x, y, z. As in frame,coil,sample.",
            "AXES",
        ),
    ] = None,
    mask: _MaskFile = None,
) -> Job:
    """Reconstruct an image from k-space on a Cartesian grid or any trajectory.

    INPUT is an ISMRMRD, Siemens twix, BART, MATLAB, NumPy or HDF5 file.
    """
    return open_mri_job(
        source,
        recipe,
        mask=mask,
        trajectory=trajectory,
        samples=samples,
        weights=weights,
        sensitivities=sensitivities,
        noise=noise,
        layout=layout,
    )


def inpaint(
    recipe: Recipe,
    source: Source,
    mask: Annotated[
        Path | None,
        typer.Argument(
            metavar="[MASK]",
            help="An image that is white in the holes; for a folder, perhaps a folder of them.",
        ),
    ] = None,
    stack_axes: _StackAxes = None,
    layout: _Layout = None,
    along: _Along = None,
    scene: _Scene = None,
) -> Job:
    """Fill an image's holes: those of MASK, its NaN pixels, and the kinds that the options name."""
    return open_image_job(*_image(source, recipe, stack_axes, along, scene), mask=mask)


def denoise(
    recipe: Recipe,
    source: Source,
    mask: _MaskFile = None,
    stack_axes: _StackAxes = None,
    layout: _Layout = None,
    along: _Along = None,
    scene: _Scene = None,
) -> Job:
    """Remove the noise from an image, a volume or a time series. The noise is measured in the image.

    Frames borrow from their neighbours, unless --along leaves time out. A large image is read tile by tile.
    """
    return open_image_job(*_image(source, recipe, stack_axes, along, scene), mask=mask)


def smooth(
    recipe: Recipe,
    source: Source,
    mask: _MaskFile = None,
    stack_axes: _StackAxes = None,
    layout: _Layout = None,
    along: _Along = None,
    scene: _Scene = None,
) -> Job:
    """Smooth an image, or take off its background or bias field."""
    return open_image_job(*_image(source, recipe, stack_axes, along, scene), mask=mask)


def resample(
    recipe: Recipe,
    source: Source,
    like: Annotated[Path | None, _text("Take the grid of this image.", "FILE")] = None,
    stack_axes: _StackAxes = None,
    layout: _Layout = None,
    along: _Along = None,
    scene: _Scene = None,
) -> Job:
    """Put an image on a finer, coarser or other grid."""
    return open_image_job(*_image(source, recipe, stack_axes, along, scene), like=like)


def grid(
    recipe: Recipe,
    source: Source,
    value: Annotated[
        str | None, _text("The column of values. With z, the image is a map of heights.", "COLUMN")
    ] = None,
) -> Job:
    """Turn a table of points, with columns x, y and perhaps z, into an image with axes (z, y, x)."""

    return points_job(read_points(source), recipe)


def _image(
    source: Path, recipe: Recipe, stack_axes: int | None, along: str | None, scene: str | None
) -> tuple[NamedImage, Recipe]:
    if stack_axes is not None and along:
        raise InputError("--stack-axes and --along say the same thing in two ways; give one of them.")
    if stack_axes is not None or along:
        recipe = replace(recipe, stack_axes=stack_axes, along=along or "", format=Recipe.format)
    return open_image_for(source, recipe, scene), recipe
