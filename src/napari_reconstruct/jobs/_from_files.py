"""Building jobs from input files, and replaying every step of a recipe on another input."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError, Progress, with_progress
from ..io import (
    Measurements,
    NamedImage,
    Recipe,
    Scan,
    is_array_name,
    open_kspace,
    open_measurements,
    open_scenes,
    read_image,
    read_mask,
    read_points,
    scan_from_image,
    with_angles,
)
from ._batch import FileRun
from ._ct_jobs import ct_job
from ._job import Job
from ._match_grid import align_to_reference, resample_onto
from ._mri_job import mri_job
from ._operations import OPERATIONS, step_name, with_required_inputs
from ._points_job import points_job
from ._run import run
from ._tiled import image_job

NO_FILE = "none"  # given in place of an extra input, such as a mask, to run a step without it

INPUT_DESCRIPTIONS = {
    "mask": "a mask",
    "like": "an image whose grid it takes",
    "flat": "a flat field",
    "dark": "a dark field",
    "values_file": "a file of values",
    "sensitivities": "coil sensitivities",
    "noise": "a noise scan",
}


def open_ct_job(
    source: Path | NamedImage,
    recipe: Recipe,
    *,
    angles: str | None = None,
    endpoint: bool | None = None,
    angle_unit: str | None = None,
    flat: str | Path | None = None,
    dark: str | Path | None = None,
    projections: str | None = None,
    keys: str | None = None,
    mask: Path | None = None,
    value: str | None = None,
    values_file: Path | None = None,
) -> Job:
    """Return the job for a file, or for projections in memory. The keywords are the flags of the command `ct`."""
    unit = angle_unit or "auto"
    files = {role: str(text) for role, text in (("flat", flat), ("dark", dark)) if text}
    if isinstance(source, NamedImage):
        measurements: Measurements = scan_from_image(source, "The result of the step before")
    else:
        array_names = {role: text for role, text in files.items() if is_array_name(source, text)}
        files = {role: text for role, text in files.items() if role not in array_names}
        measurements = open_measurements(
            source,
            angle_unit=unit,
            value=value,
            values_file=values_file,
            projections=projections,
            angles=angles,
            keys=keys,
            **array_names,
        )
        if not isinstance(measurements, Scan) and (angles or flat or dark or mask):
            raise InputError(
                f"{source.name} is not a sinogram; leave out --angles, --flat, --dark and --mask."
            )
    if isinstance(measurements, Scan):
        fields: dict[str, Any] = {role: np.asarray(read_image(path).data) for role, path in files.items()}
        measurements = replace(with_angles(measurements, angles or "", bool(endpoint), unit), **fields)
    recipe = with_required_inputs(recipe, values_file=values_file, **files)
    return ct_job(measurements, recipe, mask and read_mask(mask).data)


def open_mri_job(
    source: Path,
    recipe: Recipe,
    *,
    trajectory: str | None = None,
    samples: str | None = None,
    weights: str | None = None,
    sensitivities: str | Path | None = None,
    noise: str | Path | None = None,
    layout: str | None = None,
    mask: Path | None = None,
) -> Job:
    """Return the job for a file of k-space. The keywords are the flags of the command `mri`."""
    parts = {role: str(text) for role, text in (("sensitivities", sensitivities), ("noise", noise)) if text}
    kspace = open_kspace(
        source, trajectory=trajectory, samples=samples, weights=weights, layout=layout, **parts
    )
    files = {role: text for role, text in parts.items() if Path(text).exists()}
    return mri_job(kspace, with_required_inputs(recipe, **files), mask and read_mask(mask).data)


def open_image_for(source: Path, recipe: Recipe, scene: str | None) -> NamedImage:
    """Read the image. Its layout reaches the job in the recipe's `reading`."""
    if scene is not None and not scene.isdecimal():
        raise InputError(f"scene is {scene!r}; give a whole number from 0.")
    indexed = bool(recipe.parameters.get("labels")) and recipe.parameters.get("channel_axis") is None
    return read_image(source, scene=None if scene is None else int(scene), labels=indexed)


def open_image_job(
    image: NamedImage, recipe: Recipe, *, mask: Path | None = None, like: Path | None = None
) -> Job:
    """Return the job for an image. `mask` is a file, and so is `like`, whose grid the result is to have."""
    if like is not None:
        image, recipe = resample_onto(image, recipe, open_scenes(like)[0])
    return image_job(
        image, recipe, mask and align_to_reference(image, read_mask(mask), labels=True), cut_large=True
    )


@dataclass(frozen=True)
class ReplayStep:
    """One step of a replay: its options, and the files of its extra inputs."""

    recipe: Recipe
    files: dict[str, Path]


