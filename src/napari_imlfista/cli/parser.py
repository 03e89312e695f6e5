"""The command's options. Most follow from the declarations of the recipe and its parts."""

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..model.camera import Poisson
from ..recipe.recipe import Recipe
from ..regularizers import REGULARIZERS
from ..settings.declaration import options_of
from ..settings.kinds import Flag, Switch
from ..solver.settings import Solver

# The recipe's options that `degrade` takes too.
_DEGRADATION = (
    "psf",
    "clean_psf",
    "mask",
    "channel_axis",
    "wavelengths",
    "spacing",
    "gamma",
    "white",
    "operator",
)
FORMATS = ("tif", "ome.tif", "zarr", "hdr", "fits", "hspy", "png", "jpg", "npy")
DEPTHS = ("uint8", "uint16", "float32")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of `imlfista` and its four commands."""
    about = "Restore blurred, noisy and incomplete images and hyperspectral cubes."
    parser, release = argparse.ArgumentParser("imlfista", None, about), version("napari-imlfista")
    parser.add_argument("--version", action="version", version=f"%(prog)s {release}")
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
    in_and_out = "IN [IN ...] -o OUT [options]"
    _add_restore(command("restore", "Restore files.", in_and_out))
    _add_degrade(command("degrade", "Blur files, add noise and drop values.", in_and_out))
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
    add = group.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="a file or a folder of bands")
    add("--variable", metavar="NAME", help="the array to take from a file of several")


def _add_files(parser: argparse.ArgumentParser) -> Any:
    files = parser.add_argument_group("files")
    _add_inputs(files)
    add = files.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a file (.tif, .ome.tif, .zarr, .hdr, .png, .jpg), a folder, or a name with {name} "
        "in it, which stands for each input's",
    )
    add(
        "--format",
        choices=FORMATS,
        help="of the files in an output folder (default: the input's, or else png or tif)",
    )
    add(
        "--depth",
        choices=DEPTHS,
        help="of the stored values (default: the input's for a photograph, and in a folder "
        "wherever that loses nothing; else floats)",
    )
    add("--overwrite", action="store_true", help="replace existing outputs; never an input")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return files


def _add_restore(parser: argparse.ArgumentParser) -> None:
    add = _add_files(parser).add_argument
    add("--recipe", metavar="FILE", type=Path, help="settings to start from; options override them")
    add("--save-recipe", metavar="FILE", type=Path, help="write this run's settings")
    add("--history", metavar="CSV", help="write the objective at each iteration; named as OUT is")
    add("--report", metavar="FIGURE", help="write a figure (.png, .pdf, .svg); named as OUT is")
    add("--filled", metavar="MASK", help="write the mask of what was filled in; named as OUT is")
    add("--summary", metavar="CSV", type=Path, help="write each file's choices, warnings and time")
    add("--skip-existing", action="store_true", help="resume a batch: leave out finished files")
    add("--scheduler", metavar="ADDRESS", help="run the tiles on this dask.distributed scheduler")

    names = [name for name in options_of(Recipe) if name != "solver"]
    _add_options(parser.add_argument_group("problem"), Recipe(), "recipe", names)
    for name, default in regularizer_families().items():
        _add_options(parser.add_argument_group(f"regularizer {name}"), default, name)
    _add_options(parser.add_argument_group("photon noise"), Poisson(), "poisson")
    solver = parser.add_argument_group("solver")
    add = solver.add_mutually_exclusive_group().add_argument
    add("--paper", action="store_true", help="start from the paper's settings")
    add(
        "--richardson-lucy",
        metavar="ITERATIONS",
        type=int,
        help="use Richardson-Lucy, with no regularizer; --inertia-d 1 accelerates it",
    )
    _add_options(solver, Solver(), "solver")


def flag_of(owner: str, name: str) -> str:
    prefix = "" if owner in ("recipe", "solver") else f"{owner}-"
    return f"--{prefix}{name}".replace("_", "-")


def _add_options(group: Any, settings: Any, owner: str, names: Sequence[str] = ()) -> None:
    for name in names or options_of(settings):
        option, value = options_of(settings)[name], getattr(settings, name)
        kind, default = option.kind, option.hint if value is None else option.shown(value)
        # Not argparse's choices: a kind may take more than it lists, and checks itself.
        how: dict[str, Any] = {
            "metavar": f"{{{','.join(kind.choices)}}}" if kind.choices else kind.metavar
        }
        if isinstance(kind, Switch):
            how |= {"nargs": "?", "const": "on"}
        group.add_argument(
            flag_of(owner, name),
            dest=f"{owner}.{name}",
            help=f"{option.help} (default: {default})".replace("%", "%%"),
            **({"action": argparse.BooleanOptionalAction} if isinstance(kind, Flag) else how),
        )


def _add_degrade(parser: argparse.ArgumentParser) -> None:
    _add_files(parser).add_argument(
        "--save-mask", metavar="FILE", help="write the mask, and 0 instead of NaN under it"
    )
    group = parser.add_argument_group("degradation")
    _add_options(group, Recipe(), "recipe", _DEGRADATION)
    add = group.add_argument
    add("--missing", type=float, default=0.0, metavar="FRACTION", help="of the values, to drop")
    add("--noise", type=float, default=0.0, metavar="FRACTION", help="sigma, of the data range")
    add("--seed", type=int, metavar="N", help="for the same noise and mask every time")
