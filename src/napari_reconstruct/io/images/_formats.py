"""The table of image formats, and `Format`, the row of any table of formats."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...algorithms.core import Diagnostic, InputError
from .._arrays import HDF5_ENDINGS, open_hdf5
from .._files import MissingPartError, starts_with, translate_read_errors
from .._image import NamedImage
from .._measurements import Measurements, Picks
from .._patient_space import with_slice_axis
from ._arrays import read_hdf5_images, read_npy_image, write_npy
from ._mrc import MRC_ENDINGS, is_mrc, read_mrc
from ._nifti import is_nifti, read_nifti, write_nifti
from ._pictures import JPEG_START, PNG_START, read_picture, write_png
from ._record import FileContent
from ._tiff_reading import is_tiff, read_tiff
from ._tiff_writing import write_ome_tiff, write_tiff
from ._zarr import has_zarr_image, read_zarr, write_zarr


class Format(NamedTuple):
    """A kind of file, and what can be done with it.

    Attributes
    ----------
    name : str
        As in "Cannot read it as ...".
    test : callable
        A cheap look at a file's content, which tells whether it is of this kind. It may raise.
    is_certain : bool
        Whether that look is enough where the file has another ending.
    is_dropped : bool
        Whether the viewer opens such a file when it is dropped. The manifest must list its endings.
    images_beside : callable, optional
        For a scanner's header, its projections by their numbers. A folder with both stands for the header.
    """

    name: str
    endings: tuple[str, ...]
    test: Callable[[Path], bool]
    read_images: Callable[[Path, bool], FileContent] | None = None
    write_image: Callable[[Path, NamedImage], list[Diagnostic]] | None = None
    read_measurements: Callable[[Path, Picks], Measurements] | None = None
    is_certain: bool = False
    is_dropped: bool = True
    images_beside: Callable[[Path], dict[int, Path]] | None = None

    def has_ending(self, path: Path) -> bool:
        return path.name.lower().endswith(self.endings)

    def matches_content(self, path: Path) -> bool:
        """Tell whether the file's content is of this format. A file with a missing part still counts."""
        try:
            with translate_read_errors(path, self.name):
                return self.test(path)
        except InputError as error:
            return isinstance(error, MissingPartError)


def make_hdf5_test(function: Callable[[Any], bool]) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with open_hdf5(path) as file:
            return function(file)

    return test


def _write_nifti(path: Path, image: NamedImage, packed: bool) -> list[Diagnostic]:
    return write_nifti(path, with_slice_axis(image), packed)


def make_signature_test(start: bytes) -> Callable[[Path], bool]:
    return lambda path: starts_with(path, start)


def endings_of(formats: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(ending for entry in formats for ending in entry.endings))


IMAGE_FORMATS = (
    Format("an OME-TIFF image", (".ome.tif", ".ome.tiff"), is_tiff, read_tiff, write_ome_tiff),
    Format("a TIFF image", (".tif", ".tiff"), is_tiff, read_tiff, write_tiff, is_certain=True),
    # napari opens these well, and would ask about every photograph if the manifest listed them.
    Format(
        "a PNG image",
        (".png",),
        make_signature_test(PNG_START),
        read_picture,
        write_png,
        is_certain=True,
        is_dropped=False,
    ),
    Format(
        "a JPEG image",
        (".jpg", ".jpeg"),
        make_signature_test(JPEG_START),
        read_picture,
        is_certain=True,
        is_dropped=False,
    ),
    Format(
        "a NumPy array",
        (".npy",),
        make_signature_test(b"\x93NUMPY"),
        read_npy_image,
        write_npy,
        is_dropped=False,
    ),
    Format("a NIfTI image", (".nii",), is_nifti, read_nifti, partial(_write_nifti, packed=False)),
    Format("a NIfTI image", (".nii.gz",), is_nifti, read_nifti, partial(_write_nifti, packed=True)),
    Format("a Zarr store", (".zarr",), has_zarr_image, read_zarr, write_zarr, is_certain=True),
    Format("an MRC file", MRC_ENDINGS, is_mrc, read_mrc),
    Format("an HDF5 file", HDF5_ENDINGS, make_hdf5_test(bool), read_hdf5_images, is_dropped=False),
)
IMAGE_ENDINGS = endings_of(IMAGE_FORMATS)
OUTPUT_ENDINGS = endings_of(entry for entry in IMAGE_FORMATS if entry.write_image)


def format_of(path: Path, among: tuple[Format, ...]) -> Format | None:
    """Return the format by content, or else by ending, so that its reader can say what is wrong with the file."""
    by_ending = [entry for entry in among if entry.has_ending(path)]
    if len(by_ending) == 1 and not by_ending[0].read_images:
        return by_ending[0]
    certain = [entry for entry in among if entry.is_certain]
    for entry in by_ending + certain:
        if entry.matches_content(path):
            return entry
    return by_ending[-1] if by_ending else None
