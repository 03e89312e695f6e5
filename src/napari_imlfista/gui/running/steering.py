"""Turns the controls into runs: when Run is pressed and, with Live on, whenever they change."""

from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Qt, Signal

from ...explorer.steered import Steered
from ...explorer.undo import Settings, changed_between
from ...live.region import Region
from ..forms.panel import SettingsPanel
from ..layers.screen import on_screen
from ..layers.watch import LayerWatch
from .conductor import FULL_SPEED, Conductor
from .job import LayerJob
from .live_run import LiveRun
from .region import RegionSolver, affordable
from .region_run import RegionRun
from .tiled_run import TiledRun, needs_tiles
from .whole_run import WholeRun

_PROBLEM = ("image", "recipe", "is_measured", "psf_source", "found", "missing", "revision")


class Steering(QObject):
    """`outdated(bool)` says whether the picture no longer fits the controls."""

    outdated = Signal(bool)
    _touched = Signal()

    def __init__(
        self, viewer: Viewer, settings: SettingsPanel, conductor: Conductor, parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer, self._settings, self._conductor = viewer, settings, conductor
        self.live = CheckBox(text="Live", tooltip="Restore again whenever a control changes.")
        self._is_live_chosen = False
        # What the newest run was asked, and for one on screen alone, where.
        self._asked: Settings | None = None
        self._place: Any = None
        self._restorer: Steered | None = None
        self._regions = RegionSolver()
        # Changes in one turn of the event loop make one run. A timer would come after the repaint.
        self._is_due = False
        self._touched.connect(self.catch_up, Qt.ConnectionType.QueuedConnection)
        self.live.changed.connect(self._live_toggled)
        settings.changed.connect(self._controls_changed)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        camera = viewer.scene.camera.events
        for event in (camera.center, camera.zoom, viewer.dims.events.point):
            self._watch.also(event, self._view_changed)

    def start(self, *, paused: bool = False, is_live: bool = False) -> None:
        """What keeps a run from starting is shown, and kept in the conductor's `error`."""
        try:
            run = self._run_for(self._settings.job(), paused, is_live)
        except ValueError as error:
            self.outdated.emit(self._asked is not None)
            self._conductor.fail(error)
            return
        finally:
            self._is_due = False
        self._asked = self._problem()
        self.outdated.emit(False)
        self._conductor.start(run, paused=paused)
        if not self._is_live_chosen:
            with self.live.changed.blocked():
                self.live.value = True

    def catch_up(self) -> None:
        """Start now the live run that is due."""
        if self._is_due:
            self._follow()

    def hold(self) -> None:
        """Start no run for the changes so far."""
        self._is_due = False
        self.outdated.emit(self._asked is not None and not self.is_current)

    @property
    def is_current(self) -> bool:
        """Whether the newest run has the controls' settings."""
        return self._asked is not None and not changed_between(self._problem(), self._asked)

    def _problem(self) -> Settings:
        return {name: self._settings.model.get(name) for name in _PROBLEM}

    def _controls_changed(self) -> None:
        # Another image waits for its own Run.
        is_same = (
            self._asked is not None and self._asked["image"] is self._settings.model.value.image
        )
        self._follow_soon() if self.live.value and is_same else self.hold()

    def _live_toggled(self, is_on: bool) -> None:
        self._is_live_chosen = True
        if is_on:
            self._follow_soon()

    def _follow_soon(self) -> None:
        self._is_due = True
        self._touched.emit()

    def _view_changed(self) -> None:
        if self.live.value and isinstance(self._conductor.run, RegionRun):
            self._controls_changed()

    def _follow(self) -> None:
        conductor, run = self._conductor, self._conductor.run
        # Neither a timed trial nor hours of tiles give way to a touch of a control.
        if conductor.is_locked or (conductor.busy and isinstance(run, TiledRun)):
            self.hold()
            return
        has_moved = isinstance(run, RegionRun) and self._on_screen(run.job) != self._place
        if has_moved or not self.is_current or self._settings.model.typed or conductor.error:
            self.start(is_live=True)
        else:
            self.hold()

    def _run_for(self, job: LayerJob, paused: bool, is_live: bool) -> LiveRun:
        conductor, state = self._conductor, self._settings.model.value
        if needs_tiles(job):
            if not is_live:
                return TiledRun(job, conductor.layers, state.store)
            self._place = self._on_screen(job)
            region = affordable(job.observation.layout, *self._place)
            return RegionRun(job, conductor.layers, self._regions, region)
        changed = (
            {"image"} if self._asked is None else changed_between(self._problem(), self._asked)
        )
        if self._restorer is None or "image" in changed:
            self._restorer = Steered.of(job)
        last = None if changed & {*_PROBLEM} else conductor.run
        return WholeRun(
            job,
            conductor.layers,
            self._restorer,
            history_bytes=state.history * 2**20,
            is_watched=paused or conductor.pace != FULL_SPEED,
            is_live=is_live,
            region=self._focus(job) if is_live else None,
            before=last if isinstance(last, WholeRun) else None,
        )

    def _on_screen(self, job: LayerJob) -> Any:
        return on_screen(self._viewer, job.layer, job.observation.layout)

    def _focus(self, job: LayerJob) -> Region:
        index, spans = self._on_screen(job)
        return Region.of((*index, *spans), job.observation.layout)

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed" and self._asked is not None and self._asked["image"] is layer:
            self._asked, self._restorer, self._regions = None, None, RegionSolver()
            self.hold()
