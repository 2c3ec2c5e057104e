"""Scans that are stored as images: one file, or a folder with flats, darks and angles."""

import re
from dataclasses import replace
from pathlib import Path

from ...algorithms.core import InputError, Notes
from .._axes import names_of, space_axes
from .._image import NamedImage, channel_axis, reorder_axes
from .._images import folder_listing, open_stack, read_image
from .._measurements import Scan, mean_frame
from ..infer._folder import Listing
from ._angles import find_matching_angles

_ANGLE_FILES = re.compile(r".*(angle|theta).*\.(txt|csv|tsv|dat|npy|xlsx)|.*\.(raw)?tlt", re.IGNORECASE)


def scan_from_image(image: NamedImage, name: str) -> Scan:
    """Return the image as a sinogram, or as a stack of projections."""
    if image.data.ndim > 3:
        image = reorder_axes(
            image, [i for i, n in enumerate(image.data.shape) if n > 1 or i >= image.data.ndim - 2]
        )
    if not _has_shape_of_scan(image):
        raise InputError(
            f"{name} is no grey sinogram or stack of projections; for k-space, name its trajectory file."
        )
    column_axis = image.axes[-1]
    unit = column_axis.unit if column_axis.kind == "space" else ""
    preparation = {"pitch": column_axis.step} if unit else {}
    return Scan(image.data, preparation=preparation, unit=unit, notes=image.notes, _recipe=image.recipe)


def could_be_scan(image: NamedImage) -> bool:
    """Tell whether nothing in the file says that it is an image of an object, as a recipe or a voxel size does."""
    is_calibrated = all(axis.unit for axis in image.axes) and image.axes[0].step != 1
    is_volume = len(space_axes(image.axes)) == 3 and is_calibrated
    return _has_shape_of_scan(image) and not (
        image.recipe or is_volume or names_of(image.axes).startswith("x")
    )


def is_folder_of_scan(folder: Path) -> bool:
    """Tell whether flats, darks or a file of angles go with the folder's images."""
    listing = folder_listing(folder)
    return bool(listing.flats or listing.darks or _find_angle_files(folder, listing))


def read_scan_folder(folder: Path, angle_unit: str) -> Scan:
    """Return the folder's projections with their mean flat and dark fields, and the first file of angles that fits."""
    listing = folder_listing(folder)
    scan = scan_from_image(open_stack(listing), folder.name)
    notes = Notes(scan.notes)
    fields = {}
    for role, paths in (("flat", listing.flats), ("dark", listing.darks)):
        if not paths:
            continue
        if read_image(paths[0]).data.shape[-2:] == scan.projections.shape[1:]:
            fields[role] = mean_frame((read_image(path).data for path in paths), 2)
            origin = paths[0].name
            if len(paths) > 1:
                origin = f"the mean of {len(paths):,} files such as {origin}"
            notes.note("field-chosen", f"The {role} field is {origin}.")
        else:
            notes.note(
                "field-size-mismatch",
                f"{paths[0].name} has another size than the projections, so it is not their {role} field.",
            )
    angles = find_matching_angles(
        len(scan.projections), _find_angle_files(folder, listing), angle_unit, notes
    )
    return replace(scan, angles=angles, flat=fields.get("flat"), dark=fields.get("dark"), notes=tuple(notes))


def _has_shape_of_scan(image: NamedImage) -> bool:
    return channel_axis(image) is None and image.data.ndim in (2, 3) and image.data.dtype.kind != "c"


def _find_angle_files(folder: Path, listing: Listing) -> list[Path]:
    """Return the .tlt files and those named for angles: among the projections, in the folder, or beside its flats."""
    places = [listing.images[0].parent, folder]
    places += [
        folder.absolute().parent for path in (*listing.flats, *listing.darks) if folder not in path.parents
    ]
    return [
        path
        for place in dict.fromkeys(places)
        for path in sorted(place.iterdir())
        if _ANGLE_FILES.fullmatch(path.name) and not path.name.startswith(".") and path not in listing.images
    ]
