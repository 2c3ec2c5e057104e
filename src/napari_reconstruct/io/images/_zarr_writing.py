"""Writing OME-Zarr 0.4, which most programs read. Further positions are series, as bioformats2raw lays them out."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic
from .._axes import Axis, label_of
from .._image import NamedImage, header_of
from .._lazy import Key, is_large
from .._recipe import Recipe
from .._stream import Stream
from .._units import long_unit
from .._writing import flush
from ._record import RECORD_KEY, record_of
from ._slots import stored
from ._zarr_reading import SERIES_KEY

_SPARE = {"s": "c", "p": "c", "q": "ct"}
_LARGEST_CHUNK = 2**22  # values
_OVERVIEW, _SMALLEST_OVERVIEW = 1024, 256  # pixels across the coarsest level; the second for a large stack


def write_zarr(path: Path, image: NamedImage) -> list[Diagnostic]:
    store = Store(path, image)
    for key, item in zip(store.stream.keys(), store.stream.items, strict=True):
        store.put(key, item)
    store.finish(image.recipe)
    return []


class Store:
    """A new or unfinished store for an image, whose items `stream` gives in the store's order of axes."""

    def __init__(self, path: Path, image: NamedImage) -> None:
        held = stored(image, "tczyx", _SPARE)
        # The format allows one axis of any type in the place of the channels.
        own = (
            axis if i is None else image.axes[i] for i, axis in zip(held.order, held.image.axes, strict=True)
        )
        axes = tuple(
            Axis(first.name, axis.step, "", axis.origin)
            if axis.name == "c" and first.kind == "other"
            else axis
            for first, axis in zip(own, held.image.axes, strict=True)
        )
        self._held = held._replace(image=NamedImage(held.image.data, axes))
        self._path, self._image, self._axes = path, image, axes[held.extra :]
        self.stream = Stream.of(held.image.data)
        self._series = list(np.ndindex(self.stream.shape[: held.extra]))
        self._groups = [path / str(number) for number in range(len(self._series))] if held.extra else [path]
        # No two items share a chunk, so an interrupted write spoils none that is finished.
        chunks = np.array(
            [
                n if axis.kind == "space" and i not in self.stream.stack_axes else 1
                for i, (n, axis) in enumerate(zip(self.stream.shape, axes, strict=True))
            ][held.extra :]
        )
        while chunks.prod() > _LARGEST_CHUNK:
            chunks[np.argmax(chunks)] = (chunks.max() + 1) // 2
        shape = self.stream.shape[held.extra :]
        self._arrays = [self._array(group / "0", shape, chunks.tolist(), "a") for group in self._groups]

    def put(self, key: Key, item: Any) -> None:
        outer, inner = key[: self._held.extra], key[self._held.extra :]
        for series, array in zip(self._series, self._arrays, strict=True):
            pairs = list(zip(outer, series, strict=True))
            if all(isinstance(part, slice) or part == i for part, i in pairs):
                own = tuple(i for part, i in pairs if isinstance(part, slice))
                if isinstance(item, np.ndarray):
                    array[inner] = item[own]
                    continue
                free = [axis for axis, part in enumerate(inner) if isinstance(part, slice)]
                for box in _chunks(
                    [array.shape[axis] for axis in free], [array.chunks[axis] for axis in free]
                ):
                    parts = dict(enumerate(inner)) | dict(zip(free, box, strict=True))
                    array[tuple(parts.values())] = item[(*own, *box)]

    def flush(self, key: Key) -> None:
        """Wait until the chunks of the item that was put at `key` are on the disk."""
        inner = key[self._held.extra :]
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
            enough = _SMALLEST_OVERVIEW if is_large(array.nbytes) else _OVERVIEW
            while max(levels[-1].shape[-2:]) > enough:
                levels.append(self._halved(levels[-1], group / str(len(levels))))
            zarr.open_group(group, mode="a", zarr_format=2).attrs.update(self._described(len(levels)))
        ours = {RECORD_KEY: json.loads(record_of(replace(self._image, recipe=recipe), self._held))}
        root = zarr.open_group(self._path, mode="a", zarr_format=2)
        root.attrs.update(ours | ({SERIES_KEY: 3} if self._held.extra else {}))

    def _array(self, path: Path, shape: tuple[int, ...], chunks: list[int], mode: str) -> Any:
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

    def _halved(self, fine: Any, path: Path) -> Any:
        """Return the next level, with half the pixels along y and x. It is made a chunk at a time."""
        shape = (*fine.shape[:-2], *((n + 1) // 2 for n in fine.shape[-2:]))
        chunks = [
            *fine.chunks[:-2],
            *(min(max((n + 1) // 2, 64), size) for n, size in zip(fine.chunks[-2:], shape[-2:], strict=True)),
        ]
        coarse = self._array(path, shape, chunks, "w")
        for box in _chunks(shape, chunks):
            block = fine[(*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))]
            coarse[box] = block[..., ::2, ::2] if header_of(self._image).is_labels else _means(block)
        return coarse

    def _described(self, levels: int) -> dict[str, Any]:
        axes = [
            {"name": label_of(axis.name), "type": axis.kind}
            | ({"unit": long_unit(axis.unit)} if axis.unit else {})
            for axis in self._axes
        ]
        steps, origins = np.array([[axis.step, axis.origin] for axis in self._axes]).T
        datasets = []
        for level in range(levels):
            scale = steps * ([1] * (len(steps) - 2) + [2**level] * 2)
            moves = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origins + (scale - steps) / 2).tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": moves})
        return {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]}


def _chunks(shape: Sequence[int], sizes: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    for index in np.ndindex(*(math.ceil(n / size) for n, size in zip(shape, sizes, strict=True))):
        yield tuple(slice(i * size, (i + 1) * size) for i, size in zip(index, sizes, strict=True))


def _means(block: np.ndarray) -> np.ndarray:
    """Return the mean of each 2 x 2 pixels, in the block's own type."""
    odd = [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]]
    even = np.pad(block, odd, "edge").astype(np.result_type(block.dtype, np.float32), copy=False)
    rows = even[..., ::2, :] + even[..., 1::2, :]
    means = (rows[..., ::2] + rows[..., 1::2]) / 4
    return (means if block.dtype.kind in "fc" else np.rint(means)).astype(block.dtype)
