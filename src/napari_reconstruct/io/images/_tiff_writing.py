"""Writing TIFF files: as ImageJ's hyperstacks, which most programs know, or as OME-TIFF."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes
from .._axes import Axis, common_unit, convert_axis, names_of
from .._image import NamedImage, header_of
from .._stream import Stream
from ._record import StoredImage, assign_slots, make_record
from ._tiff_reading import MAX_TIFF_STEP, MIN_TIFF_STEP, RECORD_TAG

_MAX_CLASSIC_BYTES = 2**32 - 2**25  # a larger file must be a BigTIFF, which ImageJ itself does not read
_IMAGEJ_FALLBACK_SLOTS = {"p": "tcz", "q": "tcz", "s": "c"}
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32")  # the first two also as colour
_OME_FALLBACK_SLOTS = {"q": "tcz", "s": "c"}
_OME_TYPES = {"bool": "uint8", "float16": "float32", "int64": "int32", "uint64": "uint32"}


def write_tiff(path: Path, image: NamedImage) -> list[Diagnostic]:
    """Write a hyperstack, or OME-TIFF where the image has too many axes or bytes for one."""
    stored = assign_slots(image, "tzcyxs", _IMAGEJ_FALLBACK_SLOTS)
    if stored.extra or _estimate_file_size(image) >= _MAX_CLASSIC_BYTES:
        return write_ome_tiff(path, image)
    unit = common_unit(image.axes)
    names = names_of(stored.image.axes)
    axes = {axis.name: convert_axis(axis, "s" if axis.name == "t" else unit) for axis in stored.image.axes}
    description = _make_imagej_description(axes, dict(zip(names, stored.image.data.shape, strict=True)), unit)
    settings = {"description": description, "metadata": None, **_make_resolution_tag(axes)}
    settings["resolutionunit"] = "centimeter" if unit == "cm" else "none"
    dtype = np.dtype(np.uint8 if image.data.dtype == bool else image.data.dtype)
    _write(path, stored, make_record(image, stored), dtype, settings)
    notes = Notes(stored.notes(image, ".ome.tif and .zarr keep them apart"))
    if dtype.name not in _IMAGEJ_TYPES:
        notes.note(
            "imagej-data-type", f"ImageJ opens values of the type {dtype.name} only through Bio-Formats."
        )
    elif "s" in names and dtype.name not in _IMAGEJ_TYPES[:2]:
        notes.note(
            "imagej-colour",
            "ImageJ opens colour of this type only through Bio-Formats; the layout YXC gives it channels.",
        )
    return notes


def write_ome_tiff(path: Path, image: NamedImage) -> list[Diagnostic]:
    """Write an OME image for each position."""
    names = names_of(image.axes)
    stored = assign_slots(
        image, "tzcyxs" if -1 < names.find("z") < names.find("c") else "tczyxs", _OME_FALLBACK_SLOTS
    )
    axes = {axis.name: axis for axis in stored.image.axes[stored.extra :]}
    metadata: dict[str, Any] = {"axes": "".join(axes).upper()}
    for name, axis in axes.items():
        key = "TimeIncrement" if name == "t" else f"PhysicalSize{name.upper()}"
        if axis.unit or (axis.kind == "space" and axis.step != 1):
            metadata |= {key: axis.step, f"{key}Unit": axis.unit.replace("u", "µ") or "pixel"}
    channels = header_of(image).channel_names
    if channels and len(channels) == (image.data.shape[names.index("c")] if "c" in names else 1):
        metadata["Channel"] = {"Name": list(channels)}
    settings = {
        "metadata": metadata,
        "resolutionunit": "centimeter" if axes["x"].unit and axes["y"].unit else "none",
        **_make_resolution_tag({name: convert_axis(axis, "cm") for name, axis in axes.items()}),
    }
    dtype = np.dtype(_OME_TYPES.get(image.data.dtype.name, image.data.dtype))
    _write(path, stored, make_record(image, stored), dtype, settings)
    return []


def _write(path: Path, stored: StoredImage, record: str, dtype: np.dtype, settings: dict[str, Any]) -> None:
    """Write one series for each index of the axes that found no slot. The record goes into the first."""
    import tifffile

    is_colour = stored.image.axes[-1].name == "s"
    shape = stored.image.data.shape[stored.extra :]
    page_shape = shape[-3:] if is_colour else shape[-2:]
    dtype = dtype.newbyteorder("=")
    parts = _iter_series_values(Stream.of(stored.image.data, len(page_shape)), math.prod(shape), dtype, path)
    is_big = (
        _estimate_file_size(stored.image) * dtype.itemsize / stored.image.data.dtype.itemsize
        >= _MAX_CLASSIC_BYTES
    )
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=settings["metadata"] is not None) as file:
        for number in range(math.prod(stored.image.data.shape[: stored.extra])):
            file.write(
                itertools.takewhile(len, parts),
                shape=shape,
                dtype=dtype,
                photometric="rgb" if is_colour else "minisblack",
                planarconfig="contig" if is_colour else None,
                extratags=[(RECORD_TAG, "s", 0, record, True)] if number == 0 else [],
                **settings,
            )


def _iter_series_values(stream: Stream, size: int, dtype: np.dtype, path: Path) -> Iterator[np.ndarray]:
    """Yield the values in order, with an empty array after every `size` of them."""
    remaining = size
    for block in stream.blocks(path):
        converted = np.ascontiguousarray(block, dtype)
        if dtype.itemsize < stream.dtype.itemsize and not np.array_equal(converted, block):
            raise InputError("OME-TIFF holds whole numbers of at most 32 bits; write the image as .zarr.")
        rest = converted.reshape(-1)
        while rest.size:
            part = rest[:remaining]
            rest = rest[remaining:]
            yield part
            if not (remaining := remaining - part.size):
                yield part[:0]
                remaining = size


def _estimate_file_size(image: NamedImage) -> int:
    """Return the bytes of the values, and of each page's tags."""
    shape = image.data.shape
    return math.prod(shape) * image.data.dtype.itemsize + 256 * math.prod(sorted(shape)[:-2])


def _make_resolution_tag(axes: dict[str, Axis]) -> dict[str, Any]:
    return {"resolution": tuple(1 / min(max(axes[name].step, MIN_TIFF_STEP), MAX_TIFF_STEP) for name in "xy")}


def _make_imagej_description(axes: dict[str, Axis], sizes: dict[str, int], unit: str) -> str:
    counts = {key: sizes.get(name, 1) for key, name in (("channels", "c"), ("slices", "z"), ("frames", "t"))}
    entries: dict[str, Any] = {"ImageJ": "1.11a", "images": math.prod(counts.values())}
    entries |= {key: count for key, count in counts.items() if count > 1}
    entries |= {"hyperstack": "true", "mode": "composite" if 1 < counts["channels"] <= 7 else "grayscale"}
    if "s" in axes:
        del entries["mode"]
    entries["unit"] = unit.replace("Å", "\\u00C5").replace("in", "inch") or "pixel"
    for name in (name for name in "xyz" if name in axes):
        axis = axes[name]
        if name == "z":
            entries["spacing"] = axis.step
        if unit and not axis.unit:
            entries[f"{name}unit"] = "pixel"
        if axis.origin:
            entries[f"{name}origin"] = -axis.origin / axis.step
    if "t" in axes and axes["t"].unit:
        entries["finterval"] = axes["t"].step
    return "".join(f"{key}={value}\n" for key, value in entries.items())
