"""Our own file for rays, scans and k-space: a NumPy archive of their arrays, and a JSON record of the rest."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import plain
from ..algorithms.ct import Lines
from ._files import check_format, reading
from ._measurements import KSpace, Measurements, Rays, Scan
from ._writing import written_whole

SAVED_ENDING = ".recon"
SAVED_FORMAT = 1

_RECORD = "napari_reconstruct"
_KINDS: dict[str, type[Measurements]] = {"rays": Rays, "scan": Scan, "kspace": KSpace}


def save_measurements(path: Path, measurements: Measurements, overwrite: bool) -> None:
    fields = {field.name: getattr(measurements, field.name) for field in dataclasses.fields(measurements)}
    fields.pop("_is_mirrored", None)
    if lines := fields.pop("lines", None):
        fields |= {"offset": lines.offset, "angle": lines.angle}
    arrays: dict[str, Any] = {
        name: np.asarray(value) for name, value in fields.items() if hasattr(value, "dtype")
    }
    kind = next(name for name, kind in _KINDS.items() if isinstance(measurements, kind))
    record = {
        "format": SAVED_FORMAT,
        "kind": kind,
        **{name: fields[name] for name in fields if name not in arrays},
    }
    arrays[_RECORD] = json.dumps(plain(record))
    with written_whole(path, overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def saved_in(path: Path, arrays: dict[str, np.ndarray]) -> Measurements | None:
    """Return the measurements of an archive that `save_measurements` wrote, or None for any other."""
    if _RECORD not in arrays:
        return None
    with reading(path, "saved measurements"):
        fields: dict[str, Any] = dict(arrays)
        fields |= json.loads(str(fields.pop(_RECORD)))
        check_format(path.name, fields.pop("format"), SAVED_FORMAT)
        if "offset" in fields:
            fields["lines"] = Lines(fields.pop("offset"), fields.pop("angle"))
        kind: Any = _KINDS[fields.pop("kind")]
        return kind(
            **{name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
        )
