"""A PSF as a small picture: a volume's from above and from the side."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QWidget

from ..parts.widgets import stack

_SIDE = 52
# A volume's faint cones matter, so its views are of the light to this power.
_VOLUME_GAMMA = 0.3
# Its views are cut to the part that is within this factor of the peak.
_FAINTEST_SHOWN = 3e-3


class PsfPicture(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.above, self.side = QLabel(), QLabel()
        for label in (self.above, self.side):
            label.setFixedSize(_SIDE, _SIDE)
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        stack(self, self.above, self.side, margin=0, gap=2)

    def show_fault(self, text: str) -> None:
        self.above.setText("?")
        self.above.setToolTip(text)
        self.side.hide()

    def show_psf(self, psf: np.ndarray, spacing: Sequence[float] | None = None) -> None:
        size = " x ".join(map(str, psf.shape))
        self.above.setToolTip(f"The PSF in use: {size} pixels.")
        self.side.setVisible(psf.ndim == 3 and len(psf) > 1)
        if psf.ndim == 2 or len(psf) == 1:
            self.above.setPixmap(_pixmap(psf.reshape(psf.shape[-2:])))
            return
        bright = np.nonzero(psf > _FAINTEST_SHOWN * psf.max())
        shown = psf[*(slice(at.min(), at.max() + 1) for at in bright)].clip(0) ** _VOLUME_GAMMA
        stretch = spacing[0] / spacing[2] if spacing and len(spacing) == 3 else 1
        self.above.setPixmap(_pixmap(shown.max(axis=0)))
        self.side.setPixmap(_pixmap(shown.max(axis=1), stretch))
        self.above.setToolTip(f"The PSF in use, from above: {size} voxels.")
        self.side.setToolTip("The PSF in use, from the side.")


def _pixmap(psf: np.ndarray, stretch: float = 1) -> QPixmap:
    stride = max(1, max(psf.shape) // (4 * _SIDE))
    values = psf[::stride, ::stride]
    low = min(values.min(), 0)
    colours = colormaps["magma"]((values - low) / ((values.max() - low) or 1), bytes=True)
    rows, columns = values.shape
    pixels = colours.tobytes()
    image = QImage(pixels, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888)
    zoom = _SIDE / max(columns, rows * stretch)
    fitted = image.scaled(max(round(zoom * columns), 1), max(round(zoom * rows * stretch), 1))
    return QPixmap.fromImage(fitted.copy())
