"""Units of length and time, as files spell them."""

from typing import Any, NamedTuple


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
_ALL = LENGTHS | TIMES
_SPELLINGS = {
    **{word + "s": unit for unit, known in _ALL.items() for word in (known.name, *known.others)},
    **{word: unit for unit, known in _ALL.items() for word in (unit.lower(), known.name, *known.others)},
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
    return _ALL[unit].name


def factor(source: str, target: str) -> float:
    """Return what turns a number in one unit into the other; 1 unless both are lengths or both are times."""
    for units in (LENGTHS, TIMES):
        if source in units and target in units:
            return float(f"{units[source].size / units[target].size:.15g}")
    return 1.0
