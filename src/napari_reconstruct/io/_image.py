"""`NamedImage`: an array with named, calibrated axes, as it passes between files, layers and jobs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algorithms.core import Diagnostic, InputError
from ._axes import Axis, names_of, parse_names, rename_axis
from ._lazy import transpose_lazily
from ._recipe import Recipe


@dataclass(frozen=True)
class Header:
    """Metadata beyond the axes, which only some formats have. It passes from an input to its result.

    Attributes
    ----------
    channel_names : tuple of str
    is_labels : bool
        Whether the values name objects, and so must never be averaged.
    whole_numbers : str
        The type of integers on whose scale the values lie, or empty.
    nifti_codes : tuple of int, optional
        The spaces of NIfTI's qform and sform.
    to_qform : list, optional
        The 4 x 4 matrix from the image's world to that of the qform, where the two forms differ.
    from_plane : list, optional
        For a single slice, the 4 x 4 matrix from positions in its plane to the scanner's.
    """

    channel_names: tuple[str, ...] = ()
    is_labels: bool = False
    whole_numbers: str = ""
    nifti_codes: tuple[int, int] | None = None
    to_qform: list[list[float]] | None = None
    from_plane: list[list[float]] | None = None


@dataclass(frozen=True, eq=False)
class NamedImage:
    """An array, and what its axes mean.

    Parameters
    ----------
    data : array_like
        The values. Those of a large file stay on disk, and are read when they are indexed.
    axes : tuple of Axis
        One for each axis of `data`. They may be given as names alone, as in ``"TYX"``, or left out.
    direction : ndarray, optional
        For a rotated or mirrored image, the square matrix with the direction of each axis as a column.
    recipe : Recipe, optional
        How the image was made, if it is a result.
    notes : tuple of Diagnostic
        What the reader had to infer or leave out.

    References
    ----------
    Described under "Axes" in docs/formats.md.

    Examples
    --------
    >>> from napari_reconstruct.io import Axis
    >>> image = NamedImage(np.zeros((4, 6)), [Axis("y", 2, "um"), Axis("x", 0.5, "um")])
    >>> image.layout, image.affine.diagonal().tolist()
    ('YX', [2.0, 0.5, 1.0])
    """

    data: Any
    axes: tuple[Axis, ...] = ()
    direction: np.ndarray | None = None
    recipe: Recipe | None = None
    notes: tuple[Diagnostic, ...] = ()
    _header: Header = field(default=Header(), repr=False)
    _coarser: tuple[Any, ...] = field(default=(), repr=False)  # the further levels of a pyramid

    def __post_init__(self) -> None:
        if not hasattr(self.data, "shape"):
            object.__setattr__(self, "data", np.asarray(self.data))
        given: Any = self.axes or "?" * len(self.data.shape)
        given = parse_names(given, "The layout") if isinstance(given, str) and given else given
        axes = tuple(axis if isinstance(axis, Axis) else Axis(axis) for axis in given)
        if len(axes) != len(self.data.shape):
            raise InputError(
                f"The image has shape {self.data.shape} but {len(axes)} named axes; name each one."
            )
        object.__setattr__(self, "axes", axes)

    @property
    def layout(self) -> str:
        """The axes' names, as in ``"TZYX"``."""
        return names_of(self.axes).upper()

    @property
    def affine(self) -> np.ndarray:
        """The square matrix from (index, 1) to (position, 1), each coordinate in the unit of its axis."""
        matrix = np.eye(len(self.axes) + 1)
        direction = matrix[:-1, :-1] if self.direction is None else self.direction
        matrix[:-1, :-1] = direction * np.array([axis.step for axis in self.axes])
        matrix[:-1, -1] = [axis.origin for axis in self.axes]
        return matrix

    def with_data(self, data: Any) -> "NamedImage":
        """Return other values in the same place.

        Parameters
        ----------
        data : array_like
            With as many axes as the image. Another shape keeps the image's outer edges.

        Returns
        -------
        NamedImage
            With these axes, their steps and origins fitted to the shape, and with no recipe or notes.

        References
        ----------
        The edges are kept as in resampling; see "Conventions" in docs/formats.md.

        Examples
        --------
        >>> halved = NamedImage(np.zeros((4, 4)), "YX").with_data(np.ones((2, 2)))
        >>> halved.axes[0]
        Axis(name='y', step=2.0, unit='', origin=0.5)
        """
        data = data if hasattr(data, "shape") else np.asarray(data)
        if len(data.shape) != len(self.axes):
            raise InputError(
                f"The values have shape {data.shape} but the axes are {self.layout}; keep each axis."
            )
        ratio = np.divide(self.data.shape, data.shape)
        origins = (self.affine @ [*(ratio - 1) / 2, 1])[:-1]
        axes = tuple(
            replace(axis, step=axis.step * stretch, origin=origin) if axis.kind != "channel" else axis
            for axis, stretch, origin in zip(self.axes, ratio, origins, strict=True)
        )
        return NamedImage(data, axes, self.direction, _header=self._header)


