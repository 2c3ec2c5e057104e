"""A scan's angles from a range that the user types, or from a file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes, has_code, make_note
from .._files import translate_read_errors
from .._measurements import Scan
from ..infer._angle_unit import convert_to_radians, make_angle_source_note
from ..infer._table_columns import read_angles
from ..tables._table import read_text_lines
from ._constants import ENCODER_JITTER, MAX_RADIAN_LIKE_SPAN

_NUMBERED_ANGLE = re.compile(
    r"\s*(\d+) *(?:[:;,]\s*|[\t ] *)([-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)(?![^\s;,])", re.IGNORECASE
)


def with_angles(scan: Scan, angles: str, endpoint: bool, angle_unit: str = "auto") -> Scan:
    """Return the scan with the angles of a file, or of ``START:STOP`` in degrees. Empty text keeps its own."""
    if not angles.strip():
        if scan.angles is None:
            raise InputError(
                "The scan has no angles; give them in degrees as START:STOP, such as 0:180, or as a file."
            )
        return scan
    sources = [note.subject for note in scan.notes if note.code == "angles-source"]
    if angles in sources and not Path(angles).is_file():  # an array of the scan's own file
        return scan
    notes = Notes(drop_angle_notes(scan))
    if Path(angles).is_file() or ":" not in angles[1:]:
        radians, file_notes = read_view_angles(len(scan.projections), Path(angles), angle_unit)
        return replace(scan, angles=radians, notes=(*notes, *file_notes))
    try:
        start, stop = map(float, angles.split(":"))
    except ValueError:
        raise InputError(
            f"The angles are {angles!r}; give them in degrees as START:STOP, such as 0:180, or as a file."
        ) from None
    if 0 < abs(stop - start) < MAX_RADIAN_LIKE_SPAN:
        notes.note(
            "angles-small-span",
            f"The angles span only {abs(stop - start):g} degrees; if they are radians, give degrees instead.",
        )
    return replace(
        scan,
        angles=np.radians(np.linspace(start, stop, len(scan.projections), endpoint=endpoint)),
        notes=tuple(notes),
    )


def drop_angle_notes(scan: Scan) -> list[Diagnostic]:
    """Return the notes that still hold once the scan has other angles."""
    return [note for note in scan.notes if not has_code([note], "angles")]


def read_view_angles(views: int, path: Path, angle_unit: str) -> tuple[np.ndarray, list[Diagnostic]]:
    """Return a file's angles in radians, and notes on them.

    Scanners also log the angles at which the stage rests for flats and darks. Those repeats are dropped if that
    leaves one angle for each of the `views`.
    """
    angles, notes = (_read_nikon_angles if is_nikon_list(path) else read_angles)(path, angle_unit)
    steps = np.abs(np.diff(angles))
    if len(angles) > views > 2:
        moved = angles[np.concatenate([[True], steps > ENCODER_JITTER * np.sort(steps)[-(views // 2)]])]
        if len(moved) == views:
            extra = f"{len(angles) - views:,} angles of {path.name} repeat the one before"
            return moved, [
                *notes,
                make_note("angles-repeated", f"{extra}, and were taken as those of flats and darks."),
            ]
    return angles, notes


def find_matching_angles(views: int, paths: list[Path], angle_unit: str, notes: Notes) -> np.ndarray | None:
    """Return the angles of the first file that has one for each view."""
    for path in paths:
        try:
            found, file_notes = read_view_angles(views, path, angle_unit)
        except InputError:
            notes.note("angles-unreadable", f"{path.name} could not be read as angles.")
            continue
        if len(found) == views:
            notes += [make_angle_source_note(path.name), *file_notes]
            return found
        notes.note(
            "angles-count-mismatch",
            f"{path.name} has {len(found):,} angles for {views:,} views, so it was not used.",
        )
    return None


def is_nikon_list(path: Path) -> bool:
    return path.name.lower().endswith((".ang", "_ctdata.txt"))


def _read_nikon_angles(path: Path, angle_unit: str) -> tuple[np.ndarray, list[Diagnostic]]:
    """Return the radians of a Nikon list, whose rows start with a projection's number and its degrees.

    Rows of other numbers may stand above them, so the last run of consecutive numbers is taken.
    """
    with translate_read_errors(path, "angles"):
        lines = (line.replace("\u2212", "-") for line in read_text_lines(path, 2**24))
        matches = filter(None, map(_NUMBERED_ANGLE.match, lines))
        rows = np.array([(match[1], match[2].replace(",", ".")) for match in matches], float)
    if len(rows) < 2:
        return read_angles(path, "degrees" if angle_unit == "auto" else angle_unit)
    start = np.flatnonzero(np.abs(np.diff(rows[:, 0], prepend=-9)) != 1)[-1]
    if (first := rows[start:, 0].min()) > 1:
        raise InputError(
            f"{path.name} has no readable angle for projection {first - 1:.0f}; correct that row."
        )
    return convert_to_radians(
        rows[start:, 1][np.argsort(rows[start:, 0])], "degrees", angle_unit, Notes()
    ), []
