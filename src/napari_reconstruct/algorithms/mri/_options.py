"""The registry of MRI's methods, and the options of `reconstruct_mri` as its steps hand them on."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from ..core import Method, Registry


@dataclass(frozen=True)
class MriMethod(Method):
    """It takes a Cartesian "grid", a "2D" or a "3D" trajectory, or a "series" of frames in one fit.

    `uses_maps` says whether it combines the coils by their sensitivities, and so keeps the image's phase.
    """

    uses_maps: bool = True


_ANY = ("grid", "2D", "3D")
_MAPS = ("calibration", "sets")
_BLOCKS = ("sample_radius", "grid_radius", "rho", "block", "window")
_Direct = partial(MriMethod, cost=0, is_iterative=False, uses_maps=False)
_PATCH = MriMethod(
    "patch",
    "Patch prior (patch)",
    "suits textured ones",
    "mri.methods._iterative:MriPlugAndPlay",
    options=(*_MAPS, "iterations"),
    tuned=("regularization",),
    takes=_ANY,
    cost=3,
    is_nonlinear=True,
)

METHODS = Registry(
    MriMethod(
        "auto",
        "automatic",
        "takes fft for a full Cartesian grid, iterative for a fully sampled trajectory, and else patch or tv",
        options=(*_MAPS, "time_weight"),
        takes=(*_ANY, "series"),
        cost=3,
    ),
    _Direct(
        "gridding",
        "Gridding",
        "takes one pass",
        "mri.methods._gridding:Gridding",
        options=("density", "oversampling", "kernel_width"),
        takes=("2D", "3D"),
    ),
    _Direct(
        "burs",
        "Block resampling (burs)",
        "resamples in one pass",
        "mri.methods._gridding:Burs",
        options=_BLOCKS,
        defaults={"sample_radius": 1.5, "rho": 1e-6, "window": "truncated"},
        takes=("2D",),
        is_ranked=False,
    ),
    _Direct(
        "rburs",
        "Regularised BURS (rburs)",
        "does so with less noise",
        "mri.methods._gridding:Resampling",
        options=_BLOCKS,
        defaults={"sample_radius": 1.5, "rho": 0.01, "window": "tikhonov"},
        takes=("2D",),
    ),
    _Direct(
        "kernel",
        "Kernel resampling (kernel)",
        "resamples from the object's support",
        "mri.methods._gridding:KernelResampling",
        options=("sample_radius", "rho", "support"),
        defaults={"sample_radius": 4.0, "rho": 0.01},
        takes=("2D",),
    ),
    MriMethod(
        "iterative",
        "CG-SENSE (iterative)",
        "is unregularized CG-SENSE, the most accurate for fully sampled trajectories",
        "mri.methods._iterative:CgSense",
        options=(*_MAPS, "support"),
        tuned=("iterations",),
        takes=_ANY,
        cost=0.2,
    ),
    MriMethod(
        "tv",
        "Total variation (tv)",
        "suits undersampled objects of flat regions",
        "inverse:TotalVariation",
        options=(*_MAPS, "iterations", "time_weight"),
        tuned=("regularization",),
        takes=(*_ANY, "series"),
        is_nonlinear=True,
    ),
    _PATCH,
    replace(
        _PATCH,
        name="denoiser",
        label="",
        advice="In Python, a function denoiser(image, sigma) takes patch's place",
    ),
    _Direct(
        "fft",
        "Inverse FFT (fft)",
        "is for a full grid",
        "mri.methods._cartesian:InverseFft",
        takes=("grid",),
        uses_maps=True,
    ),
)


@dataclass(frozen=True)
class MriOptions:
    """None and "auto" are still to be chosen."""

    method: str
    effort: str
    shape: int | tuple[int, ...] | None
    units: str
    fov: float | tuple[float, ...] | None
    overscan: float | tuple[float, ...] | None
    spokes_per_frame: int | None
    delay: float | tuple[float, ...] | None
    cartesian: bool
    partial_fourier: bool
    whiten: bool
    virtual_coils: int | None
    calibration: str
    sets: int | None
    series: str
    density: str
    oversampling: float
    kernel_width: int
    sample_radius: float | None
    grid_radius: float
    rho: float | None
    block: str
    window: str
    support: str
    iterations: int | None
    regularization: float | None
    time_weight: float | None
    kspace: bool
    uncertainty: bool
    nonnegative: ClassVar[bool] = False  # images are complex

    @property
    def algorithm(self) -> MriMethod:
        return METHODS[self.method]

    def for_method(self, method: str) -> "MriOptions":
        """Return the options with this method, and with its defaults for the options that are not set."""
        defaults = METHODS[method].defaults.items()
        return replace(
            self,
            method=method,
            **{name: value for name, value in defaults if getattr(self, name) in (None, "auto")},
        )
