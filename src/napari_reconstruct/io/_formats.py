"""The table of all file formats, for the command, Python and napari; and telling what a file of named arrays holds."""

from pathlib import Path
from typing import Any

from ._arrays import HDF5_ENDINGS, open_hdf5, open_npy, read_npz
from ._files import MIN_MEASUREMENT_SIZE, file_ending, translate_read_errors
from ._lazy import is_large
from ._measurements import Measurements, Picks, Scan
from ._saved_measurements import SAVED_ENDING, load_saved_measurements
from .images._formats import IMAGE_FORMATS, Format, endings_of, make_hdf5_test, make_signature_test
from .infer._folder import list_entries
from .infer._kspace_search import find_kspace, has_grid, suggests_kspace
from .infer._kspace_sources import has_pairs, load_array_file, read_arrays, read_preview
from .infer._scan_search import ArrayCandidate, ScanSearch, suggests_scan
from .infer._table_columns import has_lines_or_points, read_lines_or_points
from .kspace._bart import is_bart, read_bart
from .kspace._hdf5 import has_kspace, read_kspace_in_hdf5
from .kspace._ismrmrd import has_readouts, read_ismrmrd
from .kspace._twix import is_twix, read_twix
from .scans._fips import read_fips_scan
from .scans._hdf5 import has_scan, read_scan_in_hdf5
from .scans._nikon import NIKON_ENDINGS, find_nikon_images, is_nikon, read_nikon
from .scans._skyscan import find_skyscan_images, is_skyscan, read_skyscan
from .scans._zeiss import OLE_START, read_zeiss
from .tables._table import TABLE_ENDINGS


def has_measurements(path: Path) -> bool:
    """Tell whether the file has a sinogram, a grid of k-space, or samples and what may be their trajectory."""
    if is_large(path.stat().st_size):  # looking would take as long as opening
        return True
    arrays = _read_arrays(path)
    kinds = [array.dtype.kind for array in arrays.values() if array.size >= MIN_MEASUREMENT_SIZE]
    if _has_sinogram(arrays) or ("c" in kinds and len(kinds) > 1):
        return True
    return suggests_scan(_list_scan_candidates(arrays)) or has_grid(arrays)


def is_npy_grid(path: Path) -> bool:
    """Tell whether a .npy file looks like Cartesian k-space."""
    array = open_npy(path)
    return (array.dtype.kind == "c" or has_pairs(array)) and has_grid({"array": read_preview(array)})


def read_named_arrays(path: Path, picks: Picks) -> Measurements:
    arrays = _read_arrays(path)
    return (
        load_saved_measurements(path, arrays)
        or _find_scan(path, arrays, picks)
        or find_kspace(load_array_file(path, arrays), picks)
    )


def read_named_kspace(path: Path, picks: Picks) -> Measurements:
    """Return what was saved, or else k-space even where the arrays could be a scan's."""
    arrays = _read_arrays(path)
    return load_saved_measurements(path, arrays) or find_kspace(load_array_file(path, arrays), picks)


def has_kspace_picks(picks: Picks) -> bool:
    """Tell whether the user named anything that only k-space has."""
    return any(
        (picks.trajectory, picks.samples, picks.weights, picks.sensitivities, picks.noise, picks.layout)
    )


def _find_scan(path: Path, arrays: dict[str, Any], picks: Picks) -> Scan | None:
    """Return the CT scan among the arrays, or None if they or the picks suggest k-space."""
    if has_kspace_picks(picks):
        return None
    has_field_picks = picks.flat or picks.dark or picks.keys
    if not has_field_picks and (
        scan := read_fips_scan(path.name, arrays, picks.projections, picks.angle_unit)
    ):
        return scan
    candidates = _list_scan_candidates(arrays)
    is_wanted = picks.names_parts_of_scan or picks.angles or _has_sinogram(arrays)
    has_frames = any(
        candidate.is_image and min(n for n in candidate.shape if n > 1) > 3 for candidate in candidates
    )
    if is_wanted or (not suggests_kspace(arrays) and (has_frames or suggests_scan(candidates))):
        return ScanSearch(path.name, candidates, picks, is_matlab=file_ending(path) == ".mat").scan()
    return None


