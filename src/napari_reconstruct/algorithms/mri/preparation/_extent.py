"""How wide the object is, whatever the trajectory's unit: the narrowest field whose coarse image predicts samples."""

import math
from dataclasses import replace

import numpy as np

from ...core import single_threaded
from ...inverse import hold_back
from ..encoding._encoding import encode
from ..encoding._problem import MriProblem, least_squares
from ..encoding._sampling import TESTED_REACH, Sampling
from ._centre import strongest_mixtures
from ._matrix import central_partition

_NARROWEST, _WIDEST = 8, 4096  # pixels of the finest detail that the trajectory sees
_PREDICTED = 0.3  # the held-back error beneath which a field holds most of the object
_EXACT = 0.015  # the error that the coarse pixels themselves leave
_FEWEST_SAMPLES, _MOST_SAMPLES = 60, 4000


def extent_of(k: np.ndarray, samples: np.ndarray) -> float | None:
    """Return the side of the centred square that holds the object, in the inverse of k's unit, if the data tell."""
    if not samples.any():
        return None
    if (plane := central_partition(k)) is not None:
        k, samples = k[plane, :2], samples[:, plane]
    samples = strongest_mixtures(samples / np.abs(samples).max(), 2).astype(np.complex64)
    pixel, radius = 0.5 / np.abs(k).max(), np.linalg.norm(k, axis=1)
    field, reach = _NARROWEST * pixel, TESTED_REACH[k.shape[1]]
    with single_threaded():
        while field < _WIDEST * pixel and np.sum(radius * field <= reach) > _FEWEST_SAMPLES:
            trial = _Trial(k, samples, field)
            if trial.error(1.0) < _PREDICTED:
                return field * trial.narrowest()
            field *= 1.5
    return None


class _Trial:
    """The samples that are central for one field, some of them held back."""

    def __init__(self, k: np.ndarray, samples: np.ndarray, field: float) -> None:
        whole = Sampling(k * field, (_WIDEST,) * k.shape[1])
        chosen, self._coarse = whole.central(TESTED_REACH[k.shape[1]], _MOST_SAMPLES)
        self._samples, self._held = samples[:, chosen], hold_back(int(chosen.sum()), fraction=0.1)
        self._held &= self._coarse.radius > min(2.0, float(np.median(self._coarse.radius)))

    def error(self, factor: float) -> float:
        """Return the held-back error in a field that is wider by `factor`."""
        shape = tuple(2 * math.ceil(n * factor / 2) for n in self._coarse.shape)
        sampling = replace(self._coarse, steps=self._coarse.steps * factor, shape=shape)
        whole = MriProblem.of(encode(sampling), self._samples, self._coarse.density)
        kept, held = whole.subset(~self._held), whole.subset(self._held)
        images = [least_squares(replace(kept, data=coil), 15) for coil in kept.data[:, np.newaxis]]
        misses = np.concatenate([held.operator.forward(image) for image in images]) - held.data
        return float(
            np.sqrt(
                np.sum(held.density * np.abs(misses) ** 2) / np.sum(held.density * np.abs(held.data) ** 2)
            )
        )

    def narrowest(self) -> float:
        """Return the least factor on the field that predicts about as well as any."""
        factors = 1.1 ** np.arange(-4, 9)
        errors: list[float] = []
        for factor in factors:
            errors.append(self.error(factor))
            if errors[-1] < _EXACT or (len(errors) > 5 and errors[-1] > 0.85 * errors[-3]):
                break
        return float(factors[np.argmax(np.array(errors) <= max(1.3 * min(errors), _EXACT))])
