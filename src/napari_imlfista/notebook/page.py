"""The page that the explorer is on: its theme, its downloads, its cells and its widgets."""

from collections.abc import Callable, Iterator
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import anywidget
import ipywidgets as widgets
import traitlets
from IPython import get_ipython


def script(name: str) -> str:
    """Given its path, anywidget would hold every widget for ever, to tell it of edits."""
    return Path(__file__).with_name(name).read_text("utf-8")


class Page(anywidget.AnyWidget):
    """It shows nothing."""

    _esm = script("page.js")
    is_dark = traitlets.Bool(False).tag(sync=True)

    def download(self, files: dict[str, bytes]) -> str:
        """Return the download's name. Several files go as one, since a browser may block more."""
        (name, content), *others = files.items()
        if others:
            with ZipFile(buffer := BytesIO(), "w") as archive:
                for part in files.items():
                    archive.writestr(*part)
            name, content = f"{Path(name).stem}.zip", buffer.getvalue()
        self.send({"name": name}, [content])
        return name


def before_cell_runs_again(action: Callable[[], None]) -> Callable[[], None]:
    """For the cell that is running. Return what calls that off."""
    shell: Any = get_ipython()
    if not (request := getattr(shell, "parent_header", None)):
        return lambda: None
    cell, code = request.get("metadata", {}).get("cellId"), request["content"].get("code")

    def check(info: Any) -> None:
        # Some hosts do not name their cells.
        if info.cell_id == cell if cell else info.raw_cell == code:
            action()

    shell.events.register("pre_run_cell", check)
    return lambda: shell.events.unregister("pre_run_cell", check)


def within(widget: widgets.Widget) -> Iterator[widgets.Widget]:
    """Its children, its layout and its style, and theirs."""
    looks = (getattr(widget, name, None) for name in ("layout", "style"))
    for part in (*getattr(widget, "children", ()), *filter(None, looks)):
        yield part
        yield from within(part)


def discard(*roots: widgets.Widget) -> None:
    """ipywidgets holds each widget until it is closed, and with it all that its callbacks reach."""
    for root in roots:
        for widget in (*within(root), root):
            widget.close()


def small(text: str) -> str:
    """Plain text as HTML."""
    style = "font-size:smaller;line-height:1.4;white-space:pre-line"
    return text and f"<div style='{style}'>{escape(text)}</div>"


def row(*parts: widgets.Widget) -> widgets.HBox:
    return widgets.HBox(parts, layout={"flex_flow": "row wrap"})


def button(label: str, tip: str = "") -> widgets.Button:
    return widgets.Button(description=label, tooltip=tip, layout={"width": "auto"})


def set_shown(widget: widgets.DOMWidget, is_shown: object) -> None:
    widget.layout.display = None if is_shown else "none"
