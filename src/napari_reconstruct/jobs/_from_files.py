"""Jobs whose inputs are files, and running every step of a recipe on another input."""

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
    names_array,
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

NO_FILE = "none"  # in the place of a further input, for a step that is to do without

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
    """The keywords are the flags of the command `ct`. The projections may be at hand already."""
    unit = angle_unit or "auto"
    files = {role: str(text) for role, text in (("flat", flat), ("dark", dark)) if text}
    if isinstance(source, NamedImage):
        found: Measurements = scan_from_image(source, "The result of the step before")
    else:
        names = {role: text for role, text in files.items() if names_array(source, text)}
        files = {role: text for role, text in files.items() if role not in names}
        found = open_measurements(
            source,
            angle_unit=unit,
            value=value,
            values_file=values_file,
            projections=projections,
            angles=angles,
            keys=keys,
            **names,
        )
        if not isinstance(found, Scan) and (angles or flat or dark or mask):
            raise InputError(f"{source.name} is no sinogram; leave out --angles, --flat, --dark and --mask.")
    if isinstance(found, Scan):
        fields: dict[str, Any] = {role: np.asarray(read_image(path).data) for role, path in files.items()}
        found = replace(with_angles(found, angles or "", bool(endpoint), unit), **fields)
    recipe = with_required_inputs(recipe, values_file=values_file, **files)
    return ct_job(found, recipe, mask and read_mask(mask).data)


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
    """The keywords are the flags of the command `mri`."""
    parts = {role: str(text) for role, text in (("sensitivities", sensitivities), ("noise", noise)) if text}
    found = open_kspace(
        source, trajectory=trajectory, samples=samples, weights=weights, layout=layout, **parts
    )
    files = {role: text for role, text in parts.items() if Path(text).exists()}
    return mri_job(found, with_required_inputs(recipe, **files), mask and read_mask(mask).data)


def open_image_for(source: Path, recipe: Recipe, scene: str | None) -> NamedImage:
    """Read the image. Its layout reaches the job in the recipe's `reading`."""
    if scene is not None and not scene.isdecimal():
        raise InputError(f"scene is {scene!r}; give a whole number from 0.")
    indexed = bool(recipe.parameters.get("labels")) and recipe.parameters.get("channel_axis") is None
    return read_image(source, scene=None if scene is None else int(scene), labels=indexed)


def open_image_job(
    image: NamedImage, recipe: Recipe, *, mask: Path | None = None, like: Path | None = None
) -> Job:
    """`mask` and `like`, whose grid the result is to have, are files of other images."""
    if like is not None:
        image, recipe = resample_onto(image, recipe, open_scenes(like)[0])
    return image_job(
        image, recipe, mask and align_to_reference(image, read_mask(mask), labels=True), cut_large=True
    )


@dataclass(frozen=True)
class ReplayStep:
    """The options to run with, and the files of the further inputs."""

    recipe: Recipe
    files: dict[str, Path]


def required_inputs(recipe: Recipe) -> list[tuple[str, str]]:
    """Return each further input that a replay needs, in order, with words that ask for it."""
    return [
        (need, f"Step {number} ({step_name(step)}) needs {INPUT_DESCRIPTIONS[need]}")
        for number, step in enumerate(recipe.steps, 1)
        for need in step.needs
    ]


def replay_run(recipe: Recipe, files: Mapping[str, Sequence[Path]], keep_values: bool = False) -> FileRun:
    """Return the run of all steps. `files` has for each kind of further input one file for each step that needs it.

    What was automatic is chosen anew, unless `keep_values`, or the recipe is too old to say what that was.
    """
    count = len(_plan_steps(recipe, files, keep_values))

    def build(recipe: Recipe, source: Path, progress: Progress | None = None, **files: Sequence[Path]) -> Job:
        return _run_until_last_step(_plan_steps(recipe, files, keep_values), source, progress)

    return FileRun(build, recipe, dict(files), building=(count - 1) / count)


def _plan_steps(recipe: Recipe, files: Mapping[str, Sequence[Path]], keep_values: bool) -> list[ReplayStep]:
    """Return the steps with their files, or refuse if one is missing or too many."""
    for need in INPUT_DESCRIPTIONS:
        wanted = [words for kind, words in required_inputs(recipe) if kind == need]
        count, flag = len(files.get(need, ())), f"--{need.replace('_', '-')}"
        if count < len(wanted):
            each = " for each such step, in their order" if len(wanted) > 1 else ""
            raise InputError(f"{wanted[count]}; give {flag} FILE{each}, or {flag} {NO_FILE} to do without.")
        if count > len(wanted):
            raise InputError(
                f"The recipe has {len(wanted)} steps that need {INPUT_DESCRIPTIONS[need]}; give {flag} that often."
            )
    left = {need: iter(paths) for need, paths in files.items()}
    steps = []
    for number, step in enumerate(recipe.steps, 1):
        own: dict[str, Path] = {need: next(left[need]) for need in step.needs}
        own = {need: path for need, path in own.items() if str(path) != NO_FILE}
        steps.append(ReplayStep(_prepare_step(step, number, keep_values), own))
    return steps


def _prepare_step(step: Recipe, number: int, keep_values: bool) -> Recipe:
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
    """`source` is the input file, or the result of the step before."""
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
    """Return what the step says about reading, and its files, as far as `opener` takes them."""
    known = inspect.signature(opener).parameters
    return {name: value for name, value in (step.recipe.reading | step.files).items() if name in known}


def _to_magnitude(image: NamedImage) -> NamedImage:
    """The next step gets what a layer shows of a complex image."""
    return replace(image, data=np.abs(image.data)) if image.data.dtype.kind == "c" else image
