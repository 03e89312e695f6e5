"""Each input's outputs: their names, a check before any work is done, and the lesser ones."""

import csv
import os
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io import Cube, read, result_format, write
from ..io.atomic import check_targets, replacing
from ..io.depth import PICTURE_TYPES, ending_for
from ..io.formats.envi import DATA_SUFFIXES
from ..io.reading import bare_name
from ..io.writing import targets_of
from ..run.result import Result


def name_outputs(inputs: Sequence[Path], pattern: str, ending: str | None) -> dict[Path, Path]:
    """Return a path for each input, from a file name, a folder or a name with {name} in it.

    In a folder, files get `ending`, or with None one that suits the input.
    """
    place = Path(pattern).expanduser()
    if "{name}" in pattern:
        return {path: Path(str(place).replace("{name}", bare_name(path))) for path in inputs}
    if _is_folder(pattern):
        endings = {path: f".{ending}" if ending else ending_for(path) for path in inputs}
        return {path: place / f"{bare_name(path)}{endings[path]}" for path in inputs}
    if len(inputs) > 1:
        raise ValueError(
            f"{pattern} is one file, and there are {len(inputs)} inputs. Give a folder, or a name "
            f"such as {{name}}-{place.name}."
        )
    return {inputs[0]: place}


def _is_folder(pattern: str) -> bool:
    """Say whether an output option names a folder to write into."""
    place = Path(pattern).expanduser()
    if place.suffix.lower() == ".zarr":
        return False
    return pattern.endswith(("/", os.sep)) or place.is_dir() or not place.suffix


def name_images(inputs: Sequence[Path], pattern: str, ending: str | None) -> dict[Path, Path]:
    """Return `name_outputs` for images, with names that ask for a format that is written."""
    outputs = name_outputs(inputs, pattern, ending)
    for output in outputs.values():
        targets_of(output)
        if ending and not output.name.lower().endswith(f".{ending}"):
            raise ValueError(f"--format {ending} contradicts the name {output}.")
    return outputs


def follows_input(arguments: Namespace) -> bool:
    """Say whether each output takes its input's format and depth."""
    is_folder = "{name}" not in arguments.output and _is_folder(arguments.output)
    return is_folder and arguments.format is None


def stand_in(image: Path) -> Path:
    """Where a result goes that a picture cannot hold. No other input's can have that name."""
    return image.with_name(f"{image.name}.tif") if image.suffix in PICTURE_TYPES else image


def place_and_type(
    image: Path, arguments: Namespace, source: Cube, values: Any = None, filled: Any = None
) -> tuple[Path, Any]:
    """Return the output's name and `write`'s ``dtype``. Without `values`, as far as is known."""
    if not follows_input(arguments):
        return image, arguments.depth
    ending, dtype = result_format(source, None if arguments.depth else values, filled)
    if arguments.depth:
        dtype = arguments.depth
    elif values is not None and dtype is None and source.data.dtype.kind in "ui":
        warnings.warn(
            f"The result is stored in floating point, since {source.data.dtype} would lose its "
            "peaks, its gaps or its fractions of a count. --depth sets the type.",
            stacklevel=2,
        )
    is_held = ending == image.suffix and str(dtype) in PICTURE_TYPES.get(ending, ())
    return image if is_held else stand_in(image), dtype


def distinct(inputs: Iterable[Path]) -> list[Path]:
    """Drop repeats, and the ENVI data files whose headers are listed too, as `scene.*` does."""
    paths = list(dict.fromkeys(inputs))
    headers = {path.with_suffix("") for path in paths if path.suffix.lower() == ".hdr"}
    return [
        path
        for path in paths
        if path.suffix.lower() not in DATA_SUFFIXES or not {path, path.with_suffix("")} & headers
    ]


def check_distinct(targets: Iterable[Path]) -> None:
    """Refuse a run in which one output would replace another."""
    seen = set()
    for target in targets:
        # Some file systems ignore letter case.
        key = str(target.resolve()).casefold()
        if key in seen:
            raise ValueError(
                f"Two outputs would both be written to {target}. Give them other names."
            )
        seen.add(key)


def files_read(inputs: Iterable[Path]) -> list[Path]:
    """Return the inputs and the files that belong to them, such as a header's data."""
    files = []
    for path in inputs:
        files.append(path.absolute())
        if path.suffix.lower() in (".hdr", *DATA_SUFFIXES, ""):
            # A file that cannot be read is reported in its turn.
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                files += read(path).sources
    return files


def prepare(targets: Sequence[Path], *, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Make the targets' folders, and refuse targets that may not be written."""
    for target in targets:
        missing = [folder for folder in target.absolute().parents if not folder.exists()]
        check_targets(missing[-1:], overwrite=False, inputs=inputs)
        target.parent.mkdir(parents=True, exist_ok=True)
    check_targets(targets, overwrite=overwrite, inputs=inputs)


def write_mask(path: Path, mask: Any, like: Cube, *, overwrite: bool) -> None:
    """255 where it is True, in the place of `like` but without what describes its values."""
    like = replace(like, header={}, scale=None, offset=None, value_unit=None, alpha=None)
    like = replace(like, icc_profile=None, exif=None, gamma=None)
    write(path, mask * np.uint8(255), like=like, dtype=np.uint8, overwrite=overwrite)


def write_history(path: Path, result: Result, overwrite: bool) -> None:
    with (
        replacing([path], overwrite=overwrite) as (draft,),
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        table = csv.writer(file)
        table.writerow(result.history.dtype.names or ())
        for row in result.history.tolist():
            table.writerow(int(value) if isinstance(value, bool) else value for value in row)


def write_report(path: Path, result: Result, overwrite: bool) -> None:
    from ..run.report.figure import report_figure

    with replacing([path], overwrite=overwrite) as (draft,):
        report_figure(result).savefig(draft)
