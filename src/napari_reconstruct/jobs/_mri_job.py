"""MRI reconstruction as a job. Its item is a frame, or a time series that is reconstructed together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algorithms import mri
from ..algorithms.core import (
    Diagnostic,
    Index,
    InputError,
    Notes,
    Progress,
    Result,
    fill_defaults,
    has_code,
    make_note,
    make_warning,
    per_axis,
    subprogress,
)
from ..io import MRI_OPTIONS_1, KSpace, Measurements, NamedImage, Recipe, image_from_mri
from ._job import Job, Outcome
from ._migration import migrate_for_measurements
from ._operations import begin_step

_FILE_OPTIONS = ("shape", "units", "overscan", "fov")  # the options that a file may settle


def mri_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> "MriJob":
    """Return the job, in which the recipe overrides what the measurements state."""
    if not isinstance(measurements, KSpace):
        raise InputError("These are no k-space samples; choose a MATLAB, BART, ISMRMRD or .npz file of them.")
    kspace = _zero_masked_samples(measurements, mask)
    recipe = begin_step(migrate_for_measurements(recipe, measurements), None, mask)
    asked = {
        name: value
        for name, value in recipe.parameters.items()
        if name not in _FILE_OPTIONS or value not in (None, "auto")
    }
    stated = _derive_file_options(kspace, asked)
    notes = Notes(
        _check_geometry_overrides(stated, asked)
        if recipe.parameters.keys() >= {"series", "sets", "support"}
        else []
    )
    if kspace.sensitivities is not None and asked.get("calibration", "auto") != "auto":
        kspace = replace(kspace, sensitivities=None)
        notes.note(
            "sensitivities-unused", "The given sensitivities were not used, since `calibration` is set."
        )
    kspace = replace(kspace, notes=(*kspace.notes, *notes))
    return MriJob.from_kspace(replace(recipe, parameters=stated | asked), kspace)


def _zero_masked_samples(kspace: KSpace, mask: Any) -> KSpace:
    """Return a grid with zeros where the mask is not. A mask of fewer axes serves all frames."""
    if mask is None or not np.any(mask):
        return kspace
    if kspace.trajectory is not None:
        raise InputError("A mask is for Cartesian k-space; set other samples to NaN to leave them out.")
    stack, marks = kspace.stack_shape, np.asarray(mask) != 0
    shape = (*stack, *kspace.samples.shape[len(stack) + 1 :])
    if marks.shape != shape[-marks.ndim :] or marks.ndim < 2:
        raise InputError(f"The mask has shape {marks.shape} but k-space {shape}; give a mask of its shape.")
    marks = np.expand_dims(np.broadcast_to(marks, shape), len(stack))
    samples = np.where(marks, 0, kspace.samples)
    before, after = (np.count_nonzero(each.any(axis=len(stack))) for each in (kspace.samples, samples))
    if before and after < 0.05 * before:
        raise InputError(
            "The mask covers nearly all samples; it marks those to leave out, so invert it or give none."
        )
    return replace(
        kspace,
        samples=samples,
        notes=(
            *kspace.notes,
            make_note("samples-masked", f"The mask left out {before - after:,} samples."),
        ),
    )


def _derive_file_options(kspace: KSpace, asked: dict[str, Any]) -> dict[str, Any]:
    """Return the file's options, with the field of view that the image will have."""
    stated = dict(kspace.options)
    if (
        kspace.trajectory is None
        and "overscan" not in stated
        and np.size(asked.get("overscan", ())) in (1, len(stated["shape"]))
    ):
        stated["shape"] = (
            np.maximum(np.rint(np.divide(stated["shape"], asked["overscan"])), 2).astype(int).tolist()
        )
    if kspace.field_of_view is None or kspace.unit != "mm":
        return stated
    field = np.array(kspace.field_of_view)
    if kspace.trajectory is None and np.size(asked.get("overscan", ())) in (1, len(field)):
        field = field * stated.get("overscan", 1) / asked["overscan"]
    elif stated.get("units") in ("cycles/pixel", "radians") and np.size(asked.get("shape", ())) in (
        1,
        len(field),
    ):
        field = field * asked["shape"] / stated.get("shape", asked["shape"])
    return stated | {"fov": field.tolist()}


