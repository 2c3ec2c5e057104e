"""The one table of formats, which serves the command, Python and napari."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..algorithms.core import Diagnostic, InputError
from ._files import MissingPartError, reading, starts_with
from ._hdf5 import HDF5_ENDINGS, open_hdf5
from ._image import NamedImage
from ._measurements import Measurements, Picks
from ._named_arrays import holds_measurements, is_npy_grid, read_named_arrays, read_named_kspace
from ._saved_measurements import SAVED_ENDING
from .images._folder import entries_of
from .images._hdf5_images import read_hdf5_images
from .images._mrc import MRC_ENDINGS, is_mrc, read_mrc
from .images._nifti import is_nifti, read_nifti, write_nifti
from .images._npy import read_npy_image, write_npy
from .images._pictures import JPEG_START, PNG_START, read_picture, write_png
from .images._record import Content
from .images._tiff_reading import is_tiff, read_tiff
from .images._tiff_writing import write_ome_tiff, write_tiff
from .images._zarr_reading import holds_image, read_zarr
from .images._zarr_writing import write_zarr
from .kspace._bart import is_bart, read_bart
from .kspace._from_hdf5 import holds_kspace, kspace_in_hdf5
from .kspace._ismrmrd import holds_readouts, kspace_in_ismrmrd
from .kspace._placement import with_slice_axis
from .kspace._twix import is_twix, read_twix
from .scans._from_hdf5 import holds_scan, scan_in_hdf5
from .scans._nikon import NIKON_ENDINGS, is_nikon, nikon_images, read_nikon
from .scans._ole import OLE_START
from .scans._skyscan import is_skyscan, read_skyscan, skyscan_images
from .scans._zeiss import read_zeiss
from .tables._kinds import holds_lines_or_points, read_lines_or_points
from .tables._table import TABLE_ENDINGS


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
    read_images: Callable[[Path, bool], Content] | None = None
    write_image: Callable[[Path, NamedImage], list[Diagnostic]] | None = None
    read_measurements: Callable[[Path, Picks], Measurements] | None = None
    is_certain: bool = False
    is_dropped: bool = True
    images_beside: Callable[[Path], dict[int, Path]] | None = None

    def names(self, path: Path) -> bool:
        return path.name.lower().endswith(self.endings)

    def owns(self, path: Path) -> bool:
        try:
            with reading(path, self.name):
                return self.test(path)
        except InputError as error:
            return isinstance(error, MissingPartError)


def _in_hdf5(function: Callable[[Any], bool]) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with open_hdf5(path) as file:
            return function(file)

    return test


def read_hdf5_scan(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return scan_in_hdf5(path, file, picks)


def _read_ismrmrd(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return kspace_in_ismrmrd(path, file)


def _write_nifti(path: Path, image: NamedImage, packed: bool) -> list[Diagnostic]:
    return write_nifti(path, with_slice_axis(image), packed)


def _starting(start: bytes) -> Callable[[Path], bool]:
    return lambda path: starts_with(path, start)


FORMATS = (
    Format("an OME-TIFF image", (".ome.tif", ".ome.tiff"), is_tiff, read_tiff, write_ome_tiff),
    Format("a TIFF image", (".tif", ".tiff"), is_tiff, read_tiff, write_tiff, is_certain=True),
    # napari opens these well, and would ask about every photograph if the manifest listed them.
    Format(
        "a PNG image",
        (".png",),
        _starting(PNG_START),
        read_picture,
        write_png,
        is_certain=True,
        is_dropped=False,
    ),
    Format(
        "a JPEG image",
        (".jpg", ".jpeg"),
        _starting(JPEG_START),
        read_picture,
        is_certain=True,
        is_dropped=False,
    ),
    Format("k-space in NumPy", (".npy",), is_npy_grid, read_measurements=read_named_kspace, is_dropped=False),
    Format("a NumPy array", (".npy",), _starting(b"\x93NUMPY"), read_npy_image, write_npy, is_dropped=False),
    Format("a NIfTI image", (".nii",), is_nifti, read_nifti, partial(_write_nifti, packed=False)),
    Format("a NIfTI image", (".nii.gz",), is_nifti, read_nifti, partial(_write_nifti, packed=True)),
    Format("a Zarr store", (".zarr",), holds_image, read_zarr, write_zarr, is_certain=True),
    Format("an MRC file", MRC_ENDINGS, is_mrc, read_mrc),
    Format("a CT scan in HDF5", HDF5_ENDINGS, _in_hdf5(holds_scan), read_measurements=read_hdf5_scan),
    Format("an ISMRMRD file", HDF5_ENDINGS, _in_hdf5(holds_readouts), read_measurements=_read_ismrmrd),
    Format("k-space in HDF5", HDF5_ENDINGS, _in_hdf5(holds_kspace), read_measurements=kspace_in_hdf5),
    Format("an HDF5 file", HDF5_ENDINGS, _in_hdf5(bool), read_hdf5_images, is_dropped=False),
    Format("a Nikon scan", NIKON_ENDINGS, is_nikon, read_measurements=read_nikon, images_beside=nikon_images),
    Format(
        "a SkyScan log", (".log",), is_skyscan, read_measurements=read_skyscan, images_beside=skyscan_images
    ),
    Format("a Zeiss scan", (".txrm",), _starting(OLE_START), read_measurements=read_zeiss),
    Format("a Siemens twix file", (".dat",), is_twix, read_measurements=read_twix),
    Format("a table", TABLE_ENDINGS, holds_lines_or_points, read_measurements=read_lines_or_points),
    Format("a BART array", (".cfl",), is_bart, read_measurements=read_bart),
    Format("a BART header", (".hdr",), is_bart, read_measurements=read_bart, is_dropped=False),
    Format("a MATLAB file", (".mat",), holds_measurements, read_measurements=read_named_arrays),
    Format(
        "a NumPy archive",
        (".npz",),
        holds_measurements,
        read_measurements=read_named_arrays,
        is_dropped=False,
    ),
    Format("saved measurements", (SAVED_ENDING,), _starting(b"PK"), read_measurements=read_named_arrays),
)
IMAGE_FORMATS = tuple(entry for entry in FORMATS if entry.read_images)


def endings_of(formats: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(ending for entry in formats for ending in entry.endings))


ALL_ENDINGS = endings_of(FORMATS)
# Those of a batch. Any program may leave a log among the inputs.
ENDINGS = tuple(ending for ending in ALL_ENDINGS if ending != ".log")
IMAGE_ENDINGS = endings_of(IMAGE_FORMATS)
OUTPUT_ENDINGS = endings_of(entry for entry in FORMATS if entry.write_image)


def format_of(path: Path, among: tuple[Format, ...] = FORMATS) -> Format | None:
    """Return the format that the content tells, or else the one that the name does, whose reader will explain."""
    named = [entry for entry in among if entry.names(path)]
    if len(named) == 1 and not named[0].read_images:
        return named[0]
    fitting = (
        entry for entry in (*named, *(entry for entry in among if entry.is_certain)) if entry.owns(path)
    )
    return next(fitting, named[-1] if named else None)


def headers_in(folder: Path, or_bare: bool = False) -> list[Path]:
    """Return a header for each scan whose projections lie in the folder. Reconstructions leave copies of it.

    With `or_bare`, where there is no such header, return those that lack their projections.
    """
    scans: dict[Path, Path] = {}
    bare = []
    for path in sorted(entries_of(folder), key=lambda path: len(path.name)):
        for entry in FORMATS:
            if entry.images_beside and entry.names(path) and entry.owns(path):
                with reading(path, entry.name):
                    if images := entry.images_beside(path):
                        scans.setdefault(images[min(images)], path)
                    elif or_bare:
                        bare.append(path)
    return sorted(scans.values() or bare)
