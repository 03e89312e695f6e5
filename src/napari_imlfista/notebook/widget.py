"""`widget`, which needs the `notebook` extra only once it is called."""

import os
from dataclasses import replace
from typing import Any

from .. import samples
from ..explorer.settings import FULL_SPEED, Arguments
from ..explorer.ways import PAPER, WAYS, way_of
from ..io import read
from ..live.restorer import checked_options
from ..recipe.cubes import arranged
from ..recipe.recipe import Recipe


def widget(image: Any = None, **options: Any) -> Any:
    """The explorer, for a notebook with no screen. Takes `restore`'s arguments and a ``reference``.

    ``image`` may also be a path or one of the `samples`. With none, it is the blurred photograph.
    It returns at once, and restores in a thread. Its ``restorer`` is the `Restorer` that it shows.
    As in the dock, ``regularizer`` is "auto" unless that or a weight is given.
    """
    try:
        from .explorer import Explorer
    except ModuleNotFoundError as error:
        raise ImportError(
            f"widget needs {error.name}. Install the `notebook` extra of napari-imlfista."
        ) from error
    image = samples.blurred_photograph() if image is None else image
    defaults: dict[str, Any] = (
        {} if options.get("weight", "auto") != "auto" else {"regularizer": "auto"}
    )
    progress, pace = options.pop("progress", False), FULL_SPEED
    if isinstance(image, str | os.PathLike):
        stated = {k: it for k, it in options.items() if k not in ("missing", "reference")}
        image = arranged(read(image), Recipe(**checked_options(stated)))
    elif isinstance(image, samples.Sample):
        if WAYS[way_of(image)] is PAPER:
            defaults, pace = {"regularizer": PAPER.priors[0], "solver": PAPER.solver}, PAPER.pace
        defaults |= vars(image)
        image = defaults.pop("image")
    settings = Arguments.of(image, **defaults | options)
    return Explorer(replace(settings, pace=pace), progress=progress)
