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

_FILE_OPTIONS = ("shape", "units", "overscan", "fov")  # the options that a file may state


def mri_job(measurements: Measurements, recipe: Recipe, mask: Any = None) -> "MriJob":
    """Return the job, in which the recipe overrides what the measurements state."""
    if not isinstance(measurements, KSpace):
        raise InputError("The input holds no k-space samples; choose a MATLAB, BART, ISMRMRD or .npz file.")
    kspace = _zero_masked_samples(measurements, mask)
    recipe = begin_step(migrate_for_measurements(recipe, measurements), None, mask)
    requested = {
        name: value
        for name, value in recipe.parameters.items()
        if name not in _FILE_OPTIONS or value not in (None, "auto")
    }
    stated = _derive_file_options(kspace, requested)
    # A saved recipe lists every option. A user who sets only a few means to override the file.
    is_saved_recipe = recipe.parameters.keys() >= {"series", "sets", "support"}
    notes = Notes(_check_geometry_overrides(stated, requested) if is_saved_recipe else [])
    if kspace.sensitivities is not None and requested.get("calibration", "auto") != "auto":
        kspace = replace(kspace, sensitivities=None)
        notes.note(
            "sensitivities-unused", "The given sensitivity maps were not used, since `calibration` is set."
        )
    kspace = replace(kspace, notes=(*kspace.notes, *notes))
    return MriJob.from_kspace(replace(recipe, parameters=stated | requested), kspace)


def _zero_masked_samples(kspace: KSpace, mask: Any) -> KSpace:
    """Return Cartesian k-space with the masked samples set to zero. A mask of fewer axes serves all frames."""
    if mask is None or not np.any(mask):
        return kspace
    if kspace.trajectory is not None:
        raise InputError("A mask is for Cartesian k-space; set other samples to NaN to leave them out.")
    stack = kspace.stack_shape
    excluded = np.asarray(mask) != 0
    shape = (*stack, *kspace.samples.shape[len(stack) + 1 :])
    if excluded.shape != shape[-excluded.ndim :] or excluded.ndim < 2:
        raise InputError(
            f"The mask has shape {excluded.shape} but k-space {shape}; give a mask of its shape."
        )
    excluded = np.expand_dims(np.broadcast_to(excluded, shape), len(stack))
    samples = np.where(excluded, 0, kspace.samples)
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


def _derive_file_options(kspace: KSpace, requested: dict[str, Any]) -> dict[str, Any]:
    """Return the file's options, with the matrix and the field of view adjusted to the requested options."""

    def is_requested(name: str, ndim: int) -> bool:
        return np.size(requested.get(name, ())) in (1, ndim)

    stated = dict(kspace.options)
    is_cartesian = kspace.trajectory is None
    if is_cartesian and "overscan" not in stated and is_requested("overscan", len(stated["shape"])):
        matrix = np.rint(np.divide(stated["shape"], requested["overscan"]))
        stated["shape"] = np.maximum(matrix, 2).astype(int).tolist()
    if kspace.field_of_view is None or kspace.unit != "mm":
        return stated
    fov = np.array(kspace.field_of_view)
    if is_cartesian and is_requested("overscan", len(fov)):
        fov = fov * stated.get("overscan", 1) / requested["overscan"]
    elif stated.get("units") in ("cycles/pixel", "radians") and is_requested("shape", len(fov)):
        # These units fix the pixel size, so a larger matrix covers a larger field of view.
        fov = fov * requested["shape"] / stated.get("shape", requested["shape"])
    return stated | {"fov": fov.tolist()}


def _check_geometry_overrides(stated: dict[str, Any], requested: dict[str, Any]) -> list[Diagnostic]:
    """Warn where a recipe that was saved from some scan overrides the geometry in this scan's file."""
    if not requested.get("cartesian", True):
        return []
    differing = []
    for name in ("shape", "overscan", "fov"):
        if name not in stated or name not in requested:
            continue
        is_comparable = np.size(requested[name]) in (1, np.size(stated[name]))
        if not is_comparable or not np.allclose(requested[name], stated[name]):
            differing.append(name)
    if not differing:
        return []
    text = (
        f"The recipe overrides the file's {' and '.join(differing)}, which can crop or rescale the image; "
        "check that the recipe is meant for this scan."
    )
    return [make_warning("recipe-overrides-file", text)]


@dataclass(frozen=True, eq=False)
class MriJob(Job):
    """MRI reconstruction. `kspace` is what the file holds, and `data` the `mri.KSpaceData` built from it."""

    kspace: KSpace
    data: Any
    item_word = "frame"

    @classmethod
    def from_kspace(cls, recipe: Recipe, kspace: KSpace, *time_axis: int | None) -> "MriJob":
        """Return the job. `time_axis`, if it is given at all, replaces the one that the data would choose."""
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
        """Rebuild the job from its inputs, since the plans in `data` cannot be pickled."""
        return MriJob.from_kspace, (self.recipe, self.kspace, self.data.time_axis)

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
        """Return the samples and the trajectory of the file's middle frame, whatever `index` is."""
        middle = tuple(n // 2 for n in self.kspace.stack_shape)
        trajectory = self.kspace.trajectory
        if trajectory is not None and trajectory.ndim != 2:  # each frame has its own
            trajectory = trajectory[middle]
        return self.kspace.samples[middle], trajectory

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        options = mri.MriOptions(**fill_defaults(mri.reconstruct_mri, self.recipe.parameters))
        result = mri.reconstruct_item(self.data, index, options, subprogress(progress))
        return replace(result, notes=self.kspace.notes + result.notes)

    def draft(self, progress: Progress) -> Outcome:
        # A new job, which works frame by frame and uses none of this one's caches.
        job = MriJob.from_kspace(self.operation.with_fast_options(self.recipe), self.kspace)
        job, result = job.resolve_options(progress)
        return Outcome(result, job, self.recipe)

    def resume_with(self, recipe: Recipe) -> "MriJob":
        if recipe.format > 1:
            return MriJob.from_kspace(recipe, self.kspace, self.data.time_axis)
        known = {name: value for name, value in recipe.parameters.items() if name not in ("overscan", "fov")}
        return mri_job(self.kspace, replace(recipe, parameters=known))

    def has_same_options(self, parameters: dict[str, Any]) -> bool:
        """Format 1 wrote slices in the order of their counters, so a run of sorted slices cannot resume it."""
        current = self.recipe.to_record()["parameters"]
        names = (current.keys() | parameters.keys()) - {*_FILE_OPTIONS, *MRI_OPTIONS_1}
        is_same = all(current.get(name) == parameters.get(name) for name in names)
        return is_same and not has_code(self.kspace.notes, "slices-sorted")

    def output(self, data: Any) -> NamedImage:
        fov = self.recipe.parameters.get("fov")
        kspace = self.kspace if fov is None else replace(self.kspace, unit="mm")
        image = image_from_mri(kspace, data, self.recipe.parameters["shape"], fov or kspace.field_of_view)
        return replace(image, recipe=self.recipe)
