"""Reading TIFF files: plain, ImageJ's hyperstacks, and OME with the pixel sizes and further files of its XML."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...algorithms.core import InputError, make_note
from .._axes import UNNAMED, UNSTATED, Axis, deduplicate_axis_names, make_valid_axis
from .._files import MAX_COMPRESSION_RATIO, check_declared_size, require_part, starts_with
from .._image import Header, NamedImage, with_notes
from .._lazy import ArraySpec, FileArray, Key, PaletteArray, is_whole, map_raw_array
from ._pictures import ORIENTATION_TAG, apply_orientation
from ._record import FileContent

RECORD_TAG = 65017  # from the range that is free for private use
# The range of pixel sizes that a resolution tag can hold.
MIN_TIFF_STEP = 1e-9
MAX_TIFF_STEP = 1e9

_NO_UNIT = 1
_CENTIMETRES = 3
_WHITE_IS_ZERO = 0
_PALETTE = 3
_SEPARATED = 5
_NAMES = {**{letter: letter.lower() for letter in "TZCYXS"}, "R": "p", "M": "p", "Q": UNNAMED, "I": UNNAMED}


def is_tiff(path: Path) -> bool:
    return starts_with(path, b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_tiff(path: Path, indexed: bool) -> FileContent:
    """Return the file's scenes. With `indexed`, a palette is not applied."""
    with _open_strictly(path) as file:
        all_series = list(file.series)
        calibrations: list[OmeCalibration] = []
        if file.is_ome:
            check_parts(path, file.ome_metadata)
            calibrations = read_ome_calibrations(file.ome_metadata)
        # A later series of reduced resolution is a thumbnail.
        numbers = [n for n, series in enumerate(all_series) if n == 0 or not series.keyframe.is_reduced]
        scenes = []
        for number in numbers:
            calibration = None
            if calibrations:
                calibration = calibrations[number if len(calibrations) == len(all_series) else 0]
            scenes.append(_read_scene(path, file, number, calibration))
        # In ImageJ and OME files the values are measurements, and a palette is only a colormap.
        if not (file.is_imagej or file.is_ome):
            scenes = [
                _apply_display_tags(scene, all_series[number].keyframe, indexed)
                for scene, number in zip(scenes, numbers, strict=True)
            ]
        return FileContent(scenes, file.pages.first.tags.valueof(RECORD_TAG), are_separate=file.is_ome)


