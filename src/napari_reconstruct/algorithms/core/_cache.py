"""Plans and factorisations that the slices of a stack share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Keeps the last things built of each kind. A key's first entry is its kind."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, dict[tuple[Hashable, ...], Any]] = {}

    def get(self, key: tuple[Hashable, ...], build: Callable[[], T], most: int = 1) -> T:
        """Return what `build` gives for this key. The `most` of its kind that were last used are kept."""
        kept = self._kept.get(key[0], {})
        value = kept[key] if key in kept else build()
        # A new dictionary each time, since other threads may be reading the old one.
        others = [item for item in self._kept.get(key[0], {}).items() if item[0] != key]
        self._kept[key[0]] = dict([*others, (key, value)][-most:])
        return value
