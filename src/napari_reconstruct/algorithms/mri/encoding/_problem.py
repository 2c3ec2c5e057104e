"""A frame as an inverse problem. Held-back samples are as hard to predict as its gaps, and shape no coil map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import Progress
from ...inverse import NEVER, Groups, LeastSquares, Problem, Split, Stop, run_solver
from ._encoding import Encoding, encode
from ._sampling import REACH, Sampling

_CENTRE = 4.0  # grid steps; a few samples there would outweigh all the others
_FRACTION, _MOST_HELD = 0.07, 20_000


@dataclass(frozen=True, eq=False)
class MriProblem(Problem[Encoding]):
    """`estimate_maps` gives the sensitivities from some of the samples, if they came from these very samples."""

    estimate_maps: Callable[[Sampling, np.ndarray, np.ndarray], np.ndarray] | None = None

    word = "samples"

    @classmethod
    def of(cls, encoding: Encoding, samples: np.ndarray, density: np.ndarray | None = None) -> Self:
        return cls(
            encoding, samples * encoding.scale, encoding.sampling.density if density is None else density
        )

    def groups(self) -> Groups:
        return self.splitter() if self.splitter else group_blocks(self.operator.sampling, len(self.data))

    def split(self) -> Split[Encoding]:
        split, sampling = super().split(), self.operator.sampling
        kept, held = split.kept, split.held
        if self.estimate_maps is None:
            return split
        calibrating = sampling.central(REACH[len(sampling.shape)])[0]
        if held.operator.sampling.radius.min() > sampling.radius[calibrating].max():
            return split
        maps = self.estimate_maps(
            kept.operator.sampling, kept.data / kept.operator.scale, np.asarray(kept.density)
        )
        kept, held = (replace(part, operator=encode(part.operator.sampling, maps)) for part in (kept, held))
        return Split(kept, held, split.share)


def within(problem: Problem[Encoding], support: str) -> Problem[Encoding]:
    return replace(problem, operator=problem.operator.within(support))


def cg_sense(problem: Problem) -> LeastSquares:
    """Return the solver of density-weighted least squares."""
    return LeastSquares(problem, tolerance=1e-5)


def least_squares(problem: Problem, steps: int, progress: Progress | None = None) -> np.ndarray:
    return run_solver(cg_sense(problem), 0.0, Stop(steps), progress)


def group_blocks(sampling: Sampling, coils: int) -> Groups:
    """A sample amid its readout is given away by its neighbours, so those of one block of k-space go together."""
    radius = sampling.radius
    centre = REACH[len(sampling.shape)] if coils > 1 else _CENTRE
    is_outer = radius > min(centre, 0.5 * float(np.median(radius)) + 0.25 * radius.max())
    width = 2.0 if sampling.is_undersampled else 0.01  # grid steps; without gaps, only noise is left to judge
    cells = np.floor(sampling.steps[is_outer] / width + 0.25).astype(np.int64)
    keys = np.ravel_multi_index(tuple((cells - cells.min(axis=0)).T), tuple(np.ptp(cells, axis=0) + 1))
    return _group(is_outer, keys)


def group_single_samples(sampling: Sampling) -> Groups:
    """Each sample is a group, but for those of the very centre."""
    is_outer = sampling.radius >= min(_CENTRE, float(np.median(sampling.radius)))
    return _group(is_outer, np.arange(is_outer.sum()))


def _group(is_outer: np.ndarray, keys: np.ndarray) -> Groups:
    """The outer samples that have one key go together, and the others are never held back."""
    numbers = np.full(len(is_outer), NEVER)
    numbers[is_outer] = np.unique(keys, return_inverse=True)[1]
    return Groups(numbers, min(_FRACTION, _MOST_HELD / is_outer.sum()))
