"""The registry of the priors of `solve`, and its options as its steps hand them on."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ..core import Method, Registry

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
    Method("auto", "automatic", "takes whichever predicts held-back measurements best", takes=_ANY),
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


@dataclass(frozen=True)
class Options:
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
