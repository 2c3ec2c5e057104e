"""Who solves a job's items: this process's threads, or the workers of a Dask cluster."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from ..algorithms.core._errors import InputError
from ..algorithms.core._progress import Progress
from ..algorithms.core._result import Result
from ..algorithms.core._threads import run_chunks, single_threaded, thread_count
from ._job import Index, Job

_HELD_BYTES = 128 * 2**20


class _AbandonedError(Exception):
    """Ends the other threads' items once one has failed or the user has cancelled."""


def on_threads(job: Job, indices: Iterable[Index], item_bytes: int, pulse: Progress) -> Iterator[Result]:
    """Yield the items in order. `pulse` is called often, on this thread, so that it can cancel."""
    caller, stopped = threading.current_thread(), threading.Event()

    def watch(_: float) -> None:
        if threading.current_thread() is not caller:
            if stopped.is_set():
                raise _AbandonedError
            return
        try:
            pulse(0.0)
        except BaseException:
            stopped.set()
            raise

    # Items that are large use all threads by themselves; small ones go side by side.
    pending, count = iter(indices), max(1, min(4 * thread_count(), _HELD_BYTES // item_bytes))
    while batch := list(itertools.islice(pending, count)):
        yield from run_chunks(lambda i, _: job.solve(batch[i], watch), len(batch), chunk=1, progress=watch)


@contextlib.contextmanager
def cluster_at(address: str | None) -> Iterator[Any]:
    """Give a client of the scheduler at `address`, or None for none."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs dask.distributed; install it with: pip install distributed."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}; check the address, or leave it out."
        ) from None
    with client:
        yield client


def on_cluster(
    client: Any, job: Job, indices: Iterable[Index], item_bytes: int, pulse: Progress
) -> Iterator[Result]:
    """Yield the items in order. Those of a worker that dies are solved again by another."""
    from distributed import KilledWorker

    # Unlike scattered data, a task's result can be made again when its worker is lost.
    shared = client.submit(_unpacked, _Parcel(job), pure=False)
    ahead = max(2, min(3 * sum(client.nthreads().values()), 2 * _HELD_BYTES // item_bytes))
    pending = (
        client.submit(_solve, shared, index, pure=False, priority=-turn) for turn, index in enumerate(indices)
    )
    running = deque(itertools.islice(pending, ahead))
    try:
        while running:
            pulse(0.0)
            with contextlib.suppress(TimeoutError):
                result = running[0].result(timeout=0.5)
                running.popleft()
                running.extend(itertools.islice(pending, 1))
                yield result
    except KilledWorker:
        raise InputError(
            "Workers keep dying on one slice; give them more memory, or run without a scheduler."
        ) from None
    finally:
        client.cancel([shared, *running])


class _Parcel:
    """Keeps Dask from taking the job apart in search of its own collections."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _unpacked(parcel: _Parcel) -> _Parcel:
    return parcel


def _solve(parcel: _Parcel, index: Index) -> Result:
    with single_threaded():
        return parcel.job.solve(index)
