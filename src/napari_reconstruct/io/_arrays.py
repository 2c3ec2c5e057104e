"""Files of named arrays: NumPy's, MATLAB's, BART's and plain HDF5. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..algorithms.core import InputError, require_memory
from ._files import MOST_COMPRESSION, check_claim, reading
from ._hdf5 import entries_in, is_hdf5, lazy_dataset, member, open_hdf5
from ._lazy import FileArray, is_large, raw_array, rearranged

_DEEPEST_STRUCT = 8  # levels; links in a file of version 7.3 may form a circle

_DIMENSIONS = 16
CFL_ENDINGS = (".cfl", ".hdr")


def open_npy(path: Path) -> FileArray:
    with reading(path, "a NumPy array"), path.open("rb") as file:
        shape, is_fortran, dtype = _header(path, file, 1)
        return raw_array(path, file.tell(), dtype, shape, "F" if is_fortran else "C")


def read_npy(path: Path) -> np.ndarray:
    return np.asarray(open_npy(path))


def read_npz(path: Path) -> dict[str, np.ndarray]:
    with reading(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        arrays = {}
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                shape, _, dtype = _header(path, file, MOST_COMPRESSION)
                require_memory(
                    math.prod(shape) * dtype.itemsize, f"Reading {path.name}", "split it into frames"
                )
                file.seek(0)
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
        return arrays


def read_matlab(path: Path) -> dict[str, Any]:
    """Return the numbers and texts of a file of version 5 or 7.3, with struct fields named as in ``scan.angles``.

    Large stacks of real numbers in a file of version 7.3 are lazy.
    """
    from scipy.io import loadmat, whosmat

    with reading(path, "a MATLAB file"):
        if is_hdf5(path):
            with open_hdf5(path) as file:
                return dict(_hdf5_entries(path, file, ""))
        for _, shape, _ in whosmat(path):
            check_claim(path, shape, np.uint8, MOST_COMPRESSION)
            require_memory(16 * np.prod(shape, dtype=float), f"Reading {path.name}", "save fewer variables")
        variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        return {
            name: array for top, value in variables.items() for name, array in _struct_entries(top, value)
        }


def read_hdf5(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of numbers, named as in ``scan/samples``."""
    with reading(path, "an HDF5 file"), open_hdf5(path) as file:
        lazy = {name: lazy_dataset(dataset) for name, dataset in datasets_in(file).items()}
        size = sum(math.prod(array.shape) * array.dtype.itemsize for array in lazy.values())
        require_memory(2 * size, f"Reading {path.name}", "split it into frames")
        return {name: joined_parts(np.asarray(array)) for name, array in lazy.items()}


def datasets_in(file: Any) -> dict[str, Any]:
    """Return an HDF5 file's arrays of numbers, each under its first name."""
    import h5py

    found: dict[Any, str] = {}
    for group, name in entries_in(file):
        item = member(group, name) if group.get(name) is not None else None
        if (
            isinstance(item, h5py.Dataset)
            and item.shape
            and (item.dtype.kind in "iuf" or is_complex(item.dtype))
        ):
            found.setdefault(item, f"{group.name}/{name}".lstrip("/"))
    return {name: dataset for dataset, name in found.items()}


def is_complex(dtype: np.dtype) -> bool:
    """Tell whether the type is complex, or a compound of a real and an imaginary part."""
    names = sorted(name.lower() for name in dtype.names or ())
    return dtype.kind == "c" or names in (["imag", "real"], ["im", "re"], ["i", "r"])


def joined_parts(array: np.ndarray) -> np.ndarray:
    if not array.dtype.names:
        return array
    imaginary, real = sorted(array.dtype.names, key=str.lower)
    return array[real] + np.complex64(1j) * array[imaginary]


def _header(path: Path, file: IO[bytes], compression: float) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    shape, is_fortran, dtype = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )(file)
    if dtype.hasobject:
        raise InputError(
            f"{path.name} holds pickled objects, which can run code and are not opened; save plain arrays."
        )
    check_claim(path, shape, dtype, compression)
    return shape, is_fortran, dtype


def _struct_entries(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _struct_entries(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufcU":
        yield name, value.astype(value.dtype.newbyteorder("="), copy=False)


def _hdf5_entries(path: Path, group: Any, prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    import h5py

    for name, item in group.items():
        if isinstance(item, h5py.Group) and not name.startswith("#") and depth < _DEEPEST_STRUCT:
            yield from _hdf5_entries(path, item, f"{prefix}{name}.", depth + 1)
        elif isinstance(item, h5py.Dataset) and not item.attrs.get("MATLAB_empty"):
            if item.ndim == 3 and item.dtype.kind in "iuf" and is_large(item.nbytes):
                yield prefix + name, rearranged(lazy_dataset(item), (2, 1, 0))
            elif is_complex(item.dtype) or item.dtype.kind in "biufc":
                check_claim(path, item.shape, item.dtype, MOST_COMPRESSION)
                require_memory(2 * item.nbytes, f"Reading {path.name}", "save fewer variables")
                array = np.asarray(item[()]).T  # HDF5 lists MATLAB's axes in reverse
                if item.attrs.get("MATLAB_class") == b"char":
                    array = np.array(["".join(map(chr, array.ravel()))])
                yield prefix + name, joined_parts(array)


def read_cfl(path: Path) -> np.ndarray:
    """Return the array with all 16 of BART's axes. `path` is either file of the pair."""
    sizes, data = cfl_sizes(path), path.with_suffix(".cfl")
    with reading(data, "a BART array"):
        check_claim(data, tuple(n for n in sizes if n != 1), np.complex64)
        require_memory(16 * math.prod(sizes), f"Reading {data.name}", "split it with bart slice")
        return np.fromfile(data, "<c8", math.prod(sizes)).reshape(sizes, order="F")


def cfl_sizes(path: Path) -> tuple[int, ...]:
    header = path.with_suffix(".hdr")
    with reading(header, "a BART header"):
        text = header.read_text(
            encoding="utf-8-sig", errors="replace"
        )  # it quotes file names, in any encoding
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        sizes = tuple(int(word) for word in lines[lines.index("# Dimensions") + 1].split())
        if min(sizes) < 1 or math.prod(sizes[_DIMENSIONS:]) > 1:
            raise ValueError("impossible sizes")
        return (*sizes, *(1,) * _DIMENSIONS)[:_DIMENSIONS]
