"""What every operation returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._diagnostic import Diagnostic, is_warning


@dataclass(frozen=True, eq=False)
class Result:
    """An image, how it was made, and how far it can be trusted.

    Parameters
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
    notes : tuple of Diagnostic
        Sentences that the user should read.

    Attributes
    ----------
    warnings : tuple of Diagnostic
        Those of the notes that mean "do not believe this yet".

    References
    ----------
    The fields are described under "Results" in docs/python.md, and the warnings in docs/trust.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import resample
    >>> result = resample([1.0, 3.0], factor=2)
    >>> result.parameters["shape"], result.warnings
    ([4], ())
    >>> np.array_equal(resample([1.0, 3.0], **result.parameters).image, result.image)
    True
    """

    image: np.ndarray
    parameters: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    _fit: Any = field(default=None, repr=False)  # what the verdict on a stack goes by

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(note for note in self.notes if is_warning(note))
