"""What the user knows of the image: where it may differ from zero, and between which values it lies."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import InputError, Option, as_mask

BOUNDS = Option(
    "The image's lowest and highest value, as in 0,1. Either may be none.",
    open_ends=True,
    advanced=True,
    unset="none",
)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Outside the `support` the image is zero, whatever the bounds. It is true if there is any constraint."""

    low: float | None = None
    high: float | None = None
    support: np.ndarray | None = None

    @classmethod
    def of(cls, bounds: Any, support: ArrayLike | None, shape: tuple[int, ...]) -> Self:
        """Return the checked constraints on images of this shape. A support of fewer axes serves a whole stack."""
        if bounds is not None and (len(bounds) != 2 or (None not in bounds and bounds[0] >= bounds[1])):
            raise InputError(f"`bounds` is {tuple(bounds)}; give a lowest value and then a higher one.")
        inside = None if support is None else as_mask(support, shape, "the support")
        if inside is not None and not inside.any():
            raise InputError(
                "The support is empty; it marks where the object may be, so invert it or give none."
            )
        low, high = bounds or (None, None)
        return cls(low, high, inside)

    def __bool__(self) -> bool:
        return self.has_bounds or self.support is not None

    @property
    def has_bounds(self) -> bool:
        return self.low is not None or self.high is not None

    def project(self, image: np.ndarray) -> np.ndarray:
        """Return the nearest image that keeps to the constraints."""
        if self.has_bounds:
            image = np.clip(image, self.low, self.high)
        return image if self.support is None else image * self.support

    def with_sign(self, nonnegative: bool | None) -> Self:
        return replace(self, low=max(self.low or 0.0, 0.0)) if nonnegative else self

    def scaled(self, factor: float) -> Self:
        return replace(self, low=self.low and self.low * factor, high=self.high and self.high * factor)
