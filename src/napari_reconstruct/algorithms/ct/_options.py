"""The options of `reconstruct_ct`, as its steps hand them on. None is still to be chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    method: str
    effort: str
    shape: int | tuple[int, ...] | None
    pixel_size: float | None
    regularization: float | None
    nonnegative: bool | None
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
