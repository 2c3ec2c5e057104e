"""Scanners' headers: their ``key=value`` lines, the geometry in them, and the numbered projections beside them."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes
from .._axes import UNNAMED
from .._files import MissingPartError
from .._images import open_stack
from ..infer._folder import Listing
from ..tables._cells import to_number
from ..tables._table import read_text_lines
from ._constants import MAX_CENTRAL_RAY_OFFSET, SQUARE_PIXEL_TOLERANCE

_MAX_HEADER_BYTES = 2**18
_IMAGE = r"\.(?:tiff?|png)"


class TextHeader:
    """A file of ``key=value`` lines, without those of the section `skipped`.

    Keys count without case, spaces and punctuation. Of a key that comes twice, the first holds.
    """

    def __init__(self, path: Path, skipped: str = "") -> None:
        self.path = path
        self.sections: list[str] = []
        self.values: dict[str, str] = {}
        for line in map(str.strip, read_text_lines(path, _MAX_HEADER_BYTES)):
            key, equals, value = line.partition("=")
            if line.startswith("["):
                self.sections.append(_normalize_key(line))
            elif equals and line[0] not in ";#" and self.sections[-1:] != [skipped]:
                self.values.setdefault(_normalize_key(key), value.strip().strip('"'))

    def text(self, key: str) -> str:
        return self.values.get(_normalize_key(key), "")

    def number(self, key: str, default: float | None = None) -> float:
        """Return a key's number. Without a default, the file must have it."""
        text = self.text(key)
        try:
            number = to_number(text.partition(" ")[0], "," if text.rfind(",") > text.rfind(".") else ".")
        except ValueError:
            raise InputError(
                f"{self.path.name} has {text[:40]!r} as {key}; correct it to a number."
            ) from None
        if math.isfinite(number):
            return number
        if default is None:
            raise InputError(f"{self.path.name} does not state {key}; add it, or copy the file again.")
        return default


def find_entry(folder: Path, name: str) -> Path | None:
    """Return the folder's entry of that name, in any case: scanners run on Windows."""
    if (folder / name).exists():
        return folder / name
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name.lower()), None)


def find_numbered_images(folders: Sequence[Path], prefixes: Sequence[str]) -> dict[int, Path]:
    """Return the images that are named by a prefix and a number, for the first folder and prefix that have any."""
    for folder in folders:
        paths = sorted(folder.iterdir(), key=lambda path: -len(path.name))
        for prefix in filter(None, prefixes):
            pattern = re.compile(rf"{re.escape(prefix)}[_ ]?(\d+){_IMAGE}", re.IGNORECASE)
            if found := {int(match[1]): path for path in paths if (match := pattern.fullmatch(path.name))}:
                return found
    return {}


def find_renamed_series(header: Path, count: int, notes: Notes) -> dict[int, Path]:
    """Return the one series beside the header that is as long as it says, whatever its name."""
    series: dict[str, dict[int, Path]] = defaultdict(dict)
    for path in header.parent.iterdir():
        if match := re.fullmatch(rf"((?!\.).*?)(\d+){_IMAGE}", path.name, re.IGNORECASE):
            series[match[1].lower()][int(match[2])] = path
    fitting = [
        found
        for prefix, found in series.items()
        if len(found) - count in (0, 1) and not re.search(r"(?<![a-z])(rec|recon|slice)(?![a-z])", prefix)
    ]
    if len(fitting) != 1 or count < 2:
        return {}
    name = fitting[0][min(fitting[0])].name
    notes.warn(
        "projection-names",
        f"No image has the name that {header.name} states, so {name} and its series were taken; "
        "check that they are this scan's projections.",
    )
    return fitting[0]