def header_of(image: NamedImage) -> Header:
    return image._header


def with_header(image: NamedImage, **facts: Any) -> NamedImage:
    return replace(image, _header=replace(image._header, **facts))


def with_notes(image: NamedImage, *notes: Diagnostic) -> NamedImage:
    return replace(image, notes=(*image.notes, *notes))


def pyramid_levels(image: NamedImage) -> list[Any]:
    """Return the image's data and those of its pyramid, the finest first."""
    return [image.data, *image._coarser]


def channel_axis(image: NamedImage) -> int | None:
    """Return the axis of the colours, or else that of the channels."""
    names = names_of(image.axes)
    return next((names.index(name) for name in "sc" if name in names), None)


def with_layout(image: NamedImage, layout: str | None) -> NamedImage:
    """Return the image with the axes' names that a user has given."""
    if not layout:
        return image
    names = parse_names(layout, "The layout")
    if len(names) != len(image.axes):
        raise InputError(
            f"The layout {layout} has {len(names)} axes but the image has the shape {image.data.shape}; "
            "give one letter for each axis."
        )
    return replace(image, axes=tuple(map(rename_axis, image.axes, names)))


def with_affine(image: NamedImage, affine: np.ndarray) -> NamedImage:
    """Return the image with the steps, origins and direction of `affine`. Its names and units stay."""
    steps = np.linalg.norm(affine[:-1, :-1], axis=0)
    axes = tuple(
        replace(axis, step=step, origin=origin)
        for axis, step, origin in zip(image.axes, steps, affine[:-1, -1], strict=True)
    )
    direction = affine[:-1, :-1] / steps
    return replace(
        image, axes=axes, direction=None if np.array_equal(direction, np.eye(len(axes))) else direction
    )


def reorder_axes(image: NamedImage, order: list[int | None] | list[int]) -> NamedImage:
    """Return the image transposed to `order`, geometry included. None adds an axis; one of size 1 may be left out."""
    data, *coarser = (transpose_lazily(level, tuple(order)) for level in pyramid_levels(image))
    return replace(image, data=data, _coarser=tuple(coarser), **_select_geometry(image, order))


def slice_grid(image: NamedImage, axes: list[int]) -> NamedImage:
    """Return the grid of a slice along `axes`, with blank values."""
    blank = np.broadcast_to(np.zeros((), image.data.dtype), [image.data.shape[i] for i in axes])
    return replace(image, data=blank, _coarser=(), **_select_geometry(image, axes))


def _select_geometry(image: NamedImage, order: list[int | None] | list[int]) -> dict[str, Any]:
    """Return the fields `axes` and `direction` of an image that has the axes `order` of this one."""
    axes = tuple(Axis() if i is None else image.axes[i] for i in order)
    if image.direction is None:
        return {"axes": axes, "direction": None}
    direction = np.eye(len(order))
    kept = [i for i in order if i is not None]
    positions = [position for position, i in enumerate(order) if i is not None]
    block = np.asarray(image.direction)[np.ix_(kept, kept)]
    if abs(np.linalg.det(block)) > 1e-6:  # a slice may stand edge-on to the world's axes of the same names
        direction[np.ix_(positions, positions)] = block / np.linalg.norm(block, axis=0)
    return {"axes": axes, "direction": direction}
