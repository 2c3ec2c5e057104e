"""Jobs whose inputs are files, and the names of arrays in them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError
from ..io import (
    NamedImage,
    Recipe,
    Scan,
    names_array,
    open_kspace,
    open_measurements,
    open_scenes,
    read_image,
    read_mask,
    with_angles,
)
from ._ct_jobs import ct_job
from ._job import Job
from ._mri_job import mri_job
from ._onto import in_space_of, onto
from ._tiled import image_job


def open_ct_job(
    source: Path,
    recipe: Recipe,
    *,
    angles: str | None = None,
    endpoint: bool | None = None,
    angle_unit: str | None = None,
    flat: str | None = None,
    dark: str | None = None,
    projections: str | None = None,
    keys: str | None = None,
    mask: Path | None = None,
    value: str | None = None,
    values_file: Path | None = None,
) -> Job:
    """The keywords are the flags of the command `ct`."""
    unit = angle_unit or "auto"
    given = {role: text for role, text in (("flat", flat), ("dark", dark)) if text}
    names = {role: text for role, text in given.items() if names_array(source, text)}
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
    if isinstance(found, Scan):
        fields: dict[str, Any] = {
            role: np.asarray(read_image(path).data) for role, path in given.items() if role not in names
        }
        found = replace(with_angles(found, angles or "", bool(endpoint), unit), **fields)
    elif angles or flat or dark or mask:
        raise InputError(f"{source.name} is no sinogram; leave out --angles, --flat, --dark and --mask.")
    return ct_job(found, recipe, mask and read_mask(mask).data)


def open_mri_job(source: Path, recipe: Recipe, *, mask: Path | None = None, **picks: str | None) -> Job:
    """The keywords are the flags of the command `mri`."""
    return mri_job(open_kspace(source, **picks), recipe, mask and read_mask(mask).data)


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
