"""What the fuzz tests share. With FUZZ_EXAMPLES=2000 in the environment, they explore instead of repeating."""

import contextlib
import copy
import functools
import math
import operator
import os
import sys
import tracemalloc

import psutil
import pytest
from hypothesis import HealthCheck, settings, strategies as st

from napari_reconstruct.algorithms import InputError

ROOM, LARGE_PEAK = 2 * 2**30, 400 * 2**20
needs_cap = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")


def examples(count):
    count = int(os.environ.get("FUZZ_EXAMPLES", count))
    return settings(max_examples=count, suppress_health_check=list(HealthCheck))


@contextlib.contextmanager
def capped():
    """Lower the soft limit only, which can be raised again for the tests that follow."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_DATA)
    limit = psutil.Process().memory_info().data + ROOM
    limit = limit if before[0] == resource.RLIM_INFINITY else min(limit, before[0])
    resource.setrlimit(resource.RLIMIT_DATA, (limit, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


@contextlib.contextmanager
def peak_below(most):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < most


@contextlib.contextmanager
def result_or_refusal():
    """Let an InputError pass, unless it stands for memory that ran out."""
    with capped(), peak_below(LARGE_PEAK):
        try:
            yield
        except InputError as error:
            if isinstance(error.__cause__, MemoryError):
                raise


def mostly(usual, odd):
    """One odd value among usual ones gets past the first check, where several would not."""
    return st.sampled_from([usual] * 4 + [odd]).flatmap(lambda strategy: strategy)


ODD_NUMBERS = st.sampled_from(
    [0, -1, 1, 2, 0.5, -2.5, 10**9, -(10**9), 10**30, 10**400, 1e-30, 1e-320, 1e308, math.nan, math.inf]
)
ODD_TEXTS = st.sampled_from(
    ["", " ", "x", "auto", "none", "0", "a\nb", "\0", "é" * 300, "0:nan", "1e999:0", "{}"]
)
_LEAVES = st.none() | st.booleans() | ODD_NUMBERS | ODD_TEXTS
ODD_JSON = (
    _LEAVES | st.lists(_LEAVES, max_size=3) | st.sampled_from([{}, {"x": 1}, [[]], [[1, 2], [3]], [[0]]])
)


@st.composite
def damaged_json(draw, record, further=()):
    """Replace, add or drop one entry, at any depth. `further` are the paths of entries that the record lacks."""
    record = copy.deepcopy(record)
    *parents, last = draw(st.sampled_from([*_paths(record), *further]))
    holder = functools.reduce(operator.getitem, parents, record)
    holder[last] = draw(ODD_JSON)
    if draw(st.integers(0, 9)) == 9:
        del holder[last]
    return record


def _paths(value):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (key,)
        yield from ((key, *path) for path in _paths(item))


_WORDS = [
    0,
    1,
    2,
    255,
    2**15,
    2**16 - 1,
    2**20,
    2**28,
    2**30,
    2**31 - 1,
    2**32 - 1,
    0x7FC00000,
    0x7F800000,
    0x7F7FFFFF,
]


@st.composite
def damaged_bytes(draw, content, places):
    """Overwrite a few of the fields that start at `places`, or cut the file off."""
    content = bytearray(content)
    for place in draw(st.lists(st.sampled_from(places), min_size=1, max_size=2)):
        size = draw(st.sampled_from([4, 2, 1]))
        content[place : place + size] = draw(st.sampled_from(_WORDS)).to_bytes(4, "little")[:size]
    return bytes(content[: draw(mostly(st.none(), st.integers(0, len(content))))])


_TOKENS = [
    "",
    "0",
    "-1",
    "1e9",
    "2000",
    "1000000000",
    "1e-9",
    "1e-320",
    "1e308",
    "nan",
    "inf",
    "x",
    "1,5",
    '"',
    "\0",
    "²",
]


@st.composite
def damaged_text(draw, parts, separator=""):
    """Join the parts of a text, with a few of them replaced."""
    parts = list(parts)
    for place in draw(st.lists(st.integers(0, len(parts) - 1), min_size=1, max_size=2)):
        parts[place] = draw(st.sampled_from(_TOKENS))
    return separator.join(parts)
