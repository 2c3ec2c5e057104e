"""Reading files of named arrays: NumPy, MATLAB, BART and HDF5. Nothing in them is unpickled.

HDF5 datasets may be compressed by plugins, and may be linked from other files.
"""

import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..algorithms.core import InputError, require_memory
from ._files import MAX_COMPRESSION_RATIO, check_declared_size, require_part, translate_read_errors
from ._lazy import FileArray, is_large, map_raw_array, transpose_lazily

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".nx", ".nxs", ".mrd")

_MAX_LINK_DEPTH = 8  # links and groups may form a cycle
_SEARCH_DEPTH = 6  # levels of groups in which arrays are looked for

_MAX_STRUCT_DEPTH = 8  # levels; links in a file of version 7.3 may form a cycle

_BART_DIMENSIONS = 16
CFL_ENDINGS = (".cfl", ".hdr")


def is_hdf5(path: Path) -> bool:
    import h5py

    return h5py.is_hdf5(path)


def open_hdf5(path: Path) -> Any:
    import h5py
    import hdf5plugin  # noqa: F401 - importing it registers bitshuffle, Blosc, LZ4 and Zstandard

    return h5py.File(path, "r")


def get_member(group: Any, name: str, depth: int = 0) -> Any:
    """Return what the group has under the path `name`, or None. A link to a missing file is refused."""
    import h5py

    for part in filter(None, name.split("/")):
        link = group.get(part, getlink=True) if isinstance(group, h5py.Group) else None
        if link is None or depth > _MAX_LINK_DEPTH:
            return None
        if isinstance(link, h5py.ExternalLink):
            group = _open_linked(Path(group.file.filename), link.filename, link.path, depth)
        elif isinstance(link, h5py.SoftLink):
            group = get_member(group.file if link.path.startswith("/") else group, link.path, depth + 1)
        else:
            group = group[part]
    return group


def has_entry(group: Any, name: str) -> bool:
    """Tell whether the group has an entry at the path `name`, even one whose file is missing."""
    parent, _, last = name.rpartition("/")
    try:
        holder = group.get(parent) if parent else group
    except (KeyError, RuntimeError):
        return False
    return hasattr(holder, "keys") and last in holder.keys()  # noqa: SIM118 - "in" would follow the link


def groups_in(group: Any, depth: int) -> Iterator[Any]:
    """Yield the groups under this one, down to `depth` levels, the upper ones first."""
    import h5py

    children = [child for name in group if isinstance(child := group.get(name), h5py.Group)]
    yield from children
    for child in children if depth > 1 else ():
        yield from groups_in(child, depth - 1)


def entries_in(file: Any) -> Iterator[tuple[Any, str]]:
    """Yield each group that a search looks into, with each of its names in turn."""
    return ((group, name) for group in (file, *groups_in(file, _SEARCH_DEPTH)) for name in group)


def lazy_dataset(dataset: Any) -> FileArray:
    """Return the dataset as a lazy array. Raise InputError if a file that it draws on is missing."""
    path = Path(dataset.file.filename)
    _check_sources(dataset, 0)
    is_in_this_file = not dataset.is_virtual and not dataset.external
    check_declared_size(
        path, dataset.shape, dataset.dtype, MAX_COMPRESSION_RATIO if is_in_this_file else np.inf
    )
    return FileArray(dataset, _open_dataset, path, dataset.name)


def attribute_to_text(value: Any) -> str:
    """Return an attribute as text, with colons between the entries of a list."""
    parts = np.ravel(value).tolist()
    return ":".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)


def unit_of(dataset: Any) -> str:
    return attribute_to_text(dataset.attrs.get("units", dataset.attrs.get("unit", ""))).strip()


def _open_dataset(path: Path, name: str) -> Any:
    dataset = open_hdf5(path)[name]
    _check_sources(dataset, 0)  # on a cluster's worker too
    return dataset


def _check_sources(dataset: Any, depth: int) -> None:
    """Check that a dataset's external and virtual sources exist. HDF5 would read a missing part as zeros."""
    path = Path(dataset.file.filename)
    for name, *_ in dataset.external or ():
        require_part(Path(name), path)
    if dataset.is_virtual and depth < _MAX_LINK_DEPTH:
        settings = dataset.id.get_create_plist()
        sources = range(settings.get_virtual_count())
        for name, inner in dict.fromkeys(
            (settings.get_virtual_filename(i), settings.get_virtual_dsetname(i)) for i in sources
        ):
            if "%b" not in name + inner:  # which stands for as many files as there are
                _check_sources(
                    _open_linked(path, path.name if name == "." else name, inner, depth), depth + 1
                )


def _open_linked(path: Path, file_name: str, inner: str, depth: int) -> Any:
    """Return the object `inner` of the file that `path` links to, searching for that file as HDF5 does."""
    named = Path(file_name)
    folders = [os.environ.get(f"HDF5_{kind}_PREFIX", "") for kind in ("VDS", "EXT")]
    relative = named.name if named.is_absolute() else named
    candidates = [named] if named.is_absolute() else []
    candidates += [Path(folder, relative) for folder in folders if folder]
    candidates += [path.parent / relative, Path(relative)]
    other = next((candidate for candidate in candidates if candidate.is_file()), path.parent / relative)
    require_part(other, path)
    try:
        found = get_member(open_hdf5(other), inner, depth + 1)
    except OSError:
        raise InputError(
            f"{path.name} needs {other.name}, which is truncated or damaged; copy it again."
        ) from None
    if found is None:
        raise InputError(
            f"{path.name} needs {inner} of {other.name}, which lacks it; put the right file back."
        )
    return found


