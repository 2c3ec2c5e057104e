"""Snapshots of image layers with their transforms, resampling of one onto another's grid, and blank masks.

The mask of a large image takes memory only where it is painted.
"""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algorithms import resample
from ..algorithms.core import InputError, require_memory
from ..io import (
    RECORD_KEY,
    Header,
    NamedImage,
    Recipe,
    is_large,
    names_of,
    parse_names,
    with_header,
    with_layout,
)
from ._display import as_sliceable
from ._placement import Placement, ViewPoint

_CHUNK = 512  # pixels along each side, within one plane

HEADER = "napari_reconstruct_header"


def make_blank_mask(shape: tuple[int, ...]) -> Any:
    """Return an empty mask to paint on: a NumPy array, or for a large image a sparse Zarr array in memory."""
    if not is_large(math.prod(shape)):
        return np.zeros(shape, np.uint8)
    import zarr

    chunks = (*(1,) * (len(shape) - 2), *(min(n, _CHUNK) for n in shape[-2:]))
    return zarr.create_array(zarr.storage.MemoryStore({}), shape=shape, chunks=chunks, dtype=np.uint8)


def copy_mask(data: Any) -> Any:
    """Return a copy of a mask that later strokes do not change. A mask that is backed by a file is not copied."""
    if isinstance(data, np.ndarray):
        return data.copy()
    chunks = getattr(getattr(data, "store", None), "_store_dict", None)  # of zarr's MemoryStore
    if chunks is None:
        return data
    import zarr

    # A stroke replaces a chunk and never changes one, so the two stores can share them.
    return zarr.open_array(zarr.storage.MemoryStore(dict(chunks)), path=data.path, mode="r")