class _RaiseOnLoggedError(logging.Filter):
    """Turns this thread's logged errors into exceptions. tifffile only logs a broken chain of pages, and goes on."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.thread == self._thread and record.levelno >= logging.ERROR:
            raise ValueError("its pages are truncated or damaged")
        return record.thread != self._thread


@contextlib.contextmanager
def _open_strictly(path: Path) -> Iterator[Any]:
    logging.getLogger("tifffile").addFilter(log_filter := _RaiseOnLoggedError())
    try:
        with _open(path) as file:
            yield file
    finally:
        logging.getLogger("tifffile").removeFilter(log_filter)


def _open(path: Path) -> Any:
    import tifffile

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(path))
        if file.is_ome and (text := read_companion_xml(path, file.ome_metadata)):
            return tifffile.TiffFile(path, omexml=text)
        stack.pop_all()
        return file


def _read_scene(path: Path, file: Any, number: int, calibration: "OmeCalibration | None") -> NamedImage:
    series = file.series[number]
    if series.kind in ("ome", "mmstack", "ndtiff") and (absent := sum(page is None for page in series)):
        raise InputError(
            f"{path.name} lacks {absent:,} of the {len(series):,} planes that it lists; "
            "put all its files beside it, or export the planes that were taken."
        )
    names = deduplicate_axis_names([_NAMES.get(letter, "q") for letter in series.axes])
    if "s" in names and "c" not in names and (names[-1] != "s" or series.keyframe.photometric == _SEPARATED):
        names[names.index("s")] = "c"  # planar samples or inks, and not RGB
    axes = _axes_from_resolution(series.keyframe) | _axes_from_imagej(file.imagej_metadata, series.keyframe)
    if calibration is not None:
        axes = calibration.axes
    data, *coarser = (_open_level(path, series, number, level) for level in range(len(series.levels)))
    return NamedImage(
        data,
        tuple(axes.get(name, make_valid_axis(name)) for name in names),
        _header=Header(channel_names=calibration.channel_names if calibration else ()),
        _coarser=tuple(coarser),
    )


def _open_level(path: Path, series: Any, number: int, level: int) -> FileArray:
    """Return one pyramid level of series `number` as a lazy array, memory-mapped if it is contiguous."""
    data = series.levels[level]
    page = series.levels[level].keyframe
    data_path = Path(page.parent.filehandle.path)
    if data.dataoffset is not None and data.dtype != bool and not data.is_multifile:
        return map_raw_array(
            data_path, data.dataoffset, data.dtype.newbyteorder(page.parent.byteorder), data.shape
        )
    check_declared_size(
        data_path, data.shape, data.dtype, math.inf if data.is_multifile else MAX_COMPRESSION_RATIO
    )
    chunks = ((1,) * data.ndim + page.shape)[-data.ndim :] if data.shape[-page.ndim :] == page.shape else None
    spec = ArraySpec(data.shape, data.dtype, chunks)
    if len(data) == 1 and level == 0 and not page.is_tiled and not page.is_subifd and not data.is_truncated:
        return FileArray(spec, _read_page, data_path, page.index, data.shape)
    return FileArray(spec, _CompressedSeries, path, number, level)


def _read_page(path: Path, index: int, shape: tuple[int, ...]) -> np.ndarray:
    with _open_strictly(path) as file:
        return file.pages[index].asarray().reshape(shape)


class _CompressedSeries:
    """Compressed pages. Parts are read through Zarr, which is slow for the whole."""

    def __init__(self, path: Path, number: int, level: int) -> None:
        with _open_strictly(path) as file:
            self._series = file.series[number].levels[level]
            self._handle = file.filehandle
        self._parts: Any = None

    def __getitem__(self, key: Key) -> np.ndarray:
        import zarr

        self._handle.open()
        try:
            if is_whole(key):
                return self._series.asarray()
            if self._parts is None:
                self._parts = zarr.open(self._series.aszarr(level=0), mode="r")
            return self._parts[key]
        finally:
            self._handle.close()


def _axes_from_resolution(page: Any) -> dict[str, Axis]:
    """Return the pixel size that the resolution tags state. Dots per inch are for printers."""
    if page.resolutionunit not in (_NO_UNIT, _CENTIMETRES):
        return {}
    unit = "cm" if page.resolutionunit == _CENTIMETRES else ""
    return {name: make_valid_axis(name, step, unit) for name, step in _read_pixel_size(page).items()}


def _axes_from_imagej(metadata: dict[str, Any] | None, page: Any) -> dict[str, Axis]:
    """Return the axes that ImageJ's metadata state. It omits a spacing of 1, and units of y and z that equal x's."""
    if not metadata:
        return {}
    unit = "cm" if page.resolutionunit == _CENTIMETRES else metadata.get("unit", "")
    steps = _read_pixel_size(page) | {"z": _to_number(metadata.get("spacing", 1.0))}
    axes = {
        name: make_valid_axis(
            name, step, metadata.get(f"{name}unit", unit), -step * _to_number(metadata.get(f"{name}origin"))
        )
        for name, step in steps.items()
    }
    return axes | {
        "t": make_valid_axis("t", _to_number(metadata.get("finterval")), metadata.get("tunit", "s"))
    }


def _read_pixel_size(page: Any) -> dict[str, float]:
    """Return the steps along x and y from the resolution tags. One at the tags' limits counts as unstated."""
    steps = {
        name: 1 / value if value else UNSTATED for name, value in zip("xy", page.resolution, strict=True)
    }
    return {
        name: step if 1.01 * MIN_TIFF_STEP < step < 0.99 * MAX_TIFF_STEP else UNSTATED
        for name, step in steps.items()
    }


