"""Zarr arrays and OME-Zarr images. We write OME-Zarr 0.4, which most tools read."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core._errors import InputError
from .._files import check_claim
from .._image_file import RECORD_KEY, Geometry, ImageFile, Stream, long_unit, short_unit
from .._lazy import lazy

_LARGEST_CHUNK = 2**23  # values


def read_zarr(path: Path) -> ImageFile:
    import zarr

    node = zarr.open(path, mode="r")
    attributes, name = dict(node.attrs), ""
    scales = attributes.get("ome", attributes).get("multiscales")
    if isinstance(node, zarr.Group):
        arrays = [scales[0]["datasets"][0]["path"]] if scales else [key for key, _ in node.arrays()]
        if len(arrays) != 1:
            raise InputError(
                f"{path.name} holds {len(arrays)} arrays and no OME image; give an OME-Zarr image or one array."
            )
        name = arrays[0]
    array = _open(path, name)
    check_claim(path, array.shape, array.dtype)
    geometry, channel = _geometry(scales[0], array.ndim) if scales else (Geometry.plain(array.ndim), None)
    record = json.dumps(attributes[RECORD_KEY]) if RECORD_KEY in attributes else None
    return ImageFile(lazy(_open, path, name, array).loaded_if_small(), geometry, channel).with_record(record)


def write_zarr(path: Path, image: ImageFile) -> None:
    stream = Stream.of(image.data)
    array = start_zarr(path, stream)
    for index, item in zip(np.ndindex(stream.shape[: stream.stack_axes]), stream.items, strict=True):
        array[index] = item
    finish_zarr(path, image)


def start_zarr(path: Path, stream: Stream) -> Any:
    """Return the array of a new or unfinished store. No two items share a chunk."""
    import zarr

    chunks = np.array((1,) * stream.stack_axes + stream.shape[stream.stack_axes :])
    while chunks.prod() > _LARGEST_CHUNK:
        chunks[np.argmax(chunks)] = (chunks.max() + 1) // 2
    return zarr.open_array(
        path / "0",
        mode="a",
        shape=stream.shape,
        dtype=stream.dtype,
        chunks=chunks.tolist(),
        zarr_format=2,
        dimension_separator="/",
    )


def finish_zarr(path: Path, image: ImageFile) -> None:
    """Add the group and its metadata, without which no reader takes the store for an image."""
    import zarr

    geometry = image.geometry
    names = [*(f"stack{i}" for i in range(len(geometry.spacing) - 4)), *"tzyx"][-len(geometry.spacing) :]
    unit = {"unit": long_unit(geometry.unit)} if geometry.unit else {}
    axes = [
        {"name": name, "type": "space", **unit} if name in "zyx" else {"name": name, "type": "time"}
        for name in names
    ]
    scale, translation = list(geometry.spacing), list(geometry.origin)
    if image.channel_axis is not None:
        place = image.channel_axis % image.data.ndim
        axes.insert(place, {"name": "c", "type": "channel"})
        scale.insert(place, 1.0)
        translation.insert(place, 0.0)
    transforms = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]
    multiscales = [
        {"version": "0.4", "axes": axes, "datasets": [{"path": "0", "coordinateTransformations": transforms}]}
    ]
    zarr.open_group(path, mode="a", zarr_format=2).attrs.update(
        {"multiscales": multiscales, RECORD_KEY: json.loads(image.record())}
    )


def _open(path: Path, name: str) -> Any:
    import zarr

    array = zarr.open_array(path, path=name, mode="r")
    if "pickle" in repr(array.metadata).lower():
        raise InputError(
            f"{path.name} is stored with pickle, which can run code and is not opened; save it with a plain codec."
        )
    return array


def _geometry(multiscale: dict[str, Any], ndim: int) -> tuple[Geometry, int | None]:
    axes = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", [{}] * ndim)
    ]
    scale, origin = np.ones(ndim), np.zeros(ndim)
    for step in (
        *multiscale["datasets"][0].get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ):
        scale, origin = (
            scale * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    channel = next(
        (i for i, axis in enumerate(axes) if axis.get("type") == "channel" or axis.get("name") == "c"), None
    )
    scale, origin = (np.delete(values, [] if channel is None else channel) for values in (scale, origin))
    return Geometry(tuple(scale.tolist()), tuple(origin.tolist()), short_unit(axes[-1].get("unit"))), channel
