"""The listed runs: their table, and the curves of those that can be compared."""

from collections.abc import Callable, Sequence

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...data.words import duration
from ...explorer.chart import log_scale, round_ticks
from ...explorer.compare.runs import ListedRun
from ...explorer.curves import EXCESS_LABEL, PALETTE, excess, minimum_of
from ...regularizers.base import OBJECTIVE
from ..parts.canvas import ThemedCanvas

_COLUMNS = ("Run", "Weight", "Time", "Objective", "SNR")
# For each entry of the menu: the field of the history along x, and whether y is the excess.
VIEWS = {
    "Excess by time": ("seconds", True),
    "Excess by iteration": ("iteration", True),
    "Objective by time": ("seconds", False),
    "Objective by iteration": ("iteration", False),
}
_MOST_CURVES = 6


class RunTable(QTreeWidget):
    """`ticked(runs)` comes with the runs that are to be on view."""

    ticked = Signal(list)

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[ListedRun] = []
        self.setHeaderLabels(_COLUMNS)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "QTreeView {font-size: 8pt} QHeaderView::section {font-size: 8pt; padding: 1px 3px}"
        )
        self.setFixedHeight(104)
        header = self.header()
        header.setStretchLastSection(False)
        header.setMinimumSectionSize(24)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.itemChanged.connect(self._announce_ticks)

    @property
    def chosen(self) -> ListedRun | None:
        row = self.currentIndex().row()
        return self._runs[row] if 0 <= row < len(self._runs) else None

    def fill(self, runs: Sequence[ListedRun], chosen: ListedRun | None) -> None:
        self.blockSignals(True)
        self.clear()
        self._runs = list(runs)
        for run in runs:
            snr = "–" if run.snr is None else f"{run.snr:.2f}"
            cells = [run.title, f"{run.weight:.2g}", _time(run), _objective(run), snr]
            item = QTreeWidgetItem(self, cells)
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

    def _rows(self) -> list[tuple[ListedRun, QTreeWidgetItem]]:
        items = (self.topLevelItem(row) for row in range(len(self._runs)))
        return [
            (run, item) for run, item in zip(self._runs, items, strict=True) if item is not None
        ]

    def _announce_ticks(self) -> None:
        ticked = Qt.CheckState.Checked
        self.ticked.emit([run for run, item in self._rows() if item.checkState(0) == ticked])


def _time(run: ListedRun) -> str:
    return duration(run.seconds) if len(run.history) else "–"


def _objective(run: ListedRun) -> str:
    return f"{run.objective:.5g}" if len(run.history) else "–"


def comparable(runs: Sequence[ListedRun], chosen: ListedRun) -> list[ListedRun]:
    """The chosen run, and those nearest to it in the list that have the same objective."""
    alike = [run for run in runs if run.objective_key == chosen.objective_key and len(run.history)]
    nearest = sorted(alike, key=lambda run: abs(run.number - chosen.number))[:_MOST_CURVES]
    return sorted(nearest, key=lambda run: run.number)


def draw_curves(canvas: ThemedCanvas, runs: Sequence[ListedRun], view: str) -> None:
    axes = canvas.axes
    axes.clear()
    if not runs:
        canvas.show_hint("Runs, races and sweeps\nare compared here.")
        return
    along, is_excess = VIEWS[view]
    objectives = [run.history.objective for run in runs]
    is_positive = min(one.min() for one in objectives) > 0
    is_excess = is_excess and is_positive and runs[0].measure == OBJECTIVE
    if is_excess:
        minimum = minimum_of(objectives)
        objectives = [excess(one, minimum) for one in objectives]
    for run, values in zip(runs, objectives, strict=True):
        (line,) = axes.plot(run.history[along], values, "o-", lw=1.4, markevery=[-1], markersize=3)
        line.set(color=PALETTE[(run.number - 1) % len(PALETTE)], label=run.title)
    if is_positive:
        log_scale(axes)
    axes.xaxis.set_major_locator(round_ticks(integer=along == "iteration"))
    axes.set_xlim(left=0)
    axes.set_xlabel(along)
    axes.set_ylabel(EXCESS_LABEL if is_excess else runs[0].measure)
    axes.legend(loc="upper right", fontsize=8, handlelength=1.2, labelspacing=0.2, borderaxespad=0)
    canvas.refresh()
