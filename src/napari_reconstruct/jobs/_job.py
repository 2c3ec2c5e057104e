"""A job: one recipe and its inputs, cut into items that can be solved one at a time.

Widgets and commands both build a job and hand it to `run`, so they give the same image.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ..algorithms.core._progress import Progress
from ..algorithms.core._result import Result
from ..io._image_file import ImageFile
from ..io._recipe import Recipe

Index = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A subclass holds the inputs, which may be lazy, and can be pickled for a cluster's workers."""

    recipe: Recipe

    @property
    @abstractmethod
    def stack_shape(self) -> tuple[int, ...]:
        """The leading axes of the output, with one item at each index; empty for a single item."""

    @abstractmethod
    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        """Read one item, and no more of the input, and apply the recipe to it."""

    @abstractmethod
    def output(self, data: Any) -> ImageFile:
        """Return the settled job's whole output, `data`, with its place in space and its recipe."""

    def middle(self) -> Index:
        """Return the item that automatic parameters are chosen on."""
        return tuple(n // 2 for n in self.stack_shape)

    def prepared(self) -> Self:
        """Return the job with the automatic options of its preparation fixed."""
        return self

    def settle(self, progress: Progress | None = None) -> tuple[Self, Result]:
        """Solve the middle item. Return the job with its automatic parameters fixed, and that result."""
        result = self.solve(self.middle(), progress)
        return replace(self, recipe=replace(self.recipe, parameters=result.parameters)), result


class Outcome(NamedTuple):
    """A result, the settled job that gave it, and the recipe before anything was chosen."""

    result: Result
    job: Job
    asked: Recipe

    @property
    def recipe(self) -> Recipe:
        return self.job.recipe

    @property
    def output(self) -> ImageFile:
        return self.job.output(self.result.image)
