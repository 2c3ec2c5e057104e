"""Layers into files. The user has agreed to any overwriting in a file dialog."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..algorithms.core import InputError
from ..io import save_measurements, write_image
from ._measurements import ct_measurements_of, has_rays, held_by, is_kspace
from ._pictures import Picture


def save_image_of(layer: Any) -> Callable[[Path], tuple[str, ...]]:
    """Return the function, fit for any thread, that saves the layer as it is now."""
    image = Picture.of(layer).file
    return lambda path: write_image(path, image, overwrite=True)


def save_measurements_of(layer: Any) -> Callable[[Path], None]:
    """Return the function, fit for any thread, that saves the layer's measurements as they are now."""
    found = (
        None
        if layer is None
        else held_by(layer)
        if is_kspace(layer)
        else ct_measurements_of(layer)
        if has_rays(layer)
        else None
    )
    if found is None:
        raise InputError("The selected layer holds no rays, sinogram or k-space; select one that does.")
    return lambda path: save_measurements(path, found, overwrite=True)
