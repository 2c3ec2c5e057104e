"""Measurements with their geometry, as files and layers hand them on."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError
from ..algorithms.ct import Lines


@dataclass(frozen=True)
class Picks:
    """What a user says where a file of measurements leaves it open.

    `value` names a table's column, or a frame of `values_file`. `samples` and `weights` name arrays of the
    file, and `trajectory` an array or a file of its own. So do `projections`, `flat`, `dark` and `keys` for a scan
    in an HDF5 or MATLAB file. `angles` may name an array too; a range or a file is left to `with_angles`.
    """

    angle_unit: str = "auto"
    value: str | None = None
    values_file: Path | None = None
    samples: str | None = None
    trajectory: str | None = None
    weights: str | None = None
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
    """What all kinds have.

    Attributes
    ----------
    options : dict
        The options of the reconstruction that the source settles, such as its shape.
    unit : str
        The unit of length, or empty.
    notes : tuple of str
        What the reader had to infer.
    truth : ndarray, optional
        The object, where the measurements are simulated.
    """

    options: dict[str, Any] = field(default_factory=dict)
    unit: str = ""
    notes: tuple[str, ...] = ()
    truth: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Scan(Measurements):
    """A sinogram (views, cells), or projections (views, rows, cells), which may be lazy.

    `angles` are radians. `preparation` holds the options of `prepare_scan` that the source settles.
    """

    projections: Any
    angles: np.ndarray | None = None
    flat: np.ndarray | None = None
    dark: np.ndarray | None = None
    preparation: dict[str, Any] = field(default_factory=dict)
    _is_mirrored: bool = False  # whether the reader reversed the file's cells


@dataclass(frozen=True, eq=False)
class Rays(Measurements):
    """A list of lines, with values of shape (lines,) or (frames, lines)."""

    values: np.ndarray
    lines: Lines


@dataclass(frozen=True, eq=False)
class KSpace(Measurements):
    """Samples (frames..., coils, n) on one trajectory (n, ndim), or on one for each frame."""

    samples: np.ndarray
    trajectory: np.ndarray
    weights: np.ndarray | None = None
    field_of_view: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Scattered(Measurements):
    """Points (n, ndim) in the order of image axes, with named values."""

    points: np.ndarray
    features: dict[str, np.ndarray]
