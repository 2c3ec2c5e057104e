"""What all readers share: one clear line for a bad file, size limits, and the list of files that were read."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.core import InputError, silence_warnings

LARGEST_ARRAY = 10**14  # bytes
# No lossless codec in these formats packs real or blank images much tighter.
MOST_COMPRESSION = 50_000

_inputs: ContextVar[list[Path]] = ContextVar("inputs")
FEWEST_NUMBERS = 8  # of an array of measurements; a smaller one is taken for a setting


class MissingPartError(InputError):
    """The input is of a known kind, but one of its files is not there."""

    part = ""  # its name, where one file is meant


@contextlib.contextmanager
def files_read() -> Iterator[list[Path]]:
    """Give a list of the files and stores that this thread opens meanwhile, linked ones included."""
    inputs: list[Path] = []
    token = _inputs.set(inputs)
    try:
        yield inputs
    finally:
        _inputs.reset(token)
        inputs[:] = dict.fromkeys(inputs)
        _inputs.get([]).extend(inputs)


def require_part(part: Path, whole: Path) -> None:
    """Count `part` as an input, or refuse `whole` because it is missing. Libraries would read zeros."""
    if not part.exists():
        error = MissingPartError(f"{whole.name} needs {part.name}, which is missing; put it back as {part}.")
        error.part = part.name
        raise error
    _inputs.get([]).append(part)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises over a missing, empty, truncated or foreign file into an InputError."""
    if not path.exists():
        raise InputError(f"There is no file {path}; check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty; copy or export it again.")
    _inputs.get([]).append(path)
    try:
        with silence_warnings():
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


def ambiguous(source: str, fitting: str, role: str) -> InputError:
    """Return the refusal of a file in which several arrays fit a role. The role is also the option that settles it."""
    return InputError(f"In {source}, any of {fitting} could be the {role}; name one as {role}.")


def ending(path: Path) -> str:
    """Return the file's ending in lower case, with ``.nii.gz`` as one."""
    name = path.name.lower()
    return ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix


def stem(path: Path) -> str:
    """Return the file's name without its ending."""
    return path.name[: len(path.name) - len(ending(path))]


def starts_with(path: Path, *starts: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith(starts)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))
