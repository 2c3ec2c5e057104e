"""A scan's angles from a range that the user types, or from a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.core import InputError
from .._measurements import Scan
from ..tables._kinds import read_angles

_STILL = 0.02  # of the usual step: the jitter of an encoder while the stage rests


def with_angles(scan: Scan, angles: str, endpoint: bool, angle_unit: str = "auto") -> Scan:
    """Return the scan with the angles of a file, or of ``START:STOP`` in degrees. Empty text keeps its own."""
    if not angles.strip():
        if scan.angles is None:
            raise InputError(
                "The scan has no angles; give them in degrees as START:STOP, such as 0:180, or as a file."
            )
        return scan
    notes = [note for note in scan.notes if "angles" not in note]
    if Path(angles).is_file() or ":" not in angles[1:]:
        radians, said = angles_for(len(scan.projections), Path(angles), angle_unit)
        return replace(scan, angles=radians, notes=(*notes, *said))
    try:
        start, stop = map(float, angles.split(":"))
    except ValueError:
        raise InputError(
            f"The angles are {angles!r}; give them in degrees as START:STOP, such as 0:180, or as a file."
        ) from None
    if 0 < abs(stop - start) < 7:
        notes.append(
            f"The angles span only {abs(stop - start):g} degrees; if they are radians, give degrees instead."
        )
    return replace(
        scan,
        angles=np.radians(np.linspace(start, stop, len(scan.projections), endpoint=endpoint)),
        notes=tuple(notes),
    )


def angles_for(views: int, path: Path, angle_unit: str) -> tuple[np.ndarray, list[str]]:
    """Return a file's angles. Scanners also log those at which the stage rests for flats and darks."""
    angles, notes = read_angles(path, angle_unit)
    steps = np.abs(np.diff(angles))
    if len(angles) > views > 2:
        moved = angles[np.concatenate([[True], steps > _STILL * np.sort(steps)[-(views // 2)]])]
        if len(moved) == views:
            extra = f"{len(angles) - views:,} angles of {path.name} repeat the one before"
            return moved, [*notes, f"{extra}, and were taken as those of flats and darks."]
    return angles, notes
