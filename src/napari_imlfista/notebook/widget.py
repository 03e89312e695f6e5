"""`widget`, which needs the `notebook` extra only once it is called."""

from typing import Any


def widget(image: Any, **options: Any) -> Any:
    """The explorer, for a notebook with no screen. Takes the arguments of `restore`.

    It returns at once, and restores in a thread. Its ``restorer`` is the `Restorer` that it shows.
    As in the dock, ``regularizer`` is "auto" unless that or a weight is given.
    """
    try:
        from .explorer import Explorer
    except ModuleNotFoundError as error:
        raise ImportError(
            f"widget needs {error.name}. Install the `notebook` extra of napari-imlfista."
        ) from error
    is_weighted = options.get("weight", "auto") != "auto"
    return Explorer(image, options if is_weighted else {"regularizer": "auto"} | options)
