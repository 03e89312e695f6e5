"""The layers that show a run: made when first needed, then reused by later runs."""

from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from weakref import WeakSet

import dask.array as da
import numpy as np
from napari.layers import Image, Layer
from napari.utils.colormaps import Colormap
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from ...explorer.findings import widened
from ...explorer.record import LayerJob
from ...explorer.sampling import factor_of
from ...run.residual import MARK_COLOUR, SHOWN_DEVIATIONS, Residual
from ..layers.facts import band_axis, has_alpha, layer_like, placement
from ..layers.focus import fit_view, show_alone, visible_extent
from ..layers.marks import set_visible, show_name
from ..layers.sampled import is_in_colour, laid_out, result_alpha, result_layer, result_placement

ALL_LEVELS, _, SECTIONS = GRID_VIEWS = ("All levels", "Before, after", "xy and xz")
WIPE, RESULT_ALONE = "Wipe", "Result only"
VIEWS = (*GRID_VIEWS, WIPE, RESULT_ALONE)
# A layer's role, and its level.
Key = tuple[str, int]
RESTORED, RESIDUAL, CORRECTION = ("restored", 0), ("residual", 0), ("correction", 0)
REMOVED, PREVIEW, COVER = ("removed", 0), ("preview", 0), ("input", 0)
DISAGREEMENT = ("disagreement", 0)
SECTION_KEYS = ("input xz", 0), ("restored xz", 0)
# From the bottom up. Any other role lies above these, and the input's cover on top of all.
_ORDER = ("restored", "preview", "coarse", "correction", "removed", "residual", "disagreement")
_IN_THE_GRID = ("coarse", "removed", "residual", "disagreement")
# The roles of what band inspection makes of an image, and keeps up with its runs.
_FOLLOWING = ("composite", "index")
# In a layer's metadata. Under another sampling the layer cannot be reused.
_GRID = "result_grid"


