"""The notebook's explorer: widgets that view a controller."""

import time
import warnings
from collections.abc import Callable, Collection, Generator
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from ..data.inputs import with_bands
from ..data.records import Step
from ..explorer import precompile
from ..explorer.bands.left_out import still_out, using_bands
from ..explorer.closing import closing_words
from ..explorer.compiling import COMPILING
from ..explorer.controller import TICK_SECONDS, Controller
from ..explorer.curves import Curves
from ..explorer.findings import REMOVE_IT, REMOVE_LABEL, REMOVE_TIP, TITLES
from ..explorer.model import Changes
from ..explorer.record import LayerJob, Record
from ..explorer.runs.preview import Place
from ..explorer.runs.state import RunState
from ..explorer.runs.whole import WholeRun
from ..explorer.saving import can_be_saved, recipe_file, result_files
from ..explorer.settings import Arguments
from ..explorer.throttle import Throttle
from ..explorer.wording import Wording
from ..io.cube import Cube
from ..live.restorer import Restorer
from ..live.session import Request
from ..recipe.cubes import arranged
from ..recipe.recipe import Recipe
from ..run.result import Result
from .compare import Experiment
from .form import WORDING, Form
from .page import Page, before_cell_runs_again, button, discard, row, set_shown, within
from .plots import Plot, RunPlot
from .screen import Screen
from .still import Still
from .ticker import Ticker

_PLOT_SHARE = 0.15
_ERROR, _WARNING = "#d33", "#b37400"
# The still picture is taken once nothing has been drawn for so long, so that no drag waits for it.
_STILL_SECONDS = 0.5


