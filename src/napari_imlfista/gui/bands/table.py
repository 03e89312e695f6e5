"""The table of the bands, which sorts, goes to a band, and leaves bands out."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from ...explorer.bands.pair import OBSERVED, Quality
from ...explorer.bands.tables import COLUMNS, bands_csv, cell, headings, in_order
from ...explorer.curves import PALETTE
from ...explorer.worker import Steps, single_step
from ...run import bands
from ..layers.edits import leave_out, left_out_of
from ..parts.widgets import button, plain_label, side_by_side, stack
from .subject import Subject, SubjectTab

_Role = Qt.ItemDataRole


class _Rows(QAbstractTableModel):
    """A band's box is ticked while it is in use."""

    toggled = Signal(int)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.table: Any = None
        self.order = np.zeros(0, int)
        self._titles: dict[str, str] = {}
        self._sorted_by = ("band", False)

    def show(self, table: np.recarray | None) -> None:
        self.beginResetModel()
        self.table, self._titles = table, {} if table is None else headings(table)
        field, descending = self._sorted_by
        self.order = (
            self.order[:0] if table is None else in_order(table, field, descending=descending)
        )
        self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._titles)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._titles):
            self._sorted_by = [*self._titles][column], order == Qt.SortOrder.DescendingOrder
            self.show(self.table)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self._titles):
            return None
        field, title = [*self._titles.items()][section]
        return {_Role.DisplayRole: title, _Role.ToolTipRole: COLUMNS[field][1]}.get(_Role(role))

    def flags(self, index: Any) -> Any:
        flags = super().flags(index)
        return flags if index.column() else flags | Qt.ItemFlag.ItemIsUserCheckable

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        row, field = self.table[self.order[index.row()]], [*self._titles][index.column()]
        if role == _Role.DisplayRole:
            return cell(field, row[field])
        if role == _Role.CheckStateRole and field == "band":
            return (
                Qt.CheckState.Unchecked if row["bad"] == bands.LEFT_OUT else Qt.CheckState.Checked
            )
        if role == _Role.TextAlignmentRole and not isinstance(row[field], str):
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return QColor(PALETTE[1]) if role == _Role.ForegroundRole and row["bad"] else None

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        self.toggled.emit(int(self.order[index.row()]))
        return True


class TableTab(SubjectTab):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.rows, self._bad, self._remark = _Rows(self), set[int](), ""
        self.view = view = QTableView()
        view.setModel(self.rows)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setStyleSheet(
            "QTableView, QHeaderView {font-size: 8pt} QHeaderView::section {padding: 1px}"
        )
        view.setShowGrid(False)
        view.verticalHeader().hide()
        view.verticalHeader().setDefaultSectionSize(19)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        view.horizontalHeader().setResizeContentsPrecision(50)
        view.horizontalHeader().setMinimumSectionSize(20)
        view.setSortingEnabled(True)
        view.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.note = plain_label()
        self.bad_button = button(
            "Leave out bad bands",
            "Runs take them as missing, and results list them as bad.",
            self._leave_out_bad,
        )
        self.all_button = button(
            "Use all", "Also those that the file lists as bad.", lambda: self._leave_out(())
        )
        buttons = side_by_side(self.bad_button, self.all_button)
        stack(self, view, self.note, buttons, grows=[view], margin=2)

        view.selectionModel().currentRowChanged.connect(self._go_to)
        self.rows.toggled.connect(lambda band: self._leave_out({band} ^ self._left_out))

    def save(self, path: Path) -> None:
        if self.rows.table is None:
            raise ValueError("the bands are still being measured.")
        path.write_text(bands_csv(self.rows.table), encoding="utf-8-sig", newline="")

    @property
    def _left_out(self) -> set[int]:
        return set(left_out_of(self._subject.layer))

    def _leave_out_bad(self) -> None:
        if self.rows.table is not None:
            self._leave_out(self._left_out | self._bad)

    def _leave_out(self, numbers: Collection[int]) -> None:
        try:
            if self._subject.cubes:
                self._remark = leave_out(self._subject.layer, numbers)
        except ValueError as error:
            self.note.setText(str(error))

    def _go_to(self, index: QModelIndex) -> None:
        if index.isValid():
            self._subject.go_to(int(self.rows.order[index.row()]))

    def _prepare(self) -> Callable[[], Steps] | None:
        pair = self._subject.pair
        self.note.setText("Measuring…" if pair else "No cube is chosen.")
        if pair is None:
            self.rows.show(None)
            return None
        return single_step(partial(pair.quality, self._subject.index))

    def _draw(self, quality: Quality) -> None:
        cubes, table = self._subject.cubes, quality.table
        if not cubes or len(table) != cubes[OBSERVED].layout.bands:
            return  # Measured on the cube that was chosen before.
        scrolled = self.view.verticalScrollBar().value()
        self.rows.show(table)
        self.view.verticalScrollBar().setValue(scrolled)
        self._bad = quality.bad_bands
        self.bad_button.setEnabled(bool(self._bad))
        self.note.setText(f"{quality.summary(cubes[OBSERVED].layout.plane)} {self._remark}".strip())
        self._remark = ""
