"""`imlfista gui`."""

import os
import sys
import warnings
from argparse import Namespace
from importlib.util import find_spec

from ..io import read

_QT_BINDINGS = ("PySide6", "PyQt6", "PyQt5")


def run(arguments: Namespace) -> int:
    """Open the viewer, after the checks that Qt would answer with a crash."""
    if find_spec("napari") is None or not any(map(find_spec, _QT_BINDINGS)):
        raise ValueError('The viewer needs napari and Qt: pip install "napari-imlfista[gui]"')
    with warnings.catch_warnings(action="ignore"):
        for path in arguments.inputs:
            read(path)
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise ValueError("There is no display for the viewer. `imlfista restore` needs none.")
    from ..gui.explore import main

    main(list(map(str, arguments.inputs)))
    return 0
