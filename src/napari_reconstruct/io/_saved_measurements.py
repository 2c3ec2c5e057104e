"""The .recon format for rays, scans and k-space: a NumPy archive of their arrays, with a JSON record of the rest."""

import dataclasses
import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from ..algorithms.core import Diagnostic, Severity, keywords_of, to_json_types
from ..algorithms.ct import Lines, prepare_scan, reconstruct_ct
from ..algorithms.mri import reconstruct_mri
from ._files import (
    check_entries,
    check_format,
    has_type,
    make_damage_error,
    notes_from_record,
    notes_to_record,
    translate_read_errors,
)
from ._measurements import KSpace, Measurements, Rays, Scan
from ._writing import write_atomically

SAVED_ENDING = ".recon"
SAVED_FORMAT = 3

_RECORD = "napari_reconstruct"
_KINDS: dict[str, type[Measurements]] = {"rays": Rays, "scan": Scan, "kspace": KSpace}
_SINCE_FORMAT_2 = ("sensitivities", "noise", "frame_axes", "slice_step", "in_patient")
_REMEDY = "copy the file again, or save the measurements anew"


def save_measurements(path: Path, measurements: Measurements, overwrite: bool) -> None:
    """Write a .recon file, in the oldest version of the format that can hold these measurements."""
    fields = {field.name: getattr(measurements, field.name) for field in dataclasses.fields(measurements)}
    fields.pop("_is_mirrored", None)
    fields.pop("_recipe", None)
    if lines := fields.pop("lines", None):
        fields |= {"offset": lines.offset, "angle": lines.angle}
    version = 1  # earlier releases can open what needs nothing newer
    if isinstance(measurements, KSpace):
        unused = [name for name in _SINCE_FORMAT_2 if fields[name] is None or not np.size(fields[name])]
        fields = {name: value for name, value in fields.items() if name not in unused}
        if measurements.trajectory is None or len(unused) < len(_SINCE_FORMAT_2):
            version = 2
    if measurements.notes:
        fields["notes"] = notes_to_record(measurements.notes)
        version = 3
    arrays: dict[str, Any] = {
        name: np.asarray(value)
        for name, value in fields.items()
        if hasattr(value, "dtype") and not np.isscalar(value)
    }
    kind = next(name for name, kind in _KINDS.items() if isinstance(measurements, kind))
    record = {
        "format": version,
        "kind": kind,
        **{name: fields[name] for name in fields if name not in arrays},
    }
    arrays[_RECORD] = json.dumps(to_json_types(record))
    with write_atomically(path, overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def load_saved_measurements(path: Path, arrays: dict[str, np.ndarray]) -> Measurements | None:
    """Return the measurements of an archive that `save_measurements` wrote, or None for any other."""
    if _RECORD not in arrays:
        return None
    with translate_read_errors(path, "saved measurements"):
        fields: dict[str, Any] = dict(arrays)
        fields |= json.loads(str(fields.pop(_RECORD)))
        if not has_type(version := fields.pop("format", None), int):
            raise make_damage_error("format", path.name, _REMEDY)
        check_format(path.name, version, SAVED_FORMAT)
        if not isinstance(name := fields.pop("kind", None), str) or name not in _KINDS:
            raise make_damage_error("kind", path.name, _REMEDY)
        kind: Any = _KINDS[name]
        if "offset" in fields:
            fields["lines"] = Lines(fields.pop("offset"), fields.pop("angle"))
        if version < 3:
            fields["notes"] = _migrate_notes(fields.get("notes", []), fields.pop("cautions", []), path.name)
        else:
            fields["notes"] = notes_from_record(fields.get("notes", []), path.name, _REMEDY)
        _check_types(fields, kind, path.name)
        measurements = kind(
            **{name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
        )
        for name, fits in _check_shapes(measurements).items():
            if not fits:
                raise make_damage_error(name, path.name, _REMEDY)
        return measurements


def _migrate_notes(notes: Any, cautions: Any, owner: str) -> list[Diagnostic]:
    """Migrate the notes of formats 1 and 2, which are bare sentences. `cautions` numbers the warnings among them."""
    check_entries(
        {"notes": notes, "cautions": cautions}, {"notes": list[str], "cautions": list[int]}, owner, _REMEDY
    )
    coded = []
    for number, text in enumerate(notes):
        source = re.fullmatch(r"The angles are those of (.*)\.", text)
        code = "angles-source" if source else "angles-stored" if "angles" in text else "stored"
        severity: Severity = "warning" if number in cautions else "note"
        coded.append(Diagnostic(text, code, severity, subject=source[1] if source else ""))
    return coded


def _check_types(fields: dict[str, Any], kind: type[Measurements], owner: str) -> None:
    """Check each entry's type. Ranges are left to the run, since a user may override what a scanner's file stated."""
    hints = get_type_hints(kind)
    if kind is Scan:
        hints["projections"] = np.ndarray  # lazy ones were loaded to be saved
    check_entries(fields, hints, owner, _REMEDY)
    reconstruct = reconstruct_mri if kind is KSpace else reconstruct_ct
    check_entries(fields.get("options", {}), _option_types(reconstruct), owner, _REMEDY)
    check_entries(fields.get("preparation", {}), _option_types(prepare_scan), owner, _REMEDY)


def _option_types(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: parameters[name].annotation.__origin__ for name in keywords_of(function)}


def _check_shapes(measurements: Measurements) -> dict[str, bool]:
    """Tell for each entry whether it has the shape that layers and jobs rely on before any function checks it."""
    fits = {
        "truth": measurements.truth is None or (measurements.truth.ndim > 1 and measurements.truth.size > 0)
    }
    if isinstance(measurements, Scan):
        fits["projections"] = measurements.projections.ndim in (2, 3) and measurements.projections.size > 0
    if isinstance(measurements, Rays):
        fits["values"] = (
            measurements.values.ndim in (1, 2) and measurements.values.shape[-1:] == measurements.lines.shape
        )
        fits["values"] &= measurements.values.size > 0
    if isinstance(measurements, KSpace):
        fits |= _check_kspace_shapes(measurements)
    return fits


def _check_kspace_shapes(kspace: KSpace) -> dict[str, bool]:
    samples = kspace.samples
    trajectory = kspace.trajectory
    shape = kspace.options.get("shape")
    if samples.ndim < 2 or not samples.size:
        return {"samples": False}
    if trajectory is None:
        if not isinstance(shape, list) or not 0 < len(shape) < samples.ndim:
            return {"shape": False}
        ndim = len(shape)
    else:
        valid_shapes = samples.shape[-1:], (*kspace.stack_shape, samples.shape[-1])
        if trajectory.shape[:-1] not in valid_shapes or trajectory.shape[-1] < 2:
            return {"trajectory": False}
        ndim = trajectory.shape[-1]
    in_patient = kspace.in_patient
    return {
        "shape": shape is None or np.shape(shape) in ((), (ndim,)),
        "overscan": np.size(kspace.options.get("overscan", 1)) in (1, ndim),
        "field_of_view": kspace.field_of_view is None or len(kspace.field_of_view) == ndim,
        "frame_axes": len(kspace.frame_axes) in (0, len(kspace.stack_shape)),
        "in_patient": in_patient is None or (in_patient.shape == (4, 3) and in_patient.dtype.kind in "iuf"),
    }
