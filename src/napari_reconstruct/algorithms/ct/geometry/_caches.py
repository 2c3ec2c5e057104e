"""A cache for each set of lines, which lives as long as they do."""

import threading
import weakref

from ...core import Cache
from ._lines import Lines

_CACHES: weakref.WeakKeyDictionary[Lines, Cache] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


def cache_of(lines: Lines) -> Cache:
    with _LOCK:
        return _CACHES.setdefault(lines, Cache())
