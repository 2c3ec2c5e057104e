"""The non-uniform Fourier transform, in single precision, on FINUFFT."""

import finufft
import numpy as np

from ._threads import run_chunks, thread_count


class Nufft:
    """``samples = sum(image * exp(-2 pi i k . (index - shape // 2)))`` for k in cycles per pixel.

    Both directions take a stack, whose items are spread over the thread pool. `alone` plans for stacks of
    one, where FINUFFT's own threads do better.
    """

    def __init__(
        self,
        trajectory: np.ndarray,
        shape: tuple[int, ...],
        *,
        alone: bool,
        accuracy: float = 1e-3,
        oversampling: float = 1.25,
    ) -> None:
        self.shape, self.count = shape, len(trajectory)
        threads = thread_count() if alone and self.count > 50_000 else 1
        accuracy = max(accuracy, 1e-7 * max(shape))  # FINUFFT refuses what single precision cannot give
        self._plan = finufft.Plan(
            2, shape, eps=accuracy, isign=-1, dtype="complex64", upsampfac=oversampling, nthreads=threads
        )
        self._plan.setpts(*(np.ascontiguousarray(2 * np.pi * k, np.float32) for k in trajectory.T))

    def sample(self, image: np.ndarray) -> np.ndarray:
        """Return the samples of one image."""
        return self._plan.execute(np.ascontiguousarray(image, np.complex64))

    def spread(self, samples: np.ndarray) -> np.ndarray:
        """Return the adjoint of `sample`."""
        return self._plan.execute_adjoint(np.ascontiguousarray(samples, np.complex64))

    def forward(self, images: np.ndarray) -> np.ndarray:
        """Apply `sample` to each of a stack."""
        return np.stack(run_chunks(lambda i, _: self.sample(images[i]), len(images), chunk=1))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        """Apply `spread` to each of a stack."""
        return np.stack(run_chunks(lambda i, _: self.spread(samples[i]), len(samples), chunk=1))