def _has_sinogram(arrays: dict[str, Any]) -> bool:
    return any(name.rpartition(".")[2].startswith("sinogram") for name in arrays)


def _list_scan_candidates(arrays: dict[str, Any]) -> list[ArrayCandidate]:
    return [ArrayCandidate([name], array) for name, array in arrays.items() if array.dtype.kind in "iuf"]


def _read_arrays(path: Path) -> dict[str, Any]:
    return read_npz(path) if file_ending(path) == SAVED_ENDING else read_arrays(path)


def read_hdf5_scan(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return read_scan_in_hdf5(path, file, picks)


def _read_ismrmrd(path: Path, picks: Picks) -> Measurements:
    with open_hdf5(path) as file:
        return read_ismrmrd(path, file)


FORMATS = (
    Format("k-space in NumPy", (".npy",), is_npy_grid, read_measurements=read_named_kspace, is_dropped=False),
    Format("a CT scan in HDF5", HDF5_ENDINGS, make_hdf5_test(has_scan), read_measurements=read_hdf5_scan),
    Format("an ISMRMRD file", HDF5_ENDINGS, make_hdf5_test(has_readouts), read_measurements=_read_ismrmrd),
    Format(
        "k-space in HDF5", HDF5_ENDINGS, make_hdf5_test(has_kspace), read_measurements=read_kspace_in_hdf5
    ),
    Format(
        "a Nikon scan", NIKON_ENDINGS, is_nikon, read_measurements=read_nikon, images_beside=find_nikon_images
    ),
    Format(
        "a SkyScan log",
        (".log",),
        is_skyscan,
        read_measurements=read_skyscan,
        images_beside=find_skyscan_images,
    ),
    Format("a Zeiss scan", (".txrm",), make_signature_test(OLE_START), read_measurements=read_zeiss),
    Format("a Siemens twix file", (".dat",), is_twix, read_measurements=read_twix),
    Format("a table", TABLE_ENDINGS, has_lines_or_points, read_measurements=read_lines_or_points),
    Format("a BART array", (".cfl",), is_bart, read_measurements=read_bart),
    Format("a BART header", (".hdr",), is_bart, read_measurements=read_bart, is_dropped=False),
    Format("a MATLAB file", (".mat",), has_measurements, read_measurements=read_named_arrays),
    Format(
        "a NumPy archive",
        (".npz",),
        has_measurements,
        read_measurements=read_named_arrays,
        is_dropped=False,
    ),
    Format(
        "saved measurements", (SAVED_ENDING,), make_signature_test(b"PK"), read_measurements=read_named_arrays
    ),
    *IMAGE_FORMATS,  # last, since a file of measurements may have an image's ending
)


ALL_ENDINGS = endings_of(FORMATS)
# Those of a batch. Any program may leave a log among the inputs.
ENDINGS = tuple(ending for ending in ALL_ENDINGS if ending != ".log")


def find_scan_headers(folder: Path, or_bare: bool = False) -> list[Path]:
    """Return a header for each scan whose projections lie in the folder. Reconstructions leave copies of it.

    With `or_bare`, where there is no such header, return those that lack their projections.
    """
    scans: dict[Path, Path] = {}
    without_images = []
    for path in sorted(list_entries(folder), key=lambda path: len(path.name)):
        for entry in FORMATS:
            if entry.images_beside and entry.has_ending(path) and entry.matches_content(path):
                with translate_read_errors(path, entry.name):
                    if images := entry.images_beside(path):
                        scans.setdefault(images[min(images)], path)
                    elif or_bare:
                        without_images.append(path)
    return sorted(scans.values() or without_images)