class LiveLayers:
    """A layer that the user renames is theirs: it is never written to or removed again."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.view = ALL_LEVELS
        self.source: Image | None = None
        # The newest run's, while its source is there.
        self._job: Any = None
        #: The image that the controls are set to. A run on another one goes on unseen.
        self._chosen: Image | None = None
        # Masks and other layers that would have taken a cell.
        self._set_aside: WeakSet[Layer] = WeakSet()
        self.on_top: Key | None = None
        # The share of the columns that show the input.
        self._covered: float | None = None
        # For each source's id and key: the layer, and the name it was given.
        self._made: dict[tuple[Any, Key], tuple[Image, str]] = {}
        self._deleted: set[Key] = set()
        self._fitted_cells = (1, 1)
        self._arranged = self._has_drawn = False
        viewer.layers.events.removed.connect(self._forget)
        viewer.canvas.grid.events.enabled.connect(self._follow_grid)

    def follow(self, image: Image | None) -> None:
        """Give the canvas to the image that the controls are set to."""
        before, self._chosen = self._chosen, image
        if before is not image and before is not None and image in self._viewer.layers:
            self._arranged, self._fitted_cells = False, (0, 0)
            show_alone(self._viewer, image)

    def begin(self, job: LayerJob, *, is_live: bool = False) -> None:
        """Start a run on the job's layer. Other images keep their result, but not its by-products.

        A live run leaves the view as it is, if that shows the result.
        """
        source, grid = job.layer, _grid_of(job)
        for (owner, key), (layer, name) in list(self._made.items()):
            is_own = owner == source.unique_id
            if layer.name != name:
                del self._made[owner, key]
            elif layer.metadata.get(_GRID) != grid if is_own else key != RESTORED:
                self._viewer.layers.remove(layer)
        if source is not self.source:
            self._fitted_cells = (0, 0)
        self.source, self._job, self._has_drawn = source, job, False
        shown = self.get(PREVIEW) or self.get(RESTORED)
        if not (is_live and shown is not None and shown.visible):
            self._deleted, self._arranged = set(), False
            # What an earlier run left unexplained says nothing of this one.
            for layer in filter(None, map(self.get, (RESIDUAL, DISAGREEMENT, REMOVED))):
                layer.data = np.zeros_like(layer.data)

    def get(self, key: Key) -> Image | None:
        made = self.source and self._made.get((self.source.unique_id, key))
        return made[0] if made else None

    def is_new(self, key: Key) -> bool:
        """Whether showing this would add a layer, which is far slower than redrawing one."""
        return self.get(key) is None and key not in self._deleted

    def show(
        self, key: Key, data: Any, even_if_deleted: bool = False, **options: Any
    ) -> Image | None:
        """Put `data` in its layer, unless the user has deleted that during this run."""
        source = self.source
        if source is None or (key in self._deleted and not even_if_deleted):
            return None
        if key == RESTORED and self.get(PREVIEW) is not None:
            self.remove(PREVIEW)
            self._arranged = False
        elif key == PREVIEW and self.is_new(key):
            self._arranged = False
        if key != COVER:
            data = laid_out(self._job, data)
        if key == RESTORED and has_alpha(source):
            data = _with_alpha(data, result_alpha(self._job))
        layer = self.get(key)
        if layer is not None and layer.multiscale != isinstance(data, list):
            self.remove(key)
            layer = None
        if layer is None:
            layer = self._add(source, key, data, options)
        else:
            layer.data, units = data, {"units": source.units}
            if key[1] and layer.name == self._made[source.unique_id, key][1]:
                self._rename(key, layer, _name(key, source, data))
            if not self._job.recipe.operator:
                layer.metadata["channel_axis"] = band_axis(source)
            place = placement(source) if key == COVER else result_placement(self._job)
            for name, value in (place | units | options).items():
                if name != "colormap" and not np.array_equal(getattr(layer, name), value):
                    setattr(layer, name, value)
        if key == RESTORED and not self._has_drawn:
            self._has_drawn = True
            # What described the last run's result no longer holds.
            for fact in ("recipe", "weight", "filled", "store"):
                layer.metadata.pop(fact, None)
        return layer

    def show_signed(self, key: Key, values: np.ndarray, spread: float | None = None) -> None:
        """With 0 at mid-grey. A few outliers do not stretch the contrast."""
        if spread is None:
            sample = np.abs(values.flat[:: max(1, values.size // 100_003)])
            spread = float(np.nanpercentile(sample, 99.5) or np.nanmax(abs(values))) or 1.0
        self.show(key, values, contrast_limits=(-spread, spread), gamma=1, colormap="gray")

    def show_residual(self, residual: Residual, *, may_add: bool = True) -> None:
        """Its marks have a layer only where there are any. A drag neither adds nor removes that."""
        self.show_signed(RESIDUAL, residual.deviations, SHOWN_DEVIATIONS)
        has_marks = bool(residual.marks.any())
        if may_add and not has_marks:
            self.remove(DISAGREEMENT)
        elif may_add or self.get(DISAGREEMENT) is not None:
            marks = widened(residual.marks, residual.layout.channel_axis)
            self.show_marks(DISAGREEMENT, marks, opacity=0.6)

    def show_marks(self, key: Key, mask: np.ndarray, opacity: float = 1) -> None:
        """The result shows through."""
        if self.source is not None and is_in_colour(self._job):
            mask = np.asarray(mask.any(axis=-1))
        colours = Colormap([(0, 0, 0, 0), (*MARK_COLOUR, 1)], name="marks")
        looks = {"colormap": colours, "contrast_limits": (0, 1), "gamma": 1, "opacity": opacity}
        self.show(key, mask.astype(np.uint8), False, rgb=False, **looks)

    def remove(self, key: Key) -> None:
        if (layer := self.get(key)) is not None:
            self._viewer.layers.remove(layer)
            self._deleted.discard(key)
            self.fit()

    def keep_levels(self, levels: Collection[int]) -> None:
        """Remove the coarse layers that an earlier run with more levels left."""
        for _, (role, level) in list(self._made):
            if role == "coarse" and level not in levels:
                self.remove((role, level))

    def batch(self, keys: Iterable[Key]) -> AbstractContextManager[None]:
        """A context in which showing these rebuilds napari's scene once, not for each new layer."""
        is_worth_it = sum(map(self.is_new, keys)) > 1
        return self._viewer.layers.batched_update() if is_worth_it else nullcontext()

    def arrange(self) -> bool:
        """Set up the chosen view once in a run, and return whether this call did."""
        was_arranged = self._arranged
        if not was_arranged:
            self.set_view(self.view)
        return self._arranged and not was_arranged

    def set_view(self, view: str) -> None:
        self.view = view
        if self.source is None or (self.get(RESTORED) or self.get(PREVIEW)) is None:
            return
        self._arranged = True
        if not self._is_on_show:
            return
        self._hide_others(self.source)
        for (owner, key), (layer, _) in self._made.items():
            set_visible(layer, owner == self.source.unique_id and self._is_in_view(key))
        set_visible(self.source, True)
        self._viewer.canvas.grid.enabled = self._is_grid
        for other in self._viewer.layers:
            show_name(other, self._is_grid)
        self.fit()
        self.cover(self._covered)

    def put_on_top(self, key: Key | None) -> None:
        """Show this layer over the result. One that was made only for that then goes."""
        last, self.on_top = self.on_top, key
        if last is not None and last != key and last[0] not in _IN_THE_GRID:
            self.remove(last)
        if last != key:
            self.set_view(self.view)

    def cover(self, share: float | None) -> None:
        """Lay this share of the input's columns over the result."""
        self._covered, source = share, self.source
        if source is None or (self.get(RESTORED) or self.get(PREVIEW)) is None:
            return
        share, layer = share if self._is_on_show else None, self.get(COVER)
        if share is not None:
            looks = {name: getattr(source, name) for name in ("contrast_limits", "gamma")}
            layer = self.show(COVER, _left_of(source, share), even_if_deleted=True, **looks)
            assert layer is not None
            box = layer.bounding_box
            box.update({"points": False, "line_color": "white", "visible": self.view == WIPE})
        if layer is not None and share is None and self._is_grid:
            self.remove(COVER)
        elif layer is not None:
            # Kept while hidden, since a flip cannot wait for a new layer.
            set_visible(layer, share is not None)

    @property
    def _is_on_show(self) -> bool:
        return self._chosen is None or self._chosen is self.source

    def _hide_others(self, source: Image) -> None:
        """Other images would cover the result, and anything else would take a cell."""
        own = [source, *(layer for layer, _ in self._made.values())]
        for layer in self._viewer.layers:
            facts = layer.metadata
            is_of_source = facts.get("source_id") == source.unique_id
            if (
                not layer.visible
                or layer in own
                or (is_of_source and facts.get("role") in _FOLLOWING)
            ):
                continue
            is_overlay = not isinstance(layer, Image) or facts.get("role") == "psf grid"
            if is_overlay and self._is_grid:
                self._set_aside.add(layer)
            set_visible(layer, is_overlay and not self._is_grid)

    def _follow_grid(self) -> None:
        if not self._viewer.canvas.grid.enabled:
            for layer in self._set_aside:
                set_visible(layer, True)
            self._set_aside.clear()

    @property
    def _is_grid(self) -> bool:
        # A preview lies over the image that it is a part of.
        return self.view in GRID_VIEWS and self.get(PREVIEW) is None

    def _rename(self, key: Key, layer: Image, name: str) -> None:
        if self.source is not None and not layer.name.startswith(name):
            layer.name = name
            self._made[self.source.unique_id, key] = (layer, layer.name)

    def fit(self) -> None:
        """When the number of cells has changed. Someone who has zoomed in wants to stay there."""
        cells = self._viewer.canvas.grid.actual_shape(self._viewer.layers)
        if cells != self._fitted_cells and self._arranged and self._is_on_show:
            before, self._fitted_cells = self._fitted_cells, cells
            if self.get(PREVIEW) is None and (before == (0, 0) or self._is_zoomed_out(before)):
                fit_view(self._viewer)

    def _is_zoomed_out(self, cells: tuple[int, int]) -> bool:
        """Whether a cell of such a grid showed the whole image."""
        sides = np.ptp(visible_extent(self._viewer), axis=0)[-2:]
        room = np.divide(self._viewer.canvas.size, cells)
        return bool((sides * self._viewer.scene.camera.zoom <= 1.05 * room).all())

    def _is_in_view(self, key: Key) -> bool:
        if key == COVER or not self._is_on_show:
            return self._covered is not None and self._is_on_show
        if key == DISAGREEMENT and self.on_top == RESIDUAL:
            return True
        if self.get(PREVIEW) is not None or key == PREVIEW:
            return key == PREVIEW
        is_in_grid = self.view == ALL_LEVELS and key[0] in _IN_THE_GRID
        is_in_grid |= self.view == SECTIONS and key in SECTION_KEYS
        return key in (RESTORED, CORRECTION, self.on_top) or is_in_grid

    def _add(self, source: Image, key: Key, data: Any, options: dict[str, Any]) -> Image:
        role, level = key
        make = partial(layer_like, source) if key == COVER else partial(result_layer, self._job)
        facts = {"level": level, _GRID: _grid_of(self._job)}
        layer = make(
            data,
            name=_name(key, source, data),
            role=role,
            metadata=facts | ({"alpha": has_alpha(source)} if key == RESTORED else {}),
            visible=self._is_in_view(key),
            multiscale=isinstance(data, list),
            **options,
        )
        show_name(layer, self._arranged and self._is_grid)
        layers = self._viewer.layers
        selected = layers.selection.active
        later = [
            layers.index(other)
            for (owner, other_key), (other, _) in self._made.items()
            if owner == source.unique_id and _rank(other_key) > _rank(key)
        ]
        layers.insert(min(later, default=len(layers)), layer)
        self._made[source.unique_id, key] = (layer, layer.name)
        if (key != RESTORED or not self._is_on_show) and selected in layers:
            layers.selection.active = selected
        if self._arranged and layer.visible:
            self.fit()
        return layer

    def _forget(self, event: Any) -> None:
        if event.value is self.source:
            self.source = self._job = None
        if not self._viewer.layers:
            self._viewer.canvas.grid.enabled = False
        for (owner, key), (layer, _) in list(self._made.items()):
            if layer is event.value:
                del self._made[owner, key]
                self._deleted.add(key)
            elif owner == event.value.unique_id:
                # A result may be all that is left of hours of work, so it is only hidden.
                set_visible(layer, layer is self._chosen)
                # Later, since napari may be about to remove it too.
                QTimer.singleShot(0, partial(self._drop, owner, key))

    def _drop(self, owner: Any, key: Key) -> None:
        """A by-product of an image that is gone."""
        layer, name = self._made.pop((owner, key), (None, None))
        if layer is not None and layer.name == name and key != RESTORED:
            self._viewer.layers.remove(layer)


def _grid_of(job: LayerJob) -> tuple[int, bool]:
    return factor_of(job), is_in_colour(job)


def _rank(key: Key) -> tuple[int, int]:
    return _ORDER.index(key[0]) if key[0] in _ORDER else len(_ORDER) + (key == COVER), key[1]


def _name(key: Key, source: Image, data: Any) -> str:
    role, level = key
    if not level:
        return role.capitalize()
    rows, columns = data.shape[source.ndim - 2 : source.ndim]
    return f"Level {level}: {rows} × {columns}"


def _left_of(source: Image, share: float) -> Any:
    def cut(values: Any) -> Any:
        values = values if isinstance(values, np.ndarray) else da.asarray(values)
        columns = max(round(share * values.shape[source.ndim - 1]), 1)
        return values[(*[slice(None)] * (source.ndim - 1), slice(columns))]

    return list(map(cut, source.data)) if source.multiscale else cut(source.data)


def _with_alpha(colours: Any, alpha: Any) -> Any:
    if isinstance(colours, list) or colours.shape[:-1] != alpha.shape[:-1]:
        return colours
    join = np.concatenate if isinstance(colours, np.ndarray) else da.concatenate
    return join([colours, alpha.astype(colours.dtype)], axis=-1)