def stack_projections(
    header: Path, found: dict[int, Path], count: int, first: int, template: str, notes: Notes
) -> Any:
    """Return `count` of the numbered images `found`, usually numbered from `first`, as a lazy stack.

    `template` gives a file's name from its number, for the error on a missing one. Images beyond the count are left
    out, with a warning only if there are several.
    """
    start = 0 if 0 in found or (first == 0 and count not in found) else 1
    count = count or max(found, default=start) + 1 - start
    length = next(n for n in range(len(found) + 1) if start + n not in found)
    if length < count:
        if found and (name := re.fullmatch(r"(.*?)(\d{1,8})(\.\w+)", found[min(found)].name)):
            template = _escape_braces(name[1]) + f"{{:0{len(name[2])}}}" + name[3]
        more = count - 1 - sum(start <= number < start + count for number in found)
        others = f" and {more:,} more" if more > 0 else ""
        raise MissingPartError(
            f"{header.name} needs {template.format(start + length)}{others}, which "
            f"{'are' if more else 'is'} missing; put the projections back in {header.absolute().parent}."
        )
    if length > count:
        note = (
            f"{header.name} counts {count:,} views; those from {found[start + count].name} on were left out."
        )
        notes.append(Diagnostic(note, "views-left-out", "note" if length == count + 1 else "warning"))
    paths = [found[start + n] for n in range(count)]
    stack = open_stack(Listing(paths, (count,), [UNNAMED], [], [], Notes()), labels=True).data  # as stored
    if stack.ndim != 3:
        raise InputError(f"{paths[0].name} is not one grey image; give the scanner's own projections.")
    return stack


def make_name_template(prefix: str, digits: int) -> str:
    """Return a format string for the name of a projection's file, such as ``scan_{:04}.tif``."""
    return f"{_escape_braces(prefix)}{{:0{digits}}}.tif"


def check_size(header: Path, stated: tuple[float, float], projections: Any) -> None:
    """Refuse projections whose (rows, columns) differ from the header's, of which 0 means not stated."""
    if any(size not in (0, own) for size, own in zip(stated, projections.shape[1:], strict=True)):
        raise InputError(
            f"{header.name} describes {stated[0]:g} rows of {stated[1]:g} pixels, but the projections have "
            f"{projections.shape[1]} of {projections.shape[2]}; if they were binned or cropped, correct the "
            "counts and the pixel size in it."
        )


def _escape_braces(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def _normalize_key(key: str) -> str:
    return re.sub(r"[\W_]", "", re.sub("[\u00b5\u03bc]", "u", key.lower()))


def round_to_single(number: float) -> float:
    """Return the number without the digits that single precision or a change of unit adds."""
    return float(f"{number:.7g}")


def make_cone_geometry(source: str, pitch: float, to_axis: float, to_detector: float) -> dict[str, Any]:
    """Return the options of a cone beam, from the pitch and the source's distances to the axis and the detector."""
    if not (0 < pitch < np.inf and 0 < to_axis <= to_detector < np.inf):
        raise InputError(
            f"{source} has detector pixels of {pitch:g}, and the axis {to_axis:g} and the detector "
            f"{to_detector:g} from the source, which is impossible; correct the file."
        )
    return {
        "pitch": round_to_single(pitch),
        "source_to_axis": round_to_single(to_axis),
        "source_to_detector": round_to_single(to_detector),
    }


def check_square(width: float, height: float, notes: Notes) -> None:
    if abs(height / width - 1) > SQUARE_PIXEL_TOLERANCE:
        notes.warn(
            "non-square-detector",
            f"The detector's pixels are {height / width:.4g} times as high as wide but were taken as square; "
            "multiply the result's step along z by that.",
        )


def set_center_row(geometry: dict[str, Any], row: float, frame: tuple[int, ...], notes: Notes) -> None:
    """Put a header's central ray into the geometry, unless it misses the detector by more than the detector's size."""
    rows = frame[0]
    if not -max(frame) <= row <= rows - 1 + max(frame):
        notes.warn(
            "center-row-ignored",
            f"The header puts the central ray on row {row:.6g}, far off the detector's {rows:,} rows, so the "
            "middle row was taken; correct the header, or set `center_row`.",
        )
        return
    geometry["center_row"] = row
    # Vendors do not publish from which edge they count, which matters far from the middle.
    if (
        abs(row - (rows - 1) / 2) * geometry["pitch"]
        > np.radians(MAX_CENTRAL_RAY_OFFSET) * geometry["source_to_detector"]
    ):
        notes.warn(
            "center-row-far",
            f"The central ray was put on row {row:.1f}, far from the middle; if the scanner counts from the "
            f"other edge, set `center_row` to {rows - 1 - row:.1f}.",
        )
