"""Refusal of work that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from ._errors import InputError

# Any machine that runs Python with NumPy has this much to spare, so small calls skip the look-up.
_ALWAYS_FITS = 64 * 2**20
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    """Return the number of bytes that new arrays can take."""
    available = int(psutil.virtual_memory().available)
    try:
        limit = int(_CONTAINER_LIMIT.read_text())
    except (OSError, ValueError):
        return available
    return max(0, min(available, limit - psutil.Process().memory_info().rss))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise InputError unless `n_bytes` are free. `what` starts the sentence and `remedy` ends it."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of memory "
            f"but {available / 1e9:,.1f} GB are free; {remedy}."
        )
