"""What every operation returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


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
    """

    image: np.ndarray
    parameters: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
