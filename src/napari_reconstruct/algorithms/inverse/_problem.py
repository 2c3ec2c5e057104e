"""An operator with the data that it should give, what is known of the image, and the split for cross-validation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..core import Progress, forward_dct, inverse_dct, subprogress
from ._conjugate_gradients import StoppingRule, conjugate_gradients, largest_eigenvalue
from ._cross_validation import BestCandidate, draw_holdout, relative_error
from ._operators import LinearOperator
from ._options import Constraints

A = TypeVar("A", bound=LinearOperator, covariant=True)

NEVER_HELD_OUT, ALWAYS_HELD_OUT = -1, -2  # in the place of a group's number
_SAFETY = 1.1  # Lanczos's method approaches the largest eigenvalue from below


class HoldOutGroups(NamedTuple):
    """Which measurements are held out together, because one of them would give the others away.

    Attributes
    ----------
    numbers : ndarray
        For each measurement its group, counted from 0 without a gap; or NEVER_HELD_OUT or ALWAYS_HELD_OUT.
    fraction : float
        The fraction of the groups to hold out.
    most_fitted : int, optional
        A search needs no more measurements than determine the image.
    """

    numbers: np.ndarray
    fraction: float
    most_fitted: int | None = None

    def draw_split(self, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return which measurements to fit, and which to predict."""
        validation = self.numbers == ALWAYS_HELD_OUT
        count = len(self.numbers)
        if (drawn := self.numbers >= 0).any():
            chosen = draw_holdout(self.numbers.max() + 1, fraction=self.fraction, seed=seed)
            validation[drawn] = chosen[self.numbers[drawn]]
        if self.most_fitted is None or count <= self.most_fitted:
            return ~validation, validation
        return ~validation & draw_holdout(count, fraction=self.most_fitted / count, seed=1), validation


class WeightSearch(NamedTuple):
    """How a modality searches for the weight of total variation. Weights are multiples of `Problem.weight_unit`.

    The search starts at `first`, and steps by `factor` within `limits`. A fit to a fraction of the data gets the
    weight times ``fraction**fraction_exponent``. Errors count as ``error / weight**larger_weight_bias``, so that of
    weights which predict about equally well the larger wins. With `continuation`, a solver comes down to its weight
    from that.
    """

    first: float = 0.03
    factor: float = 1 / 2.5
    limits: tuple[float, float] = (3e-5, 3.0)
    fraction_exponent: float = 0.0
    larger_weight_bias: float = 0.0
    continuation: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem(Generic[A]):
    """``data = operator(image) + noise``, with the measurements along the last axis.

    `data_weights` is what each measurement counts in least squares and in errors: less where they crowd. `splitter`
    gives the groups for cross-validation. A modality's subclass says how its problems are scaled.
    """

    operator: A
    data: np.ndarray
    data_weights: np.ndarray | float = 1.0
    constraints: Constraints = field(default_factory=Constraints)
    splitter: Callable[[], HoldOutGroups] | None = None

    word: ClassVar[str] = "measurements"
    search: ClassVar[WeightSearch] = WeightSearch()

    def __len__(self) -> int:
        return self.data.shape[-1]

    @property
    def image_type(self) -> Any:
        return self.operator.dtype or self.data.dtype

    def subset(self, chosen: np.ndarray) -> Self:
        density = (
            self.data_weights[chosen] if isinstance(self.data_weights, np.ndarray) else self.data_weights
        )
        operator: Any = self.operator.subset(chosen)
        return replace(
            self, operator=operator, data=self.data[..., chosen], data_weights=density, splitter=None
        )

    def groups(self) -> HoldOutGroups:
        assert self.splitter is not None
        return self.splitter()

    def split(self) -> "Split[A]":
        training, validation = self.groups().draw_split()
        return Split(self.subset(training), self.subset(validation), float(training.mean()))

    def error(self, image: np.ndarray) -> float:
        """Return the weighted residual of the image, relative to the data."""
        root = np.sqrt(self.data_weights, dtype=np.float32)
        return relative_error(root * self.operator.forward(image), root * self.data)

    def residual(self, image: np.ndarray) -> float:
        """Return the same with every measurement counting alike."""
        return relative_error(self.operator.forward(image), self.data)

    def backproject(self) -> np.ndarray:
        return self.operator.adjoint(self.data_weights * self.data)

    @property
    def spectrum(self) -> np.ndarray | None:
        """About what ``A^H A`` does to each cosine, as a preconditioner; None if it treats all alike."""
        return None

    @property
    def weight_scale(self) -> float:
        """The lambda of ``|A x - b|^2 / 2 + lambda * sum |grad x|`` is this times `regularization`.

        It converts from the user's units to those of this operator and these data. In CT it is the pixel's size.
        """
        return 1.0

    @property
    def ridge_scale(self) -> float:
        """The same for a quadratic penalty."""
        return 1.0

    @property
    def stop(self) -> StoppingRule:
        """When a fit by total variation ends."""
        return StoppingRule(150, 3e-4)

    def estimate_level(self) -> float:
        """Return the typical size of the image's values, from one step of least squares."""
        steps = conjugate_gradients(
            lambda x: self.operator.normal(x, self.data_weights), self.backproject(), steps=1
        )
        size = np.abs(next(steps))
        return float(np.quantile(size, 0.95)) or float(size.max()) or 1.0

    def weight_unit(self, fraction: float) -> float:
        """Return about the `regularization` for noise as strong as the signal, if this is a `fraction` of the data."""
        return self.estimate_level()

    def estimate_bound(self, progress: Progress | None = None) -> np.ndarray:
        """Return a cosine spectrum that about bounds ``A^H diag(data_weights) A`` from above."""
        operator = self.operator
        spectrum = self.spectrum
        report = subprogress(progress, 0, 0)
        root = None if spectrum is None else (spectrum**-0.5).astype(np.float32)

        def whitened(z: np.ndarray) -> np.ndarray:
            report(0.0)
            data = operator.forward(z if root is None else inverse_dct(root * z))
            report(0.0)
            image = operator.adjoint(self.data_weights * data)
            return image if root is None else root * forward_dct(image)

        start = np.random.default_rng(0).standard_normal(operator.shape, np.float32)
        largest = _SAFETY * largest_eigenvalue(whitened, start.astype(self.image_type)) or 1.0
        return np.full(operator.shape, largest) if spectrum is None else spectrum * largest


@dataclass
class BestFit:
    error: float = math.inf
    image: np.ndarray = field(default_factory=lambda: np.zeros(1))


class Baseline(NamedTuple):
    """What the first of several methods chose on a split, and its best trial. The others must beat that."""

    choice: BestCandidate[Any]
    best: BestFit


@dataclass(frozen=True, eq=False)
class Split(Generic[A]):
    """A hold-out split: the training data to fit, and the validation data on which the fit is scored."""

    training: Problem[A]
    validation: Problem[A]
    training_fraction: float  # of all measurements
    baseline: Baseline | None = None
    best: BestFit = field(init=False, default_factory=BestFit)

    def validate(self, image: np.ndarray) -> float:
        """Return the image's error on the validation data, and keep the best so far. A copy starts afresh."""
        if (error := self.validation.error(image)) < self.best.error:
            self.best.error = error
            self.best.image = image
        return error

    def usual_weight(self) -> float:
        """Return the `regularization` that suits noise of 1%, for trials that are about something else."""
        return 0.01 * self.training.weight_unit(self.training_fraction)
