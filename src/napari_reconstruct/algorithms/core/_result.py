"""What every operation returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


class Caution(str):
    """A note that means "do not believe this yet". It stays one wherever notes are passed on."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Result:
    """An image, how it was made, and how far it can be trusted.

    Attributes
    ----------
    image : ndarray
        The result, on the physical scale of the input.
    parameters : dict
        Every option used, automatic ones resolved, fit for JSON.
        Passing them back with the same inputs gives `image` again.
    scores : dict
        Named numbers, such as ``"held_back_error"``, ``"residual"`` and ``"seconds"``.
    maps : dict
        Further named arrays, such as ``"uncertainty"``.
    notes : tuple of str
        Sentences that the user should read.
    warnings : tuple of str
        Those of the notes that mean "do not believe this yet".
    """

    image: np.ndarray
    parameters: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _fit: Any = field(default=None, repr=False)  # what the verdict on a stack goes by

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(note for note in self.notes if isinstance(note, Caution))
