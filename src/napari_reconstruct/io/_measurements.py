"""Containers for measurements with their geometry, and splitting a scan into projections, flats and darks."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import Diagnostic, InputError
from ..algorithms.ct import Lines
from ._lazy import FrameSubset
from ._recipe import Recipe

_PROJECTION = 0
_FLAT = 1
_DARK = 2


@dataclass(frozen=True)
class Picks:
    """The user's choices where a file of measurements is ambiguous.

    `value` names a table's column, or a frame of `values_file`. `samples` and `weights` name arrays of the
    file; `trajectory`, `sensitivities` and `noise` an array or a file of its own; and `layout` the samples' axes.
    `projections`, `flat`, `dark` and `keys` name the arrays of a scan in an HDF5 or MATLAB file. `angles` may name
    an array too; a range or a file is left to `with_angles`.
    """

    angle_unit: str = "auto"
    value: str | None = None
    values_file: Path | None = None
    samples: str | None = None
    trajectory: str | None = None
    weights: str | None = None
    sensitivities: str | None = None
    noise: str | None = None
    layout: str | None = None
    projections: str | None = None
    angles: str | None = None
    flat: str | None = None
    dark: str | None = None
    keys: str | None = None

    @property
    def names_parts_of_scan(self) -> bool:
        return any((self.projections, self.flat, self.dark, self.keys))

    def __post_init__(self) -> None:
        if self.angle_unit not in ("auto", "degrees", "radians"):
            raise InputError(f"The angle unit is {self.angle_unit!r}; choose degrees or radians.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """The base class of all kinds of measurements.

    Attributes
    ----------
    options : dict
        The options of the reconstruction that the file states, such as its shape.
    unit : str
        The unit of length, or empty.
    notes : tuple of Diagnostic
        What the reader had to infer.
    truth : ndarray, optional
        The object, where the measurements are simulated.
    """

    options: dict[str, Any] = field(default_factory=dict)
    unit: str = ""
    notes: tuple[Diagnostic, ...] = ()
    truth: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Scan(Measurements):
    """A CT scan, as `read_scan` gives it and `prepare_scan` takes it.

    Attributes
    ----------
    projections : array_like
        A sinogram (views, columns), or projections (views, rows, columns). They may be lazy.
    angles : ndarray, optional
        The angle of each view, in radians.
    flat, dark : ndarray, optional
        What the detector reads with the open beam, and with none.
    preparation : dict
        The options of `prepare_scan` that the file states.
    unit : str
        The unit of length, or empty.
    notes : tuple of Diagnostic
        What the reader had to infer.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> from napari_reconstruct.io import read_scan
    >>> np.save("sinogram.npy", np.ones((90, 64)))
    >>> scan = read_scan("sinogram.npy", angles="0:180")
    >>> scan.angles.shape, scan.flat
    ((90,), None)
    """

    projections: Any
    angles: np.ndarray | None = None
    flat: np.ndarray | None = None
    dark: np.ndarray | None = None
    preparation: dict[str, Any] = field(default_factory=dict)
    _is_mirrored: bool = False  # whether the reader reversed the detector's columns
    _recipe: Recipe | None = None  # how the projections were made, if they are a result


@dataclass(frozen=True, eq=False)
class Rays(Measurements):
    """A list of lines with their values, as `read_rays` gives it and `reconstruct_ct` takes it.

    Attributes
    ----------
    values : ndarray
        Line integrals, of shape (lines,) or (frames, lines).
    lines : Lines
        Their geometry.
    unit : str
        The unit of length, or empty.
    notes : tuple of Diagnostic
        What the reader had to infer.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> from napari_reconstruct.io import read_rays
    >>> np.savetxt("rays.txt", [[-1, 0, 5], [2, 90, 7]], header="offset angle value", comments="")
    >>> rays = read_rays("rays.txt", angle_unit="degrees")
    >>> rays.lines
    <Lines of shape (2,)>
    """

    values: np.ndarray
    lines: Lines


@dataclass(frozen=True, eq=False)
class KSpace(Measurements):
    """Samples of k-space, as `reconstruct_mri` takes them.

    Attributes
    ----------
    samples : ndarray
        (frames..., coils, n) along a trajectory. Without one they are (frames..., coils, grid...) with k = 0 at
        ``size // 2`` and zeros where nothing was measured, and ``options["shape"]`` has an entry for each grid axis.
    trajectory : ndarray, optional
        (n, ndim), or (frames..., n, ndim) with one for each frame.
    weights : ndarray, optional
        The density compensation weight of each sample.
    field_of_view : tuple of float, optional
        The image's extent along each axis, in `unit`.
    sensitivities : ndarray, optional
        (coils, *shape), or (frames..., coils, *shape) with sizes of 1 where frames share them.
    noise : ndarray, optional
        (coils, m): a scan without signal.
    frame_axes : tuple of str
        For each leading axis "slice", "time", "echo", "other", or "frame" where that is unknown. It may be empty.
    slice_step : float, optional
        The distance between slices, in `unit`.
    in_patient : ndarray, optional
        (4, 3), towards the patient's left, back and head: the directions of the image's first two axes, that of the
        third or of the slices, and the position in `unit` of the pixel ``shape // 2`` of the first slice.
    options : dict
        The options of `reconstruct_mri` that the file states, such as `shape`.
    unit : str
        The unit of length, or empty.
    notes : tuple of Diagnostic
        What the reader had to infer.

    References
    ----------
    The signs and axes are defined under "Conventions" in docs/formats.md.

    Examples
    --------
    >>> from napari_reconstruct.io import read_kspace
    >>> k = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))
    >>> np.savez("scan.npz", samples=np.exp(-40 * (k**2).sum(axis=1)) + 0j, trajectory=k)
    >>> kspace = read_kspace("scan.npz")
    >>> kspace.samples.shape, kspace.noise
    ((1, 200), None)
    """

    samples: np.ndarray
    trajectory: np.ndarray | None
    weights: np.ndarray | None = None
    field_of_view: tuple[float, ...] | None = None
    sensitivities: np.ndarray | None = None
    noise: np.ndarray | None = None
    frame_axes: tuple[str, ...] = ()
    slice_step: float | None = None
    in_patient: np.ndarray | None = None

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The sizes of the axes before the coils."""
        return self.samples.shape[: -1 - (len(self.options["shape"]) if self.trajectory is None else 1)]


