"""Opening a file of measurements, or a file of any kind, whatever its format."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.core import InputError
from ._arrays import HDF5_ENDINGS
from ._files import MissingPartError, file_ending, translate_read_errors
from ._formats import (
    ALL_ENDINGS,
    FORMATS,
    find_scan_headers,
    has_kspace_picks,
    read_hdf5_scan,
    read_named_kspace,
)
from ._image import NamedImage
from ._images import PathLike, folder_listing, is_folder, open_scenes, read_image
from ._lazy import is_large, load_if_small
from ._measurements import KSpace, Measurements, Picks, Rays, Scan, Scattered
from .images._formats import format_of
from .images._mrc import read_mrc
from .infer._table_columns import extract_points
from .kspace._hdf5 import read_kspace_in_hdf5
from .scans._angles import drop_angle_notes, with_angles
from .scans._from_images import is_folder_of_scan, read_scan_folder, scan_from_image
from .scans._tilt_series import is_tilt_series, read_tilt_series
from .tables._table import read_table

M = TypeVar("M", bound=Measurements)

_NAMED_ARRAY_ENDINGS = (*HDF5_ENDINGS, ".mat", ".npz")


def read_scan(
    path: PathLike,
    *,
    angles: PathLike | ArrayLike | None = None,
    endpoint: bool = False,
    angle_unit: str = "auto",
    projections: str | None = None,
    flat: str | None = None,
    dark: str | None = None,
    keys: str | None = None,
) -> Scan:
    """Read a CT scan for `prepare_scan`.

    Parameters
    ----------
    path : str or path
        A Nikon .xtekct, a SkyScan .log, a Zeiss .txrm, an MRC tilt series, an HDF5, MATLAB or .recon file, an
        image with a row for each view, or a folder of projections with their header, or flats, darks and angles.
    angles : str, path or array_like, optional
        In the place of the file's: ``"START:STOP"`` in degrees, a file, the name of an array in `path`, or an
        array of radians.
    endpoint : bool
        Whether the last view lies at STOP.
    angle_unit : {"auto", "degrees", "radians"}
        The unit of angles in a file, whatever it states.
    projections, flat, dark, keys : str, optional
        Names of arrays in an HDF5 or MATLAB file, where several fit. The keys are NXtomo's: 0 for a projection,
        1 for a flat and 2 for a dark field. The last three may be ``"none"``.

    Returns
    -------
    Scan
        The projections as the file has them, with its angles, fields and geometry.

    References
    ----------
    DXchange is [1]_, and NXtomo a definition of the NeXus standard. The vendors' conventions and their sources
    are under "Scanners' files" in docs/formats.md.

    .. [1] F. De Carlo and others, "Scientific data exchange: a schema for HDF5-based storage of raw and
       analyzed data", Journal of Synchrotron Radiation 21(6), 2014. :doi:`10.1107/S160057751401604X`

    Examples
    --------
    >>> np.save("sinogram.npy", np.ones((90, 64)))
    >>> scan = read_scan("sinogram.npy", angles="0:180")
    >>> scan.projections.shape, np.degrees(scan.angles[:3]).round().tolist()
    ((90, 64), [0.0, 2.0, 4.0])
    """
    is_text = isinstance(angles, str) or hasattr(angles, "__fspath__")
    stand_in = None if angles is None else ":"  # for an array: any range sets the file's angles aside
    picks = {
        "angle_unit": angle_unit,
        "angles": str(angles) if is_text else stand_in,
        "projections": projections,
        "flat": flat,
        "dark": dark,
        "keys": keys,
    }
    scan = _require_kind(Scan, open_measurements(Path(path), **picks), path, "sinogram or projections")
    if angles is None:
        return scan
    if is_text:
        return with_angles(scan, str(angles), endpoint, angle_unit)
    return replace(scan, angles=np.array(angles, float), notes=tuple(drop_angle_notes(scan)))


def read_rays(
    path: PathLike, *, value: str | None = None, values_file: PathLike | None = None, angle_unit: str = "auto"
) -> Rays:
    """Read a table of lines, or a .recon file of them, for `reconstruct_ct`.

    Parameters
    ----------
    path : str or path
        A table has the columns offset, angle and value; or x0, y0, x1, y1 and value.
    value : str, optional
        The name of the column of values, or the number of a frame of `values_file`.
    values_file : str or path, optional
        A table or .npy file with a value for each line, and perhaps many frames, where `path` has no values.
    angle_unit : {"auto", "degrees", "radians"}
        The unit of the table's angles.

    Returns
    -------
    Rays
        The values and their lines.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> np.savetxt("rays.txt", [[-1, 0, 5], [2, 90, 7]], header="offset angle value", comments="")
    >>> rays = read_rays("rays.txt", angle_unit="degrees")
    >>> rays.values, rays.lines.angle.round(2)
    (array([5., 7.]), array([0.  , 1.57]))
    """
    picks: dict[str, Any] = {
        "value": value,
        "values_file": values_file and Path(values_file),
        "angle_unit": angle_unit,
    }
    return _require_kind(Rays, open_measurements(Path(path), **picks), path, "list of lines")


def read_kspace(
    path: PathLike,
    *,
    trajectory: PathLike | None = None,
    samples: str | None = None,
    weights: str | None = None,
    layout: str | None = None,
    sensitivities: PathLike | None = None,
    noise: PathLike | None = None,
) -> KSpace:
    """Read k-space for `reconstruct_mri`.

    Parameters
    ----------
    path : str or path
        A BART, ISMRMRD, Siemens twix, fastMRI, MATLAB, NumPy, HDF5 or .recon file.
    trajectory, sensitivities, noise : str or path, optional
        The name of an array in `path` where several fit, a file of its own, or ``"none"``.
    samples, weights : str, optional
        Names of arrays in `path`. `weights` may be ``"none"``.
    layout : str, optional
        The axes of the samples, in the order of MATLAB's ``size`` or NumPy's ``shape``: words such as
        ``"frame,coil,sample"`` from frame, time, echo, slice, coil, sample, x, y and z, or letters such as
        ``"TCYX"``. One ``sample`` may stand for several adjacent axes, and axes of size 1 need no name.

    Returns
    -------
    KSpace
        The samples, with whatever else the file gives for `reconstruct_mri`.

    References
    ----------
    ISMRMRD is [1]_. All formats are described under "k-space in arrays" and "k-space from scanners" in
    docs/formats.md.

    .. [1] S. J. Inati and others, "ISMRM Raw data format: A proposed standard for MRI raw datasets",
       Magnetic Resonance in Medicine 77(1), 2017. :doi:`10.1002/mrm.26089`

    Examples
    --------
    >>> k = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))
    >>> np.savez("scan.npz", samples=np.exp(-40 * (k**2).sum(axis=1)) + 0j, trajectory=k)
    >>> kspace = read_kspace("scan.npz")
    >>> kspace.samples.shape, kspace.trajectory.shape
    ((1, 200), (200, 2))
    """
    files = {"trajectory": trajectory, "sensitivities": sensitivities, "noise": noise}
    picks = {role: str(file) for role, file in files.items() if file}
    return open_kspace(Path(path), samples=samples, weights=weights, layout=layout, **picks)


def read_points(path: PathLike) -> Scattered:
    """Read a table of points for `grid_points`.

    Parameters
    ----------
    path : str or path
        Text or .xlsx, with coordinates such as x, y and perhaps z; row and column; or lat and lon.

    Returns
    -------
    Scattered
        Every column of numbers but the coordinates is a feature.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> np.savetxt("rain.txt", [[0, 5, 12], [3, 1, 20]], header="x y rain", comments="")
    >>> table = read_points("rain.txt")
    >>> table.features["rain"]
    array([12., 20.])
    """
    return extract_points(read_table(Path(path)))


def open_kspace(path: Path, **keywords: Any) -> KSpace:
    """Return the file's k-space, even if its arrays could be an image too. The keywords are those of `Picks`."""
    picks = Picks(**keywords)
    path = _add_bart_ending(path)
    entry = None if is_folder(path) else format_of(path, FORMATS)
    if entry and file_ending(path) in HDF5_ENDINGS and entry.read_images:
        with translate_read_errors(path, entry.name):
            return read_kspace_in_hdf5(path, picks)
    if entry and file_ending(path) in (".mat", ".npy", ".npz"):
        with translate_read_errors(path, entry.name):
            return _require_kind(KSpace, read_named_kspace(path, picks), path, "k-space")
    if entry and entry.read_images:
        with translate_read_errors(path, entry.name):
            raise InputError(
                f"{path.name} is {entry.name}, and no k-space; give a BART, ISMRMRD, MATLAB, NumPy or HDF5 file."
            )
    return _require_kind(KSpace, open_measurements(path, **keywords), path, "k-space")


