"""The one executor of work in parts, under the public functions and the jobs alike.

It owns the progress, and so cancelling, and it can leave out parts that are finished. Workers say where the parts run.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ._partition import Index, Partition
from ._progress import Progress, announce, span, watched
from ._result import Result

Task = Callable[[Index, Progress], Result]
Workers = Callable[
    [Task, list[Index], Progress], Iterator[Result]
]  # they report the progress of the awaited part


class Place(NamedTuple):
    """How many parts there are, and whether this is the one that is examined for all."""

    items: int = 1
    is_first: bool = True


_place: ContextVar[Place] = ContextVar("place")


def place_in_stack() -> Place:
    return _place.get(Place())


@contextlib.contextmanager
def in_stack(count: int, is_first: bool) -> Iterator[None]:
    """Let this thread's work count as one of `count` parts, which may themselves be one item of a stack."""
    outer = place_in_stack()
    token = _place.set(Place(outer.items * count, outer.is_first and is_first))
    try:
        with contextlib.nullcontext() if is_first else watched(None):
            yield
    finally:
        _place.reset(token)


def in_sequence(task: Task, indices: list[Index], progress: Progress) -> Iterator[Result]:
    """The workers for parts that use all threads by themselves."""
    return (task(index, progress) for index in indices)


def execute(
    partition: Partition,
    task: Task,
    progress: Progress,
    workers: Workers = in_sequence,
    finished: Mapping[Index, Result] | None = None,
    indices: Iterable[Index] | None = None,
) -> Iterator[tuple[Index, Result]]:
    """Yield each part's index and result in order: those of all, or of the `indices` that are left.

    The results of `finished` parts are passed on as they are.
    """
    count, finished = math.prod(partition.counts), finished or {}
    left = list(np.ndindex(partition.counts) if indices is None else indices)
    open_ones = [index for index in left if index not in finished]
    done = count - len(left)
    coming = workers(
        functools.partial(_solve_part, task, count), open_ones, lambda part: progress((done + part) / count)
    )
    for index in left:
        if count > 1:
            announce(f"{partition.word.capitalize()} {done + 1:,} of {count:,}")
        yield index, finished[index] if index in finished else next(coming)
        done += 1
        progress(done / count)


def assemble(
    results: Iterable[tuple[Index, Result]],
    allocate: Callable[[np.ndarray], Any],
    locate: Callable[[Index, np.ndarray], Any] = lambda index, _: index,
) -> dict[str, Any]:
    """Return the parts' maps by name, and their image under the empty name.

    From a part's array, `allocate` makes room for the whole, and `locate` gives its place in that.
    """
    arrays: dict[str, Any] = {}
    for index, result in results:
        for name, part in {"": result.image, **result.maps}.items():
            if name not in arrays:
                arrays[name] = allocate(part)
            arrays[name][locate(index, part)] = part[()]
    return arrays


def _solve_part(task: Task, count: int, index: Index, progress: Progress | None = None) -> Result:
    with in_stack(count, is_first=False):
        return task(index, span(progress))
