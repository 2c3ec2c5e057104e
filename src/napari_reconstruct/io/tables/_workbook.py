"""The cells of an Excel workbook, as text."""

import zipfile
from pathlib import Path
from typing import Any

from ...algorithms.core import InputError, require_memory

WORKBOOK_ENDINGS = (".xlsx", ".xlsm")

Rows = list[tuple[int, list[str]]]


def sheets_of(path: Path) -> dict[str, Rows]:
    """Return each visible sheet's rows that are not empty, with their numbers and all of one width."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    require_memory(10 * unpacked, f"Reading {path.name}", "save the table as CSV")
    sheets = _cells(path, computed=True)
    if any(None in row for rows in sheets.values() for row in rows):
        _check_formulas(path, sheets)
    return {name: _as_text(rows) for name, rows in sheets.items()}


def _cells(path: Path, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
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
        for name, rows in _cells(path, computed=False).items()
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
