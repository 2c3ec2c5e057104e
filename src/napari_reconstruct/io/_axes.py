"""Image axes: their names, kinds, steps and units, and the spellings that files use for them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from ..algorithms.core import InputError

Kind = Literal["space", "time", "channel", "other"]

UNNAMED = "?"
UNSTATED = math.nan  # a reader's step or origin where the file does not state one

# For each name its kind, and the words that mean it. The first word labels the axis in the viewer.
_AXIS_NAMES: dict[str, tuple[Kind, tuple[str, ...]]] = {
    "p": ("other", ("position", "well", "scene", "series", "site", "tile")),
    "q": ("other", ("other",)),
    "t": ("time", ("t", "time", "frame", "timepoint")),
    "c": ("channel", ("c", "channel", "ch")),
    "z": ("space", ("z", "depth", "slice", "plane")),
    UNNAMED: ("space", (UNNAMED,)),
    "y": ("space", ("y",)),
    "x": ("space", ("x",)),
    "s": ("channel", ("colour", "color", "rgb", "rgba")),
}
_NAME_BY_WORD = {word: name for name, (_, words) in _AXIS_NAMES.items() for word in (name, *words)}


class _Unit(NamedTuple):
    size: float  # in metres or seconds
    name: str  # as OME-Zarr and napari spell it
    others: tuple[str, ...] = ()


LENGTHS = {
    "km": _Unit(1e3, "kilometer"),
    "m": _Unit(1.0, "meter"),
    "ft": _Unit(0.3048, "foot", ("feet",)),
    "in": _Unit(0.0254, "inch", ("inches",)),
    "cm": _Unit(1e-2, "centimeter"),
    "mm": _Unit(1e-3, "millimeter"),
    "um": _Unit(1e-6, "micrometer", ("micron",)),
    "nm": _Unit(1e-9, "nanometer"),
    "Å": _Unit(1e-10, "angstrom", ("ångström", "\\u00c5", "\\u212b")),
    "pm": _Unit(1e-12, "picometer"),
}
TIMES = {
    "d": _Unit(86400.0, "day"),
    "h": _Unit(3600.0, "hour", ("hr",)),
    "min": _Unit(60.0, "minute"),
    "s": _Unit(1.0, "second", ("sec",)),
    "ms": _Unit(1e-3, "millisecond", ("msec",)),
    "us": _Unit(1e-6, "microsecond", ("usec",)),
    "ns": _Unit(1e-9, "nanosecond"),
    "ps": _Unit(1e-12, "picosecond"),
}
_ALL_UNITS = LENGTHS | TIMES
_SPELLINGS = {
    **{word + "s": unit for unit, known in _ALL_UNITS.items() for word in (known.name, *known.others)},
    **{
        word: unit for unit, known in _ALL_UNITS.items() for word in (unit.lower(), known.name, *known.others)
    },
}


def short_unit(spelling: Any) -> str:
    """Return the symbol of a unit of length or time, or nothing for any other."""
    word = str(spelling).strip().lower().replace("metre", "meter")
    for micro in ("\u00b5", "\u03bc", "\\u00b5", "\\u03bc"):  # ImageJ writes the escapes
        word = word.replace(micro, "u")
    return _SPELLINGS.get(word, "")


def length_unit(spelling: Any) -> str:
    return unit if (unit := short_unit(spelling)) in LENGTHS else ""


def long_unit(unit: str) -> str:
    return _ALL_UNITS[unit].name


def unit_factor(source: str, target: str) -> float:
    """Return the conversion factor from one unit to the other; 1 unless both are lengths or both are times."""
    for units in (LENGTHS, TIMES):
        if source in units and target in units:
            return float(f"{units[source].size / units[target].size:.15g}")
    return 1.0


@dataclass(frozen=True)
class Axis:
    """One axis of an image.

    Parameters
    ----------
    name : str
        x, y or z; t; c for channels or s for the samples of a colour; p for separate positions, such as wells;
        q for anything else; or ? for an unnamed axis, which counts as space.
    step : float
        The distance between neighbours, in `unit`.
    unit : str
        A length for space and a time for time, such as um or ms. Empty where it is not known.
    origin : float
        Where the first pixel's center lies, in `unit`.

    References
    ----------
    Described under "Axes" in docs/formats.md.

    Examples
    --------
    >>> axis = Axis("Time", 30, "seconds")
    >>> axis.name, axis.unit, axis.kind
    ('t', 's', 'time')
    """

    name: str = UNNAMED
    step: float = 1.0
    unit: str = ""
    origin: float = 0.0

    def __post_init__(self) -> None:
        name = name_for(self.name)
        unit = short_unit(self.unit)
        if name is None:
            raise InputError(f"{self.name!r} names no axis; use one of {', '.join(_AXIS_NAMES)}.")
        if self.unit and unit not in _allowed_units(name):
            raise InputError(
                f"{self.unit!r} is not a unit for the axis {name}; give one that suits it, or none."
            )
        if self.step <= 0 or math.isinf(self.step):
            raise InputError(f"The step of the axis {name} is {self.step}; give a finite number above 0.")
        plain = {"name": name, "step": float(self.step), "unit": unit, "origin": float(self.origin)}
        for field, value in plain.items():
            object.__setattr__(self, field, value)

    @property
    def kind(self) -> Kind:
        """``"space"``, ``"time"``, ``"channel"`` or ``"other"``."""
        return _AXIS_NAMES[self.name][0]


def name_for(word: Any) -> str | None:
    """Return the name that a word such as "Time" or "channels" means."""
    text = str(word).strip().lower()
    return _NAME_BY_WORD.get(text) or (
        _NAME_BY_WORD.get(text[:-1]) if len(text) > 3 and text.endswith("s") else None
    )


def label_of(name: str) -> str:
    return _AXIS_NAMES[name][1][0]


def make_valid_axis(name: str, step: Any = UNSTATED, unit: Any = "", origin: Any = UNSTATED) -> Axis:
    """Return an axis from a file's or a layer's values, dropping an invalid step, unit or origin."""
    step = abs(float(step))
    origin = float(origin)
    unit = short_unit(unit)
    origin = origin if math.isfinite(origin) else UNSTATED
    if not 0 < step < math.inf:
        return Axis(name, UNSTATED, "", origin)
    return Axis(name, step, unit if unit in _allowed_units(name) else "", origin)


def fill_axis_defaults(axis: Axis) -> Axis:
    """Return the axis with a step of 1 and an origin of 0 where the file stated none."""
    step = axis.step
    origin = axis.origin
    return replace(axis, step=1.0 if math.isnan(step) else step, origin=0.0 if math.isnan(origin) else origin)


def rename_axis(axis: Axis, name: str) -> Axis:
    """Return the axis under another name. If its kind changes, as from time to space, its calibration is dropped."""
    return replace(axis, name=name) if _AXIS_NAMES[name][0] == axis.kind else Axis(name)


def convert_axis(axis: Axis, unit: str) -> Axis:
    """Return the axis in another unit of its kind, if it has one at all."""
    if not axis.unit or unit not in _allowed_units(axis.name):
        return axis
    scale = unit_factor(axis.unit, unit)
    return Axis(axis.name, axis.step * scale, unit, axis.origin * scale)


def names_of(axes: Sequence[Axis]) -> str:
    return "".join(axis.name for axis in axes)


def parse_names(text: str, option: str) -> str:
    """Return the names in ``TZCYX`` or in ``time,y,x``."""
    words = re.split(r"[,\s]+", text.strip())
    names = [name_for(word) for word in (words if len(words) > 1 or name_for(text) else words[0])]
    if None in names or not names:
        raise InputError(
            f"{option} is {text!r}; name the axes in order by the letters T (time), Z, Y, X, C (channel), "
            "S (colour), P (position) and Q (other), as in TZYX."
        )
    joined = "".join(filter(None, names))
    if twice := next((name for name in "tzyxcs" if joined.count(name) > 1), None):
        raise InputError(f"{option} names {twice.upper()} twice; give each axis its own letter.")
    return joined


def deduplicate_axis_names(names: Sequence[str]) -> list[str]:
    """Return a file's names with "other" for all but the last of each, where it uses one twice."""
    return ["q" if name not in "pq?" and name in names[i + 1 :] else name for i, name in enumerate(names)]


def usual_order(axes: Sequence[Axis]) -> list[int]:
    """Return the axes' indices from the outermost to the innermost: positions, time, channels, z, y, x, colour."""
    return sorted(range(len(axes)), key=lambda i: list(_AXIS_NAMES).index(axes[i].name))


def space_axes(axes: Sequence[Axis]) -> list[int]:
    return [i for i, axis in enumerate(axes) if axis.kind == "space"]


def innermost_space_axes(axes: Sequence[Axis], count: int) -> list[int]:
    """Return the indices of up to `count` space axes, x and y first, in the image's own order."""
    return sorted([i for i in usual_order(axes) if axes[i].kind == "space"][-count:])


def common_unit(axes: Sequence[Axis]) -> str:
    """Return the unit in which the lengths of an image are compared: that of x, or of the next axis with one."""
    return next((axes[i].unit for i in reversed(usual_order(axes)) if axes[i].unit in LENGTHS), "")


def _allowed_units(name: str) -> Any:
    return {"space": LENGTHS, "time": TIMES}.get(_AXIS_NAMES[name][0], {})
