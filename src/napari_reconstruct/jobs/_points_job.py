"""Gridding scattered points as a job."""

from dataclasses import dataclass, replace
from typing import Any

from .. import algorithms
from ..algorithms.core import InputError, Progress, Result
from ..io import Measurements, NamedImage, Recipe, Scattered, stated
from ._job import Index, Job


def points_job(measurements: Measurements, recipe: Recipe) -> "PointsJob":
    """Return the job for the feature that the recipe's reading names, or the only one."""
    if not isinstance(measurements, Scattered):
        raise InputError(
            "These are no scattered values; choose points, or a table with columns x, y and a value."
        )
    features, name = measurements.features, recipe.reading.get("value")
    fitting = [
        key
        for key in features
        if name is None or key.lower() in (name.lower(), name.lower().partition("(")[0].strip())
    ]
    if len(fitting) != 1 and (name is not None or "value" not in features):
        raise InputError(
            f"The points have the values {', '.join(features) or 'none'}; name one of them as the value (--value)."
        )
    return PointsJob(recipe, measurements, fitting[0] if len(fitting) == 1 else "value")


@dataclass(frozen=True, eq=False)
class PointsJob(Job):
    scattered: Scattered
    feature: str

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return ()

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        result = algorithms.grid_points(
            self.scattered.points,
            self.scattered.features[self.feature],
            **self.recipe.parameters,
            progress=progress,
        )
        return replace(result, notes=self.scattered.notes + result.notes)

    def output(self, data: Any) -> NamedImage:
        grid, units = self.recipe.parameters, [self.scattered.unit] * data.ndim
        axes = map(stated, "zyx"[-data.ndim :], grid["spacing"], units, grid["origin"])
        return NamedImage(data, tuple(axes), recipe=self.recipe)
