"""Solving a job's items in parallel, on this process's threads or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from ..algorithms.core import (
    Index,
    InputError,
    Progress,
    Result,
    Task,
    Workers,
    poll_cancellation,
    run_chunks,
    single_threaded,
    subprogress,
    thread_count,
)

_MAX_PENDING_BYTES = 128 * 2**20
_WAIT_FOR_WORKERS = 20  # seconds, in which a worker that died is usually replaced


class _AbandonedError(Exception):
    """Ends the other threads' items once the caller's has failed or the user has cancelled."""


def choose_workers(
    client: Any, item_bytes: int, prefetch: Callable[[list[Index]], None] = lambda _: None
) -> Workers:
    """Return the workers of the cluster of `client`, or else this process's threads.

    `item_bytes` limits how many results are held at once. `prefetch` is called on each batch of items before it starts.
    """
    if client is None:
        return functools.partial(_run_on_threads, item_bytes, prefetch)
    return functools.partial(_run_on_cluster, client, item_bytes)


def _run_on_threads(
    item_bytes: int, prefetch: Callable[[list[Index]], None], task: Task, indices: list[Index], poll: Progress
) -> Iterator[Result]:
    """Yield the items in order. `poll` is called often, on this thread, so that it can cancel."""
    caller = threading.current_thread()
    stopped = False

    def watch(_: float) -> None:
        if threading.current_thread() is caller:
            call_or_stop_all(poll, 0.0)
        elif stopped:
            raise _AbandonedError

    def call_or_stop_all(function: Callable[..., Any], *arguments: Any) -> Any:
        nonlocal stopped
        try:
            return function(*arguments)
        except BaseException:
            stopped |= threading.current_thread() is caller
            raise

    # A large item uses all threads by itself; small ones run in parallel.
    pending = iter(indices)
    batch_size = max(1, min(4 * thread_count(), _MAX_PENDING_BYTES // item_bytes))
    while batch := list(itertools.islice(pending, batch_size)):
        with poll_cancellation(watch):
            prefetch(batch)
        yield from run_chunks(
            lambda i, _: call_or_stop_all(task, batch[i], watch), len(batch), chunk=1, progress=watch
        )


@contextlib.contextmanager
def connect_to_cluster(address: str | None) -> Iterator[Any]:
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
    with _silence(logging.getLogger("distributed")):
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {address}; check the address, or leave it out."
            ) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close()


@contextlib.contextmanager
def _silence(logger: logging.Logger) -> Iterator[None]:
    """Keep Dask's pages of tracebacks over a lost connection from burying the one sentence about it."""
    loggers = {each: each.level for each in (logger, logger.getChild("client"))}
    for each in loggers:
        each.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for each, level in loggers.items():
            each.setLevel(level)


def _run_on_cluster(
    client: Any, item_bytes: int, task: Task, indices: list[Index], poll: Progress
) -> Iterator[Result]:
    """Yield the items in order. Those of a worker that dies are solved again by another."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield from _submit_and_gather(client, task, indices, item_bytes, poll)
    except KilledWorker:
        raise InputError(
            "Workers keep dying on one slice; give them more memory, or run without a scheduler."
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(
            "The connection to the Dask scheduler was lost; start it and run again, or run without a scheduler."
        ) from None


def _submit_and_gather(
    client: Any, task: Task, indices: list[Index], item_bytes: int, poll: Progress
) -> Iterator[Result]:
    """Yield the results in order, with a bounded number of tasks submitted ahead."""
    # Unlike scattered data, a task's result can be made again when its worker is lost.
    shared = client.submit(_identity, _OpaqueTask(task), pure=False)
    in_flight = max(2, min(3 * _wait_for_threads(client, poll), 2 * _MAX_PENDING_BYTES // item_bytes))
    pending = (
        client.submit(_solve, shared, index, pure=False, priority=-position)
        for position, index in enumerate(indices)
    )
    running = deque(itertools.islice(pending, in_flight))
    try:
        while running:
            result = _wait_for_result(running[0], client, poll)
            running.popleft()
            running.extend(itertools.islice(pending, 1))
            yield result
    finally:
        if client.status == "running":
            client.cancel([shared, *running])


def _wait_for_result(future: Any, client: Any, poll: Progress) -> Result:
    """Return a future's result. Another thread waits, as each Dask wait that times out prints a traceback at exit."""
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def fetch() -> None:
        try:
            answers.put(future.result())
        except BaseException as error:
            answers.put(error)

    threading.Thread(target=fetch, daemon=True).start()
    while True:
        poll(0.0)
        try:
            answer = answers.get(timeout=0.5)
        except queue.Empty:
            _wait_for_threads(client, poll)
            continue
        if isinstance(answer, BaseException):
            raise answer
        return answer


def _wait_for_threads(client: Any, poll: Progress) -> int:
    """Return how many threads the cluster has, once it has any."""
    deadline = time.monotonic() + _WAIT_FOR_WORKERS
    while not (count := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise InputError(
                f"The cluster has had no worker for {_WAIT_FOR_WORKERS} s; "
                "start some and run again, or run without a scheduler."
            )
        poll(0.0)
        time.sleep(0.25)
    return count


class _OpaqueTask:
    """Wraps a task, so that Dask does not traverse its job in search of Dask collections."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _identity(wrapped: _OpaqueTask) -> _OpaqueTask:
    return wrapped


def _solve(wrapped: _OpaqueTask, index: Index) -> Result:
    with single_threaded():
        return wrapped.task(index, subprogress(None))
