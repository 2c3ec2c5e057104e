"""The methods that turn each coil's samples into an image by one linear pass."""

import math

import numpy as np
from scipy import fft

from ...core import Diagnostic, InputError, Progress, compiled, make_note
from .._options import Options
from ..encoding._density import normalised
from ..encoding._kaiser_bessel import KaiserBessel
from ..encoding._sampling import Sampling
from ._blocks import block_offsets, sparse_plan


class Gridding:
    """Weight, convolve onto an oversampled grid, transform, and deapodise."""

    def __init__(
        self, sampling: Sampling, weights: np.ndarray | None, options: Options, progress: Progress
    ) -> None:
        self.maps: dict[str, np.ndarray] = {}
        self.notes: list[Diagnostic] = []
        if options.density == "voronoi" and len(sampling.shape) == 3:
            raise InputError("Voronoi weights are for 2D trajectories; set `density` to pipe-menon.")
        if weights is None or options.density != "auto":
            areas = sampling.areas(options.density, progress)
        else:
            areas = normalised(weights, sampling.steps)
        self._weights = (areas / math.prod(sampling.shape)).astype(np.float32)
        self._window = KaiserBessel(
            sampling.steps, sampling.shape, options.oversampling, options.kernel_width
        )

    def image(self, samples: np.ndarray) -> np.ndarray:
        return self._window.image(samples * self._weights)


class Resampling:
    """BURS, rBURS or the kernel method: a sparse matrix onto the grid, then the inverse FFT."""

    def __init__(
        self, sampling: Sampling, weights: np.ndarray | None, options: Options, progress: Progress
    ) -> None:
        self._shape = sampling.shape
        if len(self._shape) != 2:
            raise InputError(f"The method {options.method} is for 2D; for 3D use gridding, iterative or tv.")
        self._matrix = matrix = sparse_plan(sampling.steps, sampling.shape, options, progress)
        power = np.concatenate([[0], np.cumsum(np.square(matrix.data, dtype=np.float64))])
        amplification = np.sqrt(np.diff(power[matrix.indptr])).astype(np.float32)
        self.maps = {"noise_amplification": fft.fftshift(amplification.reshape(self._shape))}
        self.notes = []
        # Along an even axis, alternating signs move the image's centre into place at no cost a frame.
        self._odd_axes = [axis for axis, n in enumerate(self._shape) if n % 2]
        signs = np.outer(*((-1.0) ** (np.arange(n) * (n % 2 == 0)) for n in self._shape)) / math.prod(
            self._shape
        )
        matrix.data *= np.repeat(signs.ravel(), np.diff(matrix.indptr))
        if options.method == "burs":
            most, size = (
                np.diff(matrix.indptr).max(),
                len(block_offsets(options.grid_radius, options.block)),
            )
            if most > 2 * size:
                self.notes.append(
                    make_note(
                        "burs-shading",
                        f"A block has {most} samples for {size} grid points, which shades a BURS image; "
                        "use rburs, a smaller `sample_radius` or a larger `grid_radius`.",
                    )
                )
        if (worst := amplification.max()) > 5:
            self.notes.append(
                make_note(
                    "burs-noise-gain",
                    f"Noise grows up to {worst:.0f}-fold in places; a larger rho, as in rburs, holds it down.",
                )
            )

    def image(self, samples: np.ndarray) -> np.ndarray:
        grid = _multiply(self._matrix.indptr, self._matrix.indices, self._matrix.data, samples)
        image = fft.ifft2(grid.reshape(self._shape), norm="forward", overwrite_x=True)
        return fft.fftshift(image, self._odd_axes) if self._odd_axes else image


@compiled
def _multiply(
    starts: np.ndarray, members: np.ndarray, weights: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """Multiply a real sparse matrix with complex samples, where scipy would first make the matrix complex."""
    grid = np.empty(starts.size - 1, np.complex64)
    for g in range(grid.size):
        real = imag = np.float32(0)
        for i in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            sample = samples[np.uint64(members[i])]
            real, imag = real + weights[i] * sample.real, imag + weights[i] * sample.imag
        grid[g] = complex(real, imag)
    return grid
