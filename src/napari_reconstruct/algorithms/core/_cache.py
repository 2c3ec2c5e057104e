"""Plans and factorisations that the slices of a stack share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Keeps the last thing built of each kind. A key's first entry is its kind."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[tuple[Hashable, ...], Any]] = {}

    def get(self, key: tuple[Hashable, ...], build: Callable[[], T]) -> T:
        kept = self._kept.get(key[0])
        if kept is None or kept[0] != key:
            kept = self._kept[key[0]] = (key, build())
        return kept[1]
