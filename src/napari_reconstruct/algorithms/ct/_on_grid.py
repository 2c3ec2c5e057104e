"""The kernel method on the pixel grid, for more lines than a dense matrix can take.

The image is ``w * IDCT(sqrt(spectrum) * z)``, which has the kernel as its covariance when z is white. So
ridge regression in z gives the dense method's image, limited to the field of view.
"""

from collections.abc import Iterator

import numpy as np

from ..core._conjugate_gradients import conjugate_gradients, settled
from ..core._cosines import frequencies, from_cosines, to_cosines
from ..core._progress import Progress
from ._mixture import Mixture
from ._rays import Rays


class GridKernel:
    """One kernel on one set of rays."""

    def __init__(self, rays: Rays, kernel: Mixture) -> None:
        self._rays = rays
        x, y = rays.grid.coordinates()
        down, right = frequencies(rays.grid.shape)
        area = rays.grid.pixel_size**2
        self._weight = np.exp(-(kernel.nu**2) * (x**2 + y**2)).astype(np.float32)
        spectrum = kernel.spectrum((down**2 + right**2) / area) / area
        self._root = np.sqrt(np.where(spectrum > 1e-16 * spectrum.max(), spectrum, 0)).astype(np.float32)
        self._ridge_unit = kernel.mean_diagonal(rays.offset)
        self._last: np.ndarray | None = None

    def image(self, z: np.ndarray) -> np.ndarray:
        return self._weight * from_cosines(self._root * z)

    def fit(
        self, values: np.ndarray, ridge: float, tolerance: float, progress: Progress, warm: bool = True
    ) -> np.ndarray:
        """Return the image, starting from the last one if `warm`."""
        projector, shift, steps = (
            self._rays.projector,
            max(ridge, 1e-9) * self._ridge_unit,
            200 if tolerance < 1e-3 else 50,
        )

        def gather(misfit: np.ndarray) -> np.ndarray:
            return self._root * to_cosines(self._weight * projector.adjoint(misfit))

        def images() -> Iterator[np.ndarray]:
            for z in conjugate_gradients(
                lambda z: gather(projector.forward(self.image(z))) + shift * z,
                gather(values),
                steps=steps,
                start=self._last if warm else None,
                precondition=lambda z: inverse * z,
                tolerance=1e-7,
            ):
                self._last = z
                yield self.image(z)

        curvature = self._root**2 * self._rays.spectrum * np.mean(self._weight**2)
        inverse = (1 / (curvature + shift)).astype(np.float32)
        return settled(images(), tolerance, steps, progress)
