"""CT reconstruction as a job: from a regular scan, or from a list of rays."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..algorithms.core import Caution, InputError, Progress, Result, as_mask, float_type
from ..algorithms.ct import Lines, prepare_scan, reconstruct_ct
from ..io import Axis, Measurements, NamedImage, Rays, Recipe, Scan, stated
from ._job import Index, Job
from ._slabs import Slabs


def ct_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> "RaysJob | ScanJob":
    """Return the job, in which the recipe overrides what the measurements state."""
    # A stated grid holds as a whole: another shape with its pixel size would crop the object.
    if not any(recipe.parameters.get(name) for name in ("shape", "pixel_size")):
        recipe = replace(recipe, parameters=recipe.parameters | measurements.options)
    if isinstance(measurements, Rays):
        return RaysJob(replace(recipe, preparation={}), measurements)
    if not isinstance(measurements, Scan):
        raise InputError(
            "These are no CT measurements; choose a sinogram, a stack of projections or a table of lines."
        )
    shape = measurements.projections.shape
    rows = (1,) if len(shape) == 3 else ()
    for name, frame in (("flat", measurements.flat), ("dark", measurements.dark)):
        if frame is not None and frame.shape[-len(rows) - 1 :] != shape[1:]:
            raise InputError(
                f"The {name} field has shape {frame.shape} but a projection {shape[1:]}; give frames of one size."
            )
    # One sinogram's mask, or one projection's, serves all.
    if mask is not None and tuple(mask.shape) != shape:
        is_of_sinogram = rows and mask.shape == shape[::2]
        mask = np.broadcast_to(mask[:, np.newaxis], shape) if is_of_sinogram else as_mask(mask, shape)
    return ScanJob(
        replace(recipe, preparation=measurements.preparation | recipe.preparation),
        measurements,
        # A row of every projection is many small reads, so several rows are read at once.
        Slabs(measurements.projections, rows, least=32),
        None if mask is None else Slabs(mask, rows),
    )


def _centred(data: Any, recipe: Recipe, unit: str, stack: Axis) -> NamedImage:
    """Return the output with the rotation axis at the origin, so that images of any size overlay."""
    size = recipe.parameters["pixel_size"]
    plane = [
        stated(name, size, unit, -size * (n - 1) / 2) for name, n in zip("yx", data.shape[-2:], strict=True)
    ]
    return NamedImage(data, (stack, *plane)[-data.ndim :], recipe=recipe)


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
        return _centred(data, self.recipe, self.rays.unit, Axis("t"))


@dataclass(frozen=True, eq=False)
class ScanJob(Job):
    """One slice for each detector row. Once settled, all share `lines`, and so their plans."""

    scan: Scan
    sinograms: Slabs
    masks: Slabs | None
    lines: Lines | None = None
    chosen_row: int | None = None

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.scan.projections.shape[1:-1])

    def middle(self) -> Index:
        return super().middle() if self.chosen_row is None or not self.stack_shape else (self.chosen_row,)

    def inputs(self, index: Index) -> tuple[np.ndarray, Lines]:
        return self._corrected(index)[:2]

    def prepared(self) -> Self:
        first = self._corrected(self.middle())
        scan = replace(self.scan, notes=self.scan.notes + first.notes)
        return replace(
            self, recipe=replace(self.recipe, preparation=first.parameters), scan=scan, lines=first.lines
        )

    def settle(self, progress: Progress | None = None) -> tuple[Self, Result]:
        job, result = Job.settle(self.prepared(), progress)
        return job, replace(result, notes=job.scan.notes + result.notes)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        sinogram = self.sinograms[index]
        try:
            prepared = self._corrected(index, sinogram)
        except InputError:  # the geometry held for the settled row, so this one is dead or masked
            blank = np.full(self.recipe.parameters["shape"], np.nan, float_type(sinogram.dtype))
            return Result(blank, notes=(Caution("The detector row has no usable ray, so its slice is NaN."),))
        return reconstruct_ct(
            prepared.values, self.lines or prepared.lines, **self.recipe.parameters, progress=progress
        )

    def output(self, data: Any) -> NamedImage:
        geometry = self.recipe.preparation
        shrink = (
            geometry["source_to_axis"] / geometry["source_to_detector"] if geometry["source_to_axis"] else 1.0
        )
        return _centred(
            data, self.recipe, self.scan.unit, stated("z", geometry["pitch"] * shrink, self.scan.unit, 0)
        )

    def _corrected(self, index: Index, sinogram: np.ndarray | None = None) -> Any:
        if self.scan.angles is None:
            raise InputError("The scan has no angles; give them in degrees as START:STOP, such as 0:180.")
        flat, dark = (
            None
            if frames is None
            else (frames[..., index[0], :] if index else frames).reshape(-1, frames.shape[-1]).mean(axis=0)
            for frames in (self.scan.flat, self.scan.dark)
        )
        return prepare_scan(
            self.sinograms[index] if sinogram is None else sinogram,
            self.scan.angles,
            flat=flat,
            dark=dark,
            mask=None if self.masks is None else self.masks[index],
            **self.recipe.preparation,
        )
