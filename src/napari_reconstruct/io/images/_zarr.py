"""Zarr. It reads plain arrays, OME-Zarr images, plates and the stores of bioformats2raw.

It writes OME-Zarr 0.4, which most programs read, with further positions as series, as bioformats2raw lays them out.
"""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError
from .._axes import UNNAMED, Axis, deduplicate_axis_names, label_of, long_unit, make_valid_axis, name_for
from .._files import check_declared_size, is_zarr, require_part
from .._image import Header, NamedImage, header_of
from .._lazy import FileArray, Key, is_large
from .._recipe import Recipe
from .._stream import Stream
from .._writing import flush
from ._record import RECORD_KEY, FileContent, assign_slots, make_record

SERIES_KEY = "bioformats2raw.layout"

_NAME_BY_TYPE = {"space": UNNAMED, "time": "t", "channel": "c"}

_FALLBACK_SLOTS = {"s": "c", "p": "c", "q": "ct"}
_MAX_CHUNK_VALUES = 2**22  # values
# Pyramid levels are added until the coarsest is at most this many pixels across.
_OVERVIEW_SIZE = 1024
_LARGE_STACK_OVERVIEW_SIZE = 256


def has_zarr_image(path: Path) -> bool:
    """Tell whether the folder is a Zarr array of numbers, or a group with an OME image or just one array."""
    import zarr

    if not is_zarr(path):
        return False
    node = zarr.open(path, mode="r")
    if not isinstance(node, zarr.Group):
        return node.ndim >= 2 and node.dtype.kind in "biufc"
    return bool(_find_ome_images(path, "")) or len(list(node.arrays())) == 1


def read_zarr(path: Path, indexed: bool) -> FileContent:
    import zarr

    node = zarr.open(path, mode="r")
    record = json.dumps(node.attrs[RECORD_KEY]) if RECORD_KEY in node.attrs else None
    if not isinstance(node, zarr.Group):
        return FileContent([_read_plain_array(path, "")], record)
    if images := _find_ome_images(path, ""):
        return FileContent([_read_multiscale(path, name) for name in images], record)
    arrays = [name for name, _ in node.arrays()]
    if len(arrays) != 1:
        raise InputError(
            f"{path.name} holds {len(arrays)} arrays and no OME image; give an OME-Zarr image or one array."
        )
    return FileContent([_read_plain_array(path, arrays[0])], record)


def open_array(path: Path, name: str) -> Any:
    import zarr

    array = zarr.open_array(path, path=name, mode="r")
    if "pickle" in repr(array.metadata).lower():
        raise InputError(
            f"{path.name} is stored with pickle, which can run code and is not opened; save it with a plain codec."
        )
    return array


def _read_attributes(path: Path, name: str) -> dict[str, Any]:
    import zarr

    require_part(path / name, path)
    attributes = dict(zarr.open_group(path, path=name, mode="r").attrs)
    return attributes.get("ome", attributes)  # where version 0.5 has them


def _find_ome_images(path: Path, name: str) -> list[str]:
    """Return the groups, at or under `name`, that are OME images."""
    attributes = _read_attributes(path, name)
    if "multiscales" in attributes:
        return [name]
    if "plate" in attributes:
        parts = [well["path"] for well in attributes["plate"]["wells"]]
    elif "well" in attributes:
        parts = [field["path"] for field in attributes["well"]["images"]]
    elif SERIES_KEY in attributes:
        listed = (
            _read_attributes(path, _join(name, "OME")).get("series") if is_zarr(path / name / "OME") else None
        )
        numbers = [int(part.name) for part in (path / name).iterdir() if part.name.isdecimal()]
        parts = listed or list(map(str, range(max(numbers, default=0) + 1)))
    else:
        parts = []
    return list(itertools.chain.from_iterable(_find_ome_images(path, _join(name, part)) for part in parts))


def _open_lazily(path: Path, name: str) -> FileArray:
    require_part(path / name, path)
    array = open_array(path, name)
    check_declared_size(path, array.shape, array.dtype)
    return FileArray(array, open_array, path, name)


def _read_plain_array(path: Path, name: str) -> NamedImage:
    array = open_array(path, name)
    words = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    names = deduplicate_axis_names([name_for(word) or UNNAMED for word in words or [None] * array.ndim])
    return NamedImage(_open_lazily(path, name), tuple(map(make_valid_axis, names)))


