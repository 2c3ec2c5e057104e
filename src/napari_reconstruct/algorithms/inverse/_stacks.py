"""What an item's reconstruction needs to know of the stack that it belongs to."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Place(NamedTuple):
    """How many items there are, and whether this is the one that is examined for all."""

    items: int = 1
    is_first: bool = True


_place: ContextVar[Place] = ContextVar("place")


def place_in_stack() -> Place:
    return _place.get(Place())


@contextlib.contextmanager
def in_stack(count: int, is_first: bool) -> Iterator[None]:
    """Let this thread's work count as one of `count` items, which may themselves be one item of a stack."""
    outer = place_in_stack()
    token = _place.set(Place(outer.items * count, outer.is_first and is_first))
    try:
        yield
    finally:
        _place.reset(token)
