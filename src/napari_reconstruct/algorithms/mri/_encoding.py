"""The model that the iterative methods fit: an image, times each coil's sensitivity, sampled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core._conjugate_gradients import conjugate_gradients
from ..core._holdout import hold_back, relative_error
from ..core._threads import run_chunks
from ._sampling import Sampling


@dataclass(frozen=True, eq=False)
class Encoding:
    """The operator, scaled to be unitary on a full grid, with the samples that it should give.

    `density` evens out the samples' weight: their areas in grid cells, but at most about one cell each.
    """

    sampling: Sampling
    sensitivities: np.ndarray
    samples: np.ndarray
    density: np.ndarray

    @property
    def scale(self) -> float:
        return math.prod(self.sampling.shape) ** -0.5

    @property
    def data(self) -> np.ndarray:
        return self.samples * self.scale

    def forward(self, image: np.ndarray) -> np.ndarray:
        nufft, coils = self.sampling.nufft, self.sensitivities
        return self.scale * np.stack(
            run_chunks(lambda c, _: nufft.sample(coils[c] * image), len(coils), chunk=1)
        )

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        nufft, coils = self.sampling.nufft, self.sensitivities

        def of_coils(start: int, stop: int) -> np.ndarray:
            total = np.zeros(self.sampling.shape, np.complex64)
            for c in range(start, stop):
                total += np.multiply(image := nufft.spread(data[c]), coils[c].conj(), out=image)
            return total

        return self.scale * np.sum(run_chunks(of_coils, len(coils), chunk=2), axis=0)

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self.adjoint(self.density * self.forward(image))

    def least_squares(self, steps: int) -> Iterator[np.ndarray]:
        """Yield the iterates of density-weighted conjugate gradients."""
        return conjugate_gradients(
            self.normal, self.adjoint(self.density * self.data), steps=steps, tolerance=1e-5
        )

    def error(self, image: np.ndarray) -> float:
        """Return the misfit, with every part of k-space counting by its area."""
        root = np.sqrt(self.density)
        return relative_error(root * self.forward(image), root * self.data)

    def within(self, support: str) -> "Encoding":
        """Return the model of an object that keeps to the support."""
        if support != "disc":
            return self
        axes = np.ix_(*((np.arange(n) - (n // 2 + (n - 1) / 2) / 2) / (n / 2) for n in self.sampling.shape))
        return replace(self, sensitivities=self.sensitivities * (sum(axis**2 for axis in axes) <= 1))

    def part(self, chosen: np.ndarray) -> "Encoding":
        sampling = replace(self.sampling, steps=self.sampling.steps[chosen])
        return Encoding(sampling, self.sensitivities, self.samples[:, chosen], self.density[chosen])

    def split(self) -> tuple["Encoding", "Encoding"]:
        """Return the model of the samples to fit, and of those held back.

        The very centre is never held back: a few samples there would outweigh all the others.
        """
        radius = np.linalg.norm(self.sampling.steps, axis=1)
        outer = np.flatnonzero(radius >= min(4.0, float(np.median(radius))))
        held = np.zeros(len(radius), bool)
        held[outer[hold_back(outer.size, fraction=0.07, most=20_000)]] = True
        return self.part(~held), self.part(held)
