"""What an operation gives back: a result, its notes and warnings with their codes, or a refusal."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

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
        self.code = code
        self.severity = severity
        self.remedy = remedy
        self.subject = subject
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagnostic, (str(self), self.code, self.severity, self.remedy, self.subject)


def make_note(code: str, text: str, remedy: Remedy | None = None, subject: str = "") -> Diagnostic:
    """Return a note on what was inferred, chosen or left out."""
    return Diagnostic(text, code, "note", remedy, subject)


def make_warning(code: str, text: str, remedy: Remedy | None = None) -> Diagnostic:
    """Return a warning that the result may be wrong."""
    return Diagnostic(text, code, "warning", remedy)


class Notes(list[Diagnostic]):
    """The diagnostics that a piece of work gathers as it goes."""

    def note(self, code: str, text: str, remedy: Remedy | None = None, subject: str = "") -> None:
        self.append(make_note(code, text, remedy, subject))

    def warn(self, code: str, text: str, remedy: Remedy | None = None) -> None:
        self.append(make_warning(code, text, remedy))


def reword(note: Diagnostic, text: str) -> Diagnostic:
    """Return the same diagnostic with another sentence."""
    return Diagnostic(text, note.code, note.severity, note.remedy, note.subject)


def is_warning(text: str) -> bool:
    return isinstance(text, Diagnostic) and text.severity == "warning"


def has_code(notes: Iterable[Diagnostic], code: str) -> bool:
    """Tell whether a note has this code, or one of its variants, as poor-fit-explained is of poor-fit."""
    return any(f"{note.code}-".startswith(f"{code}-") for note in notes)


class InputError(ValueError):
    """The input cannot be used. The message is one sentence that names the cause and the remedy.

    Parameters
    ----------
    message : str
        That sentence, with the names of options in backticks. The error is a ValueError.
    code : str, optional
        What it is about, where a program can offer a remedy.

    References
    ----------
    Described under "Rules that the code relies on" in docs/architecture.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import resample
    >>> try:
    ...     resample([1.0, 2.0], factor=-1)
    ... except InputError as error:
    ...     print(error)
    `factor` is -1; give more than 0.
    """

    def __init__(self, *message: object, code: str = "bad-input") -> None:
        super().__init__(*message)
        self.code = code


def describe_error(error: BaseException) -> Diagnostic:
    """Return one line for the user about any error."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return make_note(error.code, text)
    if isinstance(error, MemoryError):
        return make_note(
            "out-of-memory", "The memory ran out; close other programs, or work on a smaller part."
        )
    return make_note(
        "unexpected-error", f"Unexpected {type(error).__name__}: {text[:200]}; please report this."
    )


@dataclass(frozen=True, eq=False)
class Result:
    """An image, how it was made, and how far it can be trusted.

    Parameters
    ----------
    image : ndarray
        The result, on the physical scale of the input.
    parameters : dict
        Every option used, automatic ones resolved, fit for JSON.
        Passing them back with the same inputs gives `image` again.
    scores : dict
        Named numbers, such as ``"held_back_error"``, ``"residual"`` and ``"seconds"``.
    maps : dict
        Further named arrays, such as ``"uncertainty"``.
    notes : tuple of Diagnostic
        Sentences that the user should read.

    Attributes
    ----------
    warnings : tuple of Diagnostic
        Those of the notes that mean "do not believe this yet".

    References
    ----------
    The fields are described under "Results" in docs/python.md, and the warnings in docs/trust.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import resample
    >>> result = resample([1.0, 3.0], factor=2)
    >>> result.parameters["shape"], result.warnings
    ([4], ())
    >>> np.array_equal(resample([1.0, 3.0], **result.parameters).image, result.image)
    True
    """

    image: np.ndarray
    parameters: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    _fit: Any = field(default=None, repr=False)  # for the consistency check of a stack

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(note for note in self.notes if is_warning(note))
