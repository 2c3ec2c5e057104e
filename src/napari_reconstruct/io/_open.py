"""Opening a file of measurements, whatever its format."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..algorithms.core._errors import InputError
from ._arrays import read_matlab, read_npy, read_npz
from ._files import ending, reading, stem
from ._images import IMAGE_ENDINGS, read_image
from ._measurements import Measurements, Scan
from ._saved_measurements import SAVED_ENDING, saved_in
from .kspace._arrays import kspace_in
from .kspace._bart import read_bart
from .kspace._ismrmrd import kspace_in_ismrmrd
from .scans._layouts import scan_in_hdf5, scan_in_matlab
from .tables._kinds import holds_lines, points_in, rays_in, read_angles
from .tables._table import TABLE_ENDINGS, read_table

AngleUnit = Literal["auto", "degrees", "radians"]

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".nx", ".nxs", ".mrd")
MEASUREMENT_ENDINGS = (
    *TABLE_ENDINGS,
    *HDF5_ENDINGS,
    ".mat",
    ".cfl",
    ".hdr",
    ".npz",
    SAVED_ENDING,
    *IMAGE_ENDINGS,
)


def open_measurements(
    path: Path,
    *,
    angle_unit: AngleUnit = "auto",
    value: str | None = None,
    values_file: Path | None = None,
    samples: str | None = None,
    trajectory: str | None = None,
    weights: str | None = None,
) -> Measurements:
    """Return what the file holds. The keywords settle what it leaves open.

    `value` names a table's column, or a frame of `values_file`. `samples` and `weights` name arrays of the
    file, and `trajectory` an array or a file of its own.
    """
    kind = ending(path)
    beside = (
        next((p for p in (Path(trajectory), Path(f"{trajectory}.cfl")) if p.is_file()), None)
        if trajectory
        else None
    )
    if kind in TABLE_ENDINGS:
        table = read_table(path)
        return (
            rays_in(table, value, angle_unit, values_file)
            if holds_lines(table)
            or not any(map(table.find, ("y", "row", "axis 1", "lat", "latitude", "northing")))
            else points_in(table)
        )
    if kind in (".cfl", ".hdr") or (not kind and path.with_suffix(".cfl").exists()):
        return read_bart(path, beside or (path.with_name(trajectory) if trajectory else None))
    if kind in HDF5_ENDINGS:
        return _open_hdf5(path, angle_unit)
    if kind in IMAGE_ENDINGS and not trajectory:
        image = read_image(path)
        if image.channel_axis is not None or image.data.ndim not in (2, 3) or image.data.dtype.kind == "c":
            raise InputError(
                f"{path.name} is no grey sinogram or stack of projections; for k-space, name its trajectory file."
            )
        preparation = {"pitch": image.geometry.spacing[-1]} if image.geometry.unit else {}
        return Scan(image.data, preparation=preparation, unit=image.geometry.unit)

    arrays = _named_arrays(path)
    if found := saved_in(path, arrays) or scan_in_matlab(arrays):
        return found
    if beside:
        theirs = _named_arrays(beside)
        arrays |= {f"{stem(beside)}.{name}": array for name, array in theirs.items()}
        trajectory = f"{stem(beside)}.{next(iter(theirs))}" if len(theirs) == 1 else None
    picked = {"samples": samples, "trajectory": trajectory, "weights": weights}
    return kspace_in(path.name, arrays, "F" if kind == ".mat" else "C", picked)


def with_angles(scan: Scan, angles: str, endpoint: bool, angle_unit: AngleUnit = "auto") -> Scan:
    """Return the scan with the angles of a file, or of ``START:STOP`` in degrees. Empty text keeps its own."""
    if not angles.strip():
        if scan.angles is None:
            raise InputError(
                "The scan has no angles; give them in degrees as START:STOP, such as 0:180, or as a file."
            )
        return scan
    notes = [note for note in scan.notes if "angles" not in note]
    if Path(angles).is_file() or ":" not in angles[1:]:
        radians, said = read_angles(Path(angles), angle_unit)
        return replace(scan, angles=radians, notes=(*notes, *said))
    try:
        start, stop = map(float, angles.split(":"))
    except ValueError:
        raise InputError(
            f"The angles are {angles!r}; give them in degrees as START:STOP, such as 0:180, or as a file."
        ) from None
    if 0 < abs(stop - start) < 7:
        notes.append(
            f"The angles span only {abs(stop - start):g} degrees; if they are radians, give degrees instead."
        )
    return replace(
        scan,
        angles=np.radians(np.linspace(start, stop, len(scan.projections), endpoint=endpoint)),
        notes=tuple(notes),
    )


def _open_hdf5(path: Path, angle_unit: str) -> Measurements:
    import h5py

    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        if found := scan_in_hdf5(path, file, angle_unit) or kspace_in_ismrmrd(path, file):
            return found
    raise InputError(f"{path.name} is no DXchange, NXtomo or ISMRMRD file; export it as one, or as TIFF.")


def _named_arrays(path: Path) -> dict[str, np.ndarray]:
    if ending(path) == ".npy":
        return {"array": np.asarray(read_npy(path))}
    if ending(path) == ".mat":
        return read_matlab(path)
    if ending(path) in (".npz", SAVED_ENDING):
        return read_npz(path)
    raise InputError(
        f"{path.name} has an ending that is not known here; give one of {' '.join(MEASUREMENT_ENDINGS)}."
    )