def required_inputs(recipe: Recipe) -> list[tuple[str, str]]:
    """Return each extra input that a replay needs, in order, with a sentence that asks for it."""
    return [
        (need, f"Step {number} ({step_name(step)}) needs {INPUT_DESCRIPTIONS[need]}")
        for number, step in enumerate(recipe.steps, 1)
        for need in step.needs
    ]


def replay_run(recipe: Recipe, files: Mapping[str, Sequence[Path]], keep_values: bool = False) -> FileRun:
    """Return the run of all steps. `files` lists, for each kind of extra input, one file per step that needs it.

    Automatic options are chosen anew, unless `keep_values` is set or the recipe is too old to say which they were.
    """
    count = len(_plan_steps(recipe, files, keep_values))

    def build(recipe: Recipe, source: Path, progress: Progress | None = None, **files: Sequence[Path]) -> Job:
        return _run_until_last_step(_plan_steps(recipe, files, keep_values), source, progress)

    return FileRun(build, recipe, dict(files), building=(count - 1) / count)


def _plan_steps(recipe: Recipe, files: Mapping[str, Sequence[Path]], keep_values: bool) -> list[ReplayStep]:
    """Return the steps with their files. Raise InputError if there are too few files, or too many."""
    for need in INPUT_DESCRIPTIONS:
        requests = [words for kind, words in required_inputs(recipe) if kind == need]
        count = len(files.get(need, ()))
        flag = f"--{need.replace('_', '-')}"
        if count < len(requests):
            each = " for each such step, in their order" if len(requests) > 1 else ""
            raise InputError(f"{requests[count]}; give {flag} FILE{each}, or {flag} {NO_FILE} to do without.")
        if count > len(requests):
            raise InputError(
                f"The recipe has {len(requests)} steps that need {INPUT_DESCRIPTIONS[need]}; give {flag} once for each."
            )
    remaining = {need: iter(paths) for need, paths in files.items()}
    steps = []
    for number, step in enumerate(recipe.steps, 1):
        step_files: dict[str, Path] = {need: next(remaining[need]) for need in step.needs}
        step_files = {need: path for need, path in step_files.items() if str(path) != NO_FILE}
        steps.append(ReplayStep(_prepare_step(step, number, keep_values), step_files))
    return steps


def _prepare_step(step: Recipe, number: int, keep_values: bool) -> Recipe:
    """Return the validated options with which to replay a stored step. `number` counts from 1."""
    operation = OPERATIONS.get(step.operation)
    if operation is None:
        raise InputError(
            f"Step {number} of the recipe is {step.operation!r}, which this release lacks; upgrade napari-reconstruct."
        )
    if step.given is not None and not keep_values:
        step = replace(step, **step.given)
    return operation.check(step)


def _run_until_last_step(steps: Sequence[ReplayStep], source: Path, progress: Progress | None) -> Job:
    """Run all steps but the last, and return its job. `progress` is that of the steps that are run here."""
    job = _open_job(source, steps[0])
    for step, report in with_progress(steps[1:], progress):
        outcome = run(job, report)
        job = _open_job(_to_magnitude(outcome.output), step)
    return job


def _open_job(source: Path | NamedImage, step: ReplayStep) -> Job:
    """Return the job of a step. `source` is the input file, or the result of the step before."""
    recipe = step.recipe
    if recipe.operation == "reconstruct_ct":
        return open_ct_job(source, recipe, **_select_flags(open_ct_job, step))
    if not OPERATIONS[recipe.operation].reconstructs:
        image = (
            open_image_for(source, recipe, recipe.reading.get("scene"))
            if isinstance(source, Path)
            else source
        )
        return open_image_job(image, recipe, **_select_flags(open_image_job, step))
    if not isinstance(source, Path):
        raise InputError(
            f"{recipe.operation} takes no image, so it can only be a recipe's first step; save it again."
        )
    if recipe.operation == "reconstruct_mri":
        return open_mri_job(source, recipe, **_select_flags(open_mri_job, step))
    return points_job(read_points(source), recipe)


def _select_flags(opener: Callable[..., Job], step: ReplayStep) -> dict[str, Any]:
    """Return those of the step's reading options and files that `opener` accepts."""
    known = inspect.signature(opener).parameters
    return {name: value for name, value in (step.recipe.reading | step.files).items() if name in known}


def _to_magnitude(image: NamedImage) -> NamedImage:
    """Return the magnitude of a complex image, which is what a layer shows and so what the next step gets."""
    return replace(image, data=np.abs(image.data)) if image.data.dtype.kind == "c" else image
