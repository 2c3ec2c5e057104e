"""Safe writing: atomic replacement, a lock on each output, and a check that no output replaces an input."""

import contextlib
import errno
import functools
import hashlib
import os
import re
import shutil
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..algorithms.core import InputError
from ._files import is_zarr

_locked_outputs: dict[Path, int] = {}  # the outputs that this process is writing, each with its thread
_rename_lock = threading.RLock()
_MAX_NAME_BYTES = 200  # bytes, which leaves room for our suffixes among the 255 that file systems allow


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before the work, a file that could not be written after it."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite.")
    if path.is_dir() and not is_zarr(path):
        raise InputError(
            f"{path} is a folder that is no Zarr store, so it is not replaced; choose another name."
        )
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write into {path.parent}; choose a folder that exists and is not read-only."
        )


def check_distinct_paths(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse an output that is an input or another output, lies inside one, or holds one."""
    identify = functools.cache(_identify_file)
    # By file identity: the paths seen so far with their roles, and a path inside each of their parent folders.
    taken: dict[object, tuple[Path, str]] = {}
    contents: dict[object, tuple[Path, str]] = {}
    roles = {"an input, which is never changed": inputs, "another output of this run": outputs}
    for role, paths in roles.items():
        for path in paths:
            identity, *parents = map(identify, (path.resolve(), *path.resolve().parents))
            if paths is outputs:
                container = next((taken[parent] for parent in parents if parent in taken), None)
                for relation, clash in (("lies inside", container), ("holds", contents.get(identity))):
                    if clash:
                        raise InputError(f"{path} {relation} {clash[0]}, {clash[1]}; choose another name.")
                if identity in taken:
                    raise InputError(f"{path} is {taken[identity][1]}; choose another name.")
            taken.setdefault(identity, (path, role))
            for parent in parents:
                contents.setdefault(parent, (path, role))


@contextlib.contextmanager
def lock_output(path: Path) -> Iterator[None]:
    """Keep other runs from writing `path`, and clear what killed ones left. A thread may claim it again."""
    key = path.absolute()
    if _locked_outputs.get(key) == threading.get_ident():
        yield
        return
    with contextlib.ExitStack() as stack:
        with translate_write_errors(path):
            lock = _hidden_path(path, "lock")
            # Only a killed run leaves its lock. To search the folder for every file would make a batch quadratic.
            follows_a_kill = lock.exists()
            if not stack.enter_context(_hold_lock_file(lock)):
                raise InputError(f"Another run is writing {path}; wait for it, or choose another name.")
            stack.callback(_locked_outputs.pop, key, None)
            _locked_outputs[key] = threading.get_ident()
            if follows_a_kill:
                _clear_scratch(path)
        yield


@contextlib.contextmanager
def write_atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path that becomes `path` if the block ends well, and is removed if not.

    A writer may put a file of its own beside it, which `spill_path` names.
    """
    check_target(path, overwrite)
    scratch = _make_scratch_path(path)
    with lock_output(path):
        try:
            with translate_write_errors(path):
                yield scratch
                put_in_place(scratch, path, overwrite)
        finally:
            remove(scratch)
            remove(spill_path(scratch))


def spill_path(scratch: Path) -> Path:
    return scratch.with_name(f"{scratch.name}.spill")


@contextlib.contextmanager
def translate_write_errors(path: Path) -> Iterator[None]:
    """Turn a full disk, or a refusal to write, into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}); free some space or choose another folder."
        ) from error


def put_in_place(finished: Path, path: Path, overwrite: bool) -> None:
    """Rename a finished file or store, once it is on the disk. What it replaces is deleted only afterwards."""
    flush(finished)
    check_target(path, overwrite)
    replaced = _make_scratch_path(path)
    with _rename_lock:
        try:
            if path.exists() and (path.is_dir() or finished.is_dir()):
                path.replace(replaced)
            finished.replace(path)
        finally:
            if replaced.exists() and not path.exists():
                replaced.replace(path)
    _flush_one(path.parent)
    remove(replaced)


def flush(path: Path) -> None:
    """Wait until a file, or all of a folder, is on the disk. After a power cut it could else be empty."""
    if path.is_dir():
        for part in path.iterdir():
            flush(part)
    _flush_one(path)


def _flush_one(path: Path) -> None:
    is_folder = path.is_dir()
    try:
        # Windows flushes only what is open for writing.
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Not every system can flush a folder, nor every file system a file. A full disk may show only now.
        if not is_folder and error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise


def abandon_writes() -> None:
    """Remove what other threads have half written, and let them finish no file. The process must end next."""
    _rename_lock.acquire()
    for path in list(_locked_outputs):
        with contextlib.suppress(OSError):
            _clear_scratch(path)
            _hidden_path(path, "lock").unlink()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _hidden_path(path: Path, suffix: str) -> Path:
    name = os.fsencode(path.name)
    short = path.name if len(name) <= _MAX_NAME_BYTES else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{short}.{suffix}")


def _make_scratch_path(path: Path) -> Path:
    return _hidden_path(path, f"{uuid.uuid4().hex[:8]}.partial")


def _clear_scratch(path: Path) -> None:
    pattern = re.compile(re.escape(_hidden_path(path, "").name) + r"[0-9a-f]{8}\.partial(\.\w+)?")
    for other in list(path.parent.iterdir()):
        if pattern.fullmatch(other.name):
            remove(other)


def _identify_file(path: Path) -> object:
    """Return a key that is equal for all names of one file, also where the file system ignores case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path)


@contextlib.contextmanager
def _hold_lock_file(path: Path) -> Iterator[bool]:
    """Try to lock the file `path`, which exists only meanwhile. Give False if another holds it."""
    while True:
        with path.open("ab") as file:
            if not _try_lock(file.fileno()):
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


def _try_lock(descriptor: int) -> bool:
    """Lock an open file without waiting. Return False only if another process holds the lock."""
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
