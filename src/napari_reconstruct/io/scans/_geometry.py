"""What readers of scans check in a geometry, and how they put it into words."""

from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_warning


def tidy(number: float) -> float:
    """Return the number without the digits that single precision or a change of unit adds."""
    return float(f"{number:.7g}")


def cone(source: str, pitch: float, to_axis: float, to_detector: float) -> dict[str, Any]:
    """Return the options of a beam from a point."""
    if not (0 < pitch < np.inf and 0 < to_axis <= to_detector < np.inf):
        raise InputError(
            f"{source} has cells of {pitch:g}, and the axis {to_axis:g} and the detector {to_detector:g} from the "
            "source, which cannot be; correct the file."
        )
    return {"pitch": tidy(pitch), "source_to_axis": tidy(to_axis), "source_to_detector": tidy(to_detector)}


def check_square(width: float, height: float, notes: list[Diagnostic]) -> None:
    if abs(height / width - 1) > 0.01:
        notes.append(
            make_warning(
                "non-square-detector",
                f"The detector's cells are {height / width:.4g} times as high as wide but were taken as square; "
                "multiply the result's step along z by that.",
            )
        )


def set_center_row(
    geometry: dict[str, Any], row: float, frame: tuple[int, ...], notes: list[Diagnostic]
) -> None:
    """Put a header's central ray into the geometry, unless it misses the detector by more than that is large."""
    rows = frame[0]
    if not -max(frame) <= row <= rows - 1 + max(frame):
        notes.append(
            make_warning(
                "center-row-ignored",
                f"The header puts the central ray on row {row:.6g}, far off the detector's {rows:,} rows, so the "
                "middle row was taken; correct the header, or set `center_row`.",
            )
        )
        return
    geometry["center_row"] = row
    # Vendors do not publish from which edge they count, which matters far from the middle.
    if abs(row - (rows - 1) / 2) * geometry["pitch"] > np.radians(1) * geometry["source_to_detector"]:
        notes.append(
            make_warning(
                "center-row-far",
                f"The central ray was put on row {row:.1f}, far from the middle; if the scanner counts from the "
                f"other edge, set `center_row` to {rows - 1 - row:.1f}.",
            )
        )
