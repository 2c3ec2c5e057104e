"""The one list of CT's methods."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ...core import Method, Progress
from .._options import Options

if TYPE_CHECKING:
    from ...inverse import Choice, Problem, Split
    from ..geometry._rays import Rays

Name = Literal["auto", "kernel", "tv", "fbp", "art", "patch"]

# Each but the direct one is a Fitting.
METHODS = {
    "tv": Method(__package__, "._tv", "METHOD"),
    "patch": Method(__package__, "._patch", "METHOD"),
    "kernel": Method(__package__, "._kernel", "METHOD"),
    "art": Method(__package__, "._art", "METHOD"),
    "fbp": Method(__package__, "._fbp", "filtered_backprojection"),
}
DIRECT = "fbp"  # which takes a regular scan, and no list of rays
FOR_VOLUMES = ("auto", "fbp", "tv", "patch")


class Fitting(NamedTuple):
    """A method that fits any rays. `tune` chooses those of the options `tuned` that are None."""

    fit: "Callable[[Problem[Rays], Options, Progress], np.ndarray]"
    tune: "Callable[[Split[Rays], Options, Progress], Choice[Options]]"
    tuned: tuple[str, ...]
