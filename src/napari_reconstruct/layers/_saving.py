"""Saving layers to files. The user has already agreed to any overwriting in a file dialog."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ..algorithms.core import Diagnostic, InputError, Notes
from ..io import Measurements, save_measurements, write_image
from ._measurements import ct_measurements_of, has_rays, is_kspace, stored_measurements
from ._pictures import Picture
from ._placement import Placement


def make_image_saver(layer: Any, others: Iterable[Any] = ()) -> Callable[[Path], tuple[Diagnostic, ...]]:
    """Return a function, safe on any thread, that saves the layer as it is now.

    A layer that was drawn over an oblique volume among the `others` is saved in that volume's scanner coordinates.
    """
    picture = Picture.of(layer)
    notes = Notes()
    if (volume := _oblique_volume_under(layer, others)) is not None:
        picture = picture.with_tilt_of(Picture.of(volume))
        notes.note(
            "orientation-inherited",
            f"{layer.name} was saved with the orientation of {volume.name}, on which it lies.",
        )
    image = picture.file
    return lambda path: (*notes, *write_image(path, image, overwrite=True))


def _oblique_volume_under(layer: Any, others: Iterable[Any]) -> Any:
    """Return the image whose tilt a layer without one shares, or None. Hidden images count only if none is shown."""
    if layer.ndim < 3 or Placement.of(layer).is_oriented:
        return None
    volumes = [
        other
        for other in others
        if isinstance(other, Image) and Placement.of(other).tilt is not None and _covers(layer, other)
    ]
    volumes = [volume for volume in volumes if volume.visible] or volumes
    affines = [Placement.of(layer).with_tilt_of(Placement.of(volume)).to_scanner for volume in volumes]
    if any(not np.allclose(affine, affines[0], atol=1e-3) for affine in affines):
        raise InputError(
            f"{layer.name} lies over volumes of different orientation; show only the one that it was drawn on, "
            "and save it again."
        )
    return volumes[-1] if volumes else None


def _covers(layer: Any, volume: Any) -> bool:
    """Tell whether the layer spans the volume on the screen, to a voxel."""
    (low, high), (first, last) = (each.extent.world[:, -3:] for each in (layer, volume))
    voxel = 1.001 * volume.extent.step[-3:]
    return bool((low <= first + voxel).all() and (high >= last - voxel).all())


def make_measurements_saver(layer: Any) -> Callable[[Path], None]:
    """Return a function, safe on any thread, that saves the layer's measurements as they are now."""
    found: Measurements | None = None
    if layer is not None and is_kspace(layer):
        found = stored_measurements(layer)
    elif layer is not None and has_rays(layer):
        found = ct_measurements_of(layer)
    if found is None:
        raise InputError("The selected layer holds no rays, sinogram or k-space; select one that does.")
    return lambda path: save_measurements(path, found, overwrite=True)
