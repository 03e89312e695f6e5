"""A matplotlib canvas that follows napari's theme and can be saved as PNG, SVG or CSV."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.notifications import show_error
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFileDialog, QMenu, QSizePolicy, QWidget

from ...explorer.chart import apply_theme, show_hint, wipe
from ...io.text import as_text_cell

PLOT_FORMATS = "PNG picture (*.png);;SVG drawing (*.svg)"
TABLE_FORMATS = "CSV table (*.csv)"


class ThemedCanvas(FigureCanvasQTAgg):
    """One pair of axes. Draw on `axes`, then call `refresh`; a right click offers to save."""

    def __init__(self, viewer: Viewer, *, height: int = 180, fits_labels: bool = True) -> None:
        figure = Figure(figsize=(3.2, height / 100), layout="constrained" if fits_labels else None)
        super().__init__(figure)
        self.axes: Axes = self.figure.add_subplot()
        self._viewer = viewer
        self._height = height
        self.setMinimumSize(200, min(height, 120))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        viewer.events.theme.connect(self.refresh)
        self._apply_theme()

    def sizeHint(self) -> QSize:
        return QSize(300, self._height)

    def wipe(self) -> None:
        wipe(self.axes)

    def show_hint(self, text: str) -> None:
        show_hint(self.axes, text)
        self.refresh()

    def refresh(self) -> None:
        """Give whatever has been drawn the theme's colours, and ask for a repaint."""
        self._apply_theme()
        self.draw_idle()

    def save(self, path: str | Path) -> None:
        """Write the picture (.png, .svg) or the values of every labelled line (.csv)."""
        path = Path(path)
        suffix = path.suffix.lower()
        if suffix == ".csv":
            self._write_table(path)
        elif suffix in (".png", ".svg"):
            self.figure.savefig(path, dpi=200, facecolor=self.figure.get_facecolor())
        else:
            raise ValueError(f"Cannot save a plot as {path.name!r}: use .png, .svg or .csv.")

    def ask(self, formats: str, name: str) -> None:
        ask_and_save(self, formats, name, self.save)

    def contextMenuEvent(self, event: Any) -> None:
        menu = QMenu(self)
        menu.addAction("Save plot…", lambda: self.ask(PLOT_FORMATS, "plot"))
        menu.addAction("Save values…", lambda: self.ask(TABLE_FORMATS, "values"))
        menu.exec(event.globalPos())
        menu.deleteLater()

    def _apply_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        text, faint = theme.text.as_hex(), theme.secondary.as_hex()
        self.figure.set_facecolor(theme.background.as_hex())
        apply_theme(self.figure, text, faint)

    def _write_table(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            # A remark may follow the name of a run's time.
            along = self.axes.get_xlabel().partition(", after ")[0]
            names = (along or "x", self.axes.get_ylabel() or "y")
            table.writerow(["series", *map(as_text_cell, names)])
            for axes in self.figure.axes:
                for line in axes.get_lines():
                    label = str(line.get_label())
                    if not label.startswith("_"):
                        points = np.asarray(line.get_xydata()).tolist()
                        table.writerows([as_text_cell(label), x, y] for x, y in points)


def ask_and_save(parent: QWidget, formats: str, name: str, save: Callable[[Path], None]) -> None:
    """Ask for a file among `formats` (a Qt name filter) and call `save`, reporting a failure."""
    chosen, chosen_format = QFileDialog.getSaveFileName(
        parent, f"Save {name}", name + _suffix_of(formats), formats
    )
    if not chosen:
        return
    path = Path(chosen)
    try:
        if not path.suffix:
            path = path.with_suffix(_suffix_of(chosen_format or formats))
            if path.exists():  # The dialog confirmed another name than this one.
                raise ValueError("it exists. Give its full name to replace it.")
        save(path)
    except (OSError, ValueError) as error:
        show_error(f"Could not save {path.name}: {error}")


def _suffix_of(formats: str) -> str:
    return formats.partition("*")[2].partition(")")[0]
