"""The profiles through a spot of a restored volume."""

from functools import partial
from typing import Any

from ..explorer.profiles import Widths, brightest_near, draw_profiles, profile_axes, spot_widths
from ..explorer.record import Record
from ..explorer.worker import Outcome, Worker, single_step
from .page import set_shown
from .plots import Plot
from .ticker import Ticker
from .viewport import SIDE, Viewport

# A click means the brightest spot within so many pixels of the browser.
_REACH = 20


class ProfileView(Plot):
    def __init__(self, viewport: Viewport, ticker: Ticker) -> None:
        super().__init__(6.4, 2.0, fits_labels=True)
        self._viewport, self._ticker, self._panels = viewport, ticker, profile_axes(self.axes)
        # The record and the volume whose widths are known or being measured.
        self._subject: tuple[Any, ...] = ()
        self._task: Worker | None = None
        self._widths: dict[str, Widths] | None = None
        self._draw: Any = None

    def show(self, record: Record | None, clicked: tuple[int, ...]) -> None:
        """With no click, the spot is the brightest in the middle of the plane."""
        viewport = self._viewport
        set_shown(self, record)
        if is_new := (subject := (record, viewport.volume_key)) != self._subject:
            self._ticker.drop(self._task)
            self._subject, self._widths, self._draw = subject, None, None
        if record is None:
            return
        before, after = map(viewport.volume, (record.result.observed, record.result.image))
        if is_new:
            work = single_step(partial(spot_widths, before, after))
            self._task = self._ticker.start(work, self._take_widths)
        side, z = max(at.stop - at.start for at in viewport.window), viewport.index[-1]
        middle = tuple((at.start + at.stop) // 2 for at in viewport.window)
        reach = max(side * _REACH // SIDE if clicked else min(side // 4, SIDE), 2)
        point = (z, *brightest_near(after[z], clicked or middle, reach))
        spacing = record.job.recipe.spacing
        self._draw = partial(draw_profiles, self._panels, (before, after), point, spacing)
        self._redraw()

    def close(self) -> None:
        self._ticker.drop(self._task)
        super().close()

    def _take_widths(self, outcome: Outcome) -> None:
        self._widths = outcome.value
        self._redraw()

    def _redraw(self) -> None:
        self._draw(self._widths)
        self.refresh()
