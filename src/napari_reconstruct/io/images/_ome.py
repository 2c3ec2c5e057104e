"""What the XML of an OME-TIFF says about its pixel sizes and its other files."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from .._axes import SILENT, Axis, stated
from .._files import require_part


class Calibration(NamedTuple):
    axes: dict[str, Axis]
    channel_names: tuple[str, ...]


def calibrations(text: str) -> list[Calibration]:
    """Return an entry for each image. Units that are left out are micrometres and seconds."""
    found = []
    for pixels in _parsed(text).iterfind("{*}Image/{*}Pixels"):
        sizes = {name: f"PhysicalSize{name.upper()}" for name in "xyz"}
        axes = {
            name: stated(name, pixels.get(size, SILENT), pixels.get(f"{size}Unit", "um"))
            for name, size in sizes.items()
        }
        names = tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel"))
        found.append(Calibration(axes | {"t": _time(pixels)}, names if all(names) else ()))
    return found


def companion_text(path: Path, text: str) -> str | None:
    """Return the XML of the whole set, where this file only names the one that has it."""
    import tifffile

    if "BinaryOnly" not in text or (pointer := _parsed(text).find("{*}BinaryOnly")) is None:
        return None
    companion = path.parent / pointer.get("MetadataFile", "")
    require_part(companion, path)
    if companion.suffix.lower() in (".ome", ".xml"):
        return companion.read_text(encoding="utf-8")
    return tifffile.tiffcomment(companion)


def check_parts(path: Path, text: str) -> None:
    """Refuse a set of files that is not complete. This file may have been renamed."""
    root = _parsed(text)
    parts = {
        part.get("FileName"): (part.text or "").strip()
        for part in root.iterfind("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    }
    for name, identifier in parts.items():
        is_this_file = identifier == root.get("UUID") or (len(parts) == 1 and root.get("UUID") is None)
        if name and not is_this_file:
            require_part(path.parent / name, path)


def _time(pixels: Any) -> Axis:
    if float(pixels.get("TimeIncrement", 0)) > 0:
        return stated("t", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    planes = [p for p in pixels.iterfind("{*}Plane[@DeltaT]") if p.get("TheZ") == p.get("TheC") == "0"]
    if len(planes) < 2:
        return stated("t")
    steps = np.diff(sorted(float(plane.get("DeltaT")) for plane in planes))
    return stated("t", np.median(steps), planes[0].get("DeltaTUnit", "s"))


def _parsed(text: str) -> Any:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:
        raise ValueError("its OME description is damaged") from None