@dataclass(frozen=True, eq=False)
class Picture:
    """A snapshot of an Image or Labels layer, taken when a run starts, since the layer may change or be deleted.

    `look` holds the display keywords, such as the colormap and the contrast limits. It is empty for Labels.
    """

    name: str
    data: Any
    rgb: bool
    placement: Placement
    look: dict[str, Any]
    header: Header = field(default_factory=Header)
    record: dict[str, Any] | None = None  # the recipe record, if it is a result

    @classmethod
    def of(cls, layer: Any) -> "Picture":
        # The array of a multiscale layer would be its coarsest level.
        data = layer.data[0] if layer.multiscale else layer.data
        is_image = hasattr(layer, "contrast_limits")
        if is_image:
            look = {
                "colormap": layer.colormap,
                "contrast_limits": tuple(layer.contrast_limits),
                "gamma": layer.gamma,
            }
        else:
            look = {}
            data = copy_mask(data)  # the user may go on painting
        header = replace(layer.metadata.get(HEADER, Header()), is_labels=not is_image)
        return cls(
            layer.name,
            data,
            is_image and layer.rgb,
            Placement.of(layer),
            look,
            header,
            layer.metadata.get(RECORD_KEY),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without colour."""
        return tuple(self.data.shape[: len(self.data.shape) - self.rgb])

    @property
    def file(self) -> NamedImage:
        """The picture as the readers and writers represent it: with named axes, its header and its recipe."""
        image = with_header(self.placement.image(self.data, self.rgb), **vars(self.header))
        return replace(image, recipe=None if self.record is None else Recipe.from_record(self.record))

    def with_layout(self, layout: str) -> "Picture":
        """Return the picture with the axes' names that a user has typed. Those of its colours may be left out."""
        if not layout:
            return self
        names = names_of(with_layout(self.file, self.whole(layout)).axes)
        return replace(self, placement=self.placement.with_names(names[: len(self.shape)]))

    def whole(self, layout: str) -> str:
        """Return a typed layout with a letter for the colours, which are no axis to the viewer."""
        names = parse_names(layout, "The layout")
        if self.rgb and len(names) == len(self.shape):
            names += "s"
        return names.upper()

    def load(self) -> np.ndarray:
        require_memory(
            np.prod(self.data.shape, dtype=float) * np.dtype(self.data.dtype).itemsize,
            "Loading the layer",
            "crop it first",
        )
        return np.asarray(self.data)

    def slice_at(self, point: ViewPoint) -> "Picture":
        """Return the 2D slice in view at `point`. Its data are not read yet if they are lazy."""
        if len(self.shape) == 2:
            return self
        axes = sorted(self.axes_in_view(point))
        key = tuple(slice(None) if axis in axes else i for axis, i in enumerate(self.index_at(point)))
        return replace(self, data=self.data[key], placement=self.placement.along(axes))

    def axes_in_view(self, point: ViewPoint) -> list[int]:
        """Return the axes down and across the canvas, or the last two if the picture lacks one of those."""
        count = len(self.shape)
        return [count + axis for axis in (point.shown if min(point.shown) >= -count else (-2, -1))]

    def index_at(self, point: ViewPoint) -> tuple[int, ...]:
        """Return the index of the pixel that is shown nearest to the world position `point`."""
        to_world = self.placement.to_screen_at(point)
        index = np.linalg.solve(to_world, [*point.position[-len(self.shape) :], 1])[:-1]
        return tuple(int(np.clip(round(i), 0, n - 1)) for i, n in zip(index, self.shape, strict=True))

    def crop_to(self, box: tuple[slice, ...], lazily: bool = False) -> "Picture":
        """Return the part within `box`, at its position. Data on disk are read now, unless `lazily`."""
        placement = self.placement.regrid(np.ones(len(box)), [part.start for part in box])
        return replace(self, data=crop(self.data, box) if lazily else self.data[box], placement=placement)

    def on_screen(self) -> "Picture":
        """Return the picture where it is drawn now, so that a crop of it is drawn on top of it."""
        return replace(self, placement=self.placement.on_screen())

    def with_tilt_of(self, other: "Picture") -> "Picture":
        return replace(self, placement=self.placement.with_tilt_of(other.placement))

    def as_layer(self, metadata: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any], str]:
        return (
            self.data,
            {"name": self.name, "rgb": self.rgb, **self.look, **self.placement.keywords(metadata)},
            "image",
        )

    def load_grey(self) -> np.ndarray:
        return self.load()[..., :3].mean(axis=-1) if self.rgb else self.load()

    def shares_grid(self, other: "Picture") -> bool:
        """Tell whether this picture's pixels are those of the other's last axes."""
        count = len(self.shape)
        return self.shape == other.shape[-count:] and np.allclose(
            self._index_map_from(other), np.eye(count + 1), atol=1e-6
        )

    def overlays(self, other: "Picture") -> bool:
        """Tell whether the screen shows the two in their true relative position."""
        own, theirs = (replace(each, placement=replace(each.placement, tilt=None)) for each in (self, other))
        return len(self.shape) > len(other.shape) or np.allclose(
            self._index_map_from(other), own._index_map_from(theirs), atol=1e-3
        )

    def resample_to(self, other: "Picture", labels: bool) -> Any:
        """Return the values at the other's pixels: zero outside for labels, else NaN."""
        if len(self.shape) > len(other.shape):
            raise InputError(
                f"{self.name} has more axes than {other.name}; choose layers with the same number of axes."
            )
        if self.shares_grid(other):
            return self.data
        grid: dict[str, Any] = {
            "shape": other.shape[-len(self.shape) :],
            "affine": tuple(self._index_map_from(other).ravel()),
            "shrink": "least-squares",
        }
        values = resample(
            self.load(), labels=labels, keep_missing=True, channel_axis=-1 if self.rgb else None, **grid
        ).image
        if not labels:
            values[~resample(np.ones(self.shape, bool), labels=True, **grid).image] = np.nan
        return values

    def _index_map_from(self, other: "Picture") -> np.ndarray:
        """Return the homogeneous matrix from the other's indices (its last axes) to this picture's."""
        count = len(self.shape) + 1
        # Pixels cannot be converted to lengths, so a plain array of the same shape is matched pixel for pixel.
        pair = self.placement, other.placement.last(count - 1)
        is_plain = any(placement.is_plain for placement in pair)
        has_units = any(placement.has_lengths for placement in pair)
        if is_plain and has_units and self.shape == other.shape[1 - count :]:
            return np.eye(count)
        own = self.placement
        theirs = other.placement
        if not (own.is_oriented and theirs.is_oriented and _can_keep_tilt(theirs, count - 1)):
            own = replace(own, tilt=None)
            theirs = replace(theirs, tilt=None)
        to_scanner = np.diag([*own.factors_to(theirs.units), 1]) @ own.to_scanner
        return np.linalg.solve(to_scanner, theirs.to_scanner[-count:, -count:])


def crop(data: Any, box: tuple[slice, ...]) -> Any:
    """Return the box of an array's first axes. Of one on disk, nothing is read yet."""
    return as_sliceable(data)[box]


def _can_keep_tilt(placement: Placement, count: int) -> bool:
    """Tell whether the last `count` axes have scanner coordinates without the other axes."""
    return placement.tilt is None or placement.last(count).tilt is not None


def box_in_view(viewer: Any, picture: Picture) -> tuple[slice, ...] | None:
    """Return the picture's pixels that the canvas shows, or None if it shows none."""
    count = len(picture.shape)
    point = ViewPoint.in_view(viewer)
    shown = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    corners = np.tile(np.array(point.position, float), (2 ** len(shown), 1))
    half = np.array([np.inf, *viewer.canvas.size][-len(shown) :]) / (2 * viewer.scene.camera.zoom)
    if len(shown) == 3:  # a volume may be rotated in any direction
        half[:] = half[1:].max()
    signs = np.array(list(itertools.product((-1, 1), repeat=len(shown))))
    corners[:, shown] = viewer.scene.camera.center[-len(shown) :] + signs * half
    to_index = np.linalg.inv(picture.placement.to_screen_at(point))
    indices = np.rint(corners[:, -count:] @ to_index[:-1, :-1].T + to_index[:-1, -1])
    low = np.maximum(indices.min(axis=0), 0)
    high = np.minimum(indices.max(axis=0) + 1, picture.shape)
    if not (low < high).all():
        return None
    return tuple(map(slice, low.astype(int).tolist(), high.astype(int).tolist()))
