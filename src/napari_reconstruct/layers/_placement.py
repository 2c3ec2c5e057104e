"""The transforms, units and axis names of a layer, including what napari's own reader drops from a file.

napari cannot slice a volume that is rotated out of the displayed plane: it shows a stored slice, without the rotation.
So a layer has up to three coordinate systems: the screen, napari's world, and the scanner. We open an oblique volume
along its own axes, which makes the first two agree, and keep the rotation into the scanner's frame as its `tilt`.
"""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.utils.transforms import CompositeAffine

from ..algorithms.core import InputError
from ..io import (
    UNNAMED,
    Axis,
    NamedImage,
    deduplicate_axis_names,
    file_ending,
    header_of,
    label_of,
    length_unit,
    long_unit,
    make_valid_axis,
    name_for,
    names_of,
    open_scenes,
    short_unit,
    space_axes,
    unit_factor,
    with_affine,
)

PLACE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")  # keywords of a layer
TILT = "napari_reconstruct_tilt"
_NO_TILT = 1e-9  # radians


def names_in_file(layer: Any) -> str | None:
    """Return the names that the layer's TIFF file or Zarr store gives its axes, if it still has that shape."""
    path = Path(layer.source.path or "")
    if (
        layer.ndim < 3
        or not hasattr(layer, "level_shapes")
        or file_ending(path) not in (".tif", ".tiff", ".zarr")
    ):
        return None
    try:
        names, shape = _read_axes(path, path.stat().st_mtime_ns)
    except (InputError, OSError):
        return None
    data = layer.data[0] if layer.multiscale else layer.data
    # A stack of positions is one scene to us, and napari opens only its first.
    extra = len(shape) - len(data.shape)
    if extra < 0 or shape[extra:] != tuple(data.shape) or set(names[:extra]) - {"p"}:
        return None
    return names[extra:][: layer.ndim].replace("s", "c")


@functools.lru_cache(maxsize=32)
def _read_axes(path: Path, mtime: int) -> tuple[str, tuple[int, ...]]:
    """Return a file's axis names and shape. `mtime`, its modification time, only serves as a key of the cache."""
    image = open_scenes(path)[0]
    return names_of(image.axes), tuple(image.data.shape)


class ViewPoint(NamedTuple):
    """A position in the viewer's world, whose units may differ from a layer's.

    `shown` are the axes down and across the canvas, counted from the end.
    """

    position: tuple[float, ...]
    units: tuple[Any, ...] | None
    shown: tuple[int, ...] = (-2, -1)

    @classmethod
    def in_view(cls, viewer: Any) -> "ViewPoint":
        shown = tuple(axis - viewer.dims.ndim for axis in viewer.dims.displayed[-2:])
        return cls(tuple(viewer.dims.point), viewer.layers.extent.units, shown)


