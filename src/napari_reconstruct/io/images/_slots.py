"""Fitting an image's axes into the ones that a format has, in the format's order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...algorithms.core import Diagnostic, make_note
from .._axes import UNNAMED, Axis, names_of
from .._image import NamedImage, reordered

SERIES = "p"  # the axes that find no slot become separate images of one file

_FOR_UNNAMED = "xyztcpq"
_MEANINGS = {"p": "positions", "q": "entries", "t": "frames", "c": "channels", "z": "slices", "s": "colours"}


class Stored(NamedTuple):
    """An image as a format holds it.

    Attributes
    ----------
    image : NamedImage
        With the format's axes, after `extra` leading ones that found no slot.
    order : list
        For each of those, the axis of the original, or None.
    """

    image: NamedImage
    order: list[int | None]
    extra: int

    def notes(self, original: NamedImage, remedy: str) -> list[Diagnostic]:
        """Say where separate positions went, since other programs will take them for something else."""
        return [
            make_note(
                "positions-relabelled",
                f"Other programs will show the positions as {_MEANINGS[axis.name]}; {remedy}.",
            )
            for i, axis in zip(self.order, self.image.axes, strict=True)
            if i is not None and original.axes[i].name == "p" != axis.name and original.data.shape[i] > 1
        ]


def stored(image: NamedImage, slots: str, spare: Mapping[str, str], needed: str = "yx") -> Stored:
    """Return the image with its axes in the order of `slots`, among them all that are `needed`.

    An axis with a name in `spare` gets the first of those slots that is free; colours try their own first.
    Unnamed axes fill free slots and keep their order.
    """
    names, shape = names_of(image.axes), image.data.shape
    is_colour = "s" in names and shape[names.index("s")] in (3, 4)
    held = {
        name: names.index(name)
        for name in slots
        if name in names and (is_colour if name == "s" else name not in spare)
    }
    unnamed = [i for i, name in enumerate(names) if name == UNNAMED]
    free = [slot for slot in _FOR_UNNAMED if slot in slots and slot not in held][: len(unnamed)]
    held |= dict(zip(sorted(free, key=slots.index), unnamed[len(unnamed) - len(free) :], strict=True))
    extra = []
    for i in (i for i in range(len(names)) if i not in held.values()):
        if slot := next((slot for slot in spare.get(names[i], "") if slot not in held), None):
            held[slot] = i
        elif shape[i] > 1:
            extra.append(i)
    used = [slot for slot in slots if slot in held or slot in needed]
    order = [*extra, *map(held.get, used)]
    moved = reordered(image, order)
    axes = tuple(map(_in_slot, moved.axes, [SERIES] * len(extra) + used))
    return Stored(replace(moved, axes=axes), order, len(extra))


def _in_slot(axis: Axis, slot: str) -> Axis:
    return Axis(slot, axis.step, axis.unit if Axis(slot).kind == axis.kind else "", axis.origin)
