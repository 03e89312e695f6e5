"""The command's options. Those of the regularizers and the solver come from their fields."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .. import __version__
from ..io.side_files import PSF_FORMS
from ..pipeline.recipe import BOUNDARIES
from ..regularizers import REGULARIZERS
from ..settings.declaration import field_types, option_fields, settings_of
from ..solver.settings import Solver

FORMATS = ("tif", "ome.tif", "zarr", "hdr", "png", "npy")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of `imlfista` and its four commands."""
    parser = argparse.ArgumentParser(
        prog="imlfista",
        description="Restore blurred, noisy and incomplete images and hyperspectral cubes.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, usage: str) -> argparse.ArgumentParser:
        # No abbreviations: a later option would break the scripts that use one.
        return commands.add_parser(
            name,
            help=text,
            description=text,
            usage=f"imlfista {name} {usage}",
            allow_abbrev=False,
            prog=f"imlfista {name}",
        )

    gui = command("gui", "Open napari with the plugin docked.", "[FILE ...]")
    gui.add_argument("inputs", nargs="*", metavar="FILE", help="without one, a sample is opened")
    _add_restore(command("restore", "Restore files.", "IN [IN ...] -o OUT [options]"))
    _add_degrade(
        command("degrade", "Blur files, add noise and drop values.", "IN [IN ...] -o OUT [options]")
    )
    info = command("info", "Say what files hold.", "IN [IN ...] [options]")
    _add_inputs(info)
    info.add_argument("--stats", action="store_true", help="read every value: range, sum, missing")
    info.add_argument("--json", action="store_true", help="print a line of JSON for each file")
    info.add_argument("--recipe", action="store_true", help="print only the recipe that made it")
    return parser


def regularizer_families() -> dict[str, Any]:
    """Return a default object for each class of regularizer, under its first name."""
    families: dict[type, tuple[str, Any]] = {}
    for name, default in REGULARIZERS.items():
        families.setdefault(type(default), (name, default))
    return dict(families.values())


def _add_inputs(group: Any) -> None:
    group.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help="a file or a folder of bands"
    )
    group.add_argument(
        "--variable", metavar="NAME", help="the array to take from a file of several"
    )


def _add_files(parser: argparse.ArgumentParser) -> Any:
    files = parser.add_argument_group("files")
    _add_inputs(files)
    add = files.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a file (.tif, .ome.tif, .zarr, .hdr, .png, .npy), a folder, or a name with {name} "
        "in it, which stands for each input's",
    )
    add(
        "--format",
        choices=FORMATS,
        help="of the files in an output folder (default: ENVI and Zarr stay so, others become tif)",
    )
    add("--overwrite", action="store_true", help="replace existing outputs; never an input")
    add("--channel-axis", metavar="AXIS", help='the band axis as "info" shows the shape, or none')
    add("--wavelengths", metavar="LIST|FILE", help="nanometres, as 450,550,650 or in a file")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return files


def _add_degradation(group: Any) -> None:
    group.add_argument("--psf", metavar="SPEC|FILE", help=f"{PSF_FORMS}; a file; or none")
    group.add_argument(
        "--clean-psf",
        action=argparse.BooleanOptionalAction,
        help="take a measured PSF's background off, and centre it",
    )
    group.add_argument("--mask", metavar="FILE", help="non-zero where values are unknown")


def _add_restore(parser: argparse.ArgumentParser) -> None:
    add = _add_files(parser).add_argument
    add("--recipe", metavar="FILE", type=Path, help="settings to start from; options override them")
    add("--save-recipe", metavar="FILE", type=Path, help="write this run's settings")
    add("--history", metavar="CSV", help="write the objective at each iteration; named as OUT is")
    add("--report", metavar="FIGURE", help="write a figure (.png, .pdf, .svg); named as OUT is")

    problem = parser.add_argument_group("problem")
    _add_degradation(problem)
    add = problem.add_argument
    add("--boundary", choices=BOUNDARIES, help="what lies past the frame (default: auto)")
    add("--regularizer", choices=list(REGULARIZERS), help="(default: tv)")
    add("--weight", metavar="NUMBER", help="of the regularizer (default: auto)")
    add("--noise", metavar="SIGMA[,...]", help="in the image's units; informs the automatic weight")
    add("--data-range", metavar="NUMBER[,...]", help="(default: the largest known absolute value)")
    add("--bounds", metavar="LOW,HIGH", help="of the result; leave one out as in 0,none")
    add("--fill", metavar="VALUE[,...]", help='values that mean "no data"; or auto, or none')
    add("--saturation", metavar="VALUE[,...]", help="where the sensor was full; or auto, or none")
    add("--hot-pixels", metavar="HEIGHT[,...]", help="over their neighbours; or auto, or none")

    for name, default in regularizer_families().items():
        _add_fields(parser.add_argument_group(f"regularizer {name}"), default, name, f"{name}-")
    solver = parser.add_argument_group("solver")
    solver.add_argument("--paper", action="store_true", help="start from the paper's settings")
    _add_fields(solver, Solver(), "solver", "")

    add = parser.add_argument_group("large data").add_argument
    add("--tile", metavar="PIXELS", help="restore in tiles (default: only if memory is short)")
    add("--scheduler", metavar="ADDRESS", help="run the tiles on this dask.distributed scheduler")


def _add_fields(group: Any, settings: Any, owner: str, prefix: str) -> None:
    defaults = settings_of(settings)
    for field in option_fields(settings):
        types = field_types(settings, field.name)
        # Not argparse's choices: a field may take more than it lists, and checks itself.
        choices = ",".join(map(str, field.metadata.get("choices") or ()))
        kind = "NUMBER" if float in types else "N" if int in types else "NAME"
        how: dict[str, Any] = {"metavar": f"{{{choices}}}" if choices else kind}
        group.add_argument(
            f"--{prefix}{field.name}".replace("_", "-"),
            dest=f"{owner}.{field.name}",
            help=f"{field.metadata['help']} (default: {defaults[field.name]})".replace("%", "%%"),
            **({"action": argparse.BooleanOptionalAction} if types == (bool,) else how),
        )


def _add_degrade(parser: argparse.ArgumentParser) -> None:
    _add_files(parser).add_argument(
        "--save-mask", metavar="FILE", help="write the mask, and 0 instead of NaN under it"
    )
    group = parser.add_argument_group("degradation")
    _add_degradation(group)
    add = group.add_argument
    add("--missing", type=float, default=0.0, metavar="FRACTION", help="of the values, to drop")
    add("--noise", type=float, default=0.0, metavar="FRACTION", help="sigma, of the data range")
    add("--seed", type=int, metavar="N", help="for the same noise and mask every time")
