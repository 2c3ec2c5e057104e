"""The kernel method on the pixel grid, for more lines than a dense matrix can take.

The image is ``w * IDCT(sqrt(spectrum) * z)``, which has the kernel as its covariance when z is white. So
ridge regression in z gives the dense method's image, limited to the field of view.
"""

from collections.abc import Callable

import numpy as np

from ...core import Progress, frequencies
from ...inverse import Cosines, Diagonal, Problem, Quadratic, Stop, fitted
from ..geometry._rays import Rays
from ._mixture import Mixture


def grid_solver(
    problem: Problem[Rays], kernel: Mixture, stop: Stop
) -> Callable[[float, Progress], np.ndarray]:
    """Return the function from a ridge to the image. Each call starts from the last one's."""
    rays = problem.operator
    (x, y), (down, right), area = rays.grid.coordinates(), frequencies(rays.shape), rays.grid.pixel_size**2
    weight = np.exp(-(kernel.nu**2) * (x**2 + y**2)).astype(np.float32)
    spectrum = kernel.spectrum((down**2 + right**2) / area) / area
    root = np.sqrt(np.where(spectrum > 1e-16 * spectrum.max(), spectrum, 0)).astype(np.float32)
    solver = Quadratic(Diagonal(weight) @ Cosines(root), root**2 * rays.spectrum * np.mean(weight**2)).on(
        problem
    )
    unit = kernel.mean_diagonal(rays.offset)
    return lambda ridge, progress: fitted(solver, max(ridge, 1e-9) * unit, stop, progress)
