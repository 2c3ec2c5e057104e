"""Tilt series of electron microscopes: an MRC stack, with angles from a .tlt, its own header or an .mdoc."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.core import Notes
from .._files import file_ending, file_stem, translate_read_errors
from .._images import read_image
from .._lazy import flip_lazily, transpose_lazily
from .._measurements import Scan
from ..images._mrc import mrc_header
from ..infer._angle_unit import convert_to_radians, make_angle_source_note
from ..infer._table_columns import TILT_ENDINGS
from ..tables._table import read_text_lines
from ._angles import find_matching_angles
from ._from_images import scan_from_image
from ._headers import find_entry

_NUMBER = r"\s*=\s*([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_AXIS = re.compile(rf"tilt ?axis ?(?:rotation )?angle{_NUMBER}", re.IGNORECASE)
_TILT = re.compile(rf"^\s*TiltAngle{_NUMBER}", re.IGNORECASE | re.MULTILINE)
_ALIGNED = re.compile(r"[._-](ali|aligned)(?![a-z])")
_PROCESSING_SUFFIX = re.compile(r"[._-](preali|aligned|ali|st|bin\d+)(?![a-z]).*", re.IGNORECASE)
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)  # of the item that each flag announces
# Bytes into a section's record in FEI's extended header
_FEI_TILT = 100
_FEI_AXIS = 140


def is_tilt_series(path: Path) -> bool:
    """Tell whether an MRC file has an angle for each section. A tomogram lies beside the same .tlt."""
    if file_ending(path) in (".rec", ".map") or re.search(r"[._-]rec(?![a-z])", path.name.lower()):
        return False
    with translate_read_errors(path, "an MRC file"):
        return _read_angles(path, "auto", Notes()) is not None


def read_tilt_series(path: Path, angle_unit: str) -> Scan:
    """Return the stack as a scan. A raw one is rotated by 90 degrees if its tilt axis lies nearer to x, and warns.

    A stack is raw if it is a .st file or states a tilt axis, unless its name or its labels say that it is aligned.
    """
    scan = scan_from_image(read_image(path), path.name)
    if scan.projections.ndim != 3:
        return scan
    notes = Notes(scan.notes)
    projections = scan.projections
    with translate_read_errors(path, "an MRC file"):
        angles = _read_angles(path, angle_unit, notes)
        axis = _read_tilt_axis(path)
        is_raw = not _is_aligned(path) and (axis is not None or file_ending(path) == ".st")
    if is_raw:
        quarters = round((axis or 0) / 90)
        if quarters % 2:  # the angle counts from the y axis towards -x
            projections = flip_lazily(
                transpose_lazily(projections, (0, 2, 1)), (-2 if quarters % 4 == 1 else -1,)
            )
            notes.note(
                "views-turned",
                f"The tilt axis lies at {axis:g} degrees, so the views were rotated by 90 degrees.",
            )
        notes.warn(
            "tilt-series-unaligned",
            f"{path.name} seems to be a raw tilt series, whose shifts and tilted axis blur the result; "
            "align it first, as with IMOD or AreTomo.",
        )
    return replace(scan, projections=projections, angles=angles, notes=tuple(notes))


def _is_aligned(path: Path) -> bool:
    """Tell by the name or IMOD's label whether the stack is aligned, since it keeps the raw one's tilt axis."""
    is_transformed = re.search("newstack.*transformed", _read_labels(path), re.IGNORECASE)
    return "preali" not in path.name.lower() and bool(_ALIGNED.search(path.name.lower()) or is_transformed)


def _read_angles(path: Path, angle_unit: str, notes: Notes) -> np.ndarray | None:
    """Return a tilt in radians for each section: from a .tlt file, else the extended header, else an .mdoc file."""
    views = int(mrc_header(path).nz)
    names = (file_stem(path), path.name, _PROCESSING_SUFFIX.sub("", file_stem(path)))
    files = (find_entry(path.parent, name + end) for end in TILT_ENDINGS for name in names)
    if views < 2:
        return None
    angles = find_matching_angles(views, list(dict.fromkeys(filter(None, files))), angle_unit, notes)
    if angles is not None:
        return angles
    listed = np.array(_TILT.findall(_read_mdoc(path)), float)
    for origin, degrees in (
        ("the extended header", _read_extended_header(path)[0]),
        ("the .mdoc file", listed),
    ):
        if len(degrees) == views and np.abs(degrees).max() <= 360 and np.ptp(degrees) > 1:
            notes.append(make_angle_source_note(origin))
            return convert_to_radians(degrees, "degrees", angle_unit, notes)
    return None


def _read_tilt_axis(path: Path) -> float | None:
    """Return the tilt axis in degrees from the y axis, or None if it is not stated."""
    stated = _AXIS.search(_read_labels(path) + _read_mdoc(path))
    return float(stated[1]) if stated else _read_extended_header(path)[1]


def _read_labels(path: Path) -> str:
    return "\n".join(label.decode("latin-1") for label in mrc_header(path).label)


def _read_mdoc(path: Path) -> str:
    if not (
        mdoc := find_entry(path.parent, path.name + ".mdoc")
        or find_entry(path.parent, file_stem(path) + ".mdoc")
    ):
        return ""
    with translate_read_errors(mdoc, "SerialEM's notes"):
        return "\n".join(read_text_lines(mdoc, 2**24))


def _read_extended_header(path: Path) -> tuple[np.ndarray, float | None]:
    """Return the degrees of each section in FEI's, SerialEM's or Agard's extended header, and those of the axis."""
    header = mrc_header(path)
    order = header.mode.dtype.byteorder
    views = int(header.nz)
    with path.open("rb") as file:
        file.seek(header.nbytes)
        raw = file.read(min(max(int(header.nsymbt), 0), 2**26))

    def column(kind: str, offset: int, step: int) -> np.ndarray:
        if not offset + np.dtype(kind).itemsize <= step <= len(raw) / views:
            return np.zeros(0)
        return np.ndarray(views, order + kind, raw, offset, (step,)).astype(float)

    integers, reals = np.frombuffer(header.tobytes(), order + "i2", 2, 128).clip(0).tolist()
    if header.exttyp in (b"FEI1", b"FEI2") and len(raw) > _FEI_AXIS:
        step = int(np.frombuffer(raw, order + "i4", 1)[0])
        tilts = column("f8", _FEI_TILT, step)
        axes = column("f8", _FEI_AXIS, step)
    elif integers and integers == sum(size for bit, size in enumerate(_SERIALEM_BYTES) if reals >> bit & 1):
        has_tilts = reals & 1  # the first item, in hundredths of a degree
        return column("i2", 0, integers) / 100 if has_tilts else np.zeros(0), None
    else:
        is_early_fei = len(raw) == 1024 * 128 and not integers
        step = 128 if is_early_fei else 4 * (integers + reals)
        tilts = column("f4", 4 * integers, step)
        axes = column("f4", 40, step) if is_early_fei else np.zeros(0)
    return tilts, float(axes[0]) if axes.size and 0 < abs(axes[0]) <= 360 else None
