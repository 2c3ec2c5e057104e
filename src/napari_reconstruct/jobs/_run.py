"""Running a job: resolve its options on one item and solve the others with them, or rank the methods on that item."""

import atexit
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
    Index,
    Progress,
    Result,
    assemble,
    available_memory,
    is_warning,
    make_note,
    monotonic_progress,
    subprogress,
)
from ..algorithms.inverse import StackChecks
from ..io import NamedImage, Recipe, Stream, read_image, write_image
from ._job import Job, Outcome, send_drafts_to
from ._operations import OPERATIONS


class Run:
    """A job in progress. Creating it resolves the options, which gives `first`; `results` then yields all items.

    `notes` is an ordered set, as the keys of a dict. `on_item` is called with each item's result.
    """

    def __init__(
        self, job: Job, progress: Progress | None, client: Any = None, folder: Path | None = None
    ) -> None:
        self._started = time.perf_counter()
        self._asked = job.recipe
        self._client = client
        self._resolving_fraction = job.resolving_fraction
        self._report = monotonic_progress(progress)
        self.job, self.first = job.with_resources(client, folder).resolve_options(
            subprogress(self._report, 0, self._resolving_fraction)
        )
        self.notes = dict.fromkeys(self.first.notes)
        self.on_item: Callable[[Result], None] = lambda _: None

    @property
    def recipe(self) -> Recipe:
        """The resolved recipe, with the warnings so far. Those of a stack are complete after its last item."""
        return replace(self.job.recipe, warnings=tuple(note for note in self.notes if is_warning(note)))

    def add_note(self, code: str, text: str) -> None:
        self.notes[make_note(code, text)] = None

    def output(self, data: Any) -> NamedImage:
        return replace(self.job.output(data), recipe=self.recipe)

    def results(self, skip: int = 0) -> Iterator[tuple[Index, Result]]:
        """Yield each item's index and result in order, leaving out the first `skip`."""
        job = self.job
        last = tuple(n - 1 for n in self.job.stack_shape)
        checks = StackChecks(job.item_word, job.middle(), self.first)
        for index, result in job.results(
            self.first, skip, self._client, subprogress(self._report, self._resolving_fraction, 1)
        ):
            checks.add(index, result)
            self.on_item(result)
            if index == last:  # before the yield, since a writer does not resume the generator afterwards
                self.notes |= dict.fromkeys(
                    checks.notes(lambda worst: job.solve_and_diagnose(worst, subprogress(self._report, 0, 0)))
                )
            yield index, result

    def stream(self, skip: int = 0) -> Stream:
        image = self.first.image
        items = (result.image for _, result in self.results(skip))
        return Stream(self.shape_of(image), image.dtype, self.job.stack_axes, items)

    def shape_of(self, part: np.ndarray) -> tuple[int, ...]:
        """Return the shape of the whole image or map, from that of one item."""
        return self.job.arrange_axes(np.broadcast_to(False, self.job.stack_shape + part.shape)).shape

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
    """Return the whole result, in a temporary Zarr store if it would take too much of the memory.

    `preview` gets a draft before a slow method starts, and a stack's first solved item as soon as that is done.
    """
    with send_drafts_to(preview):
        work = Run(job, progress)
    stack = work.job.stack_shape
    first = work.first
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
        work.add_note(
            "temporary-result",
            "The result is large, so it is in a temporary folder, without maps; save it to keep it.",
        )
        return work.outcome(read_image(Path(folder, "result.zarr")).data, {})
    stacks = assemble(work.results(), lambda part: np.zeros(stack + part.shape, part.dtype))
    stacks = {name: job.arrange_axes(array) for name, array in stacks.items()}
    return work.outcome(stacks.pop(""), stacks)


def run_one(
    job: Job, progress: Progress | None = None, preview: Callable[[Outcome], None] | None = None
) -> Outcome:
    """Return only the item on which the options are resolved."""
    with send_drafts_to(preview):
        work = Run(job, progress)
    return work.outcome(work.first.image, work.first.maps)


def rank_job_methods(job: Any, progress: Progress | None = None) -> list[Outcome]:
    """Return the middle item by each method that fits it, the best first."""
    operation = OPERATIONS[job.recipe.operation]
    job = job.resolve_preparation()
    assert operation.rank is not None
    options = {
        name: job.recipe.parameters[name] for name in operation.rank_options if name in job.recipe.parameters
    }
    results = operation.rank(*job.inputs(job.middle()), progress, **options)
    return [
        Outcome(result, replace(job, recipe=replace(job.recipe, parameters=result.parameters)), job.recipe)
        for result in results
    ]
