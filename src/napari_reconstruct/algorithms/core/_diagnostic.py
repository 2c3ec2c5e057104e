"""Notes and warnings. Code tells them apart by their codes, so their wording is free to change."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

Severity = Literal["note", "warning"]


class Remedy(NamedTuple):
    """Other options to run with, and the few words of the button that does so."""

    label: str
    options: dict[str, Any]


class Diagnostic(str):
    """A sentence for the user, with a code for programs. It compares, prints and joins as that sentence.

    Parameters
    ----------
    text : str
        The sentence. Its wording may change between releases.
    code : str
        What it is about, such as ``"missing-wedge"``. Codes stay the same between releases.
    severity : {"note", "warning"}
        A warning means "do not believe this result yet".
    remedy : Remedy, optional
        A ``label``, and the ``options`` with which another run should do better.
    subject : str, optional
        The name of the file or array that it is about.

    References
    ----------
    The codes are listed in docs/diagnostics.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import inpaint
    >>> (note,) = inpaint([[1.0, 2.0], [3.0, 4.0]]).notes
    >>> note.code, note.severity
    ('empty-mask', 'note')
    """

    code: str
    severity: Severity
    remedy: Remedy | None
    subject: str

    def __new__(
        cls,
        text: str,
        code: str,
        severity: Severity = "note",
        remedy: Remedy | None = None,
        subject: str = "",
    ) -> "Diagnostic":
        self = super().__new__(cls, text)
        self.code, self.severity, self.remedy, self.subject = code, severity, remedy, subject
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagnostic, (str(self), self.code, self.severity, self.remedy, self.subject)


def make_note(code: str, text: str, remedy: Remedy | None = None, subject: str = "") -> Diagnostic:
    """Return a note on what was inferred, chosen or left out."""
    return Diagnostic(text, code, "note", remedy, subject)


def make_warning(code: str, text: str, remedy: Remedy | None = None) -> Diagnostic:
    """Return a warning that the result may be wrong."""
    return Diagnostic(text, code, "warning", remedy)


def reword(note: Diagnostic, text: str) -> Diagnostic:
    """Return the same diagnostic with another sentence."""
    return Diagnostic(text, note.code, note.severity, note.remedy, note.subject)


def is_warning(text: str) -> bool:
    return isinstance(text, Diagnostic) and text.severity == "warning"


def has_code(notes: Iterable[Diagnostic], code: str) -> bool:
    """Tell whether a note has this code, or one of its variants, as poor-fit-explained is of poor-fit."""
    return any(f"{note.code}-".startswith(f"{code}-") for note in notes)
