"""A sortable table of text and numbers."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from ..algorithms.core import InputError
from ..io import write_table
from ._panel import Panel


class _Cell(QTableWidgetItem):
    def __init__(self, value: Any) -> None:
        super().__init__("" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value))
        self.value = value

    def __lt__(self, other: "_Cell") -> bool:
        return (
            (self.value is None, self.value or 0) < (other.value is None, other.value or 0)
            if not isinstance(self.value, str)
            else self.value < other.value
        )


class Table:
    """The table under a widget's status, with the button that exports it."""

    def __init__(self, panel: Panel, file_name: str) -> None:
        self._panel, self._file_name = panel, file_name
        self.header: Sequence[str] = ()
        self.rows: Sequence[Sequence[Any]] = ()
        self.native = QTableWidget()
        self.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.native.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.native.setWordWrap(False)
        self.native.verticalHeader().hide()
        self._export = panel.button("Export table…", self.export, "Save the table as CSV, with all digits.")
        panel.add_below(self.native)
        panel.add_below(self._export.native)
        self.show((), ())

    def show(self, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self.header, self.rows, table = header, rows, self.native
        table.setSortingEnabled(False)
        table.setRowCount(len(rows))
        table.setColumnCount(len(header))
        table.setHorizontalHeaderLabels(header)
        for i, cells in enumerate(rows):
            for j, value in enumerate(cells):
                table.setItem(i, j, _Cell(value))
        table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        table.setSortingEnabled(True)
        table.resizeColumnsToContents()
        table.resizeRowsToContents()
        table.setColumnWidth(0, min(table.columnWidth(0), 130))
        table.setFixedHeight(
            table.horizontalHeader().sizeHint().height()
            + sum(map(table.rowHeight, range(min(len(rows), 8))))
            + 20
        )
        table.setVisible(bool(rows))
        self._export.native.setVisible(bool(rows))

    def export(self) -> None:
        if not self.rows:
            raise InputError("The table is empty; press Run first.")
        if path := self._panel.ask_for_file("Export the table", "Table (*.csv)", self._file_name):
            write_table(path, self.header, self.rows, overwrite=True)
            self._panel.tell(f"Saved {path.name}.")
