"""DXchange, and what it shares with other scans in HDF5 files."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note
from .._hdf5 import lazy_dataset, lists, member, text_of, unit_of
from .._lazy import FileArray, loaded_if_small, rearranged
from .._measurements import Scan
from .._scan_frames import mean_frame
from ..infer._angle_unit import in_radians


def dxchange(path: Path, group: Any, angle_unit: str) -> Scan:
    def frames(name: str) -> Any:
        dataset = member(group, name)
        array = frames_in(path, dataset)
        names = text_of(dataset.attrs.get("axes", "")).lower().replace(",", ":").split(":")
        order = [
            next((i for i, axis in enumerate(names) if axis.strip().startswith(key)), -1)
            for key in ("theta", "y", "x")
        ]
        return rearranged(array, tuple(order)) if array.ndim == 3 and sorted(order) == [0, 1, 2] else array

    projections = frames("data")
    notes: list[Diagnostic] = []
    flat, dark = (
        mean_frame([frames(name)], projections.ndim - 1) if lists(group, name) else None
        for name in ("data_white", "data_dark")
    )
    if (theta := member(group, "theta")) is not None:
        angles = angles_in(theta, angle_unit, notes)
    else:
        angles = np.linspace(0, np.pi, len(projections))
        notes.append(
            make_note(
                "angles-assumed",
                "The file has no angles, so they were taken as 0 to 180 degrees with both ends; angles overrides this.",
            )
        )
    return Scan(loaded_if_small(projections), angles, flat, dark, notes=tuple(notes))


def frames_in(path: Path, dataset: Any) -> FileArray:
    if dataset is None:
        raise InputError(f"{path.name} has no frames where its format keeps them; export it again.")
    if dataset.ndim not in (2, 3) or dataset.size == 0:
        raise InputError(
            f"{dataset.name} in {path.name} has shape {dataset.shape}; give a sinogram or a stack of projections."
        )
    return lazy_dataset(dataset)


def angles_in(dataset: Any, override: str, notes: list[Diagnostic]) -> np.ndarray:
    angles = lazy_dataset(dataset)[()].astype(float).ravel()
    return in_radians(angles, unit_of(dataset), override, notes)
