"""The arrays of a file, and of the files that a user names beside it."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._arrays import CFL_ENDINGS, read_cfl, read_hdf5, read_matlab, read_npy, read_npz
from .._files import FEWEST_NUMBERS, ending
from .._hdf5 import HDF5_ENDINGS
from ._kspace_peak import as_complex

Order = Literal["C", "F"]


class Source(NamedTuple):
    """A file's arrays by their names. They were made in MATLAB's `order` "F" or NumPy's "C"."""

    path: Path
    arrays: dict[str, np.ndarray]
    order: Order

    def named(self, name: str) -> str:
        """Return the full name of the array that has this name, or whose name alone ends so."""
        short = name.strip("/")
        ends = [own for own in self.arrays if own.endswith(("/" + short, "." + short))]
        if short in self.arrays or len(ends) == 1:
            return short if short in self.arrays else ends[0]
        raise InputError(
            f"{self.path.name} has no array {name!r}, and no file is named so; "
            f"choose among {', '.join(self.arrays) or 'none'}."
        )

    def listed(self) -> str:
        return ", ".join(f"{name} {a.shape}" for name, a in list(self.arrays.items())[:8]) or "no arrays"


def source_of(path: Path, arrays: dict[str, Any] | None = None) -> Source:
    """Return the file's arrays that can be measurements. `arrays` are all of them, if they were read already."""
    arrays = arrays_in(path) if arrays is None else arrays
    arrays = {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size >= FEWEST_NUMBERS}
    require_memory(24 * sum(a.size for a in arrays.values()), f"Reading {path.name}", "split it into frames")
    numeric = {
        name: np.asarray(array) if "traj" in name.lower() else as_complex(np.asarray(array))
        for name, array in arrays.items()
    }
    return Source(path, numeric, "F" if ending(path) in (".mat", *CFL_ENDINGS) else "C")


def arrays_in(path: Path) -> dict[str, Any]:
    if ending(path) == ".npy":
        return {"array": read_npy(path)}
    if ending(path) == ".mat":
        return read_matlab(path)
    if ending(path) == ".npz":
        return read_npz(path)
    if ending(path) in HDF5_ENDINGS:
        return read_hdf5(path)
    if ending(path) in CFL_ENDINGS:
        array = read_cfl(path)
        last = max((axis for axis, n in enumerate(array.shape) if n > 1), default=0)
        return {path.stem: array.reshape(array.shape[: last + 1])}
    raise InputError(f"{path.name} is no file of arrays; give a .mat, .npy, .npz, .h5 or .cfl file.")


def file_named(text: str | None, source: Source) -> Path | None:
    """Return the file that a user means, here or beside the source, unless one of its arrays is named so."""
    if not text or text == "none" or text in source.arrays:
        return None
    places = (folder / name for folder in (Path(), source.path.parent) for name in (text, f"{text}.cfl"))
    return next((place for place in places if place.is_file()), None)
