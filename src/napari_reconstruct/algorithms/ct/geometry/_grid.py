"""The pixel grid of a reconstruction."""

from typing import NamedTuple

import numpy as np

from ...core import countable


class Grid(NamedTuple):
    """Square pixels about the origin, with row 0 on top."""

    shape: tuple[int, int]
    pixel_size: float

    @property
    def half_width(self) -> float:
        """Half the field of view: the unit of the kernel method's lengths."""
        return max(self.shape) * self.pixel_size / 2

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return x as a row and y as a column."""
        down, x = ((np.arange(n) - (n - 1) / 2) * self.pixel_size for n in self.shape)
        return x[np.newaxis], -down[:, np.newaxis]

    def padded(self, margin: int) -> "Grid":
        """Return the grid with `margin` more pixels on each side."""
        return Grid((self.shape[0] + 2 * margin, self.shape[1] + 2 * margin), self.pixel_size)

    def widened(self, margin: float) -> "Grid":
        """Return the grid with this fraction of its width added on each side."""
        return self.padded(
            round(countable(margin * max(self.shape), "use a smaller margin, or larger pixels"))
        )

    def crop(self, image: np.ndarray) -> np.ndarray:
        """Return this grid's part of an image on a padded grid."""
        margin = (image.shape[0] - self.shape[0]) // 2
        return image[margin : margin + self.shape[0], margin : margin + self.shape[1]]

    def extend(self, image: np.ndarray) -> np.ndarray:
        """Return an image of a smaller grid on this one, with its edges repeated."""
        margin = (self.shape[0] - image.shape[0]) // 2
        return np.pad(image, [(margin, margin)] * 2 + [(0, 0)] * (image.ndim - 2), "edge")
