"""Reading Zarr: plain arrays, OME-Zarr images, and the stores of bioformats2raw and of plates."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError
from .._axes import UNNAMED, name_for, stated, without_repeats
from .._files import check_claim, is_zarr, require_part
from .._image import Header, NamedImage
from .._lazy import FileArray
from ._record import RECORD_KEY, Content

SERIES_KEY = "bioformats2raw.layout"

_BY_TYPE = {"space": UNNAMED, "time": "t", "channel": "c"}


def holds_image(path: Path) -> bool:
    """Tell whether the folder is a Zarr array of numbers, or a group with an OME image or just one array."""
    import zarr

    if not is_zarr(path):
        return False
    node = zarr.open(path, mode="r")
    if not isinstance(node, zarr.Group):
        return node.ndim >= 2 and node.dtype.kind in "biufc"
    return bool(_images_in(path, "")) or len(list(node.arrays())) == 1


def read_zarr(path: Path, indexed: bool) -> Content:
    import zarr

    node = zarr.open(path, mode="r")
    record = json.dumps(node.attrs[RECORD_KEY]) if RECORD_KEY in node.attrs else None
    if not isinstance(node, zarr.Group):
        return Content([_plain(path, "")], record)
    if images := _images_in(path, ""):
        return Content([_multiscale(path, name) for name in images], record)
    arrays = [name for name, _ in node.arrays()]
    if len(arrays) != 1:
        raise InputError(
            f"{path.name} holds {len(arrays)} arrays and no OME image; give an OME-Zarr image or one array."
        )
    return Content([_plain(path, arrays[0])], record)


def open_array(path: Path, name: str) -> Any:
    import zarr

    array = zarr.open_array(path, path=name, mode="r")
    if "pickle" in repr(array.metadata).lower():
        raise InputError(
            f"{path.name} is stored with pickle, which can run code and is not opened; save it with a plain codec."
        )
    return array


def _attributes(path: Path, name: str) -> dict[str, Any]:
    import zarr

    require_part(path / name, path)
    attributes = dict(zarr.open_group(path, path=name, mode="r").attrs)
    return attributes.get("ome", attributes)  # where version 0.5 has them


def _images_in(path: Path, name: str) -> list[str]:
    """Return the groups, at or under `name`, that are OME images."""
    attributes = _attributes(path, name)
    if "multiscales" in attributes:
        return [name]
    if "plate" in attributes:
        parts = [well["path"] for well in attributes["plate"]["wells"]]
    elif "well" in attributes:
        parts = [field["path"] for field in attributes["well"]["images"]]
    elif SERIES_KEY in attributes:
        listed = (
            _attributes(path, _under(name, "OME")).get("series") if is_zarr(path / name / "OME") else None
        )
        numbers = [int(part.name) for part in (path / name).iterdir() if part.name.isdecimal()]
        parts = listed or list(map(str, range(max(numbers, default=0) + 1)))
    else:
        parts = []
    return list(itertools.chain.from_iterable(_images_in(path, _under(name, part)) for part in parts))


def _array(path: Path, name: str) -> FileArray:
    require_part(path / name, path)
    array = open_array(path, name)
    check_claim(path, array.shape, array.dtype)
    return FileArray(array, open_array, path, name)


def _plain(path: Path, name: str) -> NamedImage:
    array = open_array(path, name)
    words = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    names = without_repeats([name_for(word) or UNNAMED for word in words or [None] * array.ndim])
    return NamedImage(_array(path, name), tuple(map(stated, names)))


def _multiscale(path: Path, name: str) -> NamedImage:
    attributes = _attributes(path, name)
    multiscale = attributes["multiscales"][0]
    finest, *others = (_under(name, level["path"]) for level in multiscale["datasets"])
    data = _array(path, finest)
    # Before version 0.3 the axes were always these five.
    listed = multiscale.get("axes") or (list("tczyx") if data.ndim == 5 else [UNNAMED] * data.ndim)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (
        *multiscale["datasets"][0].get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ):
        scale, origin = (
            scale * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    names = without_repeats(list(map(_name_of, axes)))
    labels = tuple(channel.get("label", "") for channel in attributes.get("omero", {}).get("channels", ()))
    return NamedImage(
        data,
        tuple(map(stated, names, scale, (axis.get("unit") for axis in axes), origin)),
        np.diag(np.where(scale < 0, -1.0, 1.0)) if scale.min() < 0 else None,
        _header=Header(labels if all(labels) else (), is_labels="image-label" in attributes),
        _coarser=tuple(_array(path, level) for level in others if is_zarr(path / level)),
    )


def _name_of(axis: dict[str, Any]) -> str:
    by_name, by_type = name_for(axis.get("name")), _BY_TYPE.get(axis.get("type", ""))
    if by_type is None:
        return by_name or "q"
    return by_name if by_name and stated(by_name).kind == axis["type"] else by_type


def _under(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")