def _check_geometry_overrides(stated: dict[str, Any], asked: dict[str, Any]) -> list[Diagnostic]:
    """Name the geometry in which a recipe that was made for some scan overrides this one's."""
    differing = [
        name
        for name in ("shape", "overscan", "fov")
        if name in stated
        and name in asked
        and asked.get("cartesian", True)
        and (
            np.size(asked[name]) not in (1, np.size(stated[name]))
            or not np.allclose(asked[name], stated[name])
        )
    ]
    note = f"The recipe overrides the file's {' and '.join(differing)}; check that it is for this scan."
    return [make_warning("recipe-overrides-file", note)] if differing else []


@dataclass(frozen=True, eq=False)
class MriJob(Job):
    kspace: KSpace
    data: Any
    item_word = "frame"

    @classmethod
    def from_kspace(cls, recipe: Recipe, kspace: KSpace, *time_axis: int | None) -> "MriJob":
        options = fill_defaults(mri.reconstruct_mri, recipe.parameters)
        if kspace.trajectory is None:  # whose number of axes tells the grid from the frames
            options["shape"] = per_axis(options["shape"], len(kspace.options["shape"]), "shape")
        data = mri.KSpaceData.of(
            kspace.samples,
            kspace.trajectory,
            kspace.weights,
            mri.MriOptions(**options),
            sensitivities=kspace.sensitivities,
            noise=kspace.noise,
            axes=kspace.frame_axes,
        )
        if time_axis:
            data.time_axis = time_axis[0]
        return cls(recipe, kspace, data)

    def __reduce__(self) -> tuple[Any, ...]:
        return MriJob.from_kspace, (self.recipe, self.kspace, self.data.time_axis)  # plans cannot travel

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.data.without_time(self.data.stack)

    @property
    def stack_axes(self) -> tuple[int, ...]:
        return self.data.without_time(tuple(range(len(self.data.stack))))

    def middle(self) -> Index:
        return self.data.without_time(self.data.middle)

    def arrange_axes(self, stacked: np.ndarray) -> np.ndarray:
        return self.data.arrange(stacked)

    def inputs(self, index: Index) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the middle frame of the file's own."""
        middle, trajectory = tuple(n // 2 for n in self.kspace.stack_shape), self.kspace.trajectory
        return self.kspace.samples[
            middle
        ], trajectory if trajectory is None or trajectory.ndim == 2 else trajectory[middle]

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        options = mri.MriOptions(**fill_defaults(mri.reconstruct_mri, self.recipe.parameters))
        result = mri.reconstruct_item(self.data, index, options, subprogress(progress))
        return replace(result, notes=self.kspace.notes + result.notes)

    def draft(self, progress: Progress) -> Outcome:
        # Frame by frame, and with nothing of this one's caches.
        job = MriJob.from_kspace(self.operation.hurried(self.recipe), self.kspace)
        job, result = job.resolve_options(progress)
        return Outcome(result, job, self.recipe)

    def resume_with(self, recipe: Recipe) -> "MriJob":
        if recipe.format > 1:
            return MriJob.from_kspace(recipe, self.kspace, self.data.time_axis)
        known = {name: value for name, value in recipe.parameters.items() if name not in ("overscan", "fov")}
        return mri_job(self.kspace, replace(recipe, parameters=known))

    def has_same_options(self, parameters: dict[str, Any]) -> bool:
        """Format 1 wrote slices in the order of their counters."""
        ours = self.recipe.to_record()["parameters"]
        names = (ours.keys() | parameters.keys()) - {*_FILE_OPTIONS, *MRI_OPTIONS_1}
        is_same = all(ours.get(name) == parameters.get(name) for name in names)
        return is_same and not has_code(self.kspace.notes, "slices-sorted")

    def output(self, data: Any) -> NamedImage:
        fov = self.recipe.parameters.get("fov")
        kspace = self.kspace if fov is None else replace(self.kspace, unit="mm")
        image = image_from_mri(kspace, data, self.recipe.parameters["shape"], fov or kspace.field_of_view)
        return replace(image, recipe=self.recipe)
