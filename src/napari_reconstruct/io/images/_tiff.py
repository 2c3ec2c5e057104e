"""TIFF files. We write ImageJ's kind where it can hold the data, so that Fiji knows the pixel size."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._files import LOADED_WHOLE, MOST_COMPRESSION, check_claim
from .._image_file import Geometry, ImageFile, Stream, short_unit
from .._lazy import LazyArray

_RECORD_TAG = 65017  # from the range that is free for private use
_CENTIMETRES = 3


class _Complaints(logging.Filter):
    """tifffile logs a broken chain of pages and goes on with those that it has."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError("its pages are cut off or damaged")
        return False


def read_tiff(path: Path) -> ImageFile:
    import tifffile

    logging.getLogger("tifffile").addFilter(complaints := _Complaints())
    try:
        with tifffile.TiffFile(path) as file:
            series, first = file.series[0], file.pages.first
            is_plain = series.dataoffset is not None
            check_claim(
                path,
                series.shape,
                np.uint8 if series.dtype == bool else series.dtype,
                1 if is_plain and series.dtype != bool else MOST_COMPRESSION,
            )
            if len(file.series) > 1 and all(other.shape == series.shape for other in file.series):
                data: Any = np.stack([other.asarray() for other in file.series])  # saved a page at a time
                axes = "Z" + series.axes
            elif series.nbytes <= LOADED_WHOLE:
                data, axes = series.asarray(), series.axes
            else:
                chunks = (
                    (1,) * (series.ndim - first.ndim) + first.shape if not is_plain else (1,) * series.ndim
                )
                data, axes = (
                    LazyArray(_open, path, "plain" * is_plain, series.shape, series.dtype, chunks),
                    series.axes,
                )
            channel = next((axes.index(letter) for letter in "SC" if letter in axes), None)
            geometry = _geometry(file, axes if channel is None else axes[:channel] + axes[channel + 1 :])
            return ImageFile(data, geometry, channel).with_record(first.tags.valueof(_RECORD_TAG))
    finally:
        logging.getLogger("tifffile").removeFilter(complaints)


def write_tiff(path: Path, image: ImageFile) -> None:
    import tifffile

    stream, (spacing, unit) = Stream.of(image.data), (image.geometry.spacing, image.geometry.unit)
    is_colour = image.channel_axis in (-1, stream.ndim - 1) and stream.shape[-1] in (3, 4) and stream.ndim > 2
    page = stream.shape[-2 - is_colour :]
    leading = stream.shape[: stream.ndim - len(page)]
    suits_imagej = (
        stream.dtype.name in (("uint8",) if is_colour else ("uint8", "uint16", "float32"))
        and (is_colour or image.channel_axis is None)
        and len(leading) <= 2 <= stream.ndim
        and 1 not in stream.shape
        and stream.nbytes < 2**32 - 2**25
    )
    metadata: dict[str, Any] = {}
    if suits_imagej:
        metadata = {"axes": "TZ"[2 - len(leading) :] + "YX" + "S" * is_colour, "unit": unit or "pixel"}
        metadata |= {"spacing": spacing[-3]} if leading else {}
    pages = (
        part for item in stream.items for part in np.ascontiguousarray(item, stream.dtype).reshape(-1, *page)
    )
    tifffile.imwrite(
        path,
        pages if stream.ndim > 1 else stream.whole(),
        shape=stream.shape,
        dtype=stream.dtype,
        imagej=suits_imagej,
        bigtiff=stream.nbytes >= 2**32 - 2**25,
        photometric="rgb" if is_colour else "minisblack",
        resolution=tuple(
            min(max(1 / step, 1e-9), 1e9) for step in (spacing[-1], spacing[-min(2, len(spacing))])
        ),
        resolutionunit="none",
        metadata=metadata,
        extratags=[(_RECORD_TAG, "s", 0, image.record(), True)],
    )


def _open(path: Path, is_plain: str) -> Any:
    import tifffile
    import zarr

    if is_plain:
        return tifffile.memmap(path, mode="r")
    return zarr.open(tifffile.imread(path, aszarr=True, level=0), mode="r")


def _geometry(file: Any, axes: str) -> Geometry:
    """Return the pixel size that OME, ImageJ or the resolution tags state. Dots per inch are for printers."""
    import tifffile

    first, imagej = file.pages.first, file.imagej_metadata or {}
    sizes = {axis: 1 / value if value else 1.0 for axis, value in zip("XY", first.resolution, strict=True)}
    unit = "cm" if first.resolutionunit == _CENTIMETRES else imagej.get("unit", "")
    if file.is_ome:
        described = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (described[0] if isinstance(described, list) else described)["Pixels"]
        sizes = {axis: pixels[f"PhysicalSize{axis}"] for axis in "XYZ" if f"PhysicalSize{axis}" in pixels}
        unit = pixels.get("PhysicalSizeXUnit", "um") if sizes else ""
    elif imagej:
        sizes["Z"] = abs(imagej.get("spacing", 1.0))
    elif first.resolutionunit not in (1, _CENTIMETRES):
        sizes = {}
    steps = tuple(float(sizes.get(axis, 1.0)) for axis in axes)
    return Geometry.plain(
        len(axes), steps if all(0 < step < math.inf for step in steps) else (), short_unit(unit)
    )
