"""The one check that the entries of a stored record have the types that we write."""

import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from ..algorithms.core import Diagnostic, InputError, Severity


class DamagedError(InputError):
    """One of our own records holds something that no release writes."""


def check_entries(record: Mapping[str, Any], hints: Mapping[str, Any], owner: str, remedy: str) -> None:
    """Refuse an entry that `hints` lacks, or gives another type. `owner` starts the sentence and `remedy` ends it."""
    for name, value in record.items():
        if name not in hints:
            raise DamagedError(f"{owner} has an entry {name[:40]!r} that does not belong there; {remedy}.")
        if not has_type(value, hints[name]):
            raise damaged(name, owner, remedy)


def damaged(name: str, owner: str, remedy: str) -> DamagedError:
    return DamagedError(f"{owner} has a damaged entry {name!r}; {remedy}.")


def notes_to_record(notes: Iterable[Diagnostic]) -> list[dict[str, str]]:
    """A remedy is for the run that gave it, and is not stored."""
    return [
        {"text": str(note), "code": note.code, "severity": note.severity, "subject": note.subject}
        for note in notes
    ]


def notes_from_record(records: Any, owner: str, remedy: str) -> tuple[Diagnostic, ...]:
    hints = {"text": str, "code": str, "severity": Severity, "subject": str}
    if not has_type(records, list[dict]) or any(record.keys() != hints.keys() for record in records):
        raise damaged("notes", owner, remedy)
    if not all(has_type(record[key], hint) for record in records for key, hint in hints.items()):
        raise damaged("notes", owner, remedy)
    return tuple(Diagnostic(**record) for record in records)


def has_type(value: Any, hint: Any) -> bool:
    """Tell whether a value has an annotation's type, as far as JSON keeps that.

    A list serves as a tuple and a whole number as a float, but true is no number. An array must hold numbers.
    """
    kind, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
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
