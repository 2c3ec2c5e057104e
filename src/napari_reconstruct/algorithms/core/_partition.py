"""Work in parts: the items of a stack, slabs, and tiles with halos; and the one executor that runs them.

The executor serves the public functions and the jobs alike. It owns the progress, and so cancelling, and it can leave
out parts that are finished. Workers say where the parts run.
"""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ._progress import Progress, announce_stage, subprogress, watch_stages
from ._result import Diagnostic, Result

Box = tuple[slice, ...]
Index = tuple[int, ...]

MAX_TILE_VALUES = 2**22  # in a tile with its halo

Task = Callable[[Index, Progress], Result]
Workers = Callable[
    [Task, list[Index], Progress], Iterator[Result]
]  # they report the progress of the awaited part

# From a box, without the channels, to the image and the mask there, as the public function takes them.
Reader = Callable[[Box], tuple[np.ndarray, np.ndarray | None]]


class Tile(NamedTuple):
    """A box of an image, and the larger box that the work on it sees."""

    inner: Box
    outer: Box

    @classmethod
    def around(cls, box: Box, halo: int | Sequence[int], shape: Sequence[int]) -> "Tile":
        return cls(box, grow_box(box, halo, shape))

    @property
    def within(self) -> Box:
        """Where the inner box lies in the outer one."""
        return tuple(
            slice(i.start - o.start, i.stop - o.start) for i, o in zip(self.inner, self.outer, strict=True)
        )


class Partition(NamedTuple):
    """Parts of one `size` that cover an array. `word` is what a part is called."""

    shape: tuple[int, ...]
    size: tuple[int, ...]
    halo: tuple[int, ...]
    word: str = "tile"

    @classmethod
    def of_stack(cls, shape: Sequence[int], word: str) -> "Partition":
        return cls(tuple(shape), (1,) * len(shape), (0,) * len(shape), word)

    @classmethod
    def of_tiles(cls, shape: Sequence[int], halo: Sequence[int], channels: int = 1) -> "Partition":
        """Return the largest tiles that hold MOST_VALUES, or the image whole if it has no more.

        Their size is a multiple of the halo, so that all keep to the image's lattices.
        """
        whole = np.array(shape)
        widths = np.array(halo)
        counts = np.ones(len(shape), int)
        while True:
            size = np.where(counts > 1, -(-whole // (counts * widths)) * widths, whole)
            outer = np.minimum(size + widths * np.minimum(counts - 1, 2), whole)
            if channels * math.prod(outer.tolist()) <= MAX_TILE_VALUES or (size <= 2 * widths).all():
                return cls(tuple(shape), tuple(size.tolist()), tuple(halo))
            counts[np.argmax(size / widths)] += 1

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // size) for n, size in zip(self.shape, self.size, strict=True))

    @property
    def tiles(self) -> list[Tile]:
        return [self.tile(index) for index in np.ndindex(self.counts)]

    def tile(self, index: Sequence[int]) -> Tile:
        box = tuple(
            slice(i * size, min(i * size + size, n))
            for i, size, n in zip(index, self.size, self.shape, strict=True)
        )
        return Tile.around(box, self.halo, self.shape)


def grow_box(box: Box, margin: int | Sequence[int], shape: Sequence[int]) -> Box:
    margins = np.broadcast_to(margin, len(box)).tolist()
    return tuple(
        slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in zip(box, margins, shape, strict=True)
    )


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
        with contextlib.nullcontext() if is_first else watch_stages(None):
            yield
    finally:
        _place.reset(token)


def run_sequentially(task: Task, indices: list[Index], progress: Progress) -> Iterator[Result]:
    """The workers for parts that use all threads by themselves."""
    return (task(index, progress) for index in indices)


def execute(
    partition: Partition,
    task: Task,
    progress: Progress,
    workers: Workers = run_sequentially,
    finished: Mapping[Index, Result] | None = None,
    indices: Iterable[Index] | None = None,
) -> Iterator[tuple[Index, Result]]:
    """Yield each part's index and result in order: those of all, or of the `indices` that are left.

    The results of `finished` parts are passed on as they are.
    """
    count = math.prod(partition.counts)
    finished = finished or {}
    left = list(np.ndindex(partition.counts) if indices is None else indices)
    open_ones = [index for index in left if index not in finished]
    done = count - len(left)
    coming = workers(
        functools.partial(_solve_part, task, count), open_ones, lambda part: progress((done + part) / count)
    )
    for index in left:
        if count > 1:
            announce_stage(f"{partition.word.capitalize()} {done + 1:,} of {count:,}")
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
        return task(index, subprogress(progress))


@dataclass(frozen=True, eq=False)
class TiledOperation(ABC):
    """One call of a public function on an image that is read in parts. It can be pickled.

    Attributes
    ----------
    shape : tuple of int
        The image's, without its channels.
    parameters, preparation : dict
        The options of the function, and of the one that prepares its input.
    """

    shape: tuple[int, ...]
    channels: int
    parameters: dict[str, Any]
    preparation: dict[str, Any]

    @property
    @abstractmethod
    def tiling(self) -> Partition:
        """It has one tile if the image is better taken whole."""

    @abstractmethod
    def resolve_on_whole(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        """Return the call with the options resolved that its tiles must agree on, and the notes on the whole image."""

    @abstractmethod
    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        """Return the result on the tile's outer box."""
