"""The command's two streams of text, which may go to a terminal, a pipe or a log in any encoding."""

import io
import os
import sys


def escape_unencodable() -> None:
    """Print a character that a stream's encoding lacks as an escape, so that no file name ends a run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_warning(line: str) -> None:
    """Print to standard error, and also to a redirected standard output, which must not read as a clean run."""
    print(line, file=sys.stderr, flush=True)
    if sys.stdout is not None and not sys.stdout.isatty() and not _streams_are_joined():
        print(line, flush=True)


def _streams_are_joined() -> bool:
    try:
        output, errors = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (AttributeError, OSError, ValueError):  # a stream that is no file
        return False
    # Windows gives all pipes the number 0.
    return output.st_ino != 0 and os.path.samestat(output, errors)
