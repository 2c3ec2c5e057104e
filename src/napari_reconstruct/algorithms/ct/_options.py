"""The registry of CT's methods, and the options of `reconstruct_ct` as its steps hand them on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..core import InputError, Method, Registry

# A method takes a regular "scan" of one slice, any "lines" in a plane, or a "cone" beam.
_PLANAR = ("scan", "lines")
_ANY = ("scan", "lines", "cone")
_FITTED = ("margin", "bounds")
_PATCH = Method(
    "patch",
    "Patch prior (patch)",
    "suits textured objects",
    "ct.methods._patch:CtPlugAndPlay",
    options=("iterations", *_FITTED),
    tuned=("regularization", "nonnegative"),
    takes=_ANY,
    cost=3,
    is_nonlinear=True,
)

METHODS = Registry(
    Method(
        "auto",
        "automatic",
        "takes fbp for a full scan with little noise, else the best method in cross-validation",
        options=_FITTED,
        takes=_ANY,
    ),
    Method(
        "kernel",
        "Kernel fit (kernel)",
        "suits smooth objects",
        "ct.methods._kernel:Kernel",
        options=("kernel", "weighting", "solver", *_FITTED),
        tuned=("regularization", "epsilon", "nu"),
        takes=_PLANAR,
    ),
    Method(
        "tv",
        "Total variation (tv)",
        "suits objects of flat regions",
        "inverse:TotalVariation",
        options=("iterations", *_FITTED),
        tuned=("regularization", "nonnegative"),
        takes=_ANY,
        is_nonlinear=True,
    ),
    Method(
        "fbp",
        "Filtered backprojection (fbp)",
        "is fastest, but needs a full scan",
        "ct._fbp_slice:reconstruct_fbp",
        options=("filter",),
        takes=("scan", "cone"),
        cost=0,
        is_iterative=False,
    ),
    Method(
        "art",
        "Algebraic, Kaczmarz (art)",
        "is the classic baseline",
        "ct.methods._art:Art",
        options=_FITTED,
        tuned=("iterations", "nonnegative"),
        takes=_PLANAR,
        cost=0,
    ),
    _PATCH,
    Method(
        "sirt",
        "Simultaneous iterative (sirt)",
        "is the other baseline, smoother and slower than art",
        "ct.methods._sirt:Sirt",
        options=_FITTED,
        tuned=("iterations", "nonnegative"),
        takes=_ANY,
        is_ranked=False,
    ),
    replace(
        _PATCH,
        name="denoiser",
        label="",
        advice="In Python, a function denoiser(image, sigma) takes patch's place",
    ),
)


@dataclass(frozen=True)
class CtOptions:
    """None and "auto" are still to be chosen."""

    method: str
    effort: str
    shape: int | tuple[int, ...] | None
    pixel_size: float | None
    regularization: float | None
    nonnegative: bool | None
    bounds: tuple[float, ...] | None
    iterations: int | None
    filter: str
    kernel: str
    epsilon: float | None
    nu: float | None
    weighting: str
    solver: str
    background: float | None
    margin: float | None
    uncertainty: bool
    slices: tuple[int, ...] | None

    @property
    def algorithm(self) -> Method:
        return METHODS[self.method]


def resolve_slice_range(slices: Sequence[int], count: int) -> range:
    """Return the range that the option names among so many slices."""
    if len(slices) not in (1, 2):
        raise InputError(
            f"slices has {len(slices)} entries; give the first slice and the one after the last."
        )
    if not (chosen := range(slices[0], min(slices[-1] + (len(slices) == 1), count))):
        raise InputError(
            f"`slices` is {','.join(map(str, slices))}, but they run from 0 to {count - 1}; give a range of those."
        )
    return chosen
