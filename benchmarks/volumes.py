"""Volumes with exact cone-beam integrals, and textured ones that are projected from a grid twice as fine."""

import numpy as np
import tifffile
from scipy import ndimage
from skimage.transform import downscale_local_mean

from napari_reconstruct.algorithms import ConeBeam, project
from napari_reconstruct.io import read_image

from .harness import DATA


def cone_around(size, angles, distance=3.0, **more):
    """Return a cone whose default volume is a cube of `size` voxels of 1, `distance` widths from the source."""
    far = {"source_to_axis": distance * size, "source_to_detector": 2 * distance * size}
    return ConeBeam(angles, more.pop("detector", (size, size)), **far | {"pitch": 2.0} | more)


def through_balls(cone, balls):
    """Return the exact integrals of balls (x, y, z, radius, value)."""
    row, cell = (
        np.indices(cone.detector_shape) - np.reshape([cone.center_row, cone.center], (2, 1, 1))
    ) * cone.pitch
    u, v = (
        cell * np.cos(cone.tilt) - row * np.sin(cone.tilt),
        cell * np.sin(cone.tilt) + row * np.cos(cone.tilt),
    )
    rays = np.stack([u, np.full(u.shape, cone.source_to_detector), v], axis=-1)
    rays, values = rays / np.linalg.norm(rays, axis=-1, keepdims=True), np.zeros(cone.shape, np.float32)
    for view, cos, sin in zip(values, np.cos(cone.angles), np.sin(cone.angles), strict=True):
        for x, y, z, radius, value in balls:
            to_ball = np.array([x * cos + y * sin, y * cos - x * sin + cone.source_to_axis, z])
            view += 2 * value * np.sqrt(np.maximum(radius**2 - to_ball @ to_ball + (rays @ to_ball) ** 2, 0))
    return values


def depth_in(shape, ball, voxel=1.0):
    """Return how far each voxel's centre lies inside the ball."""
    z, down, x = np.ix_(*((np.arange(n, dtype=np.float32) - (n - 1) / 2) * voxel for n in shape))
    return ball[3] - np.sqrt((x - ball[0]) ** 2 + (down + ball[1]) ** 2 + (z - ball[2]) ** 2)


def of_balls(shape, balls, voxel=1.0):
    """Return the volume, with about the share of each voxel that a ball fills."""
    return sum(ball[4] * np.clip(depth_in(shape, ball, voxel) / voxel + 0.5, 0, 1) for ball in balls)


def textured(name, size):
    """Return the object on 2 * size voxels, from 0 to about 1, inside the inscribed cylinder."""
    n = 2 * size
    z, y, x = np.ix_(*[(np.arange(n) - (n - 1) / 2) / size] * 3)
    if name in ("skull", "head"):
        stored = (
            tifffile.imread(DATA / "ct/head_volume.tif")
            if name == "skull"
            else read_image(DATA / "images/chris_PD.nii.gz").data.T
        )
        volume = ndimage.zoom(np.float32(stored / stored.max()), np.divide(n, stored.shape), order=1)
        return volume * (np.hypot(x, y) < 0.95)
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((n, n, n), np.float32), n / 60)
    field /= field.std()
    inside = 0.6 * (field > -0.7) + 0.4 * (field > 1.3) if name == "foam" else 0.6 + 0.15 * field
    return np.float32(inside * (np.hypot(x, y) < 0.8) * (np.abs(z) < 0.7))


def sparse_scan(name, size, views, noise=0.003):
    """Return projections over a full turn, each cell the mean of four rays; their cone; and the true volume."""
    volume, angles = textured(name, size), np.arange(views) * 2 * np.pi / views
    finer = cone_around(size, angles, detector=(2 * size, 2 * size), pitch=1.0)
    values = downscale_local_mean(project(volume, finer, pixel_size=0.5), (1, 2, 2))
    values += np.random.default_rng(0).normal(0, noise * values.max(), values.shape)
    return values, cone_around(size, angles), downscale_local_mean(volume, 2)