def _read_multiscale(path: Path, name: str) -> NamedImage:
    attributes = _read_attributes(path, name)
    multiscale = attributes["multiscales"][0]
    finest, *others = (_join(name, level["path"]) for level in multiscale["datasets"])
    data = _open_lazily(path, finest)
    # Before version 0.3 the axes were always these five.
    listed = multiscale.get("axes") or (list("tczyx") if data.ndim == 5 else [UNNAMED] * data.ndim)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    scale = np.ones(data.ndim)
    origin = np.zeros(data.ndim)
    for transform in (
        *multiscale["datasets"][0].get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ):
        scale = scale * transform.get("scale", 1)
        origin = origin * transform.get("scale", 1) + transform.get("translation", 0)
    names = deduplicate_axis_names(list(map(_choose_axis_name, axes)))
    labels = tuple(channel.get("label", "") for channel in attributes.get("omero", {}).get("channels", ()))
    return NamedImage(
        data,
        tuple(map(make_valid_axis, names, scale, (axis.get("unit") for axis in axes), origin)),
        np.diag(np.where(scale < 0, -1.0, 1.0)) if scale.min() < 0 else None,
        _header=Header(labels if all(labels) else (), is_labels="image-label" in attributes),
        _coarser=tuple(_open_lazily(path, level) for level in others if is_zarr(path / level)),
    )


def _choose_axis_name(axis: dict[str, Any]) -> str:
    """Return our name for an OME-Zarr axis. Its type decides where its name disagrees."""
    by_name = name_for(axis.get("name"))
    by_type = _NAME_BY_TYPE.get(axis.get("type", ""))
    if by_type is None:
        return by_name or "q"
    return by_name if by_name and make_valid_axis(by_name).kind == axis["type"] else by_type


