"""The napari viewer that a dock is given."""

import napari
from napari import Viewer


def hosting(given: Viewer) -> Viewer:
    """The viewer itself. napari's proxy wraps each layer anew, which hides their identity."""
    viewer: Viewer = getattr(given, "__wrapped__", given)
    # A plugin manager installs us without the `gui` extra, which holds the bound.
    if not hasattr(viewer, "canvas"):
        raise RuntimeError(
            f"napari-imlfista needs napari 0.9 or later, and this is {napari.__version__}. "
            'Upgrade it: pip install "napari>=0.9"'
        )
    return viewer
