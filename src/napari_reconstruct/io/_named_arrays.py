"""Measurements in files of named arrays: MATLAB's, NumPy's and our own."""

from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError
from ._arrays import read_matlab, read_npy, read_npz
from ._files import ending, stem
from ._lazy import is_large
from ._measurements import Measurements, Picks, Scan
from ._saved_measurements import SAVED_ENDING, saved_in
from .kspace._arrays import kspace_in, suggests_kspace
from .kspace._bart import trajectory_file
from .scans._candidates import Candidate
from .scans._fips import fips_scan
from .scans._search import Search, suggests_scan


def holds_measurements(path: Path) -> bool:
    """Tell whether the file has a sinogram, or complex samples and something that may be their trajectory."""
    if is_large(path.stat().st_size):  # looking would take as long as opening
        return True
    arrays = _arrays_in(path)
    kinds = [array.dtype.kind for array in arrays.values() if array.size >= 8]
    return _has_sinogram(arrays) or ("c" in kinds and len(kinds) > 1) or suggests_scan(_candidates(arrays))


def read_named_arrays(path: Path, picks: Picks) -> Measurements:
    arrays, trajectory = _arrays_in(path), picks.trajectory
    if found := saved_in(path, arrays) or _scan_in(path, arrays, picks):
        return found
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if beside := trajectory_file(trajectory):
        theirs = _arrays_in(beside)
        arrays |= {f"{stem(beside)}.{name}": array for name, array in theirs.items()}
        trajectory = f"{stem(beside)}.{next(iter(theirs))}" if len(theirs) == 1 else None
    picked = {"samples": picks.samples, "trajectory": trajectory, "weights": picks.weights}
    return kspace_in(path.name, arrays, "F" if ending(path) == ".mat" else "C", picked)


def _scan_in(path: Path, arrays: dict[str, Any], picks: Picks) -> Scan | None:
    """Return the scan, unless the arrays or the picks speak of k-space."""
    if picks.trajectory or picks.samples or picks.weights:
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
    if ending(path) == ".npy":
        return {"array": read_npy(path)}
    if ending(path) == ".mat":
        return read_matlab(path)
    if ending(path) in (".npz", SAVED_ENDING):
        return read_npz(path)
    raise InputError(f"{path.name} is no file of arrays; give a .mat, .npy or .npz file.")
