"""The options common to CT, MRI and `solve`: the effort and the constraints; and the registry of `solve`."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    InputError,
    Method,
    Notes,
    Option,
    Registry,
    Remedy,
    as_mask,
    duration_in_words,
    place_in_stack,
)
from ._constants import PATCH_FIT_SECONDS, PATCH_SEARCH_SECONDS, TIME_BUDGET

Effort = Annotated[
    Literal["auto", "fast", "best", "classic"],
    Option(
        "How much work the choice of method may cost. auto takes the best method if that needs at most 90 "
        "seconds on two cores, or 10 where the fast one does nearly as well. classic goes by the sampling "
        "alone, whatever the noise and the wait, and never takes patch.",
        only={"method": ("auto",)},
    ),
]


BOUNDS = Option(
    "The image's lowest and highest value, as in 0,1. Either may be none. The lowest replaces nonnegative.",
    open_ends=True,
    advanced=True,
    unset="none",
)

# A prior takes an image of "1D", "2D" or "3D", or of "more" axes.
_ANY = ("1D", "2D", "3D", "more")
_PATCH = Method(
    "patch",
    "Patch prior",
    "suits textured objects",
    "inverse:CautiousPlugAndPlay",
    tuned=("regularization",),
    takes=("2D", "3D"),
    is_nonlinear=True,
)
PRIORS = Registry(
    Method("auto", "automatic", "takes the one with the least cross-validation error", takes=_ANY),
    replace(
        _PATCH,
        name="tv",
        advice="suits objects of flat regions",
        code="inverse:TotalVariation",
        takes=_ANY[:3],
    ),
    Method(
        "tikhonov",
        "Tikhonov",
        "is ridge regression",
        "inverse:Tikhonov",
        tuned=("regularization",),
        takes=_ANY,
    ),
    _PATCH,
    replace(
        _PATCH,
        name="denoiser",
        label="",
        advice="A function denoiser(image, sigma) takes patch's place",
        takes=_ANY[:3],
    ),
    option="prior",
)


def is_affordable(
    effort: str,
    search: float,
    fit: float,
    notes: Notes,
    patience: float = TIME_BUDGET,
    otherwise: str = "The fast method was taken",
) -> bool:
    """Tell whether to take the best method, which costs these seconds once and for each item of the stack."""
    seconds = search + fit * place_in_stack().items
    if effort == "auto" and seconds > patience:
        text = f"{otherwise}; `effort` best would take {duration_in_words(seconds)} on two cores."
        notes.note("effort-limited", text, Remedy("Refine", {"effort": "best"}))
    return effort != "fast" and (effort != "auto" or seconds <= patience)


def can_afford_patch_prior(
    effort: str,
    search: float,
    fit: float,
    pixels: tuple[float, float],
    notes: Notes,
    patience: float = TIME_BUDGET,
) -> bool:
    """Tell whether to try the patch prior too, given what tv costs, and the pixels of a search and a fit."""
    return effort != "classic" and is_affordable(
        effort,
        2.2 * search + PATCH_SEARCH_SECONDS * pixels[0],
        fit + PATCH_FIT_SECONDS * pixels[1],
        notes,
        patience,
        otherwise="The method patch was not tried",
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
        inside = None if support is None else as_mask(support, shape, "the support", of="the image")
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


@dataclass(frozen=True)
class PriorOptions:
    """What the priors read. None and "auto" are still to be chosen."""

    method: Any  # a name, which may be that of the user's function
    regularization: float | None
    iterations: int | None
    effort: str
    uncertainty: bool
    nonnegative: ClassVar[bool] = False  # only `bounds` constrains the sign

    @property
    def algorithm(self) -> Method:
        return PRIORS[self.method]