def _join(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")


def write_zarr(path: Path, image: NamedImage) -> list[Diagnostic]:
    store = ZarrWriter(path, image)
    for key, item in zip(store.stream.keys(), store.stream.items, strict=True):
        store.put(key, item)
    store.finish(image.recipe)
    return []


class ZarrWriter:
    """Writes a new or unfinished OME-Zarr store. `stream` gives the image's items in the store's order of axes."""

    def __init__(self, path: Path, image: NamedImage) -> None:
        stored = assign_slots(image, "tczyx", _FALLBACK_SLOTS)
        axes = []
        for i, axis in zip(stored.order, stored.image.axes, strict=True):
            # The format allows one axis of any type in the place of the channels.
            if axis.name == "c" and i is not None and image.axes[i].kind == "other":
                axes.append(Axis(image.axes[i].name, axis.step, "", axis.origin))
            else:
                axes.append(axis)
        self._stored = stored._replace(image=NamedImage(stored.image.data, tuple(axes)))
        self._path = path
        self._image = image
        self._axes = axes[stored.extra :]
        self.stream = Stream.of(stored.image.data)
        self._series = list(np.ndindex(self.stream.shape[: stored.extra]))
        self._groups = [path / str(number) for number in range(len(self._series))] if stored.extra else [path]

        # No chunk spans two items, so an interrupted write spoils none that is finished.
        item_sizes = [
            n if axis.kind == "space" and i not in self.stream.stack_axes else 1
            for i, (n, axis) in enumerate(zip(self.stream.shape, axes, strict=True))
        ]
        chunks = np.array(item_sizes[stored.extra :])
        while chunks.prod() > _MAX_CHUNK_VALUES:
            chunks[np.argmax(chunks)] = (chunks.max() + 1) // 2
        shape = self.stream.shape[stored.extra :]
        self._arrays = [self._open_level(group / "0", shape, chunks.tolist(), "a") for group in self._groups]

    def put(self, key: Key, item: Any) -> None:
        """Write one item at `key`, into every series that it spans. A lazy item is copied a chunk at a time."""
        outer = key[: self._stored.extra]
        inner = key[self._stored.extra :]
        for series, array in zip(self._series, self._arrays, strict=True):
            pairs = list(zip(outer, series, strict=True))
            if not all(isinstance(part, slice) or part == i for part, i in pairs):
                continue
            within_item = tuple(i for part, i in pairs if isinstance(part, slice))
            if isinstance(item, np.ndarray):
                array[inner] = item[within_item]
                continue
            item_axes = [axis for axis, part in enumerate(inner) if isinstance(part, slice)]
            shape = [array.shape[axis] for axis in item_axes]
            for box in _iter_chunks(shape, [array.chunks[axis] for axis in item_axes]):
                parts = dict(enumerate(inner)) | dict(zip(item_axes, box, strict=True))
                array[tuple(parts.values())] = item[(*within_item, *box)]

    def flush(self, key: Key) -> None:
        """Wait until the chunks of the item that was put at `key` are on the disk."""
        inner = key[self._stored.extra :]
        for group, array in zip(self._groups, self._arrays, strict=True):
            numbers = [
                range(count) if isinstance(part, slice) else [part]
                for part, count in zip(inner, array.cdata_shape, strict=True)
            ]
            for chunk in itertools.product(*numbers):
                file = group.joinpath("0", *map(str, chunk))
                if file.exists():  # a chunk of zeros is not stored
                    flush(file)

    def finish(self, recipe: Recipe | None) -> None:
        """Add the pyramid, and the groups without which no reader takes the store for an image."""
        import zarr

        for group, array in zip(self._groups, self._arrays, strict=True):
            levels = [array]
            overview_size = _LARGE_STACK_OVERVIEW_SIZE if is_large(array.nbytes) else _OVERVIEW_SIZE
            while max(levels[-1].shape[-2:]) > overview_size:
                levels.append(self._downsample(levels[-1], group / str(len(levels))))
            zarr.open_group(group, mode="a", zarr_format=2).attrs.update(self._make_multiscales(len(levels)))
        record = {RECORD_KEY: json.loads(make_record(replace(self._image, recipe=recipe), self._stored))}
        root = zarr.open_group(self._path, mode="a", zarr_format=2)
        root.attrs.update(record | ({SERIES_KEY: 3} if self._stored.extra else {}))

    def _open_level(self, path: Path, shape: tuple[int, ...], chunks: list[int], mode: str) -> Any:
        import zarr

        return zarr.open_array(
            path,
            mode=mode,
            shape=shape,
            dtype=self.stream.dtype,
            chunks=chunks,
            zarr_format=2,
            dimension_separator="/",
        )

    def _downsample(self, fine: Any, path: Path) -> Any:
        """Return the next level, with half the pixels along y and x. It is made a chunk at a time."""
        shape = (*fine.shape[:-2], *((n + 1) // 2 for n in fine.shape[-2:]))
        chunks = [
            *fine.chunks[:-2],
            *(min(max((n + 1) // 2, 64), size) for n, size in zip(fine.chunks[-2:], shape[-2:], strict=True)),
        ]
        coarse = self._open_level(path, shape, chunks, "w")
        for box in _iter_chunks(shape, chunks):
            block = fine[(*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))]
            coarse[box] = block[..., ::2, ::2] if header_of(self._image).is_labels else _bin_2x2(block)
        return coarse

    def _make_multiscales(self, levels: int) -> dict[str, Any]:
        """Return the OME-Zarr 0.4 attributes for a pyramid of this many levels."""
        axes = [
            {"name": label_of(axis.name), "type": axis.kind}
            | ({"unit": long_unit(axis.unit)} if axis.unit else {})
            for axis in self._axes
        ]
        steps, origins = np.array([[axis.step, axis.origin] for axis in self._axes]).T
        datasets = []
        for level in range(levels):
            scale = steps * ([1] * (len(steps) - 2) + [2**level] * 2)
            transforms = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origins + (scale - steps) / 2).tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": transforms})
        return {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]}


def _iter_chunks(shape: Sequence[int], sizes: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    for index in np.ndindex(*(math.ceil(n / size) for n, size in zip(shape, sizes, strict=True))):
        yield tuple(slice(i * size, (i + 1) * size) for i, size in zip(index, sizes, strict=True))


def _bin_2x2(block: np.ndarray) -> np.ndarray:
    """Return the mean of each 2 x 2 pixels, in the block's own type."""
    odd = [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]]
    even = np.pad(block, odd, "edge").astype(np.result_type(block.dtype, np.float32), copy=False)
    rows = even[..., ::2, :] + even[..., 1::2, :]
    means = (rows[..., ::2] + rows[..., 1::2]) / 4
    return (means if block.dtype.kind in "fc" else np.rint(means)).astype(block.dtype)
