"""Gridding scattered points as a job."""

import re
from dataclasses import dataclass, replace
from typing import Any

from .. import algorithms
from ..algorithms.core import Index, InputError, Progress, Result, make_note
from ..io import Measurements, NamedImage, Recipe, Scattered, make_valid_axis
from ._job import Job
from ._migration import migrate_for_measurements
from ._operations import begin_step


def points_job(measurements: Measurements, recipe: Recipe) -> "PointsJob":
    """Return the job for the feature that the recipe's reading names, or the only one."""
    if not isinstance(measurements, Scattered):
        raise InputError(
            "The input holds no scattered values; choose points, or a table with columns x, y and a value."
        )
    name = recipe.reading.get("value")
    if measurements.coordinates == ("z", "y", "x"):
        measurements = _interpret_z_column(measurements, name)
    features = measurements.features
    matches = [key for key in features if name is None or _is_named(key, name)]
    matches = [name] if name in matches else matches
    if len(matches) != 1 and (name is not None or "value" not in features):
        raise InputError(
            f"The points have the values {', '.join(features) or 'none'}; name one of them as the value (--value)."
        )
    recipe = begin_step(migrate_for_measurements(recipe, measurements), None)
    if recipe.parameters.get("geographic") is None:
        recipe = replace(recipe, parameters=recipe.parameters | {"geographic": measurements.geographic})
    return PointsJob(recipe, measurements, matches[0] if len(matches) == 1 else "value")


def _interpret_z_column(scattered: Scattered, name: str | None) -> Scattered:
    """Return 2D points with z as their value if `name` asks for z, and otherwise the points in 3D."""
    if name is not None and _is_named("z", name) and "z" not in scattered.features:
        return replace(
            scattered,
            points=scattered.points[:, 1:],
            features={"z": scattered.points[:, 0]},
            coordinates=("y", "x"),
        )
    note = make_note(
        "points-in-volume",
        "x, y and z were taken as 3D coordinates; for a 2D map of z, name z as the value (--value z).",
    )
    return (
        scattered
        if name or "value" in scattered.features
        else replace(scattered, notes=(*scattered.notes, note))
    )


def _is_named(key: str, name: str) -> bool:
    """Tell whether `name` means the feature `key`, ignoring case, punctuation and a unit in brackets."""
    words = [re.findall(r"[^\W_]+", text.lower()) for text in (key, name, re.split(r"[(\[]", name)[0])]
    return words[0] in words[1:]


@dataclass(frozen=True, eq=False)
class PointsJob(Job):
    """Gridding of one feature of the points. It has a single item."""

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
        grid = self.recipe.parameters
        units = [self.scattered.unit] * data.ndim
        axes = map(make_valid_axis, "zyx"[-data.ndim :], grid["spacing"], units, grid["origin"])
        return NamedImage(data, tuple(axes), recipe=self.recipe)
