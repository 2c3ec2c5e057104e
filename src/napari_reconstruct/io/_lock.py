"""A lock between processes that the system releases when its holder dies."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Try to lock the file `path`, which exists only meanwhile. Give False if another holds it."""
    while True:
        with path.open("ab") as file:
            if not _take(file.fileno()):
                yield False
                return
            if not _is_still_named(path, file.fileno()):  # its last holder removed it just now
                continue
            try:
                yield True
            finally:
                if sys.platform == "win32":  # which removes no open file
                    file.close()
                with contextlib.suppress(OSError):
                    path.unlink()
            return


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, which is no reason to write nothing there.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_still_named(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False
