"""A sortable table of text and numbers."""

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from ..algorithms.core import InputError
from ..io import write_table
from ._panel import Panel

_MAX_NAME_WIDTH = 300  # screen pixels
_SCREEN_HEADERS = {
    "PSNR": "PSNR (dB)",
    "Held-back error": "Cross-validation error",
}  # scripts rely on the exported names


def _format(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class _Cell(QTableWidgetItem):
    def __init__(self, value: Any, row_index: int) -> None:
        super().__init__(_format(value))
        self.value = value
        self.row_index = row_index

    def __lt__(self, other: "_Cell") -> bool:
        if isinstance(self.value, str):
            return self.value < other.value
        return (self.value is None, self.value or 0) < (
            other.value is None,
            other.value or 0,
        )  # empty cells last


class TableView:
    """A table in the widget's bottom dock, with its export button. `on_click` gets a row's index in `rows`."""

    def __init__(
        self, panel: Panel, title: str, file_name: str, on_click: Callable[[int], None] | None = None
    ) -> None:
        self._panel = panel
        self._file_name = file_name
        self.header: Sequence[str] = ()
        self.rows: Sequence[Sequence[Any]] = ()
        table = self.native = QTableWidget()
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        table.setWordWrap(False)
        table.verticalHeader().hide()
        table.horizontalHeader().setStretchLastSection(True)
        if on_click is not None:
            table.itemClicked.connect(
                lambda cell: panel.runner.call_guarded(lambda: on_click(cell.row_index))
            )
        self._export = panel.button("Export table…", self.export, "Save the table as CSV, at full precision.")
        self._part = QWidget()
        layout = QVBoxLayout(self._part)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(table)
        layout.addWidget(self._export.native, alignment=Qt.AlignmentFlag.AlignRight)
        self._dock = panel.wide_dock(title)
        self._dock.add(self._part)

    def show(self, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self.header = header
        self.rows = rows
        table = self.native
        table.setSortingEnabled(False)
        table.setRowCount(len(rows))
        table.setColumnCount(len(header))
        table.setHorizontalHeaderLabels([_SCREEN_HEADERS.get(name, name) for name in header])
        for i, cells in enumerate(rows):
            for j, value in enumerate(cells):
                table.setItem(i, j, _Cell(value, i))
        table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        table.setSortingEnabled(True)
        self._dock.set_shown(self._part, bool(rows))
        table.ensurePolished()
        table.resizeColumnsToContents()
        table.resizeRowsToContents()
        table.setColumnWidth(0, min(table.columnWidth(0), _MAX_NAME_WIDTH))

    def export(self) -> None:
        if not self.rows:
            raise InputError("The table is empty; press Run first.")
        if path := self._panel.ask_for_file("Export the table", "Table (*.csv)", self._file_name):
            write_table(path, self.header, self.rows, overwrite=True)
            self._panel.show_report(f"Saved {path.name}.")