def open_measurements(path: Path, **keywords: Any) -> Measurements:
    """Return the file's measurements. An image is taken as a CT scan. The keywords are those of `Picks`."""
    picks = Picks(**keywords)
    path = _add_bart_ending(path)
    if picks.names_parts_of_scan and path.exists() and file_ending(path) not in _NAMED_ARRAY_ENDINGS:
        raise InputError(
            f"{path.name} has no named arrays; leave out the names of projections, fields and keys."
        )
    if is_folder(path):
        if not (headers := find_scan_headers(path, or_bare=True)):
            return read_scan_folder(path, picks.angle_unit)
        if len(headers) > 1:
            names = ", ".join(header.name for header in headers)
            raise InputError(f"{path} holds several scans, or parts of one; open one of {names}.")
        path = headers[0]
    entry = format_of(path, FORMATS)
    if entry is not None and entry.read_measurements is read_kspace_in_hdf5 and picks.names_parts_of_scan:
        with translate_read_errors(path, entry.name):
            return read_hdf5_scan(path, picks)
    if entry is not None and entry.read_measurements:
        with translate_read_errors(path, entry.name):
            return entry.read_measurements(path, picks)
    if entry is None:
        with translate_read_errors(path, "measurements"):
            raise InputError(
                f"{path.name} has an ending that is not known here; give one of {' '.join(ALL_ENDINGS)}."
            )
    if has_kspace_picks(picks):
        return open_kspace(path, **keywords)
    if file_ending(path) in HDF5_ENDINGS and entry.matches_content(path):
        with translate_read_errors(path, entry.name):
            return read_hdf5_scan(path, picks)
    if entry.read_images is read_mrc:
        return read_tilt_series(path, picks.angle_unit)
    return scan_from_image(read_image(path), path.name)


