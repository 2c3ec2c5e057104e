"""The one list of the ways to fill holes, and the options of `inpaint` as its steps hand them on."""

from dataclasses import dataclass
from typing import Literal

from ..core import Method

Name = Literal["auto", "window", "steered", "patch"]

# Each is a function from a Piece, the options and a progress callback to the filled values. auto prefers the first.
METHODS = {
    "patch": Method(__package__, "._patch", "by_patches"),
    "steered": Method(__package__, "._steered", "by_steering"),
    "window": Method(__package__, "._window", "by_windows"),
}


@dataclass(frozen=True)
class Options:
    method: str
    kernel: str
    window: int
    min_known: int
    scan: str
    uncertainty: bool
    channel_axis: int | None
    spacing: float | tuple[float, ...] | None
