"""A picture of the explorer that a saved notebook keeps, which it does not do for a widget."""

import base64
import secrets
from collections.abc import Sequence
from html import escape
from io import BytesIO
from typing import Any

import ipywidgets as widgets
import numpy as np
from IPython.display import display
from PIL import Image, ImageOps

from .plots import Plot
from .viewport import encoded

_SIDE, _GAP = 360, 6


class Still(widgets.HTML):
    """It is an output of its own, which this widget hides for as long as it is on the page."""

    def __init__(self) -> None:
        self._name = f"imlfista-still-{secrets.token_hex(8)}"
        super().__init__(f"<style>.{self._name} {{display:none}}</style>")
        self.layout.display, self.is_displayed = "none", False
        self._bundle: dict[str, Any] = {"text/plain": ""}

    def display(self) -> None:
        self.is_displayed = True
        display(self._bundle, raw=True, display_id=self._name)

    def take(self, pictures: Sequence[bytes], plot: Plot, words: str) -> None:
        """The pictures go side by side, above the plot."""
        above = [_fitted(one, _SIDE, Image.Resampling.NEAREST) for one in pictures]
        below = _fitted(plot.value, 2 * _SIDE, Image.Resampling.LANCZOS)
        size = 2 * _SIDE + _GAP, above[0].height + _GAP + below.height
        sheet = Image.new("RGBA", size, "#111111" if plot.is_dark else "white")
        for number, picture in enumerate(above):
            sheet.alpha_composite(picture, (number * (_SIDE + _GAP), 0))
        sheet.alpha_composite(below, (0, above[0].height + _GAP))
        png = base64.b64encode(encoded(np.asarray(sheet.convert("RGB")))).decode()
        page = f"<img src='data:image/png;base64,{png}'><p>{escape(words)}</p>"
        self._bundle = {"image/png": png, "text/html": f"<div class='{self._name}'>{page}</div>"}
        display(self._bundle, raw=True, display_id=self._name, update=True)


def _fitted(png: bytes, side: int, enlarging: Image.Resampling) -> Image.Image:
    picture = Image.open(BytesIO(png)).convert("RGBA")
    method = enlarging if max(picture.size) < side else Image.Resampling.LANCZOS
    return ImageOps.contain(picture, (side, side), method)
