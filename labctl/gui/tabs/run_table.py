"""The run browser's table. It touches only the rows in view, however many there are."""

from typing import Any

from PyQt6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QTreeView

from labctl.catalogue.listing import ListedRun
from labctl.gui import style
from labctl.gui.engine.shelf import COLUMNS, Listing, Shelved
from labctl.gui.widgets import as_tip

_COLOURS = {"running": style.BLUE, "failed": style.RED, "damaged": style.RED}
_SHOTS = COLUMNS.index("Shots")
_WIDTHS = (17, 12, 26, 10, 7, 22, 14, 8)
"""In digits."""
_ROOT = QModelIndex()


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Shelved] = []

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        return COLUMNS[section] if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return self.rows[index.row()].cell(index.column())
        if role == Qt.ItemDataRole.ToolTipRole:
            return as_tip(self.rows[index.row()].cell(index.column()))
        if role == Qt.ItemDataRole.ForegroundRole and index.column() == _SHOTS:
            status = self.rows[index.row()].run.status
            return None if status == "complete" else QColor(_COLOURS.get(status, style.AMBER))
        return None


class RunTable(QTreeView):
    def __init__(self) -> None:
        super().__init__()
        self._model, self._listing, self._search = _Rows(), Listing(), ""
        self.setModel(self._model)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setSelectionMode(QTreeView.SelectionMode.ExtendedSelection)
        header, selection = self.header(), self.selectionModel()
        assert header and selection
        self._header, self.selection = header, selection
        header.setSectionsClickable(True)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(0, Qt.SortOrder.DescendingOrder)
        header.sortIndicatorChanged.connect(self._arrange)
        self._digit = self.fontMetrics().horizontalAdvance("0")
        for column, width in enumerate(_WIDTHS):
            self.setColumnWidth(column, width * self._digit)

    @property
    def rows(self) -> list[Shelved]:
        return self._model.rows

    @property
    def selected(self) -> list[ListedRun]:
        """Oldest first."""
        numbers = [index.row() for index in self.selection.selectedRows()]
        return sorted((self.rows[n].run for n in numbers), key=lambda r: (r.created, r.directory))

    def show_listing(self, listing: Listing) -> None:
        self._listing = listing
        unfinished = (row.cell(_SHOTS) for row in listing.rows if row.run.status != "complete")
        if longest := max(unfinished, key=len, default=""):
            needed = self.fontMetrics().horizontalAdvance(longest) + 2 * self._digit
            self.setColumnWidth(_SHOTS, max(needed, self.columnWidth(_SHOTS)))
        self._arrange()

    def search(self, text: str) -> None:
        """Every word must occur. A setting such as tau_ms=4 must occur whole."""
        self._search = text
        self._arrange()

    def _arrange(self) -> None:
        words = [w.rstrip(",") + "," * ("=" in w[:-1]) for w in self._search.casefold().split()]
        column, order = self._header.sortIndicatorSection(), self._header.sortIndicatorOrder()
        rows = [row for row in self._listing.rows if all(word in row.words for word in words)]
        rows.sort(
            key=lambda row: (row.sort_key(column), row.run.directory.name),
            reverse=order is Qt.SortOrder.DescendingOrder,
        )
        if [row.run.directory for row in rows] == [row.run.directory for row in self.rows]:
            self._model.rows = rows  # the selection and the scrolling stay as they are
            if viewport := self.viewport():
                viewport.update()
            return
        chosen, bar = {run.directory for run in self.selected}, self.verticalScrollBar()
        place = bar.value() if bar else 0
        self._model.beginResetModel()
        self._model.rows = rows
        self._model.endResetModel()
        how = QItemSelectionModel.SelectionFlag.Select | QItemSelectionModel.SelectionFlag.Rows
        again = QItemSelection()
        for number, row in enumerate(rows):
            if row.run.directory in chosen:
                again.select(index := self._model.index(number, 0), index)
        self.selection.select(again, how)
        if bar:
            bar.setValue(place)
