"""A job: one recipe and its inputs, cut into items that can be solved one at a time; and its fast image meanwhile.

Widgets and commands both build a job and hand it to `run`, so they give the same image.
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

_LONG = 1.0  # seconds

_show: ContextVar[Callable[[Any], None] | None] = ContextVar("show", default=None)


@contextlib.contextmanager
def send_drafts_to(show: Callable[[Any], None] | None) -> Iterator[None]:
    token = _show.set(show)
    try:
        yield
    finally:
        _show.reset(token)


@contextlib.contextmanager
def draft_if_slow(make: Callable[[], Any]) -> Iterator[None]:
    """Before the first long stage of the work within, show what `make` gives, if anybody wants a draft."""
    show, outer = _show.get(), current_watcher() or (lambda *_: None)

    def watch(stage: str, seconds: float) -> None:
        nonlocal show
        if show is not None and seconds > _LONG:
            outer("Making a fast image", 0.0)
            # The slow method may well take what the fast one refuses.
            with watch_stages(None), send_drafts_to(None), contextlib.suppress(InputError):
                show(make())
            show = None
        outer(stage, seconds)

    with watch_stages(watch):
        yield


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A subclass holds the inputs, which may be lazy, and can be pickled for a cluster's workers."""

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
        """Solve an item as the first of the stack, which alone is searched for the cause of a poor fit."""
        with in_stack(math.prod(self.stack_shape), is_first=True):
            return self.solve(index, progress)

    def results(
        self, first: Result, skip: int, client: Any, progress: Progress
    ) -> Iterator[tuple[Index, Result]]:
        """Yield the settled job's items in order, leaving out the first `skip`. `first` is the middle one."""
        stack, left = (
            Partition.of_stack(self.stack_shape, self.item_word),
            list(np.ndindex(self.stack_shape))[skip:],
        )
        return execute(stack, self.solve, progress, self.workers(client, first), {self.middle(): first}, left)

    def workers(self, client: Any, first: Result) -> Workers:
        return choose_workers(client, first.image.nbytes, self.prefetch)

    @abstractmethod
    def output(self, data: Any) -> NamedImage:
        """Return the settled job's whole output, `data`, with its place in space and its recipe."""

    def arrange_axes(self, stacked: np.ndarray) -> np.ndarray:
        """Return an array of items, or of their maps, along leading axes in the output's order of axes."""
        return stacked

    def middle(self) -> Index:
        """Return the item that automatic parameters are chosen on."""
        return tuple(n // 2 for n in self.stack_shape)

    def with_resources(self, client: Any, folder: Path | None) -> Self:
        """Return the job with a cluster's client and a folder for scratch files, if it has a use for them."""
        return self

    def prefetch(self, indices: list[Index]) -> None:
        """Do with all threads what these items share, before they are solved side by side."""
        return

    def resume_with(self, recipe: Recipe) -> "Job":
        """Return the job with the recipe of an unfinished run."""
        return replace(self, recipe=replace(recipe, format=Recipe.format))

    def has_same_options(self, parameters: dict[str, Any]) -> bool:
        """Tell whether these are the options with which format 1 recorded an unfinished run of this job."""
        return bool(self.recipe.to_record()["parameters"] == parameters)

    @property
    def resolving_fraction(self) -> float:
        """About how much of the time goes into `resolve_options`."""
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
        job = replace(self, recipe=self.operation.hurried(self.recipe))
        with in_stack(math.prod(self.stack_shape), is_first=False):
            result = job.solve(self.middle(), progress)
        return Outcome(result, job._with_parameters_of(result), self.recipe)

    def _with_parameters_of(self, result: Result) -> Self:
        return replace(self, recipe=replace(self.recipe, parameters=result.parameters))


class Outcome(NamedTuple):
    """A result, the settled job that gave it, and the recipe before anything was chosen."""

    result: Result
    job: Job
    asked: Recipe

    @property
    def recipe(self) -> Recipe:
        return replace(self.job.recipe, warnings=self.result.warnings)

    @property
    def output(self) -> NamedImage:
        return replace(self.job.output(self.result.image), recipe=self.recipe)
