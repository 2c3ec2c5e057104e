"""The one error that bad input raises."""

from ._diagnostic import Diagnostic, make_note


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


def sentence(error: BaseException) -> Diagnostic:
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