@dataclass(frozen=True, eq=False)
class Scattered(Measurements):
    """Points with named values, as `read_points` gives them and `grid_points` takes them.

    Attributes
    ----------
    points : ndarray
        (n, ndim), in the order of image axes: a table's x, y, z become (z, y, x).
    features : dict of str to ndarray
        A value for each point, by the name of its column.
    coordinates : tuple of str
        The names of the columns of `points` in lower case, where a table gave them.
    geographic : bool
        Whether the points are latitude and longitude in degrees.
    unit : str
        The unit of length, or empty.
    notes : tuple of Diagnostic
        What the reader had to infer.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> from napari_reconstruct.io import read_points
    >>> np.savetxt("rain.txt", [[0, 5, 12], [3, 1, 20]], header="x y rain", comments="")
    >>> table = read_points("rain.txt")
    >>> table.coordinates, table.points[0].tolist(), table.geographic
    (('y', 'x'), [5.0, 0.0], False)
    """

    points: np.ndarray
    features: dict[str, np.ndarray]
    coordinates: tuple[str, ...] = ()

    @property
    def geographic(self) -> bool:
        """Whether the points are latitude and longitude in degrees, as `grid_points` takes them."""
        from ..algorithms.scattered import are_degrees

        return self.coordinates[:1] in (("lat",), ("latitude",)) and are_degrees(self.points)


def mean_frame(arrays: Iterable[Any], ndim: int) -> np.ndarray:
    """Return the mean of the frames of `ndim` axes in some arrays, reading one frame at a time."""
    total: Any = 0.0
    count = 0
    for array in arrays:
        for index in np.ndindex(array.shape[: array.ndim - ndim]):
            total = total + np.asarray(array[index], float)
            count = count + 1
    return (total / count).astype(np.float32)


def split_by_image_key(source: str, data: Any, key: np.ndarray, angles: np.ndarray | None) -> tuple[Any, ...]:
    """Split frames by NXtomo's image_key. Return the projections, their angles, the mean flat and the mean dark.

    Frames with other keys are left out.
    """
    key = key.ravel()
    if key.size != len(data) or not np.any(key == _PROJECTION):
        raise InputError(
            f"The image_key of {source} does not mark projections among its {len(data)} frames; export it again."
        )

    def frames(kind: int) -> Any:
        numbers = np.flatnonzero(key == kind)
        return data[numbers] if isinstance(data, np.ndarray) else FrameSubset(data, numbers)

    flat, dark = (
        mean_frame([frames(kind)], data.ndim - 1) if np.any(key == kind) else None for kind in (_FLAT, _DARK)
    )
    if angles is not None and angles.size == key.size:
        angles = angles[key == _PROJECTION]
    return frames(_PROJECTION), angles, flat, dark
