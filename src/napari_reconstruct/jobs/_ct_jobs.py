"""CT reconstruction as a job: from a regular scan, or from a list of rays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algorithms.core import Diagnostic, Index, InputError, Progress, Result, has_code, make_warning, resolve
from ..algorithms.ct import METHODS, Lines, reconstruct_ct
from ..io import Axis, Measurements, NamedImage, Rays, Recipe, Scan
from ._cone_job import ConeJob
from ._history import begin_step
from ._job import Job
from ._migration import migrate_for_measurements
from ._scan_job import RowsJob, centred, examined_later


def ct_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> Job:
    """Return the job, in which the recipe overrides what the measurements state."""
    recipe = migrate_for_measurements(recipe, measurements)
    recipe = begin_step(recipe, measurements._recipe if isinstance(measurements, Scan) else None, mask)
    # A stated grid holds as a whole: another shape with its pixel size would crop the object.
    if not any(recipe.parameters.get(name) for name in ("shape", "pixel_size")):
        recipe = replace(recipe, parameters=recipe.parameters | measurements.options)
    if isinstance(measurements, Rays):
        return RaysJob(replace(recipe, preparation={}), measurements)
    if not isinstance(measurements, Scan):
        raise InputError(
            "These are no CT measurements; choose a sinogram, a stack of projections or a table of lines."
        )
    measurements = replace(measurements, notes=(*measurements.notes, *_conflicts(measurements, recipe)))
    recipe = replace(recipe, preparation=measurements.preparation | recipe.preparation)
    corrected = examined_later(measurements, recipe, mask)
    method = METHODS[resolve(reconstruct_ct, recipe.parameters)["method"]]
    if corrected.is_cone and corrected.options.separate_fans is None and "cone" not in method.takes:
        warning = make_warning(
            "cone-as-fans",
            f"The method {method.name} takes single slices, so the rows were taken as separate fan beams. That blurs a "
            f"cone beam away from its middle; use {METHODS.name_those_taking('cone')} for one, or set "
            "`separate_fans` if this is right.",
        )
        measurements = replace(measurements, notes=(*measurements.notes, warning))
        corrected = replace(corrected, options=replace(corrected.options, separate_fans=True))
    return (ConeJob if corrected.is_cone else RowsJob)(recipe, measurements, mask, corrected)


def _conflicts(scan: Scan, recipe: Recipe) -> list[Diagnostic]:
    """Name the geometry in which a recipe overrides the file. One that lists every option was made for some scan."""
    differing = [
        f"{name} {given:g} for {stated:g}" if given is not None else f"no {name} for {stated:g}"
        for name in ("pitch", "source_to_axis", "source_to_detector", "center_row")
        if (stated := scan.preparation.get(name)) is not None
        and (given := recipe.preparation.get(name, stated)) != stated
    ]
    if not differing or not {"center", "signal", "curved"} <= recipe.preparation.keys():
        return []
    note = (
        f"The recipe overrides the file's geometry ({', '.join(differing)}); check that it is for this scan."
    )
    return (
        [] if has_code(scan.notes, "recipe-overrides-file") else [make_warning("recipe-overrides-file", note)]
    )


@dataclass(frozen=True, eq=False)
class RaysJob(Job):
    rays: Rays
    item_word = "frame"

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.rays.values.shape[:-1]

    def middle(self) -> Index:
        """Return the frame with the most signal: many frames of a time series show nothing."""
        return (int(np.argmax(np.nansum(np.abs(self.rays.values), axis=-1))),) if self.stack_shape else ()

    def inputs(self, index: Index) -> tuple[np.ndarray, Lines]:
        return self.rays.values[index], self.rays.lines

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        result = reconstruct_ct(*self.inputs(index), **self.recipe.parameters, progress=progress)
        return replace(result, notes=self.rays.notes + result.notes)

    def output(self, data: Any) -> NamedImage:
        return centred(data, self.recipe, self.rays.unit, Axis("t"))
