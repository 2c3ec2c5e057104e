"""The thread pool, and silencing Python's warnings on one thread.

Compiled kernels are serial and release the interpreter lock; this pool spreads them over the cores.
numba's own ``parallel=True`` is never used: on its fallback threading layer it aborts the process when
napari colours a Labels layer at the same moment.

Ctrl-C can land between any two bytecodes of the calling thread. So that thread uses only queues and locks
that are written in C, and the pool's threads are daemons, for which Python does not wait at its exit.
``concurrent.futures`` has neither property, and can hang for ever after an interrupt.

``warnings.catch_warnings`` swaps the filters of the whole process, and two threads that overlap in it can leave
them swapped for good.
"""

import contextlib
import functools
import os
import queue
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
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


@contextlib.contextmanager
def poll_cancellation(progress: Progress) -> Iterator[None]:
    """Let this thread's chunks that report to no one call ``progress(0)``, so that their work can be cancelled."""
    before = getattr(_local, "poll", None)
    _local.poll = lambda _: progress(0.0)
    try:
        yield
    finally:
        _local.poll = before


def run_chunks(
    work: Callable[[int, int], T], count: int, *, chunk: int | None = None, progress: Progress | None = None
) -> list[T]:
    """Call ``work(start, stop)`` over ``range(count)`` on all cores, and return the results in order.

    Without `chunk`, each thread gets one equal part. `progress` is called between chunks and on the
    calling thread alone, so a chunk should take well under a second. No work goes on after an error.
    """
    progress = progress or getattr(_local, "poll", None)
    chunk = max(1, chunk or -(-count // thread_count()))
    starts = range(0, count, chunk)
    pending = deque(starts)
    results: dict[int, T] = {}
    errors: list[BaseException] = []

    def take_chunks(report: Progress | None) -> None:
        while True:
            try:
                start = pending.popleft()
            except IndexError:
                return
            with single_threaded() if len(starts) > 1 else contextlib.nullcontext():
                results[start] = work(start, min(start + chunk, count))
            if report is not None:
                report(len(results) / len(starts))

    def assist(lock: "threading.RLock") -> None:
        if lock.acquire(blocking=False):  # or else the caller has finished without this thread
            try:
                take_chunks(None)
            except BaseException as error:
                pending.clear()
                errors.append(error)
            finally:
                lock.release()

    # The caller works too, so a pool that another run keeps busy slows this one but cannot block it.
    helper_locks = [threading.RLock() for _ in range(min(thread_count(), len(starts)) - 1)]
    try:
        for lock in helper_locks:
            _pool().submit(functools.partial(assist, lock))
        take_chunks(progress)
        for lock in helper_locks:
            while not lock.acquire(timeout=0.1):
                if progress is not None:
                    progress(len(results) / len(starts))
    finally:
        pending.clear()
        for lock in helper_locks:
            lock.acquire()
    if errors:
        raise errors[0]
    return [results[start] for start in starts]


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool:
    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._size = 0

    def submit(self, task: Callable[[], None]) -> None:
        self._tasks.put(task)
        if self._size < max(_core_count(), thread_count()):
            threading.Thread(target=self._serve, name="reconstruct", daemon=True).start()
            self._size += 1

    def _serve(self) -> None:
        while True:
            self._tasks.get()()


@functools.cache
def _pool() -> _Pool:
    return _Pool()


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool without its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


class _WhileSilenced(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return getattr(_local, "is_silenced", False)


class _SilencedWarning(Warning, metaclass=_WhileSilenced):
    """To a filter, every warning of a silenced thread is of this category, and no other thread's is."""


_FILTER = ("ignore", None, _SilencedWarning, None, 0)


@contextlib.contextmanager
def silence_warnings() -> Iterator[None]:
    """Ignore the warnings that this thread raises meanwhile, and leave those of other threads alone."""
    was_silenced = getattr(_local, "is_silenced", False)
    filters: list = warnings.filters  # type: ignore[assignment]
    filters.insert(0, _FILTER)
    _local.is_silenced = True
    try:
        yield
    finally:
        _local.is_silenced = was_silenced
        with contextlib.suppress(ValueError):  # the program may have reset its filters meanwhile
            filters.remove(_FILTER)
