"""The scan of an HDF5 file: by the layout of DXchange or NXtomo, and else by a search."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes
from .._arrays import attribute_to_text, get_member, groups_in, has_entry, lazy_dataset, unit_of
from .._axes import length_unit, unit_factor
from .._files import MissingPartError
from .._lazy import FileArray, flip_lazily, load_if_small, transpose_lazily
from .._measurements import Picks, Scan, mean_frame, split_by_image_key
from ..infer._angle_unit import convert_to_radians
from ..infer._scan_search import ScanSearch, list_candidates, select_by_name, suggests_scan
from ._headers import check_square, make_cone_geometry, round_to_single

_KEYS = ("instrument/detector/image_key_control", "instrument/detector/image_key")
_PIXEL_SIZES = (
    "sample/{}_pixel_size",
    "instrument/detector/{}_magnified_pixel_size",
    "instrument/detector/{}_pixel_size",
)
# What half a turn about x, y and z reverses: the rows, the columns.
_MCSTAS = np.array([[1, 0], [0, 1], [1, 1]], bool)
_ESRF = np.array([[1, 1], [1, 0], [0, 1]], bool)


def has_scan(file: Any) -> bool:
    return (
        has_entry(file, "exchange/data")
        or bool(_find_nxtomo_entries(file))
        or suggests_scan(list_candidates(file)[0])
    )


def read_scan_in_hdf5(path: Path, file: Any, picks: Picks) -> Scan:
    """Return the scan of a known layout, or search for it if there is none or the user names other arrays."""
    entries = [file["exchange"]] if has_entry(file, "exchange/data") else _find_nxtomo_entries(file)
    picked = "/" + (picks.projections or "").strip("/")
    endings = ("", "/data", "/data/data", "/instrument/detector/data")
    known = [entry for entry in entries if picked in ("/", *(entry.name + end for end in endings))]
    if not known:
        return _search_scan(path, file, picks)
    if (
        picks.flat
        or picks.dark
        or picks.keys
        or (picks.angles and select_by_name(list_candidates(file)[0], picks.angles))
    ):
        if not picks.projections:
            raise InputError(
                f"The layout of {path.name} says where its arrays are; to set it aside, name the projections too."
            )
        return _search_scan(path, file, picks)
    if get_member(file, "exchange") == known[0]:
        return _read_dxchange(path, known[0], picks.angle_unit)
    notes = Notes()
    if len(known) > 1:
        text = (
            f"The file has {len(known)} scans; the first, {known[0].name!r}, was opened. "
            "`projections` names another."
        )
        notes.note("scan-chosen", text)
    return _read_nxtomo(path, known[0], picks.angle_unit, notes)


def _search_scan(path: Path, file: Any, picks: Picks) -> Scan:
    candidates, missing = list_candidates(file)
    has_frames = (
        select_by_name(candidates, picks.projections) if picks.projections else suggests_scan(candidates)
    )
    if missing and not has_frames:
        names = ", ".join(dict.fromkeys(error.part for error in missing))
        raise MissingPartError(
            f"{path.name} needs {names}, which it links to but cannot find; put them back."
        )
    return ScanSearch(path.name, candidates, picks, is_matlab=False).scan()


def _read_dxchange(path: Path, group: Any, angle_unit: str) -> Scan:
    """Return the scan of an ``exchange`` group, in the order that its ``axes`` attributes give."""

    def frames(name: str) -> Any:
        dataset = get_member(group, name)
        array = _open_frames(path, dataset)
        names = attribute_to_text(dataset.attrs.get("axes", "")).lower().replace(",", ":").split(":")
        order = [
            next((i for i, axis in enumerate(names) if axis.strip().startswith(key)), -1)
            for key in ("theta", "y", "x")
        ]
        return (
            transpose_lazily(array, tuple(order)) if array.ndim == 3 and sorted(order) == [0, 1, 2] else array
        )

    projections = frames("data")
    notes = Notes()
    flat, dark = (
        mean_frame([frames(name)], projections.ndim - 1) if has_entry(group, name) else None
        for name in ("data_white", "data_dark")
    )
    if (theta := get_member(group, "theta")) is not None:
        angles = _read_angles(theta, angle_unit, notes)
    else:
        angles = np.linspace(0, np.pi, len(projections))
        notes.note(
            "angles-assumed",
            "The file has no angles, so they were taken as 0 to 180 degrees with both ends; `angles` overrides this.",
        )
    return Scan(load_if_small(projections), angles, flat, dark, notes=tuple(notes))


def _open_frames(path: Path, dataset: Any) -> FileArray:
    if dataset is None:
        raise InputError(f"{path.name} has no frames where its format keeps them; export it again.")
    if dataset.ndim not in (2, 3) or dataset.size == 0:
        raise InputError(
            f"{dataset.name} in {path.name} has shape {dataset.shape}; give a sinogram or a stack of projections."
        )
    return lazy_dataset(dataset)


def _read_angles(dataset: Any, override: str, notes: Notes) -> np.ndarray:
    angles = lazy_dataset(dataset)[()].astype(float).ravel()
    return convert_to_radians(angles, unit_of(dataset), override, notes)


def _find_nxtomo_entries(file: Any) -> list[Any]:
    """Return the entries, or their subentries, whose detector tells its frames apart."""
    entries = [group for group in groups_in(file, 2) if any(has_entry(group, key) for key in _KEYS)]
    parents = {entry.parent.name for entry in entries}
    return [entry for entry in entries if entry.name not in parents]


def _read_nxtomo(path: Path, entry: Any, angle_unit: str, notes: Notes) -> Scan:
    """Return the scan of an NXtomo entry, with its frames sorted by ``image_key`` and flipped as the file asks."""
    data = _open_frames(path, _find_member(entry, "instrument/detector/data", "data/data"))
    rotation = _find_member(entry, "sample/rotation_angle", "data/rotation_angle")
    angles = None if rotation is None else _read_angles(rotation, angle_unit, notes)
    key = lazy_dataset(_find_member(entry, *_KEYS))[()]
    projections, angles, flat, dark = split_by_image_key(path.name, data, key, angles)
    if alignment_frames := int(np.sum(key == -1)):
        notes.note("alignment-frames-left-out", f"{alignment_frames:,} frames for alignment were left out.")
    flips_rows, flips_columns = _read_flips(entry, notes)
    axes: tuple[int, ...] = ()
    if flips_rows and data.ndim == 3:
        axes += (-2,)
    if flips_columns:
        axes += (-1,)
    if axes:
        directions = " and ".join("left to right" if axis == -1 else "upside down" for axis in axes)
        notes.note("frames-flipped", f"The frames were flipped {directions}, as the file asks.")
    flat, dark = (None if field is None else flip_lazily(field, axes) for field in (flat, dark))
    geometry = _read_geometry(path, entry, data.shape[-1], notes)
    return Scan(
        load_if_small(flip_lazily(projections, axes)),
        angles,
        flat,
        dark,
        geometry,
        unit="mm" if geometry else "",
        notes=tuple(notes),
        _is_mirrored=flips_columns,
    )


def _find_member(entry: Any, *names: str) -> Any:
    return next((found for name in names if (found := get_member(entry, name)) is not None), None)


def _read_number(dataset: Any) -> float:
    """Return the first number, or 0. Writers leave texts and empty arrays where they know none."""
    if getattr(dataset, "dtype", np.dtype(str)).kind not in "biuf" or not dataset.size:
        return 0
    return float(np.nan_to_num(dataset[(0,) * dataset.ndim], posinf=0, neginf=0))


def _read_length_mm(entry: Any, name: str) -> float:
    """Return the length in mm, or 0 if it or its unit is unknown."""
    number = _read_number(dataset := get_member(entry, name))
    return number * unit_factor(unit, "mm") if number and (unit := length_unit(unit_of(dataset))) else 0


def _read_geometry(path: Path, entry: Any, columns: int, notes: Notes) -> dict[str, Any]:
    """Return the pitch in mm, and the distances too if the source is near enough for the divergence to matter.

    The pixel size at the sample outranks the detector's, since it includes the optics and the beam's magnification.
    """
    name = next((name for name in _PIXEL_SIZES if _read_length_mm(entry, name.format("x")) > 0), None)
    if name is None:
        if any(_read_number(get_member(entry, name.format("x"))) > 0 for name in _PIXEL_SIZES):
            notes.note(
                "pitch-unit-unknown",
                "The pixel size has no known unit, so lengths are in detector pixels; `pitch` overrides this.",
            )
        return {}
    width, height = (_read_length_mm(entry, name.format(axis)) for axis in "xy")
    check_square(width, height if height > 0 else width, notes)
    to_axis, axis_to_detector = (
        abs(_read_length_mm(entry, f"instrument/{end}/distance")) for end in ("source", "detector")
    )
    if not to_axis:
        return {"pitch": round_to_single(width)}
    pitch = width if name == _PIXEL_SIZES[-1] else width * (to_axis + axis_to_detector) / to_axis
    size = pitch * to_axis / (to_axis + axis_to_detector)
    if (columns / 2) ** 2 * size / to_axis < 1:  # no ray strays from a parallel one by half a pixel
        return {"pitch": round_to_single(size)}
    if not axis_to_detector and name == _PIXEL_SIZES[-1]:
        notes.warn(
            "detector-distance-missing",
            "The file has the source's distance but not the detector's, so the magnification is unknown and the "
            "image's scale may be wrong; give `source_to_detector`.",
        )
    notes.note(
        "divergent-beam",
        f"The source is {to_axis:g} mm from the axis, so the beam was not taken as parallel.",
    )
    return make_cone_geometry(path.name, pitch, to_axis, to_axis + axis_to_detector)


def _read_flips(entry: Any, notes: Notes) -> tuple[bool, bool]:
    """Return whether the rows and the columns are reversed: by the flags of early files, or by half turns."""
    detector = get_member(entry, "instrument/detector")
    flags = [bool(_read_number(get_member(detector, f"{axis}_flipped"))) for axis in "yx"]
    system = attribute_to_text(entry.attrs.get("NeXus_Coordinate_System", "")).lower()
    is_early = attribute_to_text(entry.attrs.get("version", "")).startswith(("0", "1"))
    effects = _ESRF if "esrf" in system or (is_early and not system) else _MCSTAS
    is_reversed = np.zeros(2, bool)
    steps = get_member(detector, "transformations")
    for name in steps if hasattr(steps, "keys") else ():
        step = get_member(steps, name)
        if (
            not _read_number(step)
            or attribute_to_text(step.attrs.get("transformation_type", "")) != "rotation"
        ):
            continue
        degrees = np.degrees(_read_number(step)) if unit_of(step).startswith("rad") else _read_number(step)
        vector = np.ravel(step.attrs.get("vector", ()))
        if abs(degrees % 360 - 180) < 0.01 and vector.size == 3 and np.count_nonzero(vector) == 1:
            is_reversed ^= effects[np.flatnonzero(vector)[0]]
        elif abs((degrees + 180) % 360 - 180) > 0.01:
            notes.warn(
                "detector-rotation-ignored",
                f"The detector's rotation {name} of {degrees:g} degrees was not applied, which blurs the "
                "image if it is real; rotate the projections first.",
            )
    return bool(is_reversed[0] or flags[0]), bool(is_reversed[1] or flags[1])
