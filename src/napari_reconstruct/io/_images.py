"""Reading and writing images, with the format taken from the file's ending."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..algorithms.core._errors import InputError
from ._arrays import read_npy
from ._files import ending, reading
from ._image_file import Geometry, ImageFile, Stream
from ._recipe import Recipe
from ._writing import check_target, written_whole
from .images._nifti import read_nifti, write_nifti
from .images._pictures import read_picture, write_png
from .images._tiff import read_tiff, write_tiff
from .images._zarr import read_zarr, write_zarr


def _read_npy(path: Path) -> ImageFile:
    data = read_npy(path)
    return ImageFile(data, Geometry.plain(data.ndim))


def _write_npy(path: Path, image: ImageFile) -> None:
    stream = Stream.of(image.data)
    with path.open("wb") as file:
        header = {
            "descr": np.lib.format.dtype_to_descr(stream.dtype),
            "fortran_order": False,
            "shape": stream.shape,
        }
        np.lib.format.write_array_header_1_0(file, header)
        for item in stream.items:
            file.write(np.ascontiguousarray(item, stream.dtype).data)


class _Format(NamedTuple):
    name: str
    read: Callable[[Path], ImageFile]
    write: Callable[[Path, ImageFile], str | None] | None


_FORMATS = {
    ".tif": _Format("a TIFF image", read_tiff, write_tiff),
    ".tiff": _Format("a TIFF image", read_tiff, write_tiff),
    ".png": _Format("a PNG image", read_picture, write_png),
    ".jpg": _Format("a JPEG image", read_picture, None),
    ".jpeg": _Format("a JPEG image", read_picture, None),
    ".npy": _Format("a NumPy array", _read_npy, _write_npy),
    ".nii": _Format("a NIfTI image", read_nifti, lambda path, image: write_nifti(path, image, packed=False)),
    ".nii.gz": _Format(
        "a NIfTI image", read_nifti, lambda path, image: write_nifti(path, image, packed=True)
    ),
    ".zarr": _Format("a Zarr store", read_zarr, write_zarr),
}
IMAGE_ENDINGS = tuple(_FORMATS)
OUTPUT_ENDINGS = tuple(kind for kind, entry in _FORMATS.items() if entry.write)


def read_image(path: Path) -> ImageFile:
    """Return the image with its geometry. A large one stays on disk."""
    if ending(path) not in _FORMATS:
        raise InputError(f"{path.name} is not named as an image; give one of {' '.join(IMAGE_ENDINGS)}.")
    with reading(path, _FORMATS[ending(path)].name):
        image = _FORMATS[ending(path)].read(path)
    if image.data.dtype.kind not in "biufc" or image.data.ndim == 0 or 0 in image.data.shape:
        raise InputError(f"{path.name} holds no image of numbers; choose another file.")
    return image


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse, before the work, an image file that could not be written after it."""
    if ending(path) not in OUTPUT_ENDINGS:
        raise InputError(f"The ending of {path.name} names no format; use one of {' '.join(OUTPUT_ENDINGS)}.")
    check_target(path, overwrite)


def write_image(path: Path, image: ImageFile, overwrite: bool) -> str | None:
    """Write the image whole or not at all. Return a note if the format could not keep its values."""
    check_output(path, overwrite)
    write = _FORMATS[ending(path)].write
    with written_whole(path, overwrite) as scratch:
        return write(scratch, image) if write else None


def read_recipe(path: Path) -> Recipe:
    """Return the recipe of a JSON file, or the one that a saved result carries."""
    if ending(path) not in _FORMATS:
        with reading(path, "a recipe"):
            return Recipe.from_record(json.loads(path.read_bytes()) if path.stat().st_size < 10**7 else None)
    if recipe := read_image(path).recipe:
        return recipe
    raise InputError(
        f"{path.name} carries no recipe; choose a recipe file, or a result saved by napari-reconstruct."
    )


def write_recipe(path: Path, recipe: Recipe, overwrite: bool) -> None:
    with written_whole(path, overwrite) as scratch:
        scratch.write_text(json.dumps(recipe.to_record(), indent=2) + "\n", encoding="utf-8")
