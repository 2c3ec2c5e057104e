"""Helpers for all readers: error messages for bad files and records, size limits, and tracking the files read."""

import contextlib
import math
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.core import Diagnostic, InputError, Severity, silence_warnings

MAX_ARRAY_BYTES = 10**14  # bytes
# No lossless codec in these formats packs real or blank images much tighter.
MAX_COMPRESSION_RATIO = 50_000

_files_read: ContextVar[list[Path]] = ContextVar("inputs")
MIN_MEASUREMENT_SIZE = 8  # of an array of measurements; a smaller one is taken for a setting


class MissingPartError(InputError):
    """The input is of a known kind, but one of its files is not there."""

    part = ""  # its name, where one file is meant


@contextlib.contextmanager
def track_files_read() -> Iterator[list[Path]]:
    """Give a list of the files and stores that this thread opens meanwhile, linked ones included."""
    inputs: list[Path] = []
    token = _files_read.set(inputs)
    try:
        yield inputs
    finally:
        _files_read.reset(token)
        inputs[:] = dict.fromkeys(inputs)
        _files_read.get([]).extend(inputs)


def require_part(part: Path, whole: Path) -> None:
    """Count `part` as an input, or refuse `whole` because it is missing. Libraries would read zeros."""
    if not part.exists():
        error = MissingPartError(f"{whole.name} needs {part.name}, which is missing; put it back as {part}.")
        error.part = part.name
        raise error
    _files_read.get([]).append(part)


@contextlib.contextmanager
def translate_read_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises over a missing, empty, truncated or foreign file into an InputError."""
    if not path.exists():
        raise InputError(f"There is no file {path}; check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty; copy or export it again.")
    _files_read.get([]).append(path)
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


def check_declared_size(path: Path, shape: tuple[int, ...], dtype: DTypeLike, compression: float = 1) -> None:
    """Refuse a header that declares more data than the limit, or than the file can hold, before allocating.

    `compression` is the largest plausible ratio of the data's size to the file's.
    """
    claimed = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    sizes = " x ".join(f"{n:,}" for n in shape)
    if claimed > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path.name} claims {sizes} values, beyond the limit of {MAX_ARRAY_BYTES / 1e12:.0f} TB; "
            "its header is damaged, so export it again."
        )
    if path.is_file() and claimed > compression * path.stat().st_size:
        raise InputError(
            f"{path.name} claims {sizes} values but is too short for them; it is truncated, so copy it again."
        )


def check_format(what: str, found: int, known: int) -> None:
    """Refuse one of our own formats in a version from a later release. `what` starts the sentence."""
    if found > known:
        raise InputError(
            f"{what} has format {found}, newer than this release reads; upgrade napari-reconstruct."
        )


def make_ambiguity_error(source: str, fitting: str, role: str) -> InputError:
    """Return the error for a file in which several arrays fit a role. The option of that name resolves it."""
    return InputError(f"In {source}, any of {fitting} could be the {role}; name one as {role}.")


def file_ending(path: Path) -> str:
    """Return the file's ending in lower case, with ``.nii.gz`` as one."""
    name = path.name.lower()
    return ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix


def file_stem(path: Path) -> str:
    """Return the file's name without its ending."""
    return path.name[: len(path.name) - len(file_ending(path))]


def starts_with(path: Path, *starts: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith(starts)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


class DamagedError(InputError):
    """One of our own records holds something that no release writes."""


def check_entries(record: Mapping[str, Any], hints: Mapping[str, Any], owner: str, remedy: str) -> None:
    """Refuse an entry that `hints` lacks, or gives another type. `owner` starts the sentence and `remedy` ends it."""
    for name, value in record.items():
        if name not in hints:
            raise DamagedError(f"{owner} has an entry {name[:40]!r} that does not belong there; {remedy}.")
        if not has_type(value, hints[name]):
            raise make_damage_error(name, owner, remedy)


def make_damage_error(name: str, owner: str, remedy: str) -> DamagedError:
    return DamagedError(f"{owner} has a damaged entry {name!r}; {remedy}.")


def notes_to_record(notes: Iterable[Diagnostic]) -> list[dict[str, str]]:
    """Return diagnostics in their stored form. A remedy applies only to the run that gave it, and is left out."""
    return [
        {"text": str(note), "code": note.code, "severity": note.severity, "subject": note.subject}
        for note in notes
    ]


def notes_from_record(records: Any, owner: str, remedy: str) -> tuple[Diagnostic, ...]:
    hints = {"text": str, "code": str, "severity": Severity, "subject": str}
    if not has_type(records, list[dict]) or any(record.keys() != hints.keys() for record in records):
        raise make_damage_error("notes", owner, remedy)
    if not all(has_type(record[key], hint) for record in records for key, hint in hints.items()):
        raise make_damage_error("notes", owner, remedy)
    return tuple(Diagnostic(**record) for record in records)


def has_type(value: Any, hint: Any) -> bool:
    """Tell whether a value has an annotation's type, as far as JSON keeps that.

    A list serves as a tuple and a whole number as a float, but true is no number. An array must hold numbers.
    """
    kind = typing.get_origin(hint) or hint
    arguments = typing.get_args(hint)
    if kind is Any:
        return True
    if kind in (typing.Union, types.UnionType):
        return any(has_type(value, member) for member in arguments)
    if kind is Literal:
        return any(type(value) is type(choice) and value == choice for choice in arguments)
    if kind in (list, tuple):
        if not isinstance(value, list | tuple):
            return False
        if kind is tuple and arguments[-1] is not ...:
            return len(value) == len(arguments) and all(map(has_type, value, arguments))
        return all(has_type(item, arguments[0]) for item in value)
    if kind is np.ndarray:
        return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    if kind is float and isinstance(value, float):
        return True
    if kind in (int, float):
        return type(value) is int and abs(value) < 2**63  # NumPy takes a larger one for an object
    return isinstance(value, kind)
