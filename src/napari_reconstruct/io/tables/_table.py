"""The one table reader, for files as people and spreadsheets save them, and its writer."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, require_memory
from .._files import file_ending, translate_read_errors
from .._writing import write_atomically
from ._cells import WORKBOOK_ENDINGS, infer_decimal_mark, is_blank, is_numeral, read_sheets, to_number

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", *WORKBOOK_ENDINGS)

_ROW_NUMBERS = ("", "index", "id", "no", "nr", "n", "row number", "line", "unnamed 0")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_DAMAGED_NUMBER = re.compile(r"^#\S+$|^.?inf|(^|\s)[-+]?\d")
_UNIT = re.compile(r"^(.+?)\s*(?:[(\[](.*)[)\]]|(?:[_ /]+|\bin )(deg|degrees?|rad|radians?|°|[mcnuµμ]m|px))$")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Column:
    """A header as it was written, its name and unit in lower case, and the cells below it."""

    title: str
    name: str
    unit: str
    cells: Sequence[str]


@dataclass(frozen=True)
class Table:
    """Columns of text. `preamble` is what stood above the header; without a header, names are empty."""

    source: str
    columns: list[Column]
    line_numbers: list[int]
    decimal: str
    preamble: str
    notes: tuple[Diagnostic, ...] = ()

    def find(self, *names: str) -> Column | None:
        """Return the column with the first of `names` that there is."""
        for name in names:
            found = [
                c for c in self.columns if name in (c.title, c.name) or _normalize_name(name) == c.name != ""
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.source} has {len(found)} columns named {name!r}; rename all but one."
                )
            if found:
                return found[0]
        return None

    def select_data_columns(self, *besides: Column) -> list[Column]:
        """Return the other columns of numbers, without any that only count the rows."""
        others = [c for c in self.columns if not any(c is used for used in besides)]
        numeric = [c for c in others if _is_mostly_numeric(c.cells[:200])]
        return [c for c in numeric if not self._is_row_number(c)]

    def numbers(self, column: Column) -> np.ndarray:
        """Return a column's numbers, NaN for blank cells."""
        if self.decimal == ".":
            try:
                return np.array(column.cells, float)
            except ValueError:
                pass
        values = np.empty(len(column.cells))
        for i, cell in enumerate(column.cells):
            try:
                values[i] = to_number(cell, self.decimal)
            except ValueError as error:
                line = f"Line {self.line_numbers[i]} of {self.source}"
                title = column.title or "no header"
                raise InputError(f"{line} has {cell[:40]!r} under {title}, {error}.") from None
        return values

    def describe_header(self) -> str:
        return ", ".join(column.title[:30] for column in self.columns[:12] if column.title) or "no header"

    def _is_row_number(self, column: Column) -> bool:
        if column.title:
            return column.name in _ROW_NUMBERS
        if column is not self.columns[0] or len(self.columns) == 1:
            return False
        if all(other.title for other in self.columns[1:]):
            # The index of a data frame, perhaps filtered or sorted.
            return all(map(str.isdigit, column.cells)) and len(set(column.cells)) == len(column.cells)
        return list(column.cells) in [[str(i + start) for i in range(len(column.cells))] for start in (0, 1)]


def read_table(path: Path, most_bytes: int | None = None) -> Table:
    """Read a workbook, or delimited text whatever its encoding, separator, decimal mark and title lines.

    With `most_bytes`, only the whole lines among that many bytes of text are read.
    """
    if file_ending(path) in WORKBOOK_ENDINGS:
        return _read_workbook(path)
    with translate_read_errors(path, "a table"):
        size = min(path.stat().st_size, most_bytes or math.inf)
        require_memory(25 * size, f"Reading {path.name}", "split it, or save the columns as .npz")
        lines = read_text_lines(path, most_bytes)
        lines = lines[:-1] if size < path.stat().st_size else lines
        separator = _infer_separator(lines)
        rows = _split_lines(lines, separator)
    return _parse_rows(path, rows, separator)


