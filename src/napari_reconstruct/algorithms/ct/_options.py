"""The options of `reconstruct_ct`, as its steps hand them on. None is still to be chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..core import InputError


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
    slices: tuple[int, ...] | None


def chosen_slices(slices: Sequence[int], count: int) -> range:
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