def _to_number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else UNSTATED


def _apply_display_tags(image: NamedImage, page: Any, indexed: bool) -> NamedImage:
    """Return the picture as a viewer shows it: with its palette, zero as black, and upright."""
    if page.photometric == _PALETTE and not indexed:
        table = page.colormap.T
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        if (table == table[:, :1]).all():
            image = replace(image, data=PaletteArray(image.data, table[:, 0]), _coarser=())
        else:
            image = replace(
                image,
                data=PaletteArray(image.data, table),
                axes=(*image.axes, make_valid_axis("s")),
                _coarser=(),
            )
    elif page.photometric == _WHITE_IS_ZERO and not indexed and "PhotometricInterpretation" in page.tags:
        if image.data.dtype.kind in "bu" and page.bitspersample <= 16:
            table = np.arange(2**page.bitspersample)[::-1].astype(image.data.dtype)
            image = replace(image, data=PaletteArray(image.data, table), _coarser=())
            image = with_notes(
                image,
                make_note(
                    "white-is-zero-inverted", "The file stores white as zero, so its values were inverted."
                ),
            )
        else:
            image = with_notes(
                image,
                make_note(
                    "white-is-zero-kept",
                    "The file shows zero as white; its values were kept, so results look inverted.",
                ),
            )
    return apply_orientation(image, int(page.tags.valueof(ORIENTATION_TAG, 1)))


class OmeCalibration(NamedTuple):
    axes: dict[str, Axis]
    channel_names: tuple[str, ...]


def read_ome_calibrations(text: str) -> list[OmeCalibration]:
    """Return an entry for each image. Units that are left out are micrometres and seconds."""
    found = []
    for pixels in _parse_xml(text).iterfind("{*}Image/{*}Pixels"):
        sizes = {name: f"PhysicalSize{name.upper()}" for name in "xyz"}
        axes = {
            name: make_valid_axis(name, pixels.get(size, UNSTATED), pixels.get(f"{size}Unit", "um"))
            for name, size in sizes.items()
        }
        names = tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel"))
        found.append(OmeCalibration(axes | {"t": _read_time_axis(pixels)}, names if all(names) else ()))
    return found


def read_companion_xml(path: Path, text: str) -> str | None:
    """Return the XML of the whole set, where this file only names the one that has it."""
    import tifffile

    if "BinaryOnly" not in text or (pointer := _parse_xml(text).find("{*}BinaryOnly")) is None:
        return None
    companion = path.parent / pointer.get("MetadataFile", "")
    require_part(companion, path)
    if companion.suffix.lower() in (".ome", ".xml"):
        return companion.read_text(encoding="utf-8")
    return tifffile.tiffcomment(companion)


def check_parts(path: Path, text: str) -> None:
    """Refuse a set of files that is not complete. This file may have been renamed."""
    root = _parse_xml(text)
    parts = {
        part.get("FileName"): (part.text or "").strip()
        for part in root.iterfind("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    }
    for name, identifier in parts.items():
        is_this_file = identifier == root.get("UUID") or (len(parts) == 1 and root.get("UUID") is None)
        if name and not is_this_file:
            require_part(path.parent / name, path)


def _read_time_axis(pixels: Any) -> Axis:
    """Return the time axis of an OME image: from its TimeIncrement, or else the median interval of its planes."""
    if float(pixels.get("TimeIncrement", 0)) > 0:
        return make_valid_axis("t", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    planes = [p for p in pixels.iterfind("{*}Plane[@DeltaT]") if p.get("TheZ") == p.get("TheC") == "0"]
    if len(planes) < 2:
        return make_valid_axis("t")
    steps = np.diff(sorted(float(plane.get("DeltaT")) for plane in planes))
    return make_valid_axis("t", np.median(steps), planes[0].get("DeltaTUnit", "s"))


def _parse_xml(text: str) -> Any:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:
        raise ValueError("its OME description is damaged") from None