def _parse_rows(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> Table:
    """Return the table in rows of cells with their line numbers, none of which is empty.

    Above the first row of numbers may stand title lines, the header, and a row of units. Below it, repeats of the
    header, comments and a last row of totals are left out.
    """
    width = Counter(len(_trim_row(cells)) for _, cells in rows[:300]).most_common(1)[0][0] if rows else 0
    first = _find_first_data_row([cells for _, cells in rows[:300]], width)
    if first is None:
        raise InputError(f"{path.name} has no rows of numbers; check that it is a table, saved as CSV.")
    above = [cells for _, cells in rows[:first]]
    units = above.pop() if len(above) > 1 and _is_unit_row(above[-1]) else []
    has_header = above and len(above[-1]) >= width - 1 and (width == 1 or len(_trim_row(above[-1])) > 1)
    header = above.pop() if has_header else []
    preamble = " ".join(" ".join(cells) for cells in above)

    body = [
        (number, cells) for number, cells in rows[first:] if cells != header and not cells[0].startswith("# ")
    ]
    if len(body) > 1 and body[-1][1][0].lower().rstrip(":") in _SUMMARIES:
        body.pop()
    width = max(width, len(_trim_row(header)))
    if header and len(header) == width - 1:  # R leaves the row names without a title
        header = ["", *header]
    _check_widths(path, body, width, separator)

    cells_by_column = zip(*(cells[:width] + [""] * (width - len(cells)) for _, cells in body), strict=True)
    columns = [
        _make_column(header[i] if i < len(header) else "", units[i] if i < len(units) else "", cells)
        for i, cells in enumerate(cells_by_column)
    ]
    mark = infer_decimal_mark((cell for _, cells in body[:2000] for cell in cells), separator)
    return Table(path.name, columns, [number for number, _ in body], mark, preamble)


def _check_widths(path: Path, body: list[tuple[int, list[str]]], width: int, separator: str) -> None:
    """Refuse a row that is too long, or too short where its last cells cannot simply be empty."""
    for number, cells in body:
        # Between spaces it is unknown which cell is missing, and a short last line may be truncated.
        must_be_full = separator == " " or number == body[-1][0]
        if len(_trim_row(cells)) > width or (len(cells) < width and must_be_full):
            raise InputError(
                f"Line {number} of {path.name} has {len(cells)} cells where the others have {width}; mend or remove it."
            )


def write_table(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Write a CSV file, in which a spreadsheet takes no text for a formula."""
    with (
        write_atomically(path, overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        if title:
            writer.writerow([f"# {title}"])
        for row in (header, *rows):
            writer.writerow(
                "'" + cell if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
                for cell in row
            )


def _read_workbook(path: Path) -> Table:
    """Return the sheet with the most rows of numbers."""
    with translate_read_errors(path, "a workbook"):
        sheets = read_sheets(path)
    counts = {name: sum(any(map(is_numeral, cells)) for _, cells in rows) for name, rows in sheets.items()}
    name = max(counts, key=lambda name: counts[name])
    table = _parse_rows(path, sheets[name], "\t")
    others = [other for other, count in counts.items() if other != name and count > 1]
    note = make_note(
        "sheet-chosen",
        f"The sheet {name!r} was read, and not {', '.join(map(repr, others))}; save another as CSV to read it.",
    )
    return replace(table, notes=(note,)) if others else table


def read_text_lines(path: Path, most_bytes: int | None) -> list[str]:
    """Return the lines among a file's first bytes, whatever its encoding and line ends."""
    with path.open("rb") as file:
        raw = file.read(most_bytes)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        text = raw.decode("cp1252", errors="replace")
    if re.search(r"[\x00-\x08]", text[:4000]):
        raise InputError(f"{path.name} is not a text file; save the table as CSV.")
    return re.split(r"\r\n|\r|\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _infer_separator(lines: list[str]) -> str:
    """Return the separator that the file declares, or the first that splits nearly all its lines."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    numeric_lines = [line for line in lines[:400] if re.search(r"\d", line)][-200:]
    # Quoted text separates nothing.
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in numeric_lines]
    for separator in "\t;|":
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    headers = [
        line for line in lines[:20] if re.search("[a-df-z]", line.lower()) and not re.search(r"\d", line)
    ]
    # With decimal commas, spaces or nothing at all may separate the columns.
    has_decimal_commas = all(
        re.fullmatch(r"(\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?(\s+|$))+", line) for line in sample[3:] or sample
    )
    if has_decimal_commas and headers and "," not in headers[-1]:
        return " " if any(" " in line for line in sample[-3:]) else ";"
    if sum("," in line for line in sample) > len(sample) / 2:
        return ","
    return " " if sum(" " in line for line in sample) > len(sample) / 2 else ";"


def _split_lines(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row that is not empty."""
    if separator == " ":  # a unit stays with its name
        lines = [
            re.sub(r"\s+([(\[])", r"\1", line.strip())
            if line[-1:] in ")]" or not line[-1:].isdigit()
            else line.strip()
            for line in lines
        ]
        lines = [line.removeprefix("#").lstrip() if not re.search(r"\d", line) else line for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [(number, cells) for number, cells in rows if any(cells) and not cells[0].startswith("sep=")]


def _trim_row(cells: list[str]) -> list[str]:
    """Return the row without its trailing empty cells."""
    if not cells or cells[-1]:
        return cells
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _find_first_data_row(rows: list[list[str]], width: int) -> int | None:
    """Return the first full row of numbers, or the first of any damaged rows right above it."""
    counts = [
        sum(map(is_numeral, cells)) if len(cells) >= width and not cells[0].startswith("#") else 0
        for cells in rows
    ]
    first = next((i for i, count in enumerate(counts) if count >= min(2, max(counts)) > 0), None)
    while first and first > 1 and len(rows[first - 1]) >= width and not _is_unit_row(rows[first - 1]):
        if not all(is_blank(cell) or _DAMAGED_NUMBER.search(cell.lower()) for cell in rows[first - 1]):
            break
        first -= 1
    return first


def _is_mostly_numeric(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return sum(map(is_numeral, filled)) > len(filled) / 2


def _is_unit_row(cells: list[str]) -> bool:
    units = {cell.lower().strip("()[] ") for cell in cells}
    return units == {"-"} or bool(
        units & {"deg", "degrees", "°", "rad", "radians", "mm", "cm", "m", "µm", "um"}
    )


def _make_column(title: str, unit: str, cells: Sequence[str]) -> Column:
    """Return the column. A unit in its title, as in ``angle (deg)``, outranks `unit` from the row below."""
    name = title.lstrip("#% ").lower()
    if parts := _UNIT.match(name):
        name = parts[1].removesuffix(" in")
        unit = parts[2] or parts[3] or ""
    return Column(title, _normalize_name(name), unit.lower().strip("()[] "), cells)


def _normalize_name(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))
