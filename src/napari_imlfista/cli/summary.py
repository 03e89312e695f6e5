"""How each file was taken, in words; and the table of a batch."""

import csv
from pathlib import Path
from typing import Any

from ..data.words import lengths
from ..io import Cube
from ..io.atomic import replacing
from ..io.text import as_text_cell
from ..operators.geometry import geometry_of
from ..recipe.job import Job
from ..recipe.optics import psf_words

_TEXTS = ("input", "output", "status", "axes", "spacing", "psf", "prior", "warnings", "error")
_NUMBERS = ("weight", "iterations", "converged", "filled", "seconds")
_COLUMNS = (*_TEXTS[:-2], *_NUMBERS, *_TEXTS[-2:])


class Summary:
    """It is written anew after each file, so a batch that is stopped has the rows so far."""

    def __init__(self, path: Path, *, resumes: bool) -> None:
        self._path, self._rows = path, dict[str, dict[str, Any]]()
        if resumes and path.exists():
            with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
                table = csv.DictReader(file)
                if tuple(table.fieldnames or ()) != _COLUMNS:
                    raise ValueError(f"{path} exists, and is not the summary of an earlier batch.")
                self._rows = {row["input"]: row for row in table}

    def add(self, **facts: Any) -> None:
        """A file that is skipped keeps the row of the run that restored it."""
        row = {name: as_text_cell(str(it)) if name in _TEXTS else it for name, it in facts.items()}
        earlier = self._rows.get(row["input"], {})
        is_done = row["status"] == "skipped" and earlier.get("status") in ("writing", "restored")
        self._rows[row["input"]] = earlier | {"status": "restored"} if is_done else row
        # With that mark, Excel reads UTF-8.
        with (
            replacing([self._path], overwrite=True) as (draft,),
            draft.open("w", newline="", encoding="utf-8-sig") as file,
        ):
            table = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
            table.writeheader()
            table.writerows(self._rows.values())


def how_taken(cube: Cube, job: Job) -> dict[str, str]:
    """The axes, the spacing and the PSF, in words."""
    seen, layout = job.observation, job.observation.layout
    letters = cube.stack_axes if len(cube.stack_axes) == len(layout.stack) else ""
    names = [*letters.lower()] or ["planes"] * len(layout.stack)
    names = [*names, "y", "x"]
    names[-layout.space_axes :] = "zyx"[-layout.space_axes :]
    if layout.channel_axis is not None:
        names.insert(layout.channel_axis, "bands")
    if layout.time_axis is not None:
        names[layout.time_axis] = "t"
    axes = ", ".join(f"{name} {size}" for name, size in zip(names, layout.shape, strict=True))
    piece = geometry_of(layout.extent).piece
    how = (f" ({piece} by {piece})" if layout.pieces else f" (a {piece})") * bool(layout.stack)
    how = " (a film)" if layout.frames > 1 and not layout.is_volume else how
    spacing = job.recipe.spacing or seen.spacing
    steps = lengths(spacing) if spacing else "unknown"
    return {"axes": axes + how, "spacing": steps, "psf": psf_words(job.recipe)}
