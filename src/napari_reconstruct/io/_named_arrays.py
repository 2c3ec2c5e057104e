"""Measurements in files of named arrays: MATLAB's, NumPy's and our own."""

from pathlib import Path

import numpy as np

from ..algorithms.core import InputError
from ._arrays import read_matlab, read_npy, read_npz
from ._files import ending, stem
from ._lazy import is_large
from ._measurements import Measurements, Picks
from ._saved_measurements import SAVED_ENDING, saved_in
from .kspace._arrays import kspace_in
from .kspace._bart import trajectory_file
from .scans._layouts import scan_in_matlab


def holds_measurements(path: Path) -> bool:
    """Tell whether the file has a sinogram, or complex samples and something that may be their trajectory."""
    if is_large(path.stat().st_size):  # looking would take as long as opening
        return True
    arrays = _arrays_in(path)
    kinds = [array.dtype.kind for array in arrays.values() if array.size >= 8]
    return scan_in_matlab(arrays) is not None or ("c" in kinds and len(kinds) > 1)


def read_named_arrays(path: Path, picks: Picks) -> Measurements:
    arrays, trajectory = _arrays_in(path), picks.trajectory
    if found := saved_in(path, arrays) or scan_in_matlab(arrays):
        return found
    if beside := trajectory_file(trajectory):
        theirs = _arrays_in(beside)
        arrays |= {f"{stem(beside)}.{name}": array for name, array in theirs.items()}
        trajectory = f"{stem(beside)}.{next(iter(theirs))}" if len(theirs) == 1 else None
    picked = {"samples": picks.samples, "trajectory": trajectory, "weights": picks.weights}
    return kspace_in(path.name, arrays, "F" if ending(path) == ".mat" else "C", picked)


def _arrays_in(path: Path) -> dict[str, np.ndarray]:
    if ending(path) == ".npy":
        return {"array": read_npy(path)}
    if ending(path) == ".mat":
        return read_matlab(path)
    if ending(path) in (".npz", SAVED_ENDING):
        return read_npz(path)
    raise InputError(f"{path.name} is no file of arrays; give a .mat, .npy or .npz file.")
