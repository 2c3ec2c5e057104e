"""Refusal of work that cannot fit in memory, before it starts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from ._result import InputError

# Any machine that runs Python with NumPy has this much to spare, so small calls skip the look-up.
_ALWAYS_FITS = 64 * 2**20
# No memory holds a row of this many pixels, and products of such sizes still fit in a float.
LONGEST_AXIS = 10**15

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By the controller that the membership names: the limit, the use, and the entry for cache that can be dropped.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """Return the number of bytes that new arrays can take, within the limits of containers and of ulimit."""
    return max(0, min([int(psutil.virtual_memory().available), *_left_in_groups(), *_left_by_ulimit()]))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise InputError unless `n_bytes` are free. `what` starts the sentence and `remedy` ends it."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := available_memory()):
        needed = f"{n_bytes / 1e9:,.1f}" if n_bytes < 1e18 else f"{n_bytes / 1e9:.0e}"
        raise InputError(
            f"{what} needs {needed} GB of memory but {available / 1e9:,.1f} GB are free; {remedy}."
        )


def check_pixel_count(pixels: float, remedy: str) -> float:
    """Return a length in pixels that was computed from an option, if it can be rounded and multiplied."""
    if not pixels <= LONGEST_AXIS:
        raise InputError(f"An axis of {pixels:.0e} pixels fits in no memory; {remedy}.")
    return pixels


def _left_in_groups() -> Iterator[int]:
    """Yield what is left in this process's control groups, of version 1 or 2, and in those above them."""
    try:
        memberships = [line.split(":", 2) for line in os.fsdecode(_MEMBERSHIP.read_bytes()).splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        for controller in _GROUP_FILES.keys() & controllers.split(","):
            limit, use, cache = _GROUP_FILES[controller]
            own = Path(name.lstrip("/"))
            # A container sees its own group at the top, whatever name the membership gives.
            for folder in (_GROUPS / controller / group for group in (own, *own.parents)):
                with contextlib.suppress(OSError, ValueError):  # no such group, or the limit "max"
                    left = int((folder / limit).read_bytes())
                    with contextlib.suppress(OSError):
                        left -= int((folder / use).read_bytes())
                        statistics = (folder / "memory.stat").read_text(encoding="ascii")
                        counts = dict(map(str.split, statistics.splitlines()))
                        left += int(counts.get(cache, 0))
                    yield left


def _left_by_ulimit() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken
