"""The geometry of the rays: any lines in a plane, or a cone beam on a circle."""

import threading
import weakref
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import (
    Cache,
    InputError,
    Option,
    as_numbers,
    check_options,
    complete_docstring,
    per_axis,
    require_memory,
)

_Count = Annotated[int, Option("The number of detector pixels.", minimum=1)]
Pitch = Annotated[float, Option("The distance between detector pixels. It sets the unit of length.", above=0)]
SourceToAxis = Annotated[float, Option("The distance from the source to the rotation axis.", above=0)]
SourceToDetector = Annotated[float, Option("The distance from the source to the detector.", above=0)]
Center = Annotated[
    float | None,
    Option(
        "The center of rotation: the detector column of the axis, from 0. It may be fractional.",
        unset="middle",
    ),
]

MAX_TILT = np.pi / 4


class Lines:
    """Lines ``x cos(angle) + y sin(angle) = offset``, with x to the right, y up and the origin mid-image.

    Parameters
    ----------
    offset, angle : array_like
        Arrays of one shape, any shape. Angles are in radians.

    References
    ----------
    The geometry is defined under "Conventions" in docs/formats.md.

    .. [1] A. C. Kak, M. Slaney, "Principles of Computerized Tomographic Imaging", SIAM, 2001.
       :doi:`10.1137/1.9780898719277`

    Examples
    --------
    >>> lines = Lines.parallel([0.0, 1.0], 3, pitch=0.5)
    >>> lines.shape, lines[0].offset
    ((2, 3), array([-0.5,  0. ,  0.5]))
    """

    def __init__(self, offset: ArrayLike, angle: ArrayLike) -> None:
        offsets = as_finite_numbers(offset, "the offsets")
        angles = as_finite_numbers(angle, "the angles")
        try:
            shape = np.broadcast_shapes(offsets.shape, angles.shape)
        except ValueError:
            raise InputError(
                f"The offsets have shape {offsets.shape} and the angles {angles.shape}; give them one shape."
            ) from None
        self._offset = np.broadcast_to(offsets, shape)
        self._angle = np.broadcast_to(angles, shape)

    @property
    def offset(self) -> np.ndarray:
        """The signed distance of each line from the origin."""
        return self._offset

    @property
    def angle(self) -> np.ndarray:
        """The direction of each line's normal, in radians."""
        return self._angle

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `offset` and `angle`."""
        return self._offset.shape

    def __len__(self) -> int:
        return len(self._offset)

    def __getitem__(self, index: Any) -> "Lines":
        return Lines(self._offset[index], self._angle[index])

    def __repr__(self) -> str:
        return f"<Lines of shape {self.shape}>"

    @classmethod
    @check_options
    def parallel(
        cls, angles: ArrayLike, n_detectors: _Count, *, pitch: Pitch = 1.0, center: Center = None
    ) -> "Lines":
        """Return a parallel scan, whose detector j lies at ``(j - center) * pitch``.

        Parameters
        ----------
        angles : array_like
            The angle of each view, in radians.

        Returns
        -------
        Lines
            Of shape (angles, detectors).

        References
        ----------
        The geometry is defined under "Conventions" in docs/formats.md.

        .. [1] A. C. Kak, M. Slaney, "Principles of Computerized Tomographic Imaging", SIAM, 2001.
           :doi:`10.1137/1.9780898719277`

        Examples
        --------
        >>> Lines.parallel([0.0], 3, center=0).offset
        array([[0., 1., 2.]])
        """
        views, positions = _make_views_and_positions(angles, n_detectors, pitch, center)
        return cls(positions, views)

    @classmethod
    @check_options
    def fan(
        cls,
        angles: ArrayLike,
        n_detectors: _Count,
        *,
        source_to_axis: SourceToAxis,
        source_to_detector: SourceToDetector,
        pitch: Pitch = 1.0,
        center: Center = None,
        curved: bool = False,
    ) -> "Lines":
        """Return a fan-beam scan, for a flat or a curved detector.

        The ray at view b and fan angle g has ``angle = b - g`` and ``offset = source_to_axis * sin(g)``.

        Parameters
        ----------
        angles : array_like
            The angle of each view, in radians.
        curved : bool, default False
            The detector is an arc about the source.

        Returns
        -------
        Lines
            Of shape (angles, detectors).

        References
        ----------
        The geometry is defined under "Conventions" in docs/formats.md.

        .. [1] A. C. Kak, M. Slaney, "Principles of Computerized Tomographic Imaging", SIAM, 2001.
           :doi:`10.1137/1.9780898719277`

        Examples
        --------
        >>> Lines.fan([0.0], 3, source_to_axis=10, source_to_detector=20, pitch=15).offset
        array([[-6.,  0.,  6.]])
        """
        views, positions = _make_views_and_positions(angles, n_detectors, pitch, center)
        fan_angles = positions / source_to_detector if curved else np.arctan(positions / source_to_detector)
        if np.abs(fan_angles).max() >= np.pi / 2:
            raise InputError("The fan is wider than 180 degrees; give `pitch` and the distances in one unit.")
        return cls(source_to_axis * np.sin(fan_angles), views - fan_angles)

    @classmethod
    def through(cls, start: ArrayLike, end: ArrayLike) -> "Lines":
        """Return the lines through pairs of points.

        Parameters
        ----------
        start, end : array_like, shape (n, 2)
            The x and y of two different points on each line, such as a source and a detector.

        Returns
        -------
        Lines
            Of shape (n,). They go on beyond both points.

        References
        ----------
        The geometry is defined under "Conventions" in docs/formats.md.

        Examples
        --------
        >>> Lines.through([[2, -1]], [[2, 1]]).offset
        array([2.])
        """
        first = as_finite_numbers(start, "the start points")
        second = as_finite_numbers(end, "the end points")
        if first.shape != second.shape or first.shape[-1:] != (2,):
            raise InputError(
                f"The points have shapes {first.shape} and {second.shape}; give two (n, 2) arrays of x and y."
            )
        dx, dy = np.moveaxis(second - first, -1, 0)
        if np.any((dx == 0) & (dy == 0)):
            raise InputError("A line starts where it ends; give two different points on each line.")
        angle = np.arctan2(-dx, dy)
        return cls(first[..., 0] * np.cos(angle) + first[..., 1] * np.sin(angle), angle)


def as_finite_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """Return a double-precision copy of part of a geometry, which can have no gaps."""
    numbers = as_numbers(values, name).astype(np.float64)
    if not np.isfinite(numbers).all():
        raise InputError(f"Some of {name} are NaN or infinite; give a number for each, or drop those rays.")
    return numbers


def check_lengths(lengths: dict[str, float]) -> None:
    """Refuse lengths that single precision, in which images are made, cannot hold. The keys start the sentence."""
    limits = np.finfo(np.float32)
    for name, length in lengths.items():
        if not float(limits.tiny) <= length <= float(limits.max):
            raise InputError(
                f"{name} is {length:.3g}, beyond the range of single precision; check the geometry and its unit."
            )


def require_lines(lines: Any) -> None:
    """Refuse anything but Lines, such as a bare array of angles."""
    if not isinstance(lines, Lines):
        raise InputError(
            f"The geometry is a {type(lines).__name__}; build it with Lines, Lines.parallel, Lines.fan or ConeBeam."
        )


def check_values_on_lines(lines: Lines, values: ArrayLike) -> np.ndarray:
    """Return `values` as an array that has the shape of `lines`, after any stack axes."""
    require_lines(lines)
    array = as_numbers(values, "the values")
    if array.shape[array.ndim - len(lines.shape) :] == lines.shape:
        return array
    if array.shape[-2:] == lines.shape[::-1]:
        raise InputError(
            f"The sinogram has shape {array.shape} but the lines have {lines.shape}; "
            "transpose it, so that each row is one angle."
        )
    raise InputError(
        f"The values have shape {array.shape} but the lines have {lines.shape}; give one value for each line."
    )


def _make_views_and_positions(
    angles: ArrayLike, count: int, pitch: float, center: float | None
) -> tuple[np.ndarray, np.ndarray]:
    views = np.atleast_1d(as_finite_numbers(angles, "the angles").squeeze())
    if views.ndim != 1:
        raise InputError(f"The angles have shape {views.shape}; give one angle for each view.")
    require_memory(24 * views.size * count, "The scan's geometry", "use fewer views or detectors")
    middle = (count - 1) / 2 if center is None else center
    return views[:, np.newaxis], (np.arange(count) - middle) * pitch


@complete_docstring
class ConeBeam:
    """A point source and a flat detector of square pixels that turn about the vertical axis.

    Values have the shape (views, rows, columns) and volumes (slice, row, column). Slice i lies on the side of
    detector row i, and the volume's middle lies in the plane of the source. In that plane the rays are those of
    `Lines.fan`.

    Parameters
    ----------
    angles : array_like
        The angle of each view, in radians.

    References
    ----------
    The geometry is defined under "Conventions" in docs/formats.md.

    .. [1] L. A. Feldkamp, L. C. Davis, J. W. Kress, "Practical cone-beam algorithm", Journal of the Optical
       Society of America A 1(6), 1984. :doi:`10.1364/JOSAA.1.000612`

    Examples
    --------
    >>> cone = ConeBeam([0.0, 1.0], (3, 5), source_to_axis=100, source_to_detector=400)
    >>> cone.shape, cone.center_row
    ((2, 3, 5), 1.0)
    """

    @check_options
    def __init__(
        self,
        angles: ArrayLike,
        detector_shape: Annotated[
            int | tuple[int, ...], Option("The detector's rows and columns.", minimum=1)
        ],
        *,
        source_to_axis: SourceToAxis,
        source_to_detector: SourceToDetector,
        pitch: Pitch = 1.0,
        center: Center = None,
        center_row: Annotated[
            float | None,
            Option("The detector row in the plane of the source, at which center holds.", unset="middle"),
        ] = None,
        tilt: Annotated[
            float,
            Option(
                "How far the detector is turned in its plane: at each row, the axis falls on the pixel "
                "center + tan(tilt) * (row - center_row).",
                angle=True,
            ),
        ] = 0.0,
    ) -> None:
        rows, n_columns = per_axis(detector_shape, 2, "detector_shape")
        if abs(tilt) >= MAX_TILT:
            raise InputError(
                f"`tilt` is {tilt:g} radians; give less than 45 degrees, or transpose the projections."
            )
        self.angles = Lines.parallel(angles, 1).angle[:, 0]
        self.detector_shape = (rows, n_columns)
        self.pitch = pitch
        self.tilt = tilt
        self.source_to_axis = source_to_axis
        self.source_to_detector = source_to_detector
        self.center = (n_columns - 1) / 2 if center is None else center
        self.center_row = (rows - 1) / 2 if center_row is None else center_row
        self._may_be_fans = False  # set where prepare_scan could not tell this from a stack of fan beams

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the values: views, rows and columns."""
        return len(self.angles), *self.detector_shape

    def __repr__(self) -> str:
        return f"<ConeBeam of shape {self.shape}>"


def check_values(cone: ConeBeam, shape: Any) -> None:
    """Refuse values whose last axes are not the cone's."""
    if tuple(shape[-3:]) != cone.shape:
        remedy = (
            "put the axes in that order"
            if sorted(shape) == sorted(cone.shape)
            else "give one value for each ray"
        )
        raise InputError(
            f"The values have shape {tuple(shape)} but the cone beam has {cone.shape} views, rows and "
            f"columns; {remedy}."
        )


_CACHES: weakref.WeakKeyDictionary[Lines, Cache] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


def get_cache(lines: Lines) -> Cache:
    with _LOCK:
        return _CACHES.setdefault(lines, Cache())
