"""The tiled results that the dock keeps in the user's cache."""

import hashlib
import re
import shutil
from dataclasses import replace
from pathlib import Path

from magicgui.widgets import Container, Label, PushButton, Select
from napari.viewer import Viewer
from qtpy.QtCore import QStandardPaths, Qt
from qtpy.QtWidgets import QMessageBox, QWidget

from ...explorer.record import LayerJob
from ...tiling.store import Store
from ..layers.facts import file_of


def cache_folder() -> Path:
    place = QStandardPaths.StandardLocation.GenericCacheLocation
    return Path(QStandardPaths.writableLocation(place)) / "napari-imlfista"


def cached_store(job: LayerJob) -> Path:
    """A store that the same layer and settings lead back to, so that a second Run resumes."""
    recipe = job.recipe
    if recipe.mend == (recipe.weight == "auto"):
        # That is what no value means, and settings that mean the same share a store.
        recipe = replace(recipe, mend=None)
    key = f"{file_of(job.layer)}{job.image.shape}{job.image.dtype}{recipe.to_dict()!r}"
    name = re.sub(r"[^\w-]+", "_", job.layer.name)[:40]
    return cache_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:10]}.zarr"


class StoreList:
    """A window that lists the stores, and deletes those that no layer shows and no run writes."""

    def __init__(self, viewer: Viewer, parent: QWidget) -> None:
        self._viewer = viewer
        self.summary, self.stores = Label(), Select(choices=lambda _: self._entries())
        self.summary.native.setTextFormat(Qt.TextFormat.PlainText)
        self.summary.native.setWordWrap(True)
        self.summary.min_width = 440
        self.delete = PushButton(text="Delete selected")
        self.window = Container(widgets=[self.summary, self.stores, self.delete], labels=False)
        self.window.native.setParent(parent, Qt.WindowType.Dialog)
        self.window.native.setWindowTitle("Tiled results in the cache")
        self.window.native.resize(480, 280)
        self.delete.changed.connect(self._delete)

    def show(self, remark: str = "") -> None:
        self.stores.reset_choices()
        size = sum(_megabytes(Path(str(path))) for path in self.stores.choices)
        self.summary.value = f"{size:,.1f} MB in {cache_folder()}. {remark}"
        self.window.show()

    def _entries(self) -> list[tuple[str, str]]:
        paths = sorted(path for path in cache_folder().glob("*.zarr") if Store(path).is_ours)
        return [
            (f"{path.name}: {_megabytes(path):,.1f} MB, {self._state(path)}", str(path))
            for path in paths
        ]

    def _is_shown(self, path: Path) -> bool:
        return any(layer.metadata.get("store") == path for layer in self._viewer.layers)

    def _state(self, path: Path) -> str:
        state = "finished" if Store(path).is_finished else "unfinished"
        return "shown in a layer" if self._is_shown(path) else state

    def _delete(self) -> None:
        paths, kept = list(map(Path, self.stores.value)), []
        question = f"Delete {len(paths)} of the results for good?"
        answer = paths and QMessageBox.question(self.window.native, "Delete", question)
        if answer != QMessageBox.StandardButton.Yes:
            return
        for path in paths:
            try:
                if self._is_shown(path):
                    raise ValueError(f"A layer shows {path.name}, so it stays.")
                with Store(path).locked():
                    pass
                shutil.rmtree(path)
            except (OSError, ValueError) as error:
                kept.append(str(error))
        self.show(" ".join(kept))


def _megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6
