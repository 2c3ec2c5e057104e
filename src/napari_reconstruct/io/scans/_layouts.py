"""CT scans in DXchange and NXtomo files, and in the MATLAB layout of the Helsinki Tomography Challenge."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core._errors import InputError
from .._files import MOST_COMPRESSION, check_claim
from .._lazy import LazyArray, lazy, open_hdf5
from .._measurements import Scan
from ..tables._kinds import in_radians

_PROJECTION, _FLAT, _DARK = 0, 1, 2
_MILLIMETRES = {
    "m": 1e3,
    "cm": 10.0,
    "mm": 1.0,
    "um": 1e-3,
    "µm": 1e-3,
    "micron": 1e-3,
    "microns": 1e-3,
    "nm": 1e-6,
}


def scan_in_hdf5(path: Path, file: Any, angle_unit: str) -> Scan | None:
    """Return the scan of an open DXchange or NXtomo file, or None if it is neither."""
    if "exchange/data" in file:
        return _dxchange(path, file["exchange"], angle_unit)
    entries = [
        entry
        for entry in file.values()
        if hasattr(entry, "values") and "instrument/detector/image_key" in entry
    ]
    return _nxtomo(path, entries[0], angle_unit, len(entries)) if entries else None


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
    def frames(name: str) -> LazyArray:
        array = _lazy_dataset(path, group[name])
        names = _text(group[name].attrs.get("axes", "")).lower().replace(",", ":").split(":")
        order = [
            next((i for i, axis in enumerate(names) if axis.strip().startswith(key)), -1)
            for key in ("theta", "y", "x")
        ]
        if array.ndim != 3 or sorted(order) != [0, 1, 2]:
            return array
        return replace(
            array,
            axes=tuple(order),
            shape=tuple(array.shape[i] for i in order),
            chunks=tuple(array.chunks[i] for i in order),
        )

    projections = frames("data")
    notes: list[str] = []
    flat, dark = (
        _mean_frame(frames(name), projections.ndim) if name in group else None
        for name in ("data_white", "data_dark")
    )
    if "theta" in group:
        angles = _angles(group["theta"], angle_unit, notes)
    else:
        angles = np.linspace(0, np.pi, len(projections))
        notes.append(
            "The file has no angles, so they were taken as 0 to 180 degrees with both ends; angles overrides this."
        )
    return Scan(projections.loaded_if_small(), angles, flat, dark, notes=tuple(notes))


def _nxtomo(path: Path, entry: Any, angle_unit: str, entries: int) -> Scan:
    detector = entry["instrument/detector"]
    data, key = _lazy_dataset(path, detector["data"]), detector["image_key"][()].ravel()
    notes = [f"The file has {entries} scans; the first, {entry.name!r}, was opened."] if entries > 1 else []
    if key.size != len(data) or not np.any(key == _PROJECTION):
        raise InputError(
            f"The image_key of {path.name} does not mark projections among its {len(data)} frames; export it again."
        )

    def frames(kind: int) -> LazyArray:
        chosen = np.flatnonzero(key == kind)
        return replace(data, frames=chosen, shape=(chosen.size, *data.shape[1:]))

    flat, dark = (
        _mean_frame(frames(kind), data.ndim) if np.any(key == kind) else None for kind in (_FLAT, _DARK)
    )
    angles = (
        _angles(entry["sample/rotation_angle"], angle_unit, notes)
        if "sample/rotation_angle" in entry
        else None
    )
    if angles is not None and angles.size == key.size:
        angles = angles[key == _PROJECTION]
    preparation: dict[str, float] = {}
    unit = ""
    if (size := detector.get("x_pixel_size")) is not None and _text(
        size.attrs.get("units", "")
    ) in _MILLIMETRES:
        pitch = float(np.ravel(size[()])[0]) * _MILLIMETRES[_text(size.attrs["units"])]
        preparation, unit = ({"pitch": float(f"{pitch:.7g}")}, "mm") if pitch > 0 else ({}, "")
    return Scan(
        frames(_PROJECTION).loaded_if_small(), angles, flat, dark, preparation, unit=unit, notes=tuple(notes)
    )


def _lazy_dataset(path: Path, dataset: Any) -> LazyArray:
    lies_here = not dataset.is_virtual and Path(dataset.file.filename) == path
    check_claim(path, dataset.shape, dataset.dtype, MOST_COMPRESSION if lies_here else np.inf)
    if dataset.ndim not in (2, 3) or dataset.size == 0:
        raise InputError(
            f"{dataset.name} in {path.name} has shape {dataset.shape}; give a sinogram or a stack of projections."
        )
    return lazy(open_hdf5, Path(dataset.file.filename), dataset.name, dataset)


def _mean_frame(frames: LazyArray, ndim: int) -> np.ndarray:
    if frames.ndim < ndim:
        return frames[()]
    total = np.zeros(frames.shape[1:])
    for i in range(len(frames)):
        total += frames[i]
    return (total / len(frames)).astype(np.float32)


def _angles(dataset: Any, override: str, notes: list[str]) -> np.ndarray:
    check_claim(Path(dataset.file.filename), dataset.shape, dataset.dtype, MOST_COMPRESSION)
    return in_radians(
        dataset[()].astype(float).ravel(), _text(dataset.attrs.get("units", "")), override, notes
    )


def _text(value: Any) -> str:
    parts = np.ravel(value).tolist()
    return ":".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)
