"""The table of the listed runs."""

import textwrap
from collections.abc import Callable, Sequence

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...explorer.compare.runs import COLUMNS, ListedRun

# Letters of a name that fit beside the other columns.
_NAME_WIDTH = 17


class RunTable(QTreeWidget):
    """`ticked(runs)` comes with the runs that are to be on view."""

    ticked = Signal(list)

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[ListedRun] = []
        self.setHeaderLabels(COLUMNS)
        self.setRootIsDecorated(False)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "QTreeView {font-size: 8pt} QHeaderView::section {font-size: 8pt; padding: 1px 3px}"
        )
        self.setMinimumHeight(104)
        header = self.header()
        header.setStretchLastSection(False)
        header.setMinimumSectionSize(24)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.itemChanged.connect(self._announce_ticks)
        self.currentItemChanged.connect(self._show_cells)

    @property
    def chosen(self) -> ListedRun | None:
        row = self.currentIndex().row()
        return self._runs[row] if 0 <= row < len(self._runs) else None

    def fill(self, runs: Sequence[ListedRun], chosen: ListedRun | None) -> None:
        self.blockSignals(True)
        self.clear()
        self._runs = list(runs)
        for run in runs:
            item = QTreeWidgetItem(self, _cells(run, chosen))
            if run.picture is None:
                item.setToolTip(0, "Its picture was dropped to save memory.")
            else:
                item.setToolTip(0, f"{run.title}. Tick it to show its picture.")
                item.setCheckState(0, Qt.CheckState.Unchecked)
            if run is chosen:
                self.setCurrentItem(item)
        self.scrollTo(self.currentIndex())
        self.blockSignals(False)

    def follow(self, is_shown: Callable[[ListedRun], bool]) -> None:
        """Make the ticks say what is on view."""
        self.blockSignals(True)
        for run, item in self._rows():
            if run.picture is not None:
                state = Qt.CheckState.Checked if is_shown(run) else Qt.CheckState.Unchecked
                item.setCheckState(0, state)
        self.blockSignals(False)

    def _show_cells(self) -> None:
        self.blockSignals(True)
        for run, item in self._rows():
            for column, text in enumerate(_cells(run, self.chosen)):
                item.setText(column, text)
        self.blockSignals(False)

    def _rows(self) -> list[tuple[ListedRun, QTreeWidgetItem]]:
        items = (self.topLevelItem(row) for row in range(len(self._runs)))
        return [
            (run, item) for run, item in zip(self._runs, items, strict=True) if item is not None
        ]

    def _announce_ticks(self) -> None:
        ticked = Qt.CheckState.Checked
        self.ticked.emit([run for run, item in self._rows() if item.checkState(0) == ticked])


def _cells(run: ListedRun, chosen: ListedRun | None) -> list[str]:
    title, *figures = run.cells(chosen)
    return [textwrap.fill(title, _NAME_WIDTH), *figures]
