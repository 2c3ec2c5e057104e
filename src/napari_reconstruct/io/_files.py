"""What all readers and writers share: one clear line for a bad file, size limits, and whole-or-nothing writes."""

import contextlib
import math
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.core._errors import InputError

LARGEST_ARRAY = 10**14  # bytes
LOADED_WHOLE = 256 * 2**20  # bytes; larger arrays stay on disk
# No lossless codec in these formats packs real or blank images much tighter.
MOST_COMPRESSION = 50_000


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises over a missing, empty, truncated or foreign file into an InputError."""
    if not path.exists():
        raise InputError(f"There is no file {path}; check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty; copy or export it again.")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {path.name} as {kind} ({cause}); check that it is whole and of that kind."
        ) from error


def check_claim(path: Path, shape: tuple[int, ...], dtype: DTypeLike, compression: float = 1) -> None:
    """Refuse a header that claims more than the limit, or than the file can hold, before memory is taken."""
    claimed = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    sizes = " x ".join(f"{n:,}" for n in shape)
    if claimed > LARGEST_ARRAY:
        raise InputError(
            f"{path.name} claims {sizes} values, beyond the limit of {LARGEST_ARRAY / 1e12:.0f} TB; "
            "its header is damaged, so export it again."
        )
    if path.is_file() and claimed > compression * path.stat().st_size:
        raise InputError(
            f"{path.name} claims {sizes} values but is too short for them; it is cut off, so copy it again."
        )


def check_format(what: str, found: int, known: int) -> None:
    """Refuse one of our own formats in a version from a later release. `what` starts the sentence."""
    if found > known:
        raise InputError(
            f"{what} has format {found}, newer than this release reads; upgrade napari-reconstruct."
        )


def ending(path: Path) -> str:
    """Return the file's ending in lower case, with ``.nii.gz`` as one."""
    name = path.name.lower()
    return ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix


def stem(path: Path) -> str:
    """Return the file's name without its ending."""
    return path.name[: len(path.name) - len(ending(path))]


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before the work, a file that could not be written after it."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite.")
    if path.is_dir() and not any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        raise InputError(
            f"{path} is a folder that is no Zarr store, so it is not replaced; choose another name."
        )
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write into {path.parent}; choose a folder that exists and is not read-only."
        )


@contextlib.contextmanager
def written_whole(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path that becomes `path` if the block ends well, and is removed if not."""
    check_target(path, overwrite)
    scratch = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with writing(path):
            yield scratch
            put_in_place(scratch, path, overwrite)
    finally:
        remove(scratch)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk, or a refusal to write, into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}); free some space or choose another folder."
        ) from error


def put_in_place(finished: Path, path: Path, overwrite: bool) -> None:
    """Rename a finished file or store. What it replaces is deleted only afterwards."""
    check_target(path, overwrite)
    replaced = finished.with_name(finished.name + ".old")
    if path.exists() and (path.is_dir() or finished.is_dir()):
        path.replace(replaced)
    finished.replace(path)
    remove(replaced)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
