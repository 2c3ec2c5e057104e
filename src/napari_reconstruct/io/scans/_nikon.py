"""Nikon (X-Tek) scans: an .xtekct header, a TIFF for each view, and perhaps a list of angles."""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from ...algorithms.core import InputError, Notes
from .._axes import length_unit
from .._files import file_ending, file_stem
from .._measurements import Picks, Scan
from ..infer._angle_unit import make_angle_source_note
from ._angles import is_nikon_list, read_view_angles
from ._constants import ANGULAR_STEP_TOLERANCE, MAX_IGNORED_TILT, MIN_LAMINOGRAPHY_TILT
from ._headers import (
    TextHeader,
    check_size,
    check_square,
    find_entry,
    find_numbered_images,
    find_renamed_series,
    make_cone_geometry,
    make_name_template,
    set_center_row,
    stack_projections,
)

NIKON_ENDINGS: tuple[str, ...] = (".xtekct", ".xtekhelixct")


def is_nikon(path: Path) -> bool:
    return bool(TextHeader(path).text("SrcToObject"))


def find_nikon_images(path: Path) -> dict[int, Path]:
    header = TextHeader(path)
    folder = path.parent
    inner = find_entry(folder, PureWindowsPath(header.text("InputFolderName")).name)
    folders = [inner, folder] if inner and inner.is_dir() else [folder]
    return find_numbered_images(
        folders, [header.text("Name") + header.text("InputSeparator"), file_stem(path)]
    )


def read_nikon(path: Path, picks: Picks) -> Scan:
    header = TextHeader(path)
    notes = Notes()
    _check_trajectory(header, notes)
    pitch = header.number("DetectorPixelSizeX")
    geometry = make_cone_geometry(
        path.name, pitch, header.number("SrcToObject"), header.number("SrcToDetector")
    )
    height = header.number("DetectorPixelSizeY", 0) or pitch
    check_square(pitch, height, notes)

    count = int(header.number("Projections", 0))
    found = find_nikon_images(path) or find_renamed_series(path, count, notes)
    prefix = (header.text("Name") or file_stem(path)) + (header.text("InputSeparator") or "_")
    projections = stack_projections(path, found, count, 1, make_name_template(prefix, 4), notes)
    check_size(path, (header.number("DetectorPixelsY", 0), header.number("DetectorPixelsX", 0)), projections)

    views, rows, columns = projections.shape
    if offset := header.number("DetectorOffsetY", 0):  # of the detector's middle, upwards
        set_center_row(geometry, round((rows - 1) / 2 + offset / height, 3), (rows, columns), notes)
    geometry["signal"] = "counts"
    if (white := header.number("WhiteLevel", 0)) > 0:
        geometry["open_beam"] = white
    if any(header.number(f"CoefX{power}", 0) for power in (2, 3, 4)):
        notes.note(
            "hardening-not-applied", f"The correction of beam hardening in {path.name} was not applied."
        )
    angles = _read_angles(header, views, picks.angle_unit, notes)
    unit = length_unit(header.text("Units")) or "mm"
    return Scan(projections, angles, preparation=geometry, unit=unit, notes=tuple(notes))


def _check_trajectory(header: TextHeader, notes: Notes) -> None:
    """Refuse helical scans and laminography, and warn of an axis that leans slightly along the beam."""
    name = header.path.name
    enabled_keys = (key for key, value in header.values.items() if re.search("[1-9]|true", value.lower()))
    if file_ending(header.path) != ".xtekct" or any(
        re.search("heli[xc]", word) for word in (*header.sections[:1], *enabled_keys)
    ):
        raise InputError(f"{name} is a helical scan, and only circular ones are read; use Nikon's software.")
    tilt = abs(header.number("ObjectTilt", 0))
    if tilt > MIN_LAMINOGRAPHY_TILT:
        raise InputError(
            f"The axis of {name} leans {tilt:g} degrees along the beam, which is laminography; use Nikon's software."
        )
    if tilt > MAX_IGNORED_TILT:
        notes.warn(
            "axis-lean-ignored",
            f"The axis leans {tilt:g} degrees along the beam, which was ignored and blurs the result.",
        )


def _read_angles(header: TextHeader, views: int, angle_unit: str, notes: Notes) -> np.ndarray | None:
    """Return the listed angles, or else the header's even ones. Lists differ in sign, which the data tell."""
    step = header.number("AngularStep", 0)
    for path in _find_angle_lists(header):
        try:
            listed = read_view_angles(views, path, angle_unit)[0]
        except InputError:
            listed = np.zeros(0)
        if len(listed) - views not in (0, 1) or not np.ptp(listed):
            notes.warn(
                "angles-count-mismatch", f"{path.name} does not list {views:,} angles, so it was not used."
            )
            continue
        notes.append(make_angle_source_note(path.name))
        listed_step = np.degrees(np.median(np.abs(np.diff(listed))))
        is_even = np.ptp(np.diff(np.unwrap(listed))) < np.radians(listed_step) / 2
        if step and is_even and abs(listed_step / abs(step) - 1) > ANGULAR_STEP_TOLERANCE:
            notes.warn(
                "angles-step-mismatch",
                f"The angles of {path.name} step by {listed_step:.4g} degrees, but the header says {step:.4g}; "
                "the list was used, so check that it belongs to this scan.",
            )
        return listed[:views]
    return np.radians(header.number("InitialAngle", 0) + step * np.arange(views)) if step else None


def _find_angle_lists(header: TextHeader) -> list[Path]:
    """Return the lists of angles that bear the scan's name, or any in a folder with no other scan."""
    paths = [path for path in sorted(header.path.parent.iterdir()) if not path.name.startswith(".")]
    names = ("", header.text("Name").lower(), file_stem(header.path).lower())
    lists = sorted(filter(is_nikon_list, paths), key=lambda path: file_ending(path) == ".ang")
    own = [path for path in lists if file_stem(path).lower().removesuffix("_ctdata") in names]
    is_only_scan = sum(file_ending(path) == ".xtekct" for path in paths) == 1
    return lists if is_only_scan and not own else own
