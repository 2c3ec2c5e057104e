"""Files of named arrays: NumPy's and MATLAB's. Nothing in them is unpickled."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..algorithms.core._errors import InputError
from ..algorithms.core._memory import require_memory
from ._files import MOST_COMPRESSION, check_claim, reading
from ._lazy import LazyArray, lazy


def read_npy(path: Path) -> np.ndarray | LazyArray:
    with reading(path, "a NumPy array"), path.open("rb") as file:
        _check_header(path, file, 1)
        return lazy(_open_npy, path, "", _open_npy(path, "")).loaded_if_small()


def read_npz(path: Path) -> dict[str, np.ndarray]:
    with reading(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        arrays = {}
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                require_memory(
                    _check_header(path, file, MOST_COMPRESSION),
                    f"Reading {path.name}",
                    "split it into frames",
                )
                file.seek(0)
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
        return arrays


def read_matlab(path: Path) -> dict[str, np.ndarray]:
    """Return the numbers and texts of a file of version 5 or 7.3, with struct fields named as in ``scan.angles``."""
    import h5py
    from scipy.io import loadmat, whosmat

    with reading(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return dict(_hdf5_entries(path, file, ""))
        for _, shape, _ in whosmat(path):
            check_claim(path, shape, np.uint8, MOST_COMPRESSION)
            require_memory(16 * np.prod(shape, dtype=float), f"Reading {path.name}", "save fewer variables")
        variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        return {
            name: array for top, value in variables.items() for name, array in _struct_entries(top, value)
        }


def _open_npy(path: Path, _: str) -> np.ndarray:
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _check_header(path: Path, file: IO[bytes], compression: float) -> float:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )(file)
    if dtype.hasobject:
        raise InputError(
            f"{path.name} holds pickled objects, which can run code and are not opened; save plain arrays."
        )
    check_claim(path, shape, dtype, compression)
    return np.prod(shape, dtype=float) * dtype.itemsize


def _struct_entries(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _struct_entries(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufcU":
        yield name, value.astype(value.dtype.newbyteorder("="), copy=False)


def _hdf5_entries(path: Path, group: Any, prefix: str, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    import h5py

    for name, item in group.items():
        if isinstance(item, h5py.Group) and not name.startswith("#") and depth < 8:
            yield from _hdf5_entries(path, item, f"{prefix}{name}.", depth + 1)
        elif isinstance(item, h5py.Dataset) and not item.attrs.get("MATLAB_empty"):
            is_complex = item.dtype.names == ("real", "imag")
            if is_complex or item.dtype.kind in "biufc":
                check_claim(path, item.shape, item.dtype, MOST_COMPRESSION)
                require_memory(2 * item.nbytes, f"Reading {path.name}", "save fewer variables")
                array = np.asarray(item[()]).T  # HDF5 lists MATLAB's axes in reverse
                if item.attrs.get("MATLAB_class") == b"char":
                    array = np.array(["".join(map(chr, array.ravel()))])
                yield prefix + name, array["real"] + 1j * array["imag"] if is_complex else array
