"""Where rays are lacking: the kernel method's posterior standard deviation, estimated by simulation."""

import numpy as np
from scipy import ndimage

from ..core._progress import Progress, span
from ._mixture import Mixture
from ._on_grid import GridKernel
from ._rays import Rays

_DRAWS = 8


def uncertainty_map(rays: Rays, reconstruction: np.ndarray, error: float, progress: Progress) -> np.ndarray:
    """Return how far random objects, as rough as the reconstruction, are missed when seen by these rays.

    `error` is the relative error of the data. The prior is all but even over the field, so that the map
    shows the rays and not the weight function.
    """
    n = max(rays.grid.shape)
    solver = GridKernel(rays, Mixture.of("multiscale", 0.3 * n, 0.2))
    random, ridge = np.random.default_rng(0), max(error, 0.01) ** 2
    variance, roughness = np.zeros(rays.grid.shape), 0.0
    for draw in range(_DRAWS):
        truth = solver.image(random.standard_normal(rays.grid.shape, np.float32))
        values = rays.projector.forward(truth)
        values += ridge**0.5 * values.std() * random.standard_normal(values.size, np.float32)
        report = span(progress, draw / _DRAWS, (draw + 1) / _DRAWS)
        variance += (solver.fit(values, ridge, 3e-3, report, warm=False) - truth) ** 2
        roughness += _roughness(truth)
    return np.sqrt(ndimage.gaussian_filter(variance, n / 80) * _roughness(reconstruction) / roughness)


def _roughness(image: np.ndarray) -> float:
    detail = image - ndimage.gaussian_filter(image, max(image.shape) / 16)
    return float(np.mean(np.square(detail, dtype=np.float64)))