@dataclass(frozen=True, eq=False)
class Placement:
    """A copy of a layer's transforms, units and axis labels. It outlives the layer.

    `tilt` maps world to scanner coordinates, and is None for a layer without the latter. `displayed` are the
    axes on the screen, counted from the end.
    """

    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple[Any, ...] | None = None
    axis_labels: tuple[str, ...] | None = None
    tilt: np.ndarray | None = None
    displayed: tuple[int, ...] = (-2, -1)

    @classmethod
    def of(cls, layer: Any) -> "Placement":
        own: dict[str, Any] = {
            name: np.array(getattr(layer, name)) for name in ("scale", "translate", "rotate", "shear")
        }
        affine = np.array(layer.affine.affine_matrix)
        placement = cls(**own, affine=affine, units=tuple(layer.units), axis_labels=tuple(layer.axis_labels))
        tilt = layer.metadata.get(TILT)
        if np.shape(tilt) == affine.shape:  # napari hands metadata on to layers of fewer axes
            placement = replace(placement, tilt=np.array(tilt))
        with contextlib.suppress(AttributeError):  # napari has no public API for a layer's displayed axes
            displayed = tuple(axis - layer.ndim for axis in layer._slice_input.displayed)
            placement = replace(placement, displayed=displayed)
        names = names_in_file(layer) if set(placement.names) == {UNNAMED} else None
        return placement.with_names(names) if names else placement

    @classmethod
    def plain(cls, ndim: int) -> "Placement":
        """Return the identity placement."""
        return cls(
            np.ones(ndim), np.zeros(ndim), np.eye(ndim), np.zeros(ndim * (ndim - 1) // 2), np.eye(ndim + 1)
        )

    @classmethod
    def at(cls, image: NamedImage, rgb: bool = False) -> "Placement":
        """Return the placement of an image as a layer. With `rgb`, its last axis is colour."""
        n = len(image.axes) - rgb
        axes = image.axes[:n]
        rotation = np.eye(n + 1)
        steps = np.array([axis.step for axis in axes])
        rotation[:n, :n] = image.affine[:n, :n] / steps
        translate = np.linalg.solve(rotation[:n, :n], image.affine[:n, -1])
        tilt = None
        if len(space_axes(axes)) > 2 and (header_of(image).nifti_codes or not _is_diagonal(rotation)):
            # Each axis keeps the sign of its dominant direction.
            flips = np.diag(np.sign(rotation[np.abs(rotation).argmax(axis=0), np.arange(n + 1)]))
            # napari counts the slider's steps by a division that it rounds down, so these sums must be exact.
            steps = steps.astype(np.float32).astype(float)
            ulp = np.spacing(steps.astype(np.float32)).astype(float)
            translate = np.rint(translate / ulp) * ulp
            shown = flips @ CompositeAffine(steps, translate).affine_matrix
            own = [*range(n), -1]
            tilt = image.affine[np.ix_(own, own)] @ np.linalg.inv(shown)
            rotation = flips
        return replace(
            cls.plain(n),
            scale=steps,
            translate=translate,
            affine=rotation,
            tilt=tilt,
            units=tuple(long_unit(axis.unit) if axis.unit else "pixel" for axis in axes),
        ).with_names("".join(axis.name for axis in axes))

    @property
    def to_world(self) -> np.ndarray:
        """The square matrix from (index, 1) to (world position, 1), in the layer's own units."""
        return self.affine @ self._transform.affine_matrix

    @property
    def to_scanner(self) -> np.ndarray:
        """The same matrix to scanner coordinates, which files store and by which layers are matched."""
        return self.to_world if self.tilt is None else self.tilt @ self.to_world

    @property
    def is_oriented(self) -> bool:
        """Whether the layer states its orientation. One that does not, such as a drawn one, lies where it is shown."""
        return self.tilt is not None or not _is_diagonal(self.to_world[:-1, :-1])

    def with_tilt_of(self, other: "Placement") -> "Placement":
        """Return this placement with the other layer's tilt, unless it has an orientation of its own."""
        if self.is_oriented or other.tilt is None:
            return self
        count = min(len(self.affine), len(other.affine))
        tilt = np.eye(len(self.affine))
        tilt[-count:, -count:] = other.tilt[-count:, -count:]
        return replace(self, tilt=tilt)

    def on_screen(self, displayed: Sequence[int] | None = None) -> "Placement":
        """Return the placement at which napari draws the layer, where displayed and sliced axes do not mix."""
        count = len(self.scale)
        to_world = self.to_world
        shown = [count + axis for axis in displayed or self.displayed if axis >= -count]
        others = [axis for axis in range(count) if axis not in shown]
        in_plane, across = (np.ix_([*axes, -1], [*axes, -1]) for axes in (shown, others))
        to_slice = np.linalg.inv(to_world)[across]
        if not (np.linalg.det(to_world[in_plane]) and np.linalg.det(to_slice)):  # seen edge-on
            return replace(self, tilt=None)
        to_screen = np.zeros_like(to_world)
        to_screen[in_plane] = to_world[in_plane]
        to_screen[across] = np.linalg.inv(to_slice)
        if np.allclose(to_screen, to_world, rtol=1e-12, atol=0):
            return replace(self, tilt=None)
        return replace(self, affine=to_screen @ np.linalg.inv(self._transform.affine_matrix), tilt=None)

    @property
    def has_lengths(self) -> bool:
        return any(map(length_unit, self.units or ()))

    @property
    def is_plain(self) -> bool:
        """Whether the layer has neither a transform nor a unit of length."""
        return not self.has_lengths and np.array_equal(self.to_world, np.eye(len(self.scale) + 1))

    @property
    def names(self) -> str:
        """The axes' names, as their labels or a unit of time give them."""
        blank = ("",) * len(self.scale)
        names = []
        for label, unit in zip(self.axis_labels or blank, self.units or blank, strict=True):
            has_time_unit = bool(make_valid_axis("t", 1, unit).unit)
            names.append("t" if has_time_unit else name_for(label) or UNNAMED)
        return "".join(deduplicate_axis_names(names))

    def with_names(self, names: str) -> "Placement":
        """Return a copy with other axis names. An axis loses a unit that does not suit its new kind."""
        count = len(names)
        labels = tuple(str(i - count) if name == UNNAMED else label_of(name) for i, name in enumerate(names))
        units = self.units and tuple(
            unit if make_valid_axis(name, 1, unit).unit == short_unit(unit) else "pixel"
            for name, unit in zip(names, self.units, strict=True)
        )
        return replace(self, axis_labels=labels, units=units)

    def image(self, data: Any, rgb: bool = False) -> NamedImage:
        """Return a layer's data as an image with these axes and this affine."""
        units = self.units or ("",) * len(self.scale)
        axes = [
            make_valid_axis(name, 1, unit, 0)
            for name, unit in zip(self.names.replace("s", "c"), units, strict=True)
        ]
        affine = np.eye(len(axes) + rgb + 1)
        own = [*range(len(axes)), -1]
        affine[np.ix_(own, own)] = self.to_scanner
        if rgb:
            axes.append(Axis("s"))
        return with_affine(NamedImage(data, tuple(axes)), affine)

    def factors_to(self, units: Sequence[Any] | None) -> np.ndarray:
        """Return the factor per axis that converts world positions to the `units` of another layer or the viewer."""
        factors = np.ones(len(self.scale))
        for i, (own, other) in enumerate(zip((self.units or ())[::-1], (units or ())[::-1], strict=False), 1):
            factors[-i] = unit_factor(short_unit(own), short_unit(other))
        return factors

    def to_world_in(self, units: Sequence[Any] | None) -> np.ndarray:
        return np.diag([*self.factors_to(units), 1]) @ self.to_world

    def to_screen_at(self, point: ViewPoint) -> np.ndarray:
        """Return the matrix from (index, 1) to the viewer's position at which that pixel is drawn."""
        return self.on_screen(point.shown if len(self.displayed) == 2 else None).to_world_in(point.units)

    def regrid(self, step: Sequence[float] | np.ndarray, first: Sequence[float] | np.ndarray) -> "Placement":
        """Return the placement of a grid whose `index` is this one's ``first + step * index``."""
        return replace(self, scale=self.scale * step, translate=np.array(self._transform(first)))

    def resize(self, old: Sequence[int], new: Sequence[int]) -> "Placement":
        """Return the placement of a grid of shape `new` with the same outer edges as this one's of shape `old`."""
        ratio = np.divide(old, new)
        return self.regrid(ratio, (ratio - 1) / 2)

    def last(self, count: int) -> "Placement":
        """Return the placement of a slice in the last `count` axes."""
        return self.along(list(range(len(self.scale)))[-count:])

    def along(self, axes: list[int]) -> "Placement":
        """Return the placement of a slice in the given axes."""
        if len(axes) == len(self.scale):
            return self
        own = self._transform.set_slice(axes)
        kept = np.ix_([*axes, -1], [*axes, -1])
        units, labels = (
            None if part is None else tuple(part[i] for i in axes) for part in (self.units, self.axis_labels)
        )
        placement = Placement(
            own.scale, own.translate, own.rotate, own.shear, self.affine[kept], units, labels
        )
        dropped = [axis for axis in range(len(self.scale)) if axis not in axes]
        # A tilt that mixes the kept axes with the dropped ones cannot be expressed within the slice.
        if self.tilt is None or np.abs(self.tilt[np.ix_(dropped, axes)]).max() > _NO_TILT:
            return placement
        return replace(placement, tilt=self.tilt[kept])

    def keywords(self, metadata: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the keywords that put a new layer here, with this metadata."""
        place = {name: getattr(self, name) for name in PLACE if getattr(self, name) is not None}
        metadata = dict(metadata or {})
        if self.tilt is not None:
            metadata[TILT] = self.tilt
        return place | {"metadata": metadata}

    @property
    def _transform(self) -> CompositeAffine:
        return CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear)


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(
        np.allclose(matrix, np.diag(np.diagonal(matrix)), rtol=0, atol=_NO_TILT * np.abs(matrix).max())
    )
