"""Plans and factorisations that the slices of a stack share. They live as long as their Lines."""

import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ._lines import Lines

T = TypeVar("T")


class Shelf:
    """Keeps the last thing built of each kind. A key's first entry is its kind."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[tuple[Hashable, ...], Any]] = {}

    def get(self, key: tuple[Hashable, ...], build: Callable[[], T]) -> T:
        kept = self._kept.get(key[0])
        if kept is None or kept[0] != key:
            kept = self._kept[key[0]] = (key, build())
        return kept[1]


_SHELVES: weakref.WeakKeyDictionary[Lines, Shelf] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


def shelf_of(lines: Lines) -> Shelf:
    with _LOCK:
        return _SHELVES.setdefault(lines, Shelf())
