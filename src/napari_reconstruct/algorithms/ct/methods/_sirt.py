"""The simultaneous iterative reconstruction technique (Gilbert, 1972): all rays at once.

Each iteration is ``x += C A^T R (b - A x)``, where R and C hold the inverse sums of the matrix's rows and columns.
"""

from collections.abc import Iterator

import numpy as np

from ...core import Progress
from ...inverse import EarlyStopping, Problem


class Sirt(EarlyStopping):
    stops = (10, 20, 35, 60, 100, 150, 220, 330, 500, 750, 1000)

    def iterate(self, problem: Problem, progress: Progress) -> Iterator[np.ndarray]:
        rays = problem.operator
        by_ray = _invert(rays.forward(np.ones(rays.shape, np.float32)))
        by_pixel = _invert(rays.adjoint(np.ones_like(problem.data)))
        image = np.zeros(rays.shape, np.float32)
        while True:
            progress(0.0)
            step = by_pixel * rays.adjoint(by_ray * (problem.data - rays.forward(image)))
            image = problem.constraints.project(image + step)
            yield image


def _invert(sums: np.ndarray) -> np.ndarray:
    """A ray that misses the image, or a pixel that no ray meets, counts for nothing."""
    return np.divide(1, sums, np.zeros_like(sums), where=sums > 1e-4 * sums.max())
