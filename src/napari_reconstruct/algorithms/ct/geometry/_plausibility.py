"""Geometry that is plainly wrong: an axis far off the detector, or a pixel size in another unit.

Grids and filters are centred on the axis and hold the whole object, so their size follows such a number and not the
detector's. A scan of a pipe's wall or of a few cropped rows can look the same, so small work goes ahead with a
warning, and only large work is refused.
"""

from ...core import Diagnostic, InputError, make_warning
from ._grid import Grid

_MOST_BYTES = 256 * 2**20


def refuse_far_off(gap: float, extent: float, n_bytes: float, what: str, remedy: str) -> None:
    """Refuse large work that is mostly the `gap` beside a detector of this `extent`. `what` starts the sentence."""
    if gap > extent and n_bytes > _MOST_BYTES:
        raise InputError(
            f"{what} lies {gap:,.6g} detector pixels off the detector, which leaves nearly all of the result "
            f"unmeasured; {remedy}."
        )


def refuse_if_large(warnings: list[Diagnostic], n_bytes: float) -> None:
    if warnings and n_bytes > _MOST_BYTES:
        raise InputError(str(warnings[0]))


def off_axis_warnings(gap: float) -> list[Diagnostic]:
    """`gap` counts the detector pixels from the outermost ray to the axis."""
    if gap <= 1:
        return []
    return [
        make_warning(
            "center-off-detector",
            f"The rotation axis lies {gap:,.6g} detector pixels off the detector, so no ray passes through the "
            "middle of the image; check `center`.",
        )
    ]


def scale_warnings(grid: Grid, reach: float, pitch: float) -> list[Diagnostic]:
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
