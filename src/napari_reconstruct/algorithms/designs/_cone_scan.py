"""A known object, and a cone-beam scan of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import InputError, Progress, as_numbers, require_memory, run_chunks
from ..ct import ConeBeam, project
from ..phantoms import Phantom

_DISTANCE = 6  # from the source to the axis, in radii or half heights: under 12 degrees to either side


def cone_scan(
    image: ArrayLike | None, phantom: Phantom, size: int, views: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the volume, its projections, their angles and the options of `prepare_scan`."""
    width = size if image is None else max(np.shape(image), default=1)
    require_memory(
        20.0 * width**2 * (width + 3 * views), "This simulation", "choose a smaller size, or fewer views"
    )
    truth = phantom.volume(size) if image is None else _plain_volume(image)
    radius, height = radius_of(np.abs(truth).max(axis=0)), len(truth) / 2
    distance = round(_DISTANCE * max(radius, height))
    rows = math.ceil(2 * height * distance / (distance - radius)) + 2
    cells = math.ceil(2 * radius / math.sqrt(1 - (radius / distance) ** 2)) + 2
    geometry: dict[str, Any] = {"pitch": 2.0, "source_to_axis": distance, "source_to_detector": 2 * distance}
    cone = ConeBeam(np.arange(views) / views * 2 * np.pi, (rows, cells), **geometry)
    values = (
        _exactly(phantom, cone, size / 2, progress)
        if image is None
        else project(truth, cone, progress=progress)
    )
    known = {"center": cone.center, "tilt": 0.0, "signal": "attenuation", "clockwise": False}
    return truth, values, cone.angles, geometry | known


def _plain_volume(image: ArrayLike) -> np.ndarray:
    """A single slice becomes a prism, a quarter as high as it is wide."""
    values = as_numbers(image, "the image")
    if values.ndim == 2:
        return np.repeat(plain_image(values).astype(np.float32)[np.newaxis], max(values.shape) // 4, axis=0)
    if values.ndim != 3 or min(values.shape[1:]) < 8:
        raise InputError(
            f"The image has shape {values.shape}; give a grey volume whose slices have 8 x 8 pixels or more."
        )
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


def _exactly(phantom: Phantom, cone: ConeBeam, unit: float, progress: Progress) -> np.ndarray:
    values = np.empty(cone.shape, np.float32)
    v, u = (
        np.indices(cone.detector_shape) - np.reshape([cone.center_row, cone.center], (2, 1, 1))
    ) * cone.pitch

    def measure(view: int, _: int) -> None:
        cos, sin, far = np.cos(cone.angles[view]), np.sin(cone.angles[view]), cone.source_to_detector
        rays = np.stack([u * cos - far * sin, u * sin + far * cos, v])
        source = np.array([sin, -cos, 0]) * cone.source_to_axis / unit
        values[view] = unit * phantom.ray_integrals(source, rays / np.linalg.norm(rays, axis=0))

    run_chunks(measure, len(values), chunk=1, progress=progress)
    return values


def plain_image(image: ArrayLike) -> np.ndarray:
    """Return one grey 2D image as floats, with NaN as zero."""
    values = as_numbers(image, "the image")
    if values.ndim != 2 or min(values.shape) < 8:
        raise InputError(f"The image has shape {values.shape}; give one grey slice of at least 8 x 8 pixels.")
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)


def radius_of(image: np.ndarray) -> float:
    """Return how far from the centre rays must reach: to the edge, or to the corners if the object does."""
    rows, columns = np.nonzero(np.abs(image) > 1e-3 * np.abs(image).max())
    reach = np.hypot(rows - (image.shape[0] - 1) / 2, columns - (image.shape[1] - 1) / 2).max(initial=0)
    return float(max(max(image.shape) / 2, math.ceil(reach)))
