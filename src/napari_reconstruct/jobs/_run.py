"""Running a job: settle its parameters on one item, then solve the others with them."""

import atexit
import itertools
import math
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import (
    Progress,
    Result,
    announce,
    available_memory,
    is_warning,
    make_note,
    never_back,
    span,
)
from ..algorithms.inverse import StackVerdict
from ..io import Mosaic, NamedImage, Recipe, Stream, read_image, write_image
from ._drafts import drafts_to
from ._job import Index, Job, Outcome
from ._workers import solved


class Run:
    """A settled job, and its items as they come."""

    def __init__(
        self, job: Job, progress: Progress | None, client: Any = None, folder: Path | None = None
    ) -> None:
        self._started, self._asked, self._client = time.perf_counter(), job.recipe, client
        self._share, self._report = job.settling_share, never_back(progress)
        self.job, self.first = job.using(client, folder).settle(span(self._report, 0, self._share))
        self._count = math.prod(self.job.stack_shape)
        self.notes = dict.fromkeys(self.first.notes)
        self.maps: dict[str, Any] = {} if self.job.stack_shape else dict(self.first.maps)

    @property
    def recipe(self) -> Recipe:
        """The settled recipe, with the warnings so far. Those of a stack are complete after its last item."""
        return replace(self.job.recipe, warnings=tuple(note for note in self.notes if is_warning(note)))

    def output(self, data: Any) -> NamedImage:
        return replace(self.job.output(data), recipe=self.recipe)

    def keep_maps(self, folder: Path) -> None:
        """Gather a stack's maps as its items come, on disk."""
        stack = self.job.stack_shape
        self.maps = {name: Mosaic(stack + a.shape, a.dtype, folder) for name, a in self.first.maps.items()}

    def results(self, skip: int = 0) -> Iterator[Result]:
        """Yield each item's result in order, leaving out the first `skip`."""
        middle, size = self.job.middle(), self.first.image.nbytes
        others = (
            index
            for index in itertools.islice(np.ndindex(self.job.stack_shape), skip, None)
            if index != middle
        )
        coming = solved(self.job, others, size, self._client, self._report)
        checks = StackVerdict(self.job.item_word, middle, self.first)
        for done, index in enumerate(
            itertools.islice(np.ndindex(self.job.stack_shape), skip, None), skip + 1
        ):
            announce(f"{self.job.item_word.capitalize()} {done:,} of {self._count:,}")
            result = self.first if index == middle else next(coming)
            checks.add(index, result)
            for name, array in self.maps.items() if index else ():
                part = result.maps[name][(np.newaxis,) * len(index)]
                array[tuple(slice(i, None) for i in index + (0,) * result.maps[name].ndim)] = part
            if done == self._count:  # before the last item, since no writer asks for one more
                self.notes |= dict.fromkeys(checks.notes(self._examined))
            yield result
            self._report(self._share + (1 - self._share) * done / self._count)

    def _examined(self, index: Index) -> Result:
        return self.job.item(index, span(self._report, 0, 0), is_first=True)

    def stream(self, skip: int = 0) -> Stream:
        stack, image = self.job.stack_shape, self.first.image
        shape = self.job.arranged(np.broadcast_to(False, stack + image.shape)).shape
        return Stream(
            shape, image.dtype, self.job.stack_axes, (result.image for result in self.results(skip))
        )

    def outcome(self, data: Any, maps: dict[str, np.ndarray]) -> Outcome:
        scores = self.first.scores | {"seconds": time.perf_counter() - self._started}
        return Outcome(
            replace(self.first, image=data, scores=scores, maps=maps, notes=tuple(self.notes)),
            self.job,
            self._asked,
        )


def run(
    job: Job, progress: Progress | None = None, preview: Callable[[Outcome], None] | None = None
) -> Outcome:
    """Return the whole result, in a temporary store if it would crowd the memory.

    `preview` gets a fast image before a slow method starts, and a stack's settled item as soon as that is done.
    """
    with drafts_to(preview):
        work = Run(job, progress)
    stack, first = work.job.stack_shape, work.first
    arrays = {"": first.image, **first.maps}
    is_in_memory = all(isinstance(array, np.ndarray) for array in arrays.values())
    if not stack and is_in_memory:
        return work.outcome(first.image, first.maps)
    if preview is not None and is_in_memory:
        preview(work.outcome(first.image, {}))
    if math.prod(stack) * sum(array.nbytes for array in arrays.values()) > min(available_memory() / 4, 2**31):
        folder = tempfile.mkdtemp(prefix="napari-reconstruct-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        write_image(Path(folder, "result.zarr"), work.job.output(work.stream()), overwrite=False)
        work.notes[
            make_note(
                "temporary-result",
                "The result is large, so it lies in a temporary folder, without maps; save it to keep it.",
            )
        ] = None
        return work.outcome(read_image(Path(folder, "result.zarr")).data, {})
    stacks = {name: np.zeros(stack + array.shape, array.dtype) for name, array in arrays.items()}
    for index, result in zip(np.ndindex(stack), work.results(), strict=True):
        for name, array in {"": result.image, **result.maps}.items():
            stacks[name][index] = array[()]
    stacks = {name: job.arranged(array) for name, array in stacks.items()}
    return work.outcome(stacks.pop(""), stacks)


def run_one(
    job: Job, progress: Progress | None = None, preview: Callable[[Outcome], None] | None = None
) -> Outcome:
    """Return the settled item alone."""
    with drafts_to(preview):
        work = Run(job, progress)
    return work.outcome(work.first.image, work.first.maps)
