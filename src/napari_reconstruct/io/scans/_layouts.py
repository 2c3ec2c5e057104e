"""CT scans in DXchange and NXtomo files, and in the MATLAB layout of the Helsinki Tomography Challenge."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError
from .._angle_units import in_radians
from .._hdf5 import groups_in, lazy_dataset, lists, member, text_of
from .._lazy import FileArray, Frames, loaded_if_small, rearranged
from .._measurements import Scan
from .._units import factor, length_unit
from ._fields import mean_frame

_PROJECTION, _FLAT, _DARK = 0, 1, 2


def holds_scan(file: Any) -> bool:
    """Tell whether an open HDF5 file is DXchange or NXtomo."""
    return lists(file, "exchange/data") or bool(_nxtomo_entries(file))


def scan_in_hdf5(path: Path, file: Any, angle_unit: str) -> Scan:
    if lists(file, "exchange/data"):
        return _dxchange(path, file["exchange"], angle_unit)
    entries = _nxtomo_entries(file)
    return _nxtomo(path, entries[0], angle_unit, len(entries))


def scan_in_matlab(arrays: dict[str, np.ndarray]) -> Scan | None:
    """Return the scan of a struct with `sinogram` and `parameters`, or None if there is none."""
    found = [name.removesuffix("sinogram") for name in arrays if name.rpartition(".")[2] == "sinogram"]
    if not found:
        return None
    known = {
        name.rpartition(".")[2]: array.squeeze()
        for name, array in arrays.items()
        if name.startswith(found[0])
    }
    names = {
        "pitch": "pixelSizePost",
        "source_to_axis": "distanceSourceOrigin",
        "source_to_detector": "distanceSourceDetector",
    }
    if "pixelSizePost" not in known:  # without binning
        names["pitch"] = "pixelSize"
    preparation: dict[str, Any] = {
        option: float(known[name]) for option, name in names.items() if name in known
    }
    if preparation:
        preparation["signal"] = "attenuation"
    notes: list[str] = []
    angles = (
        in_radians(known["angles"].astype(float), "degrees" * bool(preparation), "auto", notes)
        if "angles" in known
        else None
    )
    return Scan(
        known["sinogram"],
        angles,
        preparation=preparation,
        unit=str(known.get("distanceUnit", "")),
        notes=tuple(notes),
    )


def _dxchange(path: Path, group: Any, angle_unit: str) -> Scan:
    def frames(name: str) -> Any:
        dataset = member(group, name)
        array = _frames_in(path, dataset)
        names = text_of(dataset.attrs.get("axes", "")).lower().replace(",", ":").split(":")
        order = [
            next((i for i, axis in enumerate(names) if axis.strip().startswith(key)), -1)
            for key in ("theta", "y", "x")
        ]
        return rearranged(array, tuple(order)) if array.ndim == 3 and sorted(order) == [0, 1, 2] else array

    projections = frames("data")
    notes: list[str] = []
    flat, dark = (
        mean_frame([frames(name)], projections.ndim - 1) if lists(group, name) else None
        for name in ("data_white", "data_dark")
    )
    if (theta := member(group, "theta")) is not None:
        angles = _angles(theta, angle_unit, notes)
    else:
        angles = np.linspace(0, np.pi, len(projections))
        notes.append(
            "The file has no angles, so they were taken as 0 to 180 degrees with both ends; angles overrides this."
        )
    return Scan(loaded_if_small(projections), angles, flat, dark, notes=tuple(notes))


def _nxtomo_entries(file: Any) -> list[Any]:
    """Return the entries, or their subentries, whose detector tells its frames apart."""
    found = (
        [group for group in groups_in(file, depth) if lists(group, "instrument/detector/image_key")]
        for depth in (1, 2)
    )
    return next(filter(None, found), [])


def _nxtomo(path: Path, entry: Any, angle_unit: str, entries: int) -> Scan:
    detector = member(entry, "instrument/detector")
    data, key = (
        _frames_in(path, member(detector, "data")),
        lazy_dataset(member(detector, "image_key"))[()].ravel(),
    )
    notes = [f"The file has {entries} scans; the first, {entry.name!r}, was opened."] if entries > 1 else []
    if key.size != len(data) or not np.any(key == _PROJECTION):
        raise InputError(
            f"The image_key of {path.name} does not mark projections among its {len(data)} frames; export it again."
        )

    def frames(kind: int) -> Frames:
        return Frames(data, np.flatnonzero(key == kind))

    flat, dark = (
        mean_frame([frames(kind)], data.ndim - 1) if np.any(key == kind) else None for kind in (_FLAT, _DARK)
    )
    turned = member(entry, "sample/rotation_angle")
    angles = None if turned is None else _angles(turned, angle_unit, notes)
    if angles is not None and angles.size == key.size:
        angles = angles[key == _PROJECTION]
    preparation: dict[str, float] = {}
    size = member(detector, "x_pixel_size")
    if size is not None and (unit := length_unit(text_of(size.attrs.get("units", "")))):
        pitch = float(np.ravel(size[()])[0]) * factor(unit, "mm")
        preparation = {"pitch": float(f"{pitch:.7g}")} if pitch > 0 else {}
    projections = loaded_if_small(frames(_PROJECTION))
    return Scan(
        projections, angles, flat, dark, preparation, unit="mm" * bool(preparation), notes=tuple(notes)
    )


def _frames_in(path: Path, dataset: Any) -> FileArray:
    if dataset is None:
        raise InputError(f"{path.name} has no frames where its format keeps them; export it again.")
    if dataset.ndim not in (2, 3) or dataset.size == 0:
        raise InputError(
            f"{dataset.name} in {path.name} has shape {dataset.shape}; give a sinogram or a stack of projections."
        )
    return lazy_dataset(dataset)


def _angles(dataset: Any, override: str, notes: list[str]) -> np.ndarray:
    angles = lazy_dataset(dataset)[()].astype(float).ravel()
    return in_radians(angles, text_of(dataset.attrs.get("units", "")), override, notes)
