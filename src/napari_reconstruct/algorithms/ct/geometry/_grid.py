"""The pixel grid of a reconstruction, and the refusal of one that a plainly wrong geometry asks for.

Grids and filters are centered on the axis and hold the whole object, so their size follows a wrong center and not the
detector's. A scan of a pipe's wall or of a few cropped rows can look the same, so small work goes ahead with a
warning, and only large work is refused.
"""

from typing import NamedTuple

import numpy as np

from ...core import Diagnostic, InputError, check_pixel_count, make_warning
from .._constants import MAX_BYTES_IF_IMPLAUSIBLE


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
            round(check_pixel_count(margin * max(self.shape), "use a smaller margin, or larger pixels"))
        )

    def crop(self, image: np.ndarray) -> np.ndarray:
        """Return this grid's part of an image on a padded grid."""
        margin = (image.shape[0] - self.shape[0]) // 2
        return image[margin : margin + self.shape[0], margin : margin + self.shape[1]]

    def extend(self, image: np.ndarray) -> np.ndarray:
        """Return an image of a smaller grid on this one, with its edges repeated."""
        margin = (self.shape[0] - image.shape[0]) // 2
        return np.pad(image, [(margin, margin)] * 2 + [(0, 0)] * (image.ndim - 2), "edge")


def refuse_if_off_detector(gap: float, extent: float, n_bytes: float, what: str, remedy: str) -> None:
    """Refuse large work that is mostly the `gap` beside a detector of this `extent`. `what` starts the sentence."""
    if gap > extent and n_bytes > MAX_BYTES_IF_IMPLAUSIBLE:
        raise InputError(
            f"{what} lies {gap:,.6g} detector pixels off the detector, which leaves nearly all of the result "
            f"unmeasured; {remedy}."
        )


def refuse_if_large(warnings: list[Diagnostic], n_bytes: float) -> None:
    if warnings and n_bytes > MAX_BYTES_IF_IMPLAUSIBLE:
        raise InputError(str(warnings[0]))


def check_axis_on_detector(gap: float) -> list[Diagnostic]:
    """Warn of an axis beyond the detector. `gap` counts the detector pixels from the outermost ray to it."""
    if gap <= 1:
        return []
    return [
        make_warning(
            "center-off-detector",
            f"The rotation axis lies {gap:,.6g} detector pixels off the detector, so no ray passes through the "
            "middle of the image; check `center`.",
        )
    ]


def check_grid_scale(grid: Grid, reach: float, pitch: float) -> list[Diagnostic]:
    """Warn of a pixel size that can only be in the wrong unit, for rays `pitch` apart that `reach` so far out."""
    if grid.pixel_size > 2 * (reach + pitch) > 0:
        finding = f"One pixel of {grid.pixel_size:.3g} is wider than all that the rays cover, {2 * reach:.3g}"
    elif 2 * grid.half_width < pitch / 2:
        finding = f"The whole image, {2 * grid.half_width:.3g} wide, lies between two rays {pitch:.3g} apart"
    else:
        return []
    return [
        make_warning(
            "pixel-size-unit", f"{finding}; give `pixel_size` in the unit of the geometry's other lengths."
        )
    ]
