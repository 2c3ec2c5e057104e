"""What an operation on images offers so that a job can do it tile by tile."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ._diagnostic import Diagnostic
from ._partition import Box, Partition, Tile
from ._progress import Progress
from ._result import Result

# From a box, without the channels, to the image and the mask there, as the public function takes them.
Reader = Callable[[Box], tuple[np.ndarray, np.ndarray | None]]


@dataclass(frozen=True, eq=False)
class Large(ABC):
    """One call of a public function on an image that is read in parts. It can be pickled.

    Attributes
    ----------
    shape : tuple of int
        The image's, without its channels.
    parameters, preparation : dict
        The options of the function, and of the one that prepares its input.
    """

    shape: tuple[int, ...]
    channels: int
    parameters: dict[str, Any]
    preparation: dict[str, Any]

    @property
    @abstractmethod
    def tiling(self) -> Partition:
        """It has one tile if the image is better taken whole."""

    @abstractmethod
    def surveyed(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        """Return the call with all settled that its tiles must agree on, and the notes on the whole image."""

    @abstractmethod
    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        """Return the result on the tile's outer box."""
