"""The one list of MRI's methods, and the options of `reconstruct_mri` as its steps hand them on."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from ..core import Method

Name = Literal["auto", "gridding", "burs", "rburs", "kernel", "iterative", "tv", "patch", "fft"]

# A method that fits is a Fitting. The others are classes that plan one linear pass for each coil.
METHODS = {
    "tv": Method(__package__, ".methods._fitting", "TOTAL_VARIATION"),
    "patch": Method(__package__, ".methods._fitting", "PATCHES"),
    "iterative": Method(__package__, ".methods._fitting", "LEAST_SQUARES"),
    "gridding": Method(__package__, ".methods._one_pass", "Gridding"),
    "kernel": Method(__package__, ".methods._one_pass", "Resampling"),
    "rburs": Method(__package__, ".methods._one_pass", "Resampling"),
    "burs": Method(__package__, ".methods._one_pass", "Resampling", is_ranked=False),
    "fft": Method(__package__, ".methods._fourier", "Fourier"),
}
FITTING = ("tv", "patch", "iterative")
PLANAR = ("kernel", "rburs", "burs")
_DEFAULTS: dict[str, dict[str, Any]] = {
    "burs": {"sample_radius": 1.5, "rho": 1e-6, "window": "truncated"},
    "rburs": {"sample_radius": 1.5, "rho": 0.01, "window": "tikhonov"},
    "kernel": {"sample_radius": 4.0, "rho": 0.01},
}

# What describes the object or the coils, so that each frame of a stack finds its own.
OF_EACH_FRAME = ("overscan", "calibration", "sets", "virtual_coils")


@dataclass(frozen=True)
class Options:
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

    def for_method(self, method: str) -> "Options":
        """Return the options with this method, and with its defaults where they are open."""
        defaults = _DEFAULTS.get(method, {}).items()
        return replace(
            self,
            method=method,
            **{name: value for name, value in defaults if getattr(self, name) in (None, "auto")},
        )
