"""Jobs whose inputs are files, and the names of arrays in them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError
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
    scan_of,
    with_angles,
)
from ._ct_jobs import ct_job
from ._history import with_needs
from ._job import Job
from ._mri_job import mri_job
from ._onto import in_space_of, onto
from ._tiled import image_job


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
        found: Measurements = scan_of(source, "The result of the step before")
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
    recipe = with_needs(recipe, values_file=values_file, **files)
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
    return mri_job(found, with_needs(recipe, **files), mask and read_mask(mask).data)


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
        image, recipe = onto(image, recipe, open_scenes(like)[0])
    return image_job(image, recipe, mask and in_space_of(image, read_mask(mask), labels=True), cut_large=True)
