"""Inference of which columns of a table are lines, points, values or angles, by their headers."""

import re
from pathlib import Path

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes
from ...algorithms.ct import Lines
from .._arrays import read_npy
from .._axes import length_unit, unit_factor
from .._files import file_ending
from .._measurements import Picks, Rays, Scattered
from ..tables._table import Column, Table, read_table
from ._angle_unit import convert_to_radians

TILT_ENDINGS = (".tlt", ".rawtlt")

_OFFSET = ("offset", "offsets", "t", "s", "rho", "distance", "position")
_ANGLE = ("angle", "angles", "theta", "phi", "θ", "rotation angle")
_VALUE = ("value", "values", "integral", "line integral", "attenuation", "signal", "measurement")
_END_POINTS = (
    ("x0", "y0", "x1", "y1"),
    ("x1", "y1", "x2", "y2"),
    ("x start", "y start", "x end", "y end"),
    ("start x", "start y", "end x", "end y"),
)
_AXES = (
    ("axis 0", "axis 1", "axis 2"),
    ("z", "y", "x"),
    ("plane", "row", "column"),
    ("plane", "row", "col"),
    *(("", north, east) for north in ("lat", "latitude") for east in ("lon", "long", "lng", "longitude")),
    ("", "northing", "easting"),
)
_LABEL = re.compile(
    r"(point|pt|pnt|station|stn|site|sample|object|well|(bore)?hole|f?id|name|code|number)"
    r" ?(id|no|nr|num|number|name|code)?"
)


def has_lines_or_points(path: Path) -> bool:
    """Tell by its first rows whether a table is for us. napari's own tables of layers are not."""
    table = read_table(path, most_bytes=2**16)
    if [column.title for column in table.columns[:2]] in (["index", "axis-0"], ["index", "shape-type"]):
        return False
    axes = _find_point_columns(table)
    return _find_line_columns(table) is not None or (
        axes is not None and len(axes) + len(table.select_data_columns(*axes)) > 2
    )


def read_lines_or_points(path: Path, picks: Picks) -> Rays | Scattered:
    table = read_table(path)
    point_columns = (table.find(name) for name in ("y", "row", "axis 1", "lat", "latitude", "northing"))
    if _find_line_columns(table) is None and any(point_columns):
        return extract_points(table)
    return extract_rays(table, picks.value, picks.angle_unit, picks.values_file)


def extract_rays(
    table: Table, value: str | None = None, angle_unit: str = "auto", values_file: Path | None = None
) -> Rays:
    """Return the lines of a table, with values from one of its columns or from a second file."""
    columns = _find_line_columns(table)
    notes = Notes(table.notes)
    if columns is None:
        raise InputError(
            f"{table.source} has {table.describe_header()}; "
            "name its columns offset, angle, value or x0, y0, x1, y1, value."
        )
    geometry = _stack_in_unit(table, columns, columns[0].unit)
    if values_file is None:
        values = table.numbers(_choose_value_column(table, value, columns, notes))
    else:
        values = _read_signals(table, values_file, value, notes)
    is_complete = np.isfinite(geometry).all(axis=1)
    if not is_complete.all():
        notes.note(
            "rows-left-out", f"{np.sum(~is_complete):,} rows lack part of their line and were left out."
        )
    geometry = geometry[is_complete]
    values = values[..., is_complete]
    if len(columns) == 4:
        lines = Lines.through(geometry[:, :2], geometry[:, 2:])
    else:
        lines = Lines(geometry[:, 0], convert_to_radians(geometry[:, 1], columns[1].unit, angle_unit, notes))
    return Rays(values, lines, unit=columns[0].unit, notes=tuple(notes))


def extract_points(table: Table) -> Scattered:
    """Return the points of a table, with every other column of numbers as a feature.

    A column z is the value, and no coordinate, if the other columns only number the points, as in ``point,x,y,z``.
    """
    if (axes := _find_point_columns(table)) is None:
        raise InputError(
            f"{table.source} has {table.describe_header()}; name its coordinates x, y and perhaps z, or row and column."
        )
    features = table.select_data_columns(*axes)
    if len(axes) == 3 and all(_is_label(table, column) for column in features):  # heights over a plane
        features = [axes.pop(0)]
    if not features:
        raise InputError(f"{table.source} has coordinates but no values; add a column of numbers.")
    points = _stack_in_unit(table, axes, axes[-1].unit)
    is_complete = np.isfinite(points).all(axis=1)
    notes = Notes(table.notes)
    if not is_complete.all():
        notes.note("rows-left-out", f"{np.sum(~is_complete):,} rows lack a coordinate and were left out.")
    values = {column.name or "value": table.numbers(column)[is_complete] for column in features}
    return Scattered(
        points[is_complete],
        values,
        tuple(axis.name for axis in axes),
        unit=axes[-1].unit,
        notes=tuple(notes),
    )


