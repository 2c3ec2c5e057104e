"""NXtomo: frames of all kinds in one array, with a key, an angle for each, and the detector's geometry."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, make_note, make_warning
from .._hdf5 import groups_in, lazy_dataset, lists, member, text_of, unit_of
from .._lazy import flipped, loaded_if_small
from .._measurements import Scan
from .._scan_frames import sorted_by_key
from .._units import factor, length_unit
from ._geometry import check_square, cone, tidy
from ._layouts import angles_in, frames_in

_KEYS = ("instrument/detector/image_key_control", "instrument/detector/image_key")
_SIZES = (
    "sample/{}_pixel_size",
    "instrument/detector/{}_magnified_pixel_size",
    "instrument/detector/{}_pixel_size",
)
# What half a turn about x, y and z reverses: the rows, the cells.
_MCSTAS, _ESRF = np.array([[1, 0], [0, 1], [1, 1]], bool), np.array([[1, 1], [1, 0], [0, 1]], bool)


def nxtomo_entries(file: Any) -> list[Any]:
    """Return the entries, or their subentries, whose detector tells its frames apart."""
    entries = [group for group in groups_in(file, 2) if any(lists(group, key) for key in _KEYS)]
    parents = {entry.parent.name for entry in entries}
    return [entry for entry in entries if entry.name not in parents]


def nxtomo(path: Path, entry: Any, angle_unit: str, notes: list[Diagnostic]) -> Scan:
    data = frames_in(path, _first(entry, "instrument/detector/data", "data/data"))
    turned = _first(entry, "sample/rotation_angle", "data/rotation_angle")
    angles = None if turned is None else angles_in(turned, angle_unit, notes)
    key = lazy_dataset(_first(entry, *_KEYS))[()]
    projections, angles, flat, dark = sorted_by_key(path.name, data, key, angles)
    if aligning := int(np.sum(key == -1)):
        notes.append(
            make_note("alignment-frames-left-out", f"{aligning:,} frames for alignment were left out.")
        )
    rows, cells = _flips(entry, notes)
    axes = (-2,) * (rows and data.ndim == 3) + (-1,) * cells
    if axes:
        ways = " and ".join("left to right" if axis == -1 else "upside down" for axis in axes)
        notes.append(make_note("frames-flipped", f"The frames were flipped {ways}, as the file asks."))
    flat, dark = (None if field is None else flipped(field, axes) for field in (flat, dark))
    geometry = _geometry(path, entry, data.shape[-1], notes)
    return Scan(
        loaded_if_small(flipped(projections, axes)),
        angles,
        flat,
        dark,
        geometry,
        unit="mm" * bool(geometry),
        notes=tuple(notes),
        _is_mirrored=cells,
    )


def _first(entry: Any, *names: str) -> Any:
    return next((found for name in names if (found := member(entry, name)) is not None), None)


def _number(dataset: Any) -> float:
    """Return the first number, or 0. Writers leave texts and empty arrays where they know none."""
    if getattr(dataset, "dtype", np.dtype(str)).kind not in "biuf" or not dataset.size:
        return 0
    return float(np.nan_to_num(dataset[(0,) * dataset.ndim], posinf=0, neginf=0))


def _millimetres(entry: Any, name: str) -> float:
    number = _number(dataset := member(entry, name))
    return number * factor(unit, "mm") if number and (unit := length_unit(unit_of(dataset))) else 0


def _geometry(path: Path, entry: Any, cells: int, notes: list[Diagnostic]) -> dict[str, Any]:
    """The size of a pixel at the sample, where it is given, has the optics and the beam's spread in it."""
    name = next((name for name in _SIZES if _millimetres(entry, name.format("x")) > 0), None)
    if name is None:
        if any(_number(member(entry, name.format("x"))) > 0 for name in _SIZES):
            notes.append(
                make_note(
                    "pitch-unit-unknown",
                    "The pixel size has no known unit, so lengths are in cells; `pitch` overrides this.",
                )
            )
        return {}
    width, height = (_millimetres(entry, name.format(axis)) for axis in "xy")
    check_square(width, height if height > 0 else width, notes)
    to_axis, beyond = (
        abs(_millimetres(entry, f"instrument/{end}/distance")) for end in ("source", "detector")
    )
    if not to_axis:
        return {"pitch": tidy(width)}
    pitch = width if name == _SIZES[-1] else width * (to_axis + beyond) / to_axis
    size = pitch * to_axis / (to_axis + beyond)
    if (cells / 2) ** 2 * size / to_axis < 1:  # no ray strays from a parallel one by half a cell
        return {"pitch": tidy(size)}
    if not beyond and name == _SIZES[-1]:
        notes.append(
            make_warning(
                "detector-distance-missing",
                "The file has the source's distance but not the detector's, so lengths may be off.",
            )
        )
    notes.append(
        make_note(
            "divergent-beam",
            f"The source is {to_axis:g} mm from the axis, so the beam was not taken as parallel.",
        )
    )
    return cone(path.name, pitch, to_axis, to_axis + beyond)


def _flips(entry: Any, notes: list[Diagnostic]) -> tuple[bool, bool]:
    """Return whether the rows and the cells are reversed: by the flags of early files, or by half turns."""
    detector = member(entry, "instrument/detector")
    flags = [bool(_number(member(detector, f"{axis}_flipped"))) for axis in "yx"]
    system = text_of(entry.attrs.get("NeXus_Coordinate_System", "")).lower()
    is_early = text_of(entry.attrs.get("version", "")).startswith(("0", "1"))
    effects = _ESRF if "esrf" in system or (is_early and not system) else _MCSTAS
    turned, steps = np.zeros(2, bool), member(detector, "transformations")
    for name in steps if hasattr(steps, "keys") else ():
        step = member(steps, name)
        if not _number(step) or text_of(step.attrs.get("transformation_type", "")) != "rotation":
            continue
        degrees = np.degrees(_number(step)) if unit_of(step).startswith("rad") else _number(step)
        vector = np.ravel(step.attrs.get("vector", ()))
        if abs(degrees % 360 - 180) < 0.01 and vector.size == 3 and np.count_nonzero(vector) == 1:
            turned ^= effects[np.flatnonzero(vector)[0]]
        elif abs((degrees + 180) % 360 - 180) > 0.01:
            notes.append(
                make_warning(
                    "detector-rotation-ignored",
                    f"The detector's rotation {name} of {degrees:g} degrees was not applied.",
                )
            )
    return bool(turned[0] or flags[0]), bool(turned[1] or flags[1])
