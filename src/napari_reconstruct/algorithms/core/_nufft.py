"""The non-uniform Fourier transform, in single precision, on FINUFFT."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import finufft
import numpy as np
from scipy import fft

from ._threads import thread_count


class Transform(ABC):
    """``samples = sum(image * exp(-2 pi i k . (index - shape // 2)))`` for k in cycles per pixel."""

    @abstractmethod
    def sample(self, image: np.ndarray) -> np.ndarray:
        """Return the samples of one image."""

    @abstractmethod
    def spread(self, samples: np.ndarray) -> np.ndarray:
        """Return the adjoint of `sample`."""


class Nufft(Transform):
    """`alone` plans for stacks of one, where FINUFFT's own threads do better."""

    def __init__(
        self,
        trajectory: np.ndarray,
        shape: tuple[int, ...],
        *,
        alone: bool,
        accuracy: float = 1e-3,
        oversampling: float = 1.25,
        only_spreads: bool = False,
    ) -> None:
        self.shape = shape
        self.count = len(trajectory)
        threads = thread_count() if alone and self.count > 50_000 else 1
        accuracy = max(
            accuracy, 1e-7 * max(shape) / (1 + only_spreads)
        )  # FINUFFT refuses what single precision cannot give
        self._plan = finufft.Plan(
            2,
            shape,
            eps=accuracy,
            isign=-1,
            dtype="complex64",
            upsampfac=oversampling,
            nthreads=threads,
            spreadinterponly=int(only_spreads),
        )
        self._plan.setpts(*(np.ascontiguousarray(2 * np.pi * k, np.float32) for k in trajectory.T))

    def sample(self, image: np.ndarray) -> np.ndarray:
        return self._plan.execute(np.ascontiguousarray(image, np.complex64))

    def spread(self, samples: np.ndarray) -> np.ndarray:
        return self._plan.execute_adjoint(np.ascontiguousarray(samples, np.complex64))


def make_spreader(trajectory: np.ndarray, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """Return `Nufft.spread` for one set of samples at a time, on a grid twice as fine.

    FINUFFT's own FFT is slow for large powers of two, so there it only spreads, and SciPy transforms.
    """
    if any(not 256 <= n <= 8192 or n & (n - 1) for n in shape):
        return Nufft(trajectory, shape, alone=True, oversampling=2.0).spread
    on_grid = Nufft(trajectory, tuple(2 * n for n in shape), alone=True, oversampling=2.0, only_spreads=True)

    def spread(samples: np.ndarray) -> np.ndarray:
        image = on_grid.spread(samples)
        for axis, n in reversed(list(enumerate(shape))):
            image = fft.ifft(image, axis=axis, overwrite_x=True, workers=thread_count())
            image = image.take(np.arange(-n // 2, n // 2), axis)
            image *= _correction(n).reshape(n, *[1] * (len(shape) - 1 - axis))
        return image

    return spread


@functools.cache
def _correction(n: int) -> np.ndarray:
    """Return what FINUFFT multiplies by after its FFT, as one sample shows it."""
    origin = np.zeros((1, 1))
    one = np.ones(1)
    whole = Nufft(origin, (n,), alone=False, oversampling=2.0).spread(one)
    on_grid = Nufft(origin, (2 * n,), alone=False, oversampling=2.0, only_spreads=True).spread(one)
    return whole / fft.ifft(on_grid)[np.arange(-n // 2, n // 2)]