def _choose_value_column(table: Table, name: str | None, besides: list[Column], notes: Notes) -> Column:
    """Return the column that `name` picks, else one with a usual name for values, else the only numeric one left."""
    column = table.find(name) if name else table.find(*_VALUE)
    if column is not None:
        return column
    others = [other for other in table.select_data_columns(*besides) if other.name != "etendue"]
    if name or len(others) != 1:
        raise InputError(
            f"{table.source} has no column {name or 'value'!r} among {table.describe_header()}; "
            "name the column of values (--value), or give a file of them (--values-file)."
        )
    notes.note("column-chosen", f"The values were taken from the column {others[0].title!r}.")
    return others[0]


def read_angles(path: Path, angle_unit: str = "auto") -> tuple[np.ndarray, list[Diagnostic]]:
    """Return a file's angles in radians, and a note if their unit had to be inferred.

    They are a .npy array, a single row, the column that is named as angles, or the only column of numbers. IMOD's .tlt
    files are in degrees.
    """
    notes = Notes()
    if file_ending(path) == ".npy":
        return convert_to_radians(np.asarray(read_npy(path), float).ravel(), "", angle_unit, notes), notes
    table = read_table(path)
    columns = [named] if (named := table.find(*_ANGLE)) else table.select_data_columns()
    if len(table.line_numbers) == 1:
        angles = np.concatenate([table.numbers(column) for column in table.columns])
    elif len(columns) == 1:
        angles = table.numbers(columns[0])
    else:
        raise InputError(
            f"{path.name} has {len(columns)} columns of numbers; put the header 'angle' above the angles."
        )
    unit = columns[0].unit if columns else ""
    if not unit and file_ending(path) in TILT_ENDINGS:
        unit = "degrees"
    return convert_to_radians(angles, unit, angle_unit, notes), notes


def _is_label(table: Table, column: Column) -> bool:
    """Tell whether a column numbers the points, and measures nothing."""
    numbers = table.numbers(column)
    if (
        len(numbers) > 3
        and column.name != "value"
        and np.array_equal(np.diff(numbers), np.ones(len(numbers) - 1))
    ):
        return True
    return bool(_LABEL.fullmatch(column.name)) and not any(
        table.decimal in cell.rstrip("0").rstrip(table.decimal) for cell in column.cells
    )


def _stack_in_unit(table: Table, columns: list[Column], unit: str) -> np.ndarray:
    """Return the columns side by side, with those that are lengths in one unit."""
    scales = (unit_factor(length_unit(column.unit), length_unit(unit)) for column in columns)
    return np.stack(
        [table.numbers(column) * scale for column, scale in zip(columns, scales, strict=True)], axis=1
    )


def _find_line_columns(table: Table) -> list[Column] | None:
    """Return the columns (offset, angle) or (x0, y0, x1, y1), or None."""
    layouts: list[list[tuple[str, ...]]] = [[_OFFSET, _ANGLE]]
    for ends in _END_POINTS:
        layouts.append([(name, name.replace(" ", "")) for name in ends])
    for names in layouts:
        columns = [column for aliases in names if (column := table.find(*aliases))]
        if len(columns) == len(names):
            return columns
    return None


def _find_point_columns(table: Table) -> list[Column] | None:
    """Return two or three columns of coordinates in the order of the image's axes, such as (z, y, x), or None."""
    for names in _AXES:
        axes = [column for name in names if name and (column := table.find(name))]
        if len(axes) >= 2:
            return axes
    return None


def _read_signals(table: Table, path: Path, frame: str | None, notes: Notes) -> np.ndarray:
    """Return (lines,) or (frames, lines) from a file with a row or a column for each line of the table.

    If the table has a column ``etendue``, the signals are divided by it, which makes them line integrals.
    """
    if file_ending(path) == ".npy":
        values = np.atleast_2d(np.asarray(read_npy(path), float))
    else:
        other = read_table(path)
        values = np.array([other.numbers(column) for column in other.select_data_columns()])
    count = len(table.line_numbers)
    if values.ndim != 2 or count not in values.shape:
        raise InputError(
            f"{path.name} has shape {values.shape}; give one value for each of the {count:,} lines."
        )
    values = values.T if len(values) == count else values
    if etendue := table.find("etendue"):
        values = values / table.numbers(etendue)
        notes.note("etendue-divided", "Each signal was divided by its line's etendue.")
    if frame is not None and not (frame.isdecimal() and int(frame) < len(values)):
        raise InputError(f"{path.name} has no frame {frame!r}; give a number from 0 to {len(values) - 1}.")
    if frame:
        return values[int(frame)]
    return values[0] if len(values) == 1 else values
