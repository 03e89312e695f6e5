"""A field of PSFs, drawn over the picture that it belongs to."""

import numpy as np
from matplotlib import colormaps
from napari.layers import Image
from napari.viewer import Viewer

from ...operators.psf_field import PsfField, cell_centres
from .facts import layout_of
from .marks import flat_placement, remove_role, set_visible

#: In the metadata of the points that a PSF is measured from: the id of their image.
POINTS_OF = "psf_points_of"
_ROLE = "psf grid"
# A PSF is enlarged to this share of its cell, so that the picture shows around it.
_SHARE = 0.4
# The drawing has about so many pixels a side, which makes its lines thin.
_SIDE = 600
_LINE = (255, 255, 255, 110)


def draw_field(viewer: Viewer, field: PsfField | None, over: Image | None) -> None:
    """In place of the one that is drawn now."""
    remove_role(viewer, _ROLE)
    if field is None or over is None:
        return
    plane, placement = layout_of(over).plane, flat_placement(over)
    picture = _drawing(field.psfs, np.maximum(np.multiply(plane, _SIDE) // max(plane), 1))
    steps = np.divide(plane, picture.shape[:2])
    onto_pixels = np.diag([*steps, 1.0])
    onto_pixels[:2, 2] = (steps - 1) / 2
    selected = list(viewer.layers.selection)
    viewer.add_image(
        picture,
        name="PSF grid",
        rgb=True,
        metadata={"role": _ROLE, "source_id": over.unique_id, "channel_axis": -1},
        visible=not viewer.canvas.grid.enabled,
        **placement | {"affine": placement["affine"] @ onto_pixels},
    )
    viewer.layers.selection = selected


def follow_grid_mode(viewer: Viewer) -> None:
    """With layers side by side, the drawing and the points would each get a cell of their own."""
    for layer in viewer.layers:
        if layer.metadata.get("role") == _ROLE or POINTS_OF in layer.metadata:
            set_visible(layer, not viewer.canvas.grid.enabled)


def _drawing(psfs: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Of a volume's field, the middle layer of cells, from above."""
    psfs = psfs[len(psfs) // 2].max(axis=2) if psfs.ndim == 6 else psfs
    grid, size = psfs.shape[:2], psfs.shape[2:]
    zoom, picture = _SHARE * np.min(shape / grid / size), np.zeros((*shape, 4), np.uint8)
    cells, taps = [], []
    for length, count, side in zip(shape, grid, size, strict=True):
        cells.append(cell := np.arange(length) * count // length)
        offsets = np.arange(length) - np.take(cell_centres(count, length), cell)
        taps.append(np.floor(offsets / zoom + side / 2).astype(int))
    rows, columns = (np.flatnonzero((at >= 0) & (at < n)) for at, n in zip(taps, size, strict=True))
    shown = psfs / psfs.max(axis=(2, 3), keepdims=True)
    values = shown[cells[0][rows, None], cells[1][columns], taps[0][rows, None], taps[1][columns]]
    picture[np.ix_(rows, columns)] = colormaps["magma"](values.clip(0) ** 0.5, bytes=True)
    picture[np.flatnonzero(np.diff(cells[0]))] = _LINE
    picture[:, np.flatnonzero(np.diff(cells[1]))] = _LINE
    return picture
