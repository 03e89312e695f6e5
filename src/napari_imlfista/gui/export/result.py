"""The button that saves a run's result."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QFileDialog, QWidget

from ...explorer.controller import Controller
from ...explorer.record import Record
from ...explorer.sampling import cube_of_result
from ...explorer.saving import can_be_saved, result_path, result_type, source_of
from ...explorer.worker import Outcome, single_step
from ..layers.facts import file_of, has_alpha
from ..layers.sampled import is_in_colour, result_alpha, result_facts, result_placement
from ..parts.widgets import button
from ..parts.workers import Runner
from ..plugin.saving import with_ending, write_layer

_TIP = "Write the result in its source's format, with its calibration, map position and recipe."
_FORMATS = "Images (*.tif *.tiff *.png *.jpg *.jpeg *.hdr *.zarr *.fits *.hspy *.npy);;All (*)"


class SaveResult(QObject):
    """It writes off the window's thread, since a tiled result may take minutes."""

    def __init__(self, controller: Controller[Any], parent: QWidget) -> None:
        super().__init__(parent)
        self._controller, self.runner = controller, Runner(self)
        self.button = button("Save result", _TIP, self._ask)
        self.runner.finished.connect(self._written)
        controller.state_changed.connect(self._follow)
        controller.started.connect(self._follow)
        controller.model.watch(self._follow)
        self._follow()

    def _follow(self, *_: object) -> None:
        controller, record = self._controller, self._controller.record
        is_chosen = record is not None and record.job.layer is controller.settings.image
        self.button.setEnabled(is_chosen and can_be_saved(record) and not self.runner.running)

    def _ask(self) -> None:
        if (record := self._controller.record) is None:
            return
        layer, image = record.job.layer, record.result.image
        source = source_of(record, cube := layer.metadata.get("cube"))
        if not (cube and cube.sources) and (file := file_of(layer)):
            source = replace(source, sources=(Path(file), *source.sources))
        source = cube_of_result(source, record.job)
        name = "".join(letter if letter.isalnum() else "-" for letter in layer.name)
        offered = result_path(source, image, name)
        chosen, _ = QFileDialog.getSaveFileName(self.button, "Save result", str(offered), _FORMATS)
        if not chosen:
            return
        attributes = _attributes(record)
        attributes["metadata"]["cube"] = source

        def save() -> str:
            path, is_confirmed = with_ending(chosen, source, image)
            options = {"dtype": result_type(path, source, image), "overwrite": is_confirmed}
            return write_layer(str(path), image, attributes, **options)[0]

        self._controller.tell(f"Saving {Path(chosen).name}…")
        self.runner.start(single_step(save))
        self._follow()

    def _written(self, outcome: Outcome) -> None:
        if outcome.error is None:
            self._controller.tell(f"Saved {outcome.value}.")
        else:
            self._controller.complain(f"The result was not saved. {outcome.error}")
        self._follow()


def _attributes(record: Record) -> dict[str, Any]:
    """Those of the source's layer, as they are for its result."""
    job, layer, result = record.job, record.job.layer, record.result
    attributes = dict(layer.as_layer_data_tuple()[1], multiscale=False, rgb=is_in_colour(job))
    recipe = None if record.stopped else result.stored_recipe.to_dict()
    facts = {"role": "restored", "recipe": recipe, "filled": result.filled}
    facts |= {"channel_axis": result.channel_axis}
    facts |= {"opacity": result_alpha(job)[..., 0]} if has_alpha(layer) else {}
    return (
        attributes
        | result_placement(job)
        | {"metadata": layer.metadata | result_facts(job) | facts}
    )