def open_npy(path: Path) -> FileArray:
    with translate_read_errors(path, "a NumPy array"), path.open("rb") as file:
        shape, is_fortran, dtype = _read_npy_header(path, file, 1)
        return map_raw_array(path, file.tell(), dtype, shape, "F" if is_fortran else "C")


def read_npy(path: Path) -> np.ndarray:
    return np.asarray(open_npy(path))


def read_npz(path: Path) -> dict[str, np.ndarray]:
    with translate_read_errors(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        arrays = {}
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                shape, _, dtype = _read_npy_header(path, file, MAX_COMPRESSION_RATIO)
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

    with translate_read_errors(path, "a MATLAB file"):
        if is_hdf5(path):
            with open_hdf5(path) as file:
                return dict(_read_matlab_73_group(path, file, ""))
        for _, shape, _ in whosmat(path):
            check_declared_size(path, shape, np.uint8, MAX_COMPRESSION_RATIO)
            require_memory(16 * np.prod(shape, dtype=float), f"Reading {path.name}", "save fewer variables")
        variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        return {
            name: array for top, value in variables.items() for name, array in _flatten_struct(top, value)
        }


def read_hdf5(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of numbers, named as in ``scan/samples``."""
    with translate_read_errors(path, "an HDF5 file"), open_hdf5(path) as file:
        lazy = {name: lazy_dataset(dataset) for name, dataset in datasets_in(file).items()}
        size = sum(math.prod(array.shape) * array.dtype.itemsize for array in lazy.values())
        require_memory(2 * size, f"Reading {path.name}", "split it into frames")
        return {name: to_complex(np.asarray(array)) for name, array in lazy.items()}


def datasets_in(file: Any) -> dict[str, Any]:
    """Return an HDF5 file's arrays of numbers, each under its first name."""
    import h5py

    found: dict[Any, str] = {}
    for group, name in entries_in(file):
        item = get_member(group, name) if group.get(name) is not None else None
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


def to_complex(array: np.ndarray) -> np.ndarray:
    """Return a compound array of real and imaginary parts as a complex one, and any other array as it is."""
    if not array.dtype.names:
        return array
    imaginary, real = sorted(array.dtype.names, key=str.lower)
    return array[real] + np.complex64(1j) * array[imaginary]


def _read_npy_header(
    path: Path, file: IO[bytes], compression: float
) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return the shape, whether the order is Fortran's, and the type. `compression` is the largest plausible ratio."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(
            f"{path.name} holds pickled objects, which can run code and are not opened; save plain arrays."
        )
    check_declared_size(path, shape, dtype, compression)
    return shape, is_fortran, dtype


def _flatten_struct(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays of a MATLAB variable, with the fields of a struct under dotted names."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten_struct(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufcU":
        yield name, value.astype(value.dtype.newbyteorder("="), copy=False)


def _read_matlab_73_group(path: Path, group: Any, prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the arrays of a group of a MATLAB 7.3 file, with the fields of a struct under dotted names."""
    import h5py

    for name, item in group.items():
        if isinstance(item, h5py.Group) and not name.startswith("#") and depth < _MAX_STRUCT_DEPTH:
            yield from _read_matlab_73_group(path, item, f"{prefix}{name}.", depth + 1)
        elif isinstance(item, h5py.Dataset) and not item.attrs.get("MATLAB_empty"):
            if item.ndim == 3 and item.dtype.kind in "iuf" and is_large(item.nbytes):
                yield prefix + name, transpose_lazily(lazy_dataset(item), (2, 1, 0))
            elif is_complex(item.dtype) or item.dtype.kind in "biufc":
                check_declared_size(path, item.shape, item.dtype, MAX_COMPRESSION_RATIO)
                require_memory(2 * item.nbytes, f"Reading {path.name}", "save fewer variables")
                array = np.asarray(item[()]).T  # HDF5 lists MATLAB's axes in reverse
                if item.attrs.get("MATLAB_class") == b"char":
                    array = np.array(["".join(map(chr, array.ravel()))])
                yield prefix + name, to_complex(array)


def read_cfl(path: Path) -> np.ndarray:
    """Return the array with all 16 of BART's axes. `path` is either file of the pair."""
    sizes = cfl_sizes(path)
    data = path.with_suffix(".cfl")
    with translate_read_errors(data, "a BART array"):
        check_declared_size(data, tuple(n for n in sizes if n != 1), np.complex64)
        require_memory(16 * math.prod(sizes), f"Reading {data.name}", "split it with bart slice")
        return np.fromfile(data, "<c8", math.prod(sizes)).reshape(sizes, order="F")


def cfl_sizes(path: Path) -> tuple[int, ...]:
    """Return the 16 dimensions that a BART header lists."""
    header = path.with_suffix(".hdr")
    with translate_read_errors(header, "a BART header"):
        # The header quotes file names, in any encoding.
        text = header.read_text(encoding="utf-8-sig", errors="replace")
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        sizes = tuple(int(word) for word in lines[lines.index("# Dimensions") + 1].split())
        if min(sizes) < 1 or math.prod(sizes[_BART_DIMENSIONS:]) > 1:
            raise ValueError("impossible sizes")
        return (*sizes, *(1,) * _BART_DIMENSIONS)[:_BART_DIMENSIONS]
