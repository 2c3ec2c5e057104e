"""The MATLAB layout of the Finnish Inverse Problems Society and the Helsinki Tomography Challenge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algorithms.core import InputError
from .._angle_units import in_radians
from .._lazy import loaded_if_small, rearranged
from .._measurements import Scan

_OPTIONS = {
    "pixelSize": "pitch",
    "pixelSizePost": "pitch",  # after binning, so it holds where both are given
    "distanceSourceOrigin": "source_to_axis",
    "distanceSourceDetector": "source_to_detector",
}


def fips_scan(source: str, arrays: Mapping[str, Any], picked: str | None, angle_unit: str) -> Scan | None:
    """Return the scan of a struct with `sinogram` and `parameters`, or None if there is none."""

    def beside(name: str) -> dict[str, Any]:
        struct = name.rpartition(".")[0]
        return {other.rpartition(".")[2]: arrays[other] for other in arrays if other.startswith(struct)}

    names = [
        name
        for name in arrays
        if name.rpartition(".")[2].startswith("sinogram")
        and arrays[name].size > 1
        and picked in (None, name, name.rpartition(".")[2])
        and beside(name).keys() & _OPTIONS
    ]
    if not names:
        return None
    if len(names) > 1:
        raise InputError(
            f"In {source}, any of {', '.join(names)} could be the projections; name one as projections."
        )
    known, sinogram = beside(names[0]), arrays[names[0]]
    geometry: dict[str, Any] = {
        option: float(known[name].item()) for name, option in _OPTIONS.items() if name in known
    }
    angles = known["angles"].astype(float).ravel() if "angles" in known else None
    if sinogram.ndim == 3 and 1 not in sinogram.shape:
        if angles is not None and sinogram.shape[1] != len(angles):
            raise InputError(
                f"{names[0]} in {source} has shape {sinogram.shape} for {len(angles):,} angles; "
                "store it as (cells, views, rows)."
            )
        sinogram = loaded_if_small(rearranged(sinogram, (1, 2, 0)))
    else:
        sinogram = np.squeeze(sinogram)
        sinogram = (
            sinogram.T
            if angles is not None and len(sinogram) != len(angles) == sinogram.shape[-1]
            else sinogram
        )
    return Scan(
        sinogram,
        None if angles is None else in_radians(angles, "degrees", angle_unit, []),
        preparation=geometry | {"signal": "attenuation"},
        unit=str(np.squeeze(known.get("distanceUnit", "mm"))),
    )
