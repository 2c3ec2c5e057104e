"""The base class of jobs, and the draft that is shown while a slow one runs.

A job is one recipe and its inputs, split into items (slices or frames) that are solved one at a time. Its automatic
options are resolved on one item and then held fixed for the others. Widgets and commands both build a job and pass
it to `run`, so they give the same image.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..algorithms.core import (
    Index,
    InputError,
    Partition,
    Progress,
    Result,
    Workers,
    current_watcher,
    execute,
    in_stack,
    subprogress,
    watch_stages,
)
from ..io import NamedImage, Recipe
from ._operations import OPERATIONS, Operation
from ._workers import choose_workers

_DRAFT_AFTER_SECONDS = 1.0  # seconds; a stage that is expected to take longer is preceded by a draft

_show: ContextVar[Callable[[Any], None] | None] = ContextVar("show", default=None)


@contextlib.contextmanager
def send_drafts_to(show: Callable[[Any], None] | None) -> Iterator[None]:
    """Within the block, pass drafts to `show`. None turns them off."""
    token = _show.set(show)
    try:
        yield
    finally:
        _show.reset(token)


@contextlib.contextmanager
def draft_if_slow(make: Callable[[], Any]) -> Iterator[None]:
    """Before the first long stage within the block, show the draft that `make` returns, if drafts are wanted."""
    show = _show.get()
    outer = current_watcher() or (lambda *_: None)

    def watch(stage: str, seconds: float) -> None:
        nonlocal show
        if show is not None and seconds > _DRAFT_AFTER_SECONDS:
            outer("Making a fast image", 0.0)
            # The slow method may accept data that the fast one refuses.
            with watch_stages(None), send_drafts_to(None), contextlib.suppress(InputError):
                show(make())
            show = None
        outer(stage, seconds)

    with watch_stages(watch):
        yield


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A recipe with its inputs. A subclass holds those, perhaps lazily, and can be pickled for a cluster."""

    recipe: Recipe
    item_word: ClassVar[str] = "slice"

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.recipe.operation]

    @property
    @abstractmethod
    def stack_shape(self) -> tuple[int, ...]:
        """The sizes of the output's axes that have one item at each index; empty for a single item."""

    @property
    def stack_axes(self) -> tuple[int, ...]:
        """Which of the output's axes those are."""
        return tuple(range(len(self.stack_shape)))

    @abstractmethod
    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        """Read one item, and no more of the input, and apply the recipe to it."""

    def solve_and_diagnose(self, index: Index, progress: Progress | None = None) -> Result:
        """Solve an item as the first of its stack. Only for that one is the cause of a poor fit sought."""
        with in_stack(math.prod(self.stack_shape), is_first=True):
            return self.solve(index, progress)

    def results(
        self, first: Result, skip: int, client: Any, progress: Progress
    ) -> Iterator[tuple[Index, Result]]:
        """Yield the resolved job's items in order, skipping the first `skip`. `first` is the result at `middle`."""
        stack = Partition.of_stack(self.stack_shape, self.item_word)
        remaining = list(np.ndindex(self.stack_shape))[skip:]
        return execute(
            stack, self.solve, progress, self.workers(client, first), {self.middle(): first}, remaining
        )

    def workers(self, client: Any, first: Result) -> Workers:
        return choose_workers(client, first.image.nbytes, self.prefetch)

    @abstractmethod
    def output(self, data: Any) -> NamedImage:
        """Return the resolved job's whole output, `data`, with its geometry and its recipe."""

    def arrange_axes(self, stacked: np.ndarray) -> np.ndarray:
        """Transpose items (or their maps) that are stacked along leading axes into the output's axis order."""
        return stacked

    def middle(self) -> Index:
        """Return the item that automatic parameters are chosen on."""
        return tuple(n // 2 for n in self.stack_shape)

    def with_resources(self, client: Any, folder: Path | None) -> Self:
        """Return the job with a cluster's client and a folder for scratch files, if it has a use for them."""
        return self

    def prefetch(self, indices: list[Index]) -> None:
        """Compute, with all threads, what these items have in common, before they are solved in parallel."""
        return

    def resume_with(self, recipe: Recipe) -> "Job":
        """Return the job with the recipe of an unfinished run, in order to resume it."""
        return replace(self, recipe=replace(recipe, format=Recipe.format))

    def has_same_options(self, parameters: dict[str, Any]) -> bool:
        """Tell whether these are the options with which format 1 recorded an unfinished run of this job."""
        return bool(self.recipe.to_record()["parameters"] == parameters)

    @property
    def resolving_fraction(self) -> float:
        """The approximate fraction of the run time that `resolve_options` takes."""
        return max(0.1, 1 / math.prod(self.stack_shape))

    def resolve_preparation(self, progress: Progress | None = None) -> "Job":
        """Return the job with the automatic options of its preparation fixed."""
        return self

    def resolve_options(self, progress: Progress | None = None) -> tuple[Self, Result]:
        """Solve the middle item. Return the job with its automatic parameters fixed, and that result."""
        with draft_if_slow(lambda: self.draft(subprogress(progress, 0, 0))):
            result = self.solve_and_diagnose(self.middle(), progress)
        return self._with_parameters_of(result), result

    def draft(self, progress: Progress) -> "Outcome":
        """Return the middle item by the operation's fast method."""
        job = replace(self, recipe=self.operation.with_fast_options(self.recipe))
        with in_stack(math.prod(self.stack_shape), is_first=False):
            result = job.solve(self.middle(), progress)
        return Outcome(result, job._with_parameters_of(result), self.recipe)

    def _with_parameters_of(self, result: Result) -> Self:
        return replace(self, recipe=replace(self.recipe, parameters=result.parameters))


class Outcome(NamedTuple):
    """A result, the resolved job that gave it, and the recipe as it was asked for, before any automatic choice."""

    result: Result
    job: Job
    asked: Recipe

    @property
    def recipe(self) -> Recipe:
        return replace(self.job.recipe, warnings=self.result.warnings)

    @property
    def output(self) -> NamedImage:
        return replace(self.job.output(self.result.image), recipe=self.recipe)
