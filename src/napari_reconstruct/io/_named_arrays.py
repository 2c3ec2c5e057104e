"""Measurements in files of named arrays: MATLAB's, NumPy's and our own."""

from pathlib import Path
from typing import Any

from ._arrays import open_npy, read_npz
from ._files import FEWEST_NUMBERS, ending
from ._lazy import is_large
from ._measurements import Measurements, Picks, Scan
from ._saved_measurements import SAVED_ENDING, saved_in
from .infer._kspace_peak import glance, has_pairs
from .infer._kspace_search import has_grid, kspace_in, suggests_kspace
from .infer._kspace_sources import arrays_in, source_of
from .infer._scan_candidates import Candidate
from .infer._scan_search import Search, suggests_scan
from .scans._fips import fips_scan


def holds_measurements(path: Path) -> bool:
    """Tell whether the file has a sinogram, a grid of k-space, or samples and what may be their trajectory."""
    if is_large(path.stat().st_size):  # looking would take as long as opening
        return True
    arrays = _arrays_in(path)
    kinds = [array.dtype.kind for array in arrays.values() if array.size >= FEWEST_NUMBERS]
    if _has_sinogram(arrays) or ("c" in kinds and len(kinds) > 1):
        return True
    return suggests_scan(_candidates(arrays)) or has_grid(arrays)


def is_npy_grid(path: Path) -> bool:
    array = open_npy(path)
    return (array.dtype.kind == "c" or has_pairs(array)) and has_grid({"array": glance(array)})


def read_named_arrays(path: Path, picks: Picks) -> Measurements:
    arrays = _arrays_in(path)
    return (
        saved_in(path, arrays) or _scan_in(path, arrays, picks) or kspace_in(source_of(path, arrays), picks)
    )


def read_named_kspace(path: Path, picks: Picks) -> Measurements:
    """Return what was saved, or else k-space even where the arrays could be a scan's."""
    arrays = _arrays_in(path)
    return saved_in(path, arrays) or kspace_in(source_of(path, arrays), picks)


def names_kspace(picks: Picks) -> bool:
    return any(
        (picks.trajectory, picks.samples, picks.weights, picks.sensitivities, picks.noise, picks.layout)
    )


def _scan_in(path: Path, arrays: dict[str, Any], picks: Picks) -> Scan | None:
    """Return the scan, unless the arrays or the picks speak of k-space."""
    if names_kspace(picks):
        return None
    names_more = picks.flat or picks.dark or picks.keys
    if not names_more and (scan := fips_scan(path.name, arrays, picks.projections, picks.angle_unit)):
        return scan
    candidates = _candidates(arrays)
    is_wanted = picks.names_parts_of_scan or picks.angles or _has_sinogram(arrays)
    has_frames = any(c.is_image and min(n for n in c.shape if n > 1) > 3 for c in candidates)
    if is_wanted or (not suggests_kspace(arrays) and (has_frames or suggests_scan(candidates))):
        return Search(path.name, candidates, picks, is_matlab=ending(path) == ".mat").scan()
    return None


def _has_sinogram(arrays: dict[str, Any]) -> bool:
    return any(name.rpartition(".")[2].startswith("sinogram") for name in arrays)


def _candidates(arrays: dict[str, Any]) -> list[Candidate]:
    return [Candidate([name], array) for name, array in arrays.items() if array.dtype.kind in "iuf"]


def _arrays_in(path: Path) -> dict[str, Any]:
    return read_npz(path) if ending(path) == SAVED_ENDING else arrays_in(path)
