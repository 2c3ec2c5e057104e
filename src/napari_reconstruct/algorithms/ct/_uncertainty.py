"""Where rays are lacking: the kernel method's posterior standard deviation, estimated by simulation."""

import numpy as np
from scipy import ndimage

from ..core import Progress, frequencies, from_cosines, span
from ..inverse import Problem, Stop
from .geometry._rays import Rays
from .methods._mixture import Mixture
from .methods._on_grid import grid_solver

_DRAWS = 8


def uncertainty_map(rays: Rays, reconstruction: np.ndarray, error: float, progress: Progress) -> np.ndarray:
    """Return how far random objects, as rough as the reconstruction, are missed when seen by these rays.

    `error` is the relative error of the data. The prior is all but even over the field, so that the map
    shows the rays and not the weight function.
    """
    n = max(rays.grid.shape)
    kernel, (x, y), area = (
        Mixture.of("multiscale", 0.3 * n, 0.2),
        rays.grid.coordinates(),
        rays.grid.pixel_size**2,
    )
    down, right = frequencies(rays.shape)
    root = np.sqrt(kernel.spectrum((down**2 + right**2) / area) / area).astype(np.float32)
    weight = np.exp(-(kernel.nu**2) * (x**2 + y**2)).astype(np.float32)
    random, ridge = np.random.default_rng(0), max(error, 0.01) ** 2
    variance, roughness = np.zeros(rays.grid.shape), 0.0
    for draw in range(_DRAWS):
        truth = weight * from_cosines(root * random.standard_normal(rays.shape, np.float32))
        values = rays.projector.forward(truth)
        values += ridge**0.5 * values.std() * random.standard_normal(values.size, np.float32)
        report = span(progress, draw / _DRAWS, (draw + 1) / _DRAWS)
        variance += (grid_solver(Problem(rays, values), kernel, Stop(50, 3e-3))(ridge, report) - truth) ** 2
        roughness += _roughness(truth)
    return np.sqrt(ndimage.gaussian_filter(variance, n / 80) * _roughness(reconstruction) / roughness)


def _roughness(image: np.ndarray) -> float:
    detail = image - ndimage.gaussian_filter(image, max(image.shape) / 16)
    return float(np.mean(np.square(detail, dtype=np.float64)))