class Explorer(widgets.VBox):
    """What `widget` returns. It is its controller's `View`.

    Attributes
    ----------
    restorer : The `Restorer` that it shows. An `update` from code moves the controls too.
    """

    def __init__(self, settings: Arguments, *, progress: bool) -> None:
        self.controller = controller = Controller(settings, self, wording=WORDING)
        self._ticker = ticker = Ticker(self._tick)
        self.restorer = _Restorer(controller, ticker, self._settle, progress=progress)
        self._shown: WholeRun | None = None
        self._plotting, self._is_blank = Throttle(_PLOT_SHARE), True
        self._still_due: float | None = None
        # Why an edit of this recipe was refused. A run's status must not write over it.
        self._refusal: tuple[Recipe | None, str] = None, ""
        # The image and the mask as they were given, and with the bands that are left out.
        self._given = self._masked = settings.image, settings.missing
        self._left_out: Collection[int] = ()
        self.page, self.still, self.form = Page(), Still(), Form(self._change)
        self.screen = self._new_screen()
        self.experiment = Experiment(controller, ticker, lambda: self.screen.viewport)
        self.run_plot = RunPlot(controller.wording, ticker, self.experiment.button)
        self.status, self.found = widgets.HTML(), widgets.HTML()
        self.stop_button, self.remove_button = button("Stop"), button(REMOVE_LABEL, REMOVE_TIP)
        self.picture_button = button("Download result", "In its source's format, with its recipe.")
        self.recipe_button = button("Download recipe", "The settings that repeat this result.")
        buttons = row(self.stop_button, self.picture_button, self.recipe_button)
        self._side = widgets.VBox(
            [self.form, buttons, self.status, self.remove_button],
            layout={"flex": "1 1 330px", "min_width": "0", "max_width": "420px"},
        )
        self._top = row()
        super().__init__()
        self._arrange()
        self._connect()
        self._forget_cell = before_cell_runs_again(self.close)
        with ticker.lock:
            is_compiling = precompile.is_on_default_path()
            controller.start()
            if is_compiling:
                controller.tell(COMPILING)

    def _connect(self) -> None:
        controller, locked = self.controller, self._ticker.locked
        self.stop_button.on_click(locked(self._stop_or_go_on))
        self.remove_button.on_click(lambda _: self._change(lambda: REMOVE_IT))
        self.picture_button.on_click(locked(lambda: self._download(result_files)))
        self.recipe_button.on_click(locked(lambda: self._download(recipe_file)))
        self.page.observe(locked(self._follow_theme), "is_dark")
        controller.model.watch(self._show_settings)
        controller.started.connect(self._show_state)
        controller.state_changed.connect(self._show_state)
        controller.told.connect(self._show_message)
        controller.drawn.connect(self._draw_plot)
        controller.ended.connect(lambda *_: self._redraw())
        set_shown(self.remove_button, False)

    def close(self) -> None:
        """Also ends the run."""
        if (forget_cell := self.__dict__.pop("_forget_cell", None)) is not None:
            forget_cell()
            with self._ticker.lock:
                self.controller.close()
                self.experiment.clear()
                self._is_blank, self._still_due = False, None
                discard(*self.children, self.layout)
        super().close()

    def _ipython_display_(self) -> None:
        display(self._repr_mimebundle_(), raw=True)
        with self._ticker.lock:
            self.still.display()
            self._want_still()

    def job(self) -> LayerJob:
        return self.controller.settings.job

    def on_screen(self, job: LayerJob) -> Place:
        return self.screen.viewport.index, self.screen.viewport.window

    def wake(self) -> None:
        self._ticker.wake()

    def draw(self, run: RunState, *, everything: bool) -> bool:
        if isinstance(run, WholeRun) and self.screen.is_for(run.job):
            self._shown = run
            self._redraw()
        run.stale.clear()
        return False

    def _tick(self) -> bool:
        controller = self.controller
        try:
            self._ticker.finish_tasks()
            controller.catch_up()
            if self._is_blank:
                self._redraw()
            controller.tick()
            if not controller.busy and time.monotonic() > (self._still_due or float("inf")):
                self._take_still()
        except Exception as error:
            controller.close()
            controller.fail(error)
        return controller.busy or self._still_due is not None

    def _settle(self) -> None:
        """Show the result that a cell has just worked out, also of a run that was stopped."""
        controller = self.controller
        while self.comm is not None:
            with self._ticker.lock:
                run = controller.run
                if controller.solving:
                    self._ticker.take_turn()
                elif controller.error is None and (run is None or run.is_stopped):
                    controller.start(is_live=True)
                else:
                    self._draw_plot()
                    self._take_still()
                    return
            time.sleep(TICK_SECONDS)

    # What the controls do.

    def _change(self, changes: Callable[[], Changes]) -> None:
        with self._ticker.lock:
            controller, image = self.controller, self.controller.settings.image
            try:
                controller.model.set(changes())
                self._refusal = None, ""
            except ValueError as error:
                self._show_settings()
                self._refusal = controller.settings.recipe, WORDING.of(str(error))
            self._show_message()
            if controller.settings.image is not image:
                controller.start(is_live=True)
            controller.catch_up()

    def _leave_out(self, bands: Collection[int]) -> None:
        def changes() -> Changes:
            image, missing = self._given
            if isinstance(image, Cube):
                image = using_bands(arranged(image, self.job().recipe), bands)
            else:
                missing = with_bands(missing, bands, self.job().observation.layout)
            self._masked, self._left_out = (image, missing), bands
            return {"image": image, "missing": missing}

        self._change(changes)

    def _stop_or_go_on(self) -> None:
        self.controller.stop() if self.controller.busy else self.controller.start(is_live=True)

    def _download(self, files: Callable[[Record, Cube | None], dict[str, bytes]]) -> None:
        if (record := self.controller.record) is None:
            self.controller.complain("Nothing was downloaded, because another run has begun.")
            return
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                name = self.page.download(files(record, self._cube()))
        except (ValueError, OSError) as error:
            self.controller.complain(f"Nothing was downloaded. {error}")
        else:
            notes = (str(one.message) for one in caught if issubclass(one.category, UserWarning))
            self.controller.tell(" ".join([f"Sent {name} to your browser.", *notes]))

    # What is on show.

    def _cube(self) -> Cube | None:
        image = self.controller.settings.image
        return arranged(image, self.job().recipe) if isinstance(image, Cube) else None

    def _new_screen(self) -> Screen:
        settings, cube = self.controller.settings, self._cube()
        if settings.image is not self._masked[0] or settings.missing is not self._masked[1]:
            self._given, self._left_out = (settings.image, settings.missing), ()
        screen = Screen(self.job(), cube, self._ticker, self._redraw, self._leave_out)
        if screen.bands:
            table = screen.bands.table
            table.left_out = cube.bad_bands if cube else self._left_out
            if cube and settings.image is not self._given[0]:
                table.remark = still_out(cube, self._left_out)
        return screen

    def _arrange(self) -> None:
        self._top.children = [self.screen, self._side]
        below = [self.run_plot, self.experiment, self.screen.details, self.found]
        self.children = [self._top, self.screen.levels, *below, self.page, self.still]
        self._follow_theme()

    def _follow_theme(self) -> None:
        for plot in within(self):
            if isinstance(plot, Plot):
                plot.set_theme(is_dark=self.page.is_dark)

    def _show_settings(self) -> None:
        self.form.show(self.controller.settings)
        if not self.screen.is_for(self.job()):
            self._shown, self._is_blank = None, True
            self.experiment.clear()
            self.run_plot.show(Curves())
            before, self.screen = self.screen, self._new_screen()
            self._arrange()
            self.screen.take_over(before)

    def _redraw(self) -> None:
        run, self._is_blank = self._shown, False
        record = self.controller.record if run is self.controller.run else None
        self.screen.draw({} if run is None else run.pictures.arrays, record)
        self.experiment.draw_pictures()
        self._want_still()

    def _draw_plot(self) -> None:
        run = self.controller.run
        if run is not None and (self._plotting.is_due() or not self.controller.solving):
            self._plotting.begin()
            self.run_plot.show(run.curves())
            self._plotting.end()

    def _want_still(self) -> None:
        if self.still.is_displayed:
            self._still_due = time.monotonic() + _STILL_SECONDS
            self.wake()

    def _take_still(self) -> None:
        wipe, plot, self._still_due = self.screen.wipe, self.run_plot.plot, None
        if self.still.is_displayed and wipe.after and plot.value:
            controller, words = self.controller, "Left: {}. Right: {}. ".format(*wipe.names)
            if record := controller.record:
                words += f"Weight {record.result.weight:.3g}. " * (not self.form.weight.disabled)
            words += closing_words(record, Wording()) if record else controller.message.text
            self.still.take((wipe.before, wipe.after), plot, words)

    def _show_state(self, *_: object) -> None:
        record = self.controller.record
        is_finished = record is not None and not record.stopped
        self.stop_button.description = "Stop" if self.controller.busy or is_finished else "Go on"
        self.stop_button.disabled, self.recipe_button.disabled = is_finished, not is_finished
        self.picture_button.disabled = not can_be_saved(record)
        found = record.findings.items() if record else ()
        lines = "".join(f"<br><i>{TITLES[name]}.</i> {escape(one.words)}" for name, one in found)
        self.found.value = (
            lines and f"<div style='line-height:1.4'><b>What was found</b>{lines}</div>"
        )

    def _show_message(self) -> None:
        message = self.controller.message
        set_shown(self.remove_button, message.names_something_kept)
        recipe, refusal = self._refusal
        told = [(refusal, _ERROR)] * (recipe is self.controller.settings.recipe)
        told += [(message.text, _ERROR if message.is_error else "inherit")]
        told += [(f"⚠ {note}", _WARNING) for note in message.warnings]
        lines = [f"<span style='color:{colour}'>{escape(text)}</span>" for text, colour in told]
        style = "line-height:1.4;min-height:4.2em;white-space:pre-line"
        self.status.value = f"<div style='{style}'>{'<br>'.join(lines)}</div>"


class _Restorer(Restorer):
    """It has the controller's settings, and shares its work. Its notes are no warnings."""

    def __init__(
        self,
        controller: Controller[Arguments],
        ticker: Ticker,
        finished: Callable[[], None],
        *,
        progress: bool,
    ) -> None:
        self._controller, self._engine, self._lock = controller, controller.engine, ticker.lock
        self._finished, self._progress, self._cancellations = finished, progress, 0

    def update(self, **options: Any) -> None:
        with self._lock:
            progress = options.pop("progress", self._progress)
            self._controller.model.set(self._controller.settings.changes(**options))
            self._controller.start(is_live=True)
            self._progress = progress

    def focus(self, region: tuple[Any, ...] | None) -> None:
        with self._lock:
            self._controller.focus(self._region(region))

    def cancel(self) -> None:
        with self._lock:
            super().cancel()
            self._controller.stop()

    def _steps(self, cancellations: int) -> Generator[Step, None, Result | None]:
        while (result := (yield from super()._steps(cancellations))) is not None:
            answered = self._newest()
            self._finished()
            if self._newest() is answered:
                break
        return result

    def _newest(self) -> Request:
        assert self._controller.request is not None
        return self._controller.request
