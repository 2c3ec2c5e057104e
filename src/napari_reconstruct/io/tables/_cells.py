"""The cells of a table: numbers as people write them, and those of an Excel workbook as text."""

import math
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...algorithms.core import InputError, require_memory

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "--", "#n/a", "?", "\u2013", "\u2014"}
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "}
)
_NUMERAL = re.compile(r"[-+]?(\d[\d., ]*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark} ]\d{{3}})+") for mark in ".,"}

UNDECIDED = ""

WORKBOOK_ENDINGS = (".xlsx", ".xlsm")

Rows = list[tuple[int, list[str]]]


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_normalize_numeral(cell)))


def infer_decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Return "." or ",", or UNDECIDED where every comma could as well group thousands.

    Each number whose last mark cannot be a grouping votes for that mark. Without votes, ``1,250`` has a decimal comma
    only if semicolons separate the columns, as they do in the locales that write it so. A wrong guess would be a
    factor of 1,000.
    """
    votes = {".": 0, ",": 0}
    is_ambiguous = False
    for cell in map(_normalize_numeral, filter(is_numeral, cells)):
        last = max(".,", key=cell.rfind)
        if last in cell and _GROUPED[last].fullmatch(cell):
            is_ambiguous |= last == ","
        elif last in cell:
            votes[last] += 1
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if not is_ambiguous:
        return "."
    return "," if separator == ";" else UNDECIDED


def to_number(cell: str, decimal: str) -> float:
    """Return a cell's number, or NaN if it is blank. The ValueError ends a sentence about the cell."""
    if is_blank(cell):
        return math.nan
    text = _normalize_numeral(cell)
    if decimal == UNDECIDED and "," in text:
        raise ValueError(
            "where the comma could mark decimals or thousands; save the table with decimal points and no grouping"
        )
    grouping = "." if decimal == "," else ","
    whole, mark, rest = text.partition(decimal or ".")
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "").replace(" ", "")
    try:
        if grouping in whole + rest:
            raise ValueError
        numeral = f"{whole}.{rest}" if mark else whole
        return float(numeral.lower().replace("d", "e"))  # Fortran writes the exponent with a D
    except ValueError:
        raise ValueError(
            "which is not a number like the others; correct it or leave the cell empty"
        ) from None


def _normalize_numeral(cell: str) -> str:
    """Return the cell with ASCII signs and spaces, without Excel's ``="..."``, and with ``(5)`` as ``-5``."""
    text = cell.removeprefix("=").strip('"').translate(_SPELLINGS).strip()
    return "-" + text[1:-1] if text[:1] + text[-1:] == "()" else text


def read_sheets(path: Path) -> dict[str, Rows]:
    """Return each visible sheet's rows that are not empty, with their numbers and all of one width."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    require_memory(10 * unpacked, f"Reading {path.name}", "save the table as CSV")
    sheets = _read_cells(path, computed=True)
    if any(None in row for rows in sheets.values() for row in rows):
        _check_formulas(path, sheets)
    return {name: _as_text(rows) for name, rows in sheets.items()}


def _read_cells(path: Path, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
    """Return the rows of each visible sheet, with the formulas' results if `computed`, or else the formulas."""
    import openpyxl

    book = openpyxl.load_workbook(path, read_only=True, data_only=computed)
    try:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state a size that cuts the table off
        return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in sheets}
    finally:
        book.close()


def _check_formulas(path: Path, computed: dict[str, list[tuple[Any, ...]]]) -> None:
    """Refuse a workbook that a script wrote with formulas, none of which has been worked out."""
    results = [
        value
        for name, rows in _read_cells(path, computed=False).items()
        for row, values in zip(rows, computed[name], strict=True)
        for cell, value in zip(row, values, strict=True)
        if isinstance(cell, str) and cell.startswith("=") and cell != value
    ]
    if results and all(value is None for value in results):
        raise InputError(
            f"{path.name} has formulas without their results; open it in a spreadsheet and save it."
        )


def _as_text(rows: list[tuple[Any, ...]]) -> Rows:
    texts = [["" if cell is None else str(cell).strip() for cell in row] for row in rows]
    used = sorted({i for cells in texts for i, cell in enumerate(cells) if cell})
    return [
        (number, [cells[i] if i < len(cells) else "" for i in used])
        for number, cells in enumerate(texts, 1)
        if any(cells)
    ]
