"""Bruker SkyScan scans: a .log header, and a TIFF for each view."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes
from .._files import file_ending, file_stem
from .._lazy import transpose_lazily
from .._measurements import Picks, Scan
from ..infer._scan_search import is_clearly_less, measure_drift
from ._constants import AIR_LEVEL_TOLERANCE, MIN_AIR_LEVEL, MIN_PARALLEL_DISTANCE, SATURATION_LEVEL
from ._headers import (
    TextHeader,
    check_size,
    check_square,
    find_entry,
    find_numbered_images,
    find_renamed_series,
    make_cone_geometry,
    make_name_template,
    round_to_single,
    set_center_row,
    stack_projections,
)


def is_skyscan(path: Path) -> bool:
    header = _read_header(path)
    return "acquisition" in header.sections and bool(header.text("Rotation Step (deg)"))


def find_skyscan_images(path: Path) -> dict[int, Path]:
    return find_numbered_images([path.parent], _list_prefixes(_read_header(path)))


def read_skyscan(path: Path, picks: Picks) -> Scan:
    header = _read_header(path)
    if "acquisition" not in header.sections:
        raise InputError(f"{path.name} is no log of a SkyScan scan; choose the one beside the projections.")
    notes = Notes()
    _check_trajectory(header, notes)
    step = header.number("Rotation Step (deg)")
    geometry = _read_geometry(header)
    projections = _open_projections(header, notes)
    rows = projections.shape[1]
    if "source_to_axis" in geometry and (line := header.number("Optical Axis (line)", 0)):
        # Lines count from the bottom, as the slices do.
        set_center_row(geometry, rows - 1 - line, projections.shape[1:], notes)
    if header.text("Geometrical Correction").upper() != "ON":
        check_square(1, header.number("CameraXYRatio", 0) or 1, notes)
    geometry["signal"] = "counts"
    if not header.text("Flat Field Correction").upper().startswith("OFF"):
        geometry |= _choose_open_beam(header, projections)
    if shifts := find_entry(path.parent, f"{_list_prefixes(header)[0]}_TS.csv"):
        notes.warn(
            "drift-shifts-unused",
            f"The shifts against thermal drift in {shifts.name} were not applied, so the image may be blurred.",
        )
    angles = np.radians(step * np.arange(len(projections)))
    return Scan(projections, angles, preparation=geometry, unit="mm", notes=tuple(notes))


def _read_header(path: Path) -> TextHeader:
    return TextHeader(path, skipped="reconstruction")


def _list_prefixes(header: TextHeader) -> list[str]:
    """Return the possible prefixes of the projections' names, the likeliest first.

    A reconstruction's copy of the log is named as its slices are. A part's log is named as the part is.
    """
    own = file_stem(header.path)
    stated = header.text("Filename Prefix")
    if "_rec" in own.lower():
        return [stated or own[: own.lower().rindex("_rec")]]
    return [own, stated] if "~" in own or not stated else [stated, own]


def _check_trajectory(header: TextHeader, notes: Notes) -> None:
    """Refuse helical and whole oversize scans, and warn of one part of those and of several camera positions."""
    path = header.path
    trajectory = header.text("Scanning Trajectory").lower()
    if trajectory not in ("", "round", "circular") or "spiral" in header.text("Type of Scan").lower():
        raise InputError(f"{path.name} is a helical scan, and only circular ones are read; use NRecon.")
    if (count := header.number("Number of connected scans", 1)) > 1:
        parts = [other.name for other in sorted(path.parent.iterdir()) if _is_part(other, path)]
        if parts:
            raise InputError(
                f"{path.name} is an oversize scan, whose parts are not joined here; open each of {', '.join(parts)}."
            )
        notes.warn(
            "oversize-scan", f"This is one of the {count:g} parts of an oversize scan; they are not joined."
        )
    if (
        header.text("Camera Offset").upper().startswith("ON")
        or header.number("Number Of Horizontal Offset Positions", 1) > 1
    ):
        notes.warn(
            "camera-offsets",
            "The camera took each view in several positions; the result is right only if each file holds "
            "them joined.",
        )


def _is_part(other: Path, whole: Path) -> bool:
    return file_ending(other) == ".log" and other.name.startswith(file_stem(whole) + "~")


def _read_geometry(header: TextHeader) -> dict[str, Any]:
    """Return the pitch and distances in mm, from the binned pixel size at the axis; the camera's is only nominal."""
    size = (header.number("Scaled Image Pixel Size (um)", 0) or header.number("Image Pixel Size (um)")) / 1000
    to_axis = header.number("Object to Source (mm)")
    if to_axis >= MIN_PARALLEL_DISTANCE:
        return {"pitch": round_to_single(size)}
    to_detector = header.number("Camera to Source (mm)", 0) or to_axis  # the same rays, caught at the axis
    return make_cone_geometry(header.path.name, size * to_detector / (to_axis or 1), to_axis, to_detector)


def _open_projections(header: TextHeader, notes: Notes) -> Any:
    """Return the lazy stack (views, rows, columns), transposed if the log gives its size the other way round."""
    path = header.path
    prefixes = _list_prefixes(header)
    count = int(header.number("Number of Files", 0))
    above = [path.absolute().parent.parent] if "_rec" in path.name.lower() else []
    found = find_numbered_images([path.parent, *above], prefixes) or find_renamed_series(path, count, notes)
    if not found and (kind := header.text("Image Format").upper()) in ("BMP", "JPG", "JPEG"):
        raise InputError(f"The projections of {path.name} are {kind} files; convert them to TIFF.")
    if count > 2 and len(found) == count - 1 == max(found) + 1:
        notes.warn(
            "last-view-missing", f"{path.name} counts {count:,} projections, but the last one is missing."
        )
        count -= 1
    template = make_name_template(prefixes[0], min(int(header.number("Filename Index Length", 4)), 12))
    projections = stack_projections(path, found, count, 0, template, notes)
    size = header.number("Number of Rows", 0), header.number("Number of Columns", 0)
    if size != projections.shape[1:] == size[::-1]:
        notes.warn(
            "projections-transposed",
            f"The projections' rows and columns are swapped against {path.name}, so they were transposed.",
        )
        projections = transpose_lazily(projections, (0, 2, 1))
    check_size(path, size, projections)
    is_askew = abs(np.sin(np.radians(header.number("Image Rotation", 0)))) > 0.5
    if is_askew or is_clearly_less(measure_drift(projections, 0, 1), measure_drift(projections, 0, 2)):
        notes.warn(
            "axis-not-vertical",
            "The rotation axis seems not to be vertical in the projections, which would smear the image; "
            "if so, rotate them by 90 degrees.",
        )
    return projections


def _choose_open_beam(header: TextHeader, projections: Any) -> dict[str, float]:
    """Return the option `open_beam`: the logged level or full scale, unless the first projection's air has another.

    Newer scanners log the level of air. Older ones may keep it somewhat below full scale, and do not say.
    """
    if projections.dtype.kind != "u":
        return {}
    full = float(np.iinfo(projections.dtype).max)
    level = header.number("Reference Intensity", 0) or full
    frame = projections[0]
    air = max(np.median(frame[:, 0]), np.median(frame[:, -1]))
    if air > SATURATION_LEVEL * full:
        return {"open_beam": full}
    has_other_level = (
        air > (1 + AIR_LEVEL_TOLERANCE) * level
        or MIN_AIR_LEVEL * level < air < (1 - AIR_LEVEL_TOLERANCE) * level
    )
    return {} if has_other_level else {"open_beam": level}