def is_array_name(path: Path, text: str) -> bool:
    """Tell whether what the user typed for a part of the scan in `path` is an array's name, and not a file's."""
    return (
        file_ending(path) in _NAMED_ARRAY_ENDINGS
        and not Path(text).exists()
        and file_ending(Path(text)) not in ALL_ENDINGS
    )


def open_any(path: Path, **keywords: Any) -> Measurements | list[NamedImage]:
    """Return the file's measurements if it is recognised as such, and otherwise its images."""
    if is_folder(path):
        is_scan = find_scan_headers(path) or is_folder_of_scan(path)
        return open_measurements(path, **keywords) if is_scan else open_images(path)
    entry = format_of(path, FORMATS)
    is_named = any(keywords.get(name) for name in ("projections", "angles")) or has_kspace_picks(
        Picks(**keywords)
    )
    if entry is None or entry.read_measurements or is_named:
        return open_measurements(path, **keywords)
    if entry.read_images is read_mrc and entry.matches_content(path) and is_tilt_series(path):
        return open_measurements(path, **keywords)
    return open_images(path)


def open_images(path: Path) -> list[NamedImage]:
    """Return all scenes, loaded if they are small together."""
    scenes = open_scenes(path)
    if is_folder(path) or is_large(sum(scene.data.nbytes for scene in scenes)):
        return scenes
    return [replace(scene, data=load_if_small(scene.data)) for scene in scenes]


def is_for_viewer(path: Path) -> bool:
    """Tell by its content whether a dropped file or folder is one that we can make sense of."""
    if is_folder(path):
        return is_series(path)
    return any(
        e.is_dropped and (e.has_ending(path) or e.is_certain) and e.matches_content(path) for e in FORMATS
    )


def is_series(folder: Path) -> bool:
    """Tell whether a folder holds a scan, or one series of numbered images, even one with a gap."""
    try:
        return bool(find_scan_headers(folder)) or len(folder_listing(folder).images) > 1
    except (OSError, InputError) as error:
        return isinstance(error, MissingPartError)


def _add_bart_ending(path: Path) -> Path:
    """Add .cfl to a path without an ending if that file exists, since BART names its pairs of files so."""
    return path.with_suffix(".cfl") if not file_ending(path) and path.with_suffix(".cfl").exists() else path


def _require_kind(kind: type[M], found: Measurements, path: PathLike, what: str) -> M:
    if not isinstance(found, kind):
        raise InputError(f"{Path(path).name} holds no {what}; choose another file, or another reader.")
    return found
