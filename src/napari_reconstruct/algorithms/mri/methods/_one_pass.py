"""The methods that turn each coil's samples into an image by one linear pass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, sparse

from ...core import Diagnostic, InputError, Progress, compiled, make_note, run_chunks
from .._options import METHODS, Options
from ..encoding._density import normalised
from ..encoding._kaiser_bessel import KaiserBessel
from ..encoding._sampling import Sampling
from ._blocks import block_offsets, sparse_plan


class DirectMethod(ABC):
    """A plan for one sampling, made as ``DirectMethod(sampling, options, progress)``."""

    is_exact = False  # whether its image gives the samples back, so that a residual says nothing
    maps: Mapping[str, np.ndarray] = {}
    notes: Sequence[Diagnostic] = ()

    @abstractmethod
    def image(self, samples: np.ndarray) -> np.ndarray:
        """Return one coil's image."""

    def coil_images(self, samples: np.ndarray, maps: np.ndarray | None, progress: Progress) -> np.ndarray:
        return np.stack(
            run_chunks(lambda c, _: self.image(samples[c]), len(samples), chunk=1, progress=progress)
        )


class Gridding(DirectMethod):
    """Weight, convolve onto an oversampled grid, transform, and deapodise."""

    def __init__(self, sampling: Sampling, options: Options, progress: Progress) -> None:
        if options.density == "voronoi" and len(sampling.shape) == 3:
            raise InputError("Voronoi weights are for 2D trajectories; set `density` to pipe-menon.")
        if sampling.weights is None or options.density != "auto":
            areas = sampling.areas(options.density, progress)
        else:
            areas = normalised(sampling.weights, sampling.steps)
        self._weights = (areas / math.prod(sampling.shape)).astype(np.float32)
        self._window = KaiserBessel(
            sampling.steps, sampling.shape, options.oversampling, options.kernel_width
        )

    def image(self, samples: np.ndarray) -> np.ndarray:
        return self._window.image(samples * self._weights)


class Resampling(DirectMethod):
    """rBURS: a sparse matrix onto the grid, then the inverse FFT."""

    by_covariance = False

    def __init__(self, sampling: Sampling, options: Options, progress: Progress) -> None:
        self._shape = sampling.shape
        if len(self._shape) != 2:
            raise InputError(
                f"The method {options.method} is for 2D; for 3D use {METHODS.name_those_taking('3D')}."
            )
        self._matrix = matrix = sparse_plan(
            sampling.steps, sampling.shape, options, self.by_covariance, progress
        )
        power = np.concatenate([[0], np.cumsum(np.square(matrix.data, dtype=np.float64))])
        amplification = np.sqrt(np.diff(power[matrix.indptr])).astype(np.float32)
        self.maps = {"noise_amplification": fft.fftshift(amplification.reshape(self._shape))}
        self.notes = notes = self.check_blocks(matrix, options)
        # Along an even axis, alternating signs move the image's centre into place at no cost a frame.
        self._odd_axes = [axis for axis, n in enumerate(self._shape) if n % 2]
        signs = np.outer(*((-1.0) ** (np.arange(n) * (n % 2 == 0)) for n in self._shape)) / math.prod(
            self._shape
        )
        matrix.data *= np.repeat(signs.ravel(), np.diff(matrix.indptr))
        if (worst := amplification.max()) > 5:
            notes.append(
                make_note(
                    "burs-noise-gain",
                    f"Noise grows up to {worst:.0f}-fold in places; a larger rho, as in rburs, holds it down.",
                )
            )

    def image(self, samples: np.ndarray) -> np.ndarray:
        grid = _multiply(self._matrix.indptr, self._matrix.indices, self._matrix.data, samples)
        image = fft.ifft2(grid.reshape(self._shape), norm="forward", overwrite_x=True)
        return fft.fftshift(image, self._odd_axes) if self._odd_axes else image

    def check_blocks(self, matrix: sparse.csr_array, options: Options) -> list[Diagnostic]:
        return []


class Burs(Resampling):
    """Without regularization, crowded blocks shade the image."""

    def check_blocks(self, matrix: sparse.csr_array, options: Options) -> list[Diagnostic]:
        most, size = np.diff(matrix.indptr).max(), len(block_offsets(options.grid_radius, options.block))
        text = (
            f"A block has {most} samples for {size} grid points, which shades a BURS image; "
            "use rburs, a smaller `sample_radius` or a larger `grid_radius`."
        )
        return [make_note("burs-shading", text)] if most > 2 * size else []


class KernelResampling(Resampling):
    """Its weights come from the covariance of an object inside the support."""

    by_covariance = True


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
