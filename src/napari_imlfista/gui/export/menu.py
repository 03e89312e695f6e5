"""What can be taken away from the dock: the plot, its values, the recipe and a script."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QMenu

from ...explorer.controller import Controller
from ...recipe.recipe import Recipe
from ..forms.panel import SettingsPanel
from ..parts.canvas import PLOT_FORMATS, TABLE_FORMATS, ask_and_save
from ..running.panel import RunPanel

_RECIPE_FORMATS = "Recipe (*.toml)"


class ExportMenu(QMenu):
    def __init__(
        self,
        settings: SettingsPanel,
        runs: RunPanel,
        controller: Controller[Any],
        script: Callable[[], str],
    ) -> None:
        super().__init__(runs)
        self._settings, self._plot, self._status = settings, runs.plot, runs.status
        self._controller, self._script = controller, script
        self.addAction("Save plot…", lambda: runs.plot.ask(PLOT_FORMATS, "plot"))
        self.addAction("Save curve as CSV…", lambda: runs.plot.ask(TABLE_FORMATS, "curve"))
        self.addSeparator()
        self.addAction("Save recipe…", self._save_recipe)
        self.addAction("Load recipe…", self._load_recipe)
        self.addAction("Use what the last run chose", self._take_over)
        self.addSeparator()
        self.addAction("Copy as Python", self._copy_script)
        runs.export_button.setMenu(self)

    def _save_recipe(self) -> None:
        ask_and_save(self._plot, _RECIPE_FORMATS, "recipe", self._write_recipe)

    def _write_recipe(self, path: Path) -> None:
        recipe = self._settings.recipe()
        recipe.save(path, overwrite=True)  # The dialog has asked.
        loses_mask = recipe.mask is None and self._settings.model.value.missing is not None
        remark = " The mask is not in it: save that layer too." if loses_mask else ""
        self._status.tell(f"Saved {path.name}.{remark}")

    def _load_recipe(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self._plot, "Load recipe", "", _RECIPE_FORMATS)
        if not path:
            return
        try:
            self._settings.set_recipe(Recipe.load(path))
        except (OSError, ValueError) as error:
            self._status.complain(str(error))
        else:
            self._status.tell(f"Loaded {Path(path).name}.")

    def _take_over(self) -> None:
        if (record := self._controller.record) is None:
            self._status.complain("Press Run first.")
        else:
            self._settings.set_recipe(record.result.stored_recipe)
            self._status.tell("The controls now repeat the last run. Some are under Advanced.")

    def _copy_script(self) -> None:
        try:
            QApplication.clipboard().setText(self._script())
        except ValueError as error:
            self._status.complain(str(error))
        else:
            self._status.tell("The script is on the clipboard.")
