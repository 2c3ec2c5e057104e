"""The one thread pool.

Compiled kernels are serial and release the interpreter lock; this pool spreads them over the cores.
numba's own ``parallel=True`` is never used: on its fallback threading layer it aborts the process when
napari colours a Labels layer at the same moment.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ._progress import Progress

T = TypeVar("T")

_local = threading.local()


def thread_count() -> int:
    """Return how many threads the caller may use: NAPARI_RECONSTRUCT_THREADS, else one a core."""
    if getattr(_local, "serial", False):
        return 1
    setting = os.environ.get("NAPARI_RECONSTRUCT_THREADS", "")
    return int(setting) if setting.isdecimal() and int(setting) > 0 else _core_count()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep this thread's work off the pool, for callers that already run one task a core."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


def run_chunks(
    work: Callable[[int, int], T], count: int, *, chunk: int | None = None, progress: Progress | None = None
) -> list[T]:
    """Call ``work(start, stop)`` over ``range(count)`` on all cores, and return the results in order.

    Without `chunk`, each thread gets one equal share. `progress` is called between chunks and on the
    calling thread alone, so a chunk should take well under a second. No work goes on after an error.
    """
    chunk = max(1, chunk or -(-count // thread_count()))
    starts = range(0, count, chunk)
    pending = iter(starts)
    results: dict[int, T] = {}
    failed = threading.Event()
    lock = threading.Lock()

    def take_chunks(report: Progress | None) -> None:
        while not failed.is_set():
            with lock:
                start = next(pending, None)
            if start is None:
                return
            try:
                with single_threaded() if len(starts) > 1 else contextlib.nullcontext():
                    results[start] = work(start, min(start + chunk, count))
                if report is not None:
                    report(len(results) / len(starts))
            except BaseException:
                failed.set()
                raise

    # The caller works too, so a pool that another run keeps busy slows this one but cannot block it.
    helpers = [_pool().submit(take_chunks, None) for _ in range(min(thread_count(), len(starts)) - 1)]
    try:
        take_chunks(progress)
        helpers = [helper for helper in helpers if not helper.cancel()]
        while wait(helpers, timeout=0.1).not_done and progress is not None:
            progress(len(results) / len(starts))
    finally:
        wait([helper for helper in helpers if not helper.cancel()])
    for helper in helpers:
        helper.result()
    return [results[start] for start in starts]


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(_core_count(), thread_count()), thread_name_prefix="reconstruct")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool without its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
