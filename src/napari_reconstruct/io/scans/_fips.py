"""The MATLAB layout of the Finnish Inverse Problems Society and the Helsinki Tomography Challenge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes
from .._files import make_ambiguity_error
from .._lazy import load_if_small, transpose_lazily
from .._measurements import Scan
from ..infer._angle_unit import convert_to_radians

_OPTIONS = {
    "pixelSize": "pitch",
    "pixelSizePost": "pitch",  # after binning, so it holds where both are given
    "distanceSourceOrigin": "source_to_axis",
    "distanceSourceDetector": "source_to_detector",
}


def read_fips_scan(
    source: str, arrays: Mapping[str, Any], picked: str | None, angle_unit: str
) -> Scan | None:
    """Return the scan of a struct with `sinogram` and `parameters`, or None if there is none."""

    def collect_fields(name: str) -> dict[str, Any]:
        struct = name.rpartition(".")[0]
        return {other.rpartition(".")[2]: arrays[other] for other in arrays if other.startswith(struct)}

    names = [
        name
        for name in arrays
        if name.rpartition(".")[2].startswith("sinogram")
        and arrays[name].size > 1
        and picked in (None, name, name.rpartition(".")[2])
        and collect_fields(name).keys() & _OPTIONS
    ]
    if not names:
        return None
    if len(names) > 1:
        raise make_ambiguity_error(source, ", ".join(names), "projections")
    fields = collect_fields(names[0])
    geometry: dict[str, Any] = {
        option: float(fields[name].item()) for name, option in _OPTIONS.items() if name in fields
    }
    angles = fields["angles"].astype(float).ravel() if "angles" in fields else None
    return Scan(
        _move_views_first(arrays[names[0]], angles, f"{names[0]} in {source}"),
        None if angles is None else convert_to_radians(angles, "degrees", angle_unit, Notes()),
        preparation=geometry | {"signal": "attenuation"},
        unit=str(np.squeeze(fields.get("distanceUnit", "mm"))),
    )


def _move_views_first(sinogram: Any, angles: np.ndarray | None, name: str) -> Any:
    """Return (views, [rows,] columns). A stack is stored as (columns, views, rows), and a sinogram in either order."""
    if sinogram.ndim == 3 and 1 not in sinogram.shape:
        if angles is not None and sinogram.shape[1] != len(angles):
            raise InputError(
                f"{name} has shape {sinogram.shape} for {len(angles):,} angles; store it as (columns, views, rows)."
            )
        return load_if_small(transpose_lazily(sinogram, (1, 2, 0)))
    sinogram = np.squeeze(sinogram)
    is_transposed = angles is not None and len(sinogram) != len(angles) == sinogram.shape[-1]
    return sinogram.T if is_transposed else sinogram
