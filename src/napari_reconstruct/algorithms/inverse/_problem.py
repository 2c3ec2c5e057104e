"""An operator with the data that it should give, and the part of them that is held back to judge a fit."""

import math
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ._operators import LinearOperator
from ._tuning import hold_back, relative_error

A = TypeVar("A", bound=LinearOperator, covariant=True)

NEVER, ALWAYS = -1, -2  # in the place of a group's number


class Groups(NamedTuple):
    """Which measurements are held back together, because one of them would give the others away.

    Attributes
    ----------
    numbers : ndarray
        For each measurement its group, counted from 0 without a gap; or NEVER or ALWAYS.
    fraction : float
        The share of the groups to hold back.
    most_fitted : int, optional
        A search needs no more measurements than determine the image.
    """

    numbers: np.ndarray
    fraction: float
    most_fitted: int | None = None

    def parts(self, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return which measurements to fit, and which to predict."""
        held, count = self.numbers == ALWAYS, len(self.numbers)
        if (drawn := self.numbers >= 0).any():
            held[drawn] = hold_back(self.numbers.max() + 1, fraction=self.fraction, seed=seed)[
                self.numbers[drawn]
            ]
        if self.most_fitted is None or count <= self.most_fitted:
            return ~held, held
        return ~held & hold_back(count, fraction=self.most_fitted / count, seed=1), held


@dataclass(frozen=True, eq=False)
class Problem(Generic[A]):
    """``data = operator(image) + noise``.

    `density` says how much each measurement counts in least squares and in errors: less where they crowd.
    """

    operator: A
    data: np.ndarray
    density: np.ndarray | float = 1.0

    def __len__(self) -> int:
        return self.data.shape[-1]

    def subset(self, chosen: np.ndarray) -> "Problem[A]":
        density = self.density[chosen] if isinstance(self.density, np.ndarray) else self.density
        return Problem(self.operator.subset(chosen), self.data[..., chosen], density)  # type: ignore[arg-type]

    def split(self, groups: Groups) -> "Split[A]":
        kept, held = groups.parts()
        return Split(self.subset(kept), self.subset(held), float(kept.mean()))

    def error(self, image: np.ndarray) -> float:
        """Return how far the image misses the data, as a share of them."""
        root = np.sqrt(self.density, dtype=np.float32)
        return relative_error(root * self.operator.forward(image), root * self.data)

    def residual(self, image: np.ndarray) -> float:
        """Return the same with every measurement counting alike."""
        return relative_error(self.operator.forward(image), self.data)


@dataclass
class Best:
    error: float = math.inf
    image: np.ndarray = field(default_factory=lambda: np.zeros(1))


@dataclass(frozen=True, eq=False)
class Split(Generic[A]):
    """The measurements to fit, those that judge the fit, and the share of all that the first are."""

    kept: Problem[A]
    held: Problem[A]
    share: float
    best: Best = field(init=False, default_factory=Best)

    def judge(self, image: np.ndarray) -> float:
        """Return the image's error on the held-back data, and keep the best so far. A copy starts afresh."""
        if (error := self.held.error(image)) < self.best.error:
            self.best.error, self.best.image = error, image
        return error
