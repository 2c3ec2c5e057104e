"""A stack of slices or frames: the first settles the parameters, and the others follow."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core import Progress, Result, span
from ._stack_verdict import Index, StackVerdict
from ._stacks import in_stack

Options = TypeVar("Options")


def in_turn(
    stack: tuple[int, ...],
    indices: Sequence[Index],
    solve: Callable[[Index, Options, Progress], Result],
    options: Options,
    word: str,
    own_maps: Collection[str],
    progress: Progress,
) -> Result:
    """Return the items at `indices` as one result, with NaN for any others. `word` is what an item is called.

    Each item has the maps that `own_maps` names. The other maps are those of the first.
    """

    def item(index: Index, options: Options, is_first: bool, report: Progress) -> Result:
        with in_stack(len(indices), is_first):
            return solve(index, options, report)

    first = item(indices[0], options, True, span(progress, 0, 1 / len(indices)))
    if not stack:
        return first
    options, checks = type(options)(**first.parameters), StackVerdict(word, indices[0], first)
    arrays = {"": first.image} | {name: first.maps[name] for name in own_maps if name in first.maps}
    stacks = {name: np.full(stack + array.shape, np.nan, array.dtype) for name, array in arrays.items()}
    for done, index in enumerate(indices):
        report = span(progress, done / len(indices), (done + 1) / len(indices))
        result = item(index, options, False, report) if done else first
        checks.add(index, result)
        for name, array in stacks.items():
            array[index] = result.maps[name] if name else result.image
        report(1.0)
    worst = checks.notes(lambda index: item(index, options, True, span(progress, 1, 1)))
    return replace(first, image=stacks.pop(""), maps=first.maps | stacks, notes=(*first.notes, *worst))
