"""The table of all formats, which serves the command, Python and napari."""

from pathlib import Path

from ._files import reading
from ._hdf5 import HDF5_ENDINGS, open_hdf5
from ._measurements import Measurements, Picks
from ._named_arrays import holds_measurements, is_npy_grid, read_named_arrays, read_named_kspace
from ._saved_measurements import SAVED_ENDING
from .images._formats import IMAGE_FORMATS, Format, endings_of, test_hdf5, test_start
from .infer._folder import entries_of
from .infer._table_columns import holds_lines_or_points, read_lines_or_points
from .kspace._bart import is_bart, read_bart
from .kspace._from_hdf5 import holds_kspace, kspace_in_hdf5
from .kspace._ismrmrd import holds_readouts, kspace_in_ismrmrd
from .kspace._twix import is_twix, read_twix
from .scans._from_hdf5 import holds_scan, scan_in_hdf5
from .scans._nikon import NIKON_ENDINGS, is_nikon, nikon_images, read_nikon
from .scans._ole import OLE_START
from .scans._skyscan import is_skyscan, read_skyscan, skyscan_images
from .scans._zeiss import read_zeiss
from .tables._table import TABLE_ENDINGS


def read_hdf5_scan(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return scan_in_hdf5(path, file, picks)


def _read_ismrmrd(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return kspace_in_ismrmrd(path, file)


FORMATS = (
    Format("k-space in NumPy", (".npy",), is_npy_grid, read_measurements=read_named_kspace, is_dropped=False),
    Format("a CT scan in HDF5", HDF5_ENDINGS, test_hdf5(holds_scan), read_measurements=read_hdf5_scan),
    Format("an ISMRMRD file", HDF5_ENDINGS, test_hdf5(holds_readouts), read_measurements=_read_ismrmrd),
    Format("k-space in HDF5", HDF5_ENDINGS, test_hdf5(holds_kspace), read_measurements=kspace_in_hdf5),
    Format("a Nikon scan", NIKON_ENDINGS, is_nikon, read_measurements=read_nikon, images_beside=nikon_images),
    Format(
        "a SkyScan log", (".log",), is_skyscan, read_measurements=read_skyscan, images_beside=skyscan_images
    ),
    Format("a Zeiss scan", (".txrm",), test_start(OLE_START), read_measurements=read_zeiss),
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
    Format("saved measurements", (SAVED_ENDING,), test_start(b"PK"), read_measurements=read_named_arrays),
    *IMAGE_FORMATS,  # last, since a file of measurements may have an image's ending
)


ALL_ENDINGS = endings_of(FORMATS)
# Those of a batch. Any program may leave a log among the inputs.
ENDINGS = tuple(ending for ending in ALL_ENDINGS if ending != ".log")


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
