"""The one declaration of a restoration's options, and their versioned TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..model.noise import NoiseModel
from ..operators.encoding import Encoding, Gamma
from ..operators.estimate_spec import Estimate
from ..operators.microscope_spec import Microscope
from ..operators.psf import checked_psfs, clean_psf, is_per_band
from ..operators.psf_field import PsfField, narrowest
from ..operators.psf_spec import FORMS, PsfSpec, widens
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from ..operators.sampling.zoom import Zoom
from ..regularizers import TV, Automatic, Denoiser, Regularizer, name_of
from ..settings.declaration import as_table, check_options, configure, option, options_of
from ..settings.kinds import (
    Axis,
    Bounds,
    Count,
    Flaw,
    Level,
    Number,
    Numbers,
    Positive,
    Switch,
    Weight,
)
from ..solver.settings import Solver
from .kinds import (
    DefectsKind,
    NoiseModelKind,
    OperatorKind,
    Psf,
    RegularizerKind,
    SolverKind,
    SubspaceKind,
)

VERSION = 1
#: What the name of a file of a `PsfField` begins with.
FIELD = "field:"

_SOUGHT = "Unset, it is sought when mending; auto always seeks it, none never."
_WITH_AUTO, _MENDING = "with an automatic weight", "when mending"


@dataclass(frozen=True)
class Recipe:
    """The settings of `restore`, shared by the library, the command and the dock.

    Fields mean what `restore`'s arguments mean, with these additions.

    Attributes
    ----------
    clean_psf : Pass the PSF through `clean_psf` first.
    mask : A file that is non-zero where values are unknown.
    tile : The side of a tile. None restores the picture whole where it fits in memory.
    psf_spacing : The PSF's pixel size in micrometres. It is resampled for a file of another.
    """

    psf: Any = option(
        None, f"The blur: {FORMS}, {FIELD}FILE, or a measured one.", kind=Psf(), hint="none"
    )
    clean_psf: bool = option(
        False, "Take a measured PSF's background off, and centre it.", scope="recipe"
    )
    mask: str | None = option(
        None, "A file that is non-zero where values are unknown.", scope="recipe", hint="none"
    )
    boundary: str = option(
        "auto",
        "What lies past the frame: its mirror image (reflect), or an unknown scene, which avoids "
        "ringing on real photographs. Auto picks by the PSF's symmetry.",
        ("auto", "reflect", "unknown"),
    )
    regularizer: Any = option(
        None,
        "What a good image is taken to look like. Auto chooses it, and the subspace.",
        kind=RegularizerKind(),
        hint="auto, but tv with a given weight or the paper's solver",
    )
    weight: float | str = option(
        "auto", "The regularizer's share: more is smoother, less is sharper.", kind=Weight()
    )
    noise: Any = option(
        None,
        "The noise's standard deviation in the image's units, for all bands or for each. It guides "
        "the automatic weight.",
        kind=Numbers(Number(0)),
        objective=False,
        hint="estimated",
    )
    channel_axis: Any = option(
        "auto", "The axis of the bands, or none for grey.", kind=Axis(), scope="image"
    )
    wavelengths: Any = option(
        None,
        "Nanometres, one for each band. They decide which bands merge at coarse levels.",
        kind=Numbers(by_band=False),
        objective=False,
        scope="image",
        hint="the file's",
    )
    data_range: Any = option(
        None,
        "What the image is divided by before the weight applies, for all bands or for each.",
        kind=Numbers(Positive()),
        hint="the largest value",
    )
    bounds: Any = option(
        None,
        "Keep the result between two values, in the image's units: 0,none means non-negative. "
        "none,none keeps the run from setting any.",
        kind=Bounds(),
        hint="none",
    )
    solver: Any = option(
        None, "How the objective is minimised.", kind=SolverKind(), objective=False
    )
    tile: int | None = option(
        None,
        "Restore in tiles of this side, in pixels.",
        kind=Count(1),
        objective=False,
        scope="recipe",
        hint="when memory is short",
    )
    fill: Any = option(
        None,
        'Values that mean "no data", such as -9999. Unset, they are sought unless mend is off; '
        "auto always seeks them, none never.",
        kind=Flaw(by_band=False),
        hint="sought",
    )
    blank: Any = option(
        None,
        "Values whose regions were never measured, such as the 0 between a mosaic's tiles. They "
        f"are left out, and come back as they are. {_SOUGHT}",
        kind=Flaw(by_band=False),
        hint=_MENDING,
    )
    saturation: Any = option(
        None,
        f"The value from which on the sensor was full, for all bands or for each. {_SOUGHT}",
        kind=Flaw(Level()),
        hint=_MENDING,
    )
    hot_pixels: Any = option(
        None,
        f"By how much a hot pixel passes all its neighbours, for all bands or for each. {_SOUGHT}",
        kind=Flaw(Number(0)),
        hint=_MENDING,
    )
    psf_spacing: Any = option(
        None,
        "The PSF's pixel size in micrometres. It is resampled for an image that states another.",
        kind=Numbers(Positive(), by_band=False),
        objective=False,
        scope="recipe",
        hint="the file's",
    )
    subspace: Any = option(
        None,
        "Restore this many spectral components, learned from the image, in place of its bands. "
        "Auto chooses the number; none keeps the bands.",
        kind=SubspaceKind(),
        hint="with the auto regularizer",
    )
    defects: Any = option(
        None,
        "Remove all that looks like stripes, ripples, spikes or a coarse grain, even where it "
        "could be the scene. Certain removes only what no scene would give, as auto does.",
        kind=DefectsKind(),
    )
    polish: Any = option(
        None,
        "With no blur, end with a Wiener filter for noise of this deviation, which gives back "
        "contrast. Auto does so where it pays; none never.",
        kind=Flaw(Number(0)),
        objective=False,
        hint="with the auto regularizer",
    )
    noise_model: Any = option(
        None,
        "White noise (gaussian), or that of photons (poisson), which grows with the light. Auto "
        "tells them apart, and also reads grain, speckle, impulses and ripples.",
        kind=NoiseModelKind(),
        hint="gaussian, but auto with auto or patches",
    )
    spacing: Any = option(
        None,
        "Micrometres along z, rows and columns. Three values make a stack a volume.",
        kind=Numbers(Positive(), by_band=False),
        hint="the file's",
    )
    keep_flux: bool | None = option(
        None,
        "With photon noise, end by giving each spot the light that smoothing took from it; in a "
        "subspace, each band its total. Auto does so under an automatic weight, or when mending.",
        kind=Switch(),
        objective=False,
    )
    give_back: bool | None = option(
        None,
        "End by holding the result against the data, and give back what stands out of the "
        "residual beyond doubt. Auto does so unless a convex regularizer has a given weight.",
        kind=Switch(),
        objective=False,
    )
    non_negative: bool | None = option(
        None,
        "End by raising negative values to 0. Auto does so if the image has none, unless there are "
        "bounds or a convex regularizer has a given weight.",
        kind=Switch(),
        objective=False,
    )
    weight_factors: Any = option(
        None,
        "What the weight is multiplied by for each channel of a volume.",
        kind=Numbers(Number(0)),
        hint=_WITH_AUTO,
    )
    mend: bool | None = option(
        None,
        "Seek and mend flaws in the image and the PSF. With a given weight, all else is then "
        "chosen as under an automatic one. Auto mends under an automatic weight.",
        kind=Switch(),
        objective=False,
    )
    gamma: float | str = option(
        "auto",
        "The curve from the values to the light that was blurred: srgb, or a power, which is 1 for "
        "linear values. Auto finds it under an automatic weight or when mending, and is else 1.",
        kind=Gamma(),
    )
    white: float | None = option(
        None,
        "The value of white on that curve.",
        kind=Positive(),
        hint="1, 255 or 65535",
    )
    operator: Any = option(
        None,
        "How the picture was sampled after the blur. zoom:N restores onto a grid N times finer, "
        "and bayer:RGGB the colours behind a raw mosaic. fusion:FILE sharpens a cube with the "
        "finer picture in that file. none takes a mosaic as it is.",
        kind=OperatorKind(),
        hint="a mosaic, if the file states one",
    )
    time_axis: Any = option(
        "auto",
        "The axis of time, along which a frame is helped by its neighbours. Auto takes one that "
        "the file names; none restores each frame alone.",
        kind=Axis(),
        scope="image",
    )
    # The regularizer, if nobody named it. `replace` hands it on, so that it is implied anew.
    _implied: InitVar[Regularizer | None] = None

    def __post_init__(self, _implied: Regularizer | None) -> None:
        check_options(self)
        if self.regularizer is None or self.regularizer is _implied:
            implied = _implied_regularizer(self.weight, self.solver)
            vars(self).update(regularizer=implied, _implied=implied)
        if np.size(self.psf_spacing) > 3:
            raise ValueError("psf_spacing is one number, or one for each axis of the PSF.")
        if self.spacing is not None and np.size(self.spacing) not in (2, 3):
            raise ValueError(
                f"spacing is (z, rows, columns) or (rows, columns); got {self.spacing}."
            )
        if self.noise_model == "gaussian" and self.regularizer.takes_roots:
            prior = name_of(self.regularizer)
            raise ValueError(f"The {prior} regularizer is for photon noise, not for gaussian.")
        name, noise = gaussian_only_option(self), NoiseModel.of(self.noise_model)
        if name and (self.regularizer.takes_roots or (name == "polish" and noise.has_photons)):
            raise ValueError(f"{name} is for Gaussian noise, and here it is that of photons.")
        if isinstance(self.regularizer, Denoiser) and self.subspace:
            raise ValueError("A Denoiser is given the bands themselves, so it takes no subspace.")
        if self.polish and self.polish != "auto" and self.psf is not None:
            raise ValueError("polish is for a picture with no blur, and here there is a psf.")
        if self.operator:
            _check_with_operator(self)

    def options(self) -> dict[str, Any]:
        """Return keyword arguments for `restore`, `iterate` or `restore_tiled`.

        The axes, `wavelengths` and `missing` describe the image, so they are present
        only where the recipe sets them. `tile` is not included.
        """
        options = arguments_of(self)
        if self.mask is not None:
            from ..io.side_files import read_mask

            options["missing"] = read_mask(self.mask)
        return options

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as numbers, strings, lists and dicts, as its file holds it."""
        unset = [k for k, one in options_of(self).items() if one.default is vars(self)[k] is None]
        return {"version": VERSION} | {k: v for k, v in as_table(self).items() if k not in unset}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Recipe":
        """Build a recipe from what `to_dict` returned. Keys that are left out take defaults."""
        values = dict(table)
        _check_version(values.pop("version", None))
        recipe = configure(cls(), values)
        # Every release wrote these keys. Some restored each frame alone, or took values for linear.
        is_saved = {"boundary", "solver"} <= values.keys()
        if is_saved and "time_axis" not in values:
            recipe = replace(recipe, time_axis=None)
        is_former = is_saved and "psf" in values and "gamma" not in values
        is_tuned = recipe.weight == "auto" or recipe.mend
        return replace(recipe, gamma=1) if is_former and is_tuned else recipe

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe as TOML. An existing file is replaced only with `overwrite`."""
        import tomli_w

        from ..io.atomic import replacing

        path, table = Path(path), self.to_dict()
        if self.mask is not None:
            table["mask"] = _name_beside(path, self.mask, "mask")
        if file := sharp_file(self):
            table["operator"]["fusion"] = _name_beside(path, file, "sharp picture")
        with replacing([path], overwrite=overwrite) as (draft,):
            draft.write_text(tomli_w.dumps(table), encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe. The PSF and mask files that it names are relative to its folder."""
        from ..io.text import read_text

        path = Path(path)
        text = read_text(path)
        try:
            table = tomllib.loads(text)
            _check_version(table.get("version"))
            if isinstance(table.get("psf"), str):
                as_volume = np.size(table.get("spacing", ())) == 3
                table = psf_options(table.pop("psf"), path.parent, as_volume=as_volume) | table
            recipe = cls.from_dict(table)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path} is not a recipe in TOML: {error}.") from error
        except RecursionError:
            raise ValueError(f"{path} is not a recipe: its lists are nested too deeply.") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        recipe = with_sharp_file_in(path.parent, recipe)
        if recipe.mask is None:
            return recipe
        return replace(recipe, mask=str((path.parent / recipe.mask).resolve()))


def _name_beside(recipe: Path, file: str, what: str) -> str:
    """Relative to the recipe's folder, if it lies within that."""
    folder, path = recipe.resolve().parent, Path(file).resolve()
    name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    if re.search("[\ud800-\udfff]", name):
        raise ValueError(
            f"A recipe cannot name the {what} {name!a}, whose name is not in UTF-8. "
            "Rename that file."
        )
    return name


def sharp_file(recipe: Recipe) -> str | None:
    return recipe.operator.file if isinstance(recipe.operator, Fusion) else None


def with_sharp_file_in(folder: Path, recipe: Recipe) -> Recipe:
    """With the full name of any sharp picture, which was relative to this folder."""
    if (file := sharp_file(recipe)) is None:
        return recipe
    return replace(recipe, operator=recipe.operator.changed(file=str((folder / file).resolve())))


def _check_with_operator(recipe: Recipe) -> None:
    psf, is_own = recipe.psf, isinstance(recipe.operator, Operator)
    refusals = {
        "A PSF can be estimated only on the grid that was measured. State it.": (
            isinstance(psf, Estimate) and not isinstance(recipe.operator, Fusion)
        ),
        "A field of PSFs is for the measured grid. State one PSF.": isinstance(psf, PsfField),
        "A microscope's PSF is made for the measured pixels. Give microscope_psf's array.": (
            isinstance(psf, Microscope) and isinstance(recipe.operator, Zoom | Fusion)
        ),
        "It is for linear values, so gamma must be 1.": recipe.gamma not in ("auto", 1),
        "polish is for a picture that was measured itself.": recipe.polish not in (None, False),
        "Its noise is white, or that of photons, so it takes no Grain.": (
            NoiseModel.of(recipe.noise_model).grain and not isinstance(recipe.operator, Zoom)
        ),
        "Make the blur a part of it, and give no psf.": is_own and psf is not None,
        "Its measurements have no spectra, so it takes no subspace.": is_own and recipe.subspace,
    }
    if isinstance(recipe.operator, Fusion):
        is_named = names_regularizer(recipe) and not isinstance(recipe.regularizer, Automatic)
        has_photons = NoiseModel.of(recipe.noise_model).has_photons
        refusals |= {
            "Leave the PSF out, and the blur is estimated.": isinstance(psf, Estimate),
            "It takes one PSF for all bands.": is_per_band(psf),
            "Its prior is the sharp picture, so leave the regularizer on auto.": is_named,
            "Its weight multiplies the prior's estimated strength, and is above 0.": (
                recipe.weight == 0
            ),
            "It finds its own components, so it takes no subspace.": (
                recipe.subspace not in (None, False, "auto")
            ),
            "It removes no defects or hot pixels. Restore the cube first.": (
                recipe.defects is True or has_numbers(recipe.hot_pixels)
            ),
            "It takes the noise for Gaussian.": has_photons or recipe.solver.is_richardson_lucy,
        }
    for cause, applies in refusals.items():
        if applies:
            raise ValueError(f"There is an operator, {recipe.operator}. {cause}")


def _implied_regularizer(weight: float | str, solver: Solver) -> Regularizer:
    """A weight means nothing without its regularizer, and the paper's is TV."""
    is_published = solver.metric != Solver.metric or solver.coarsen == "paper"
    return TV() if weight != "auto" or is_published else Automatic()


def names_regularizer(recipe: Recipe) -> bool:
    return "_implied" not in vars(recipe)


def named(recipe: Recipe) -> Recipe:
    """With its regularizer as if it had been named, so that it stays whatever else changes."""
    return replace(recipe, _implied=None)


def check_argument_names(arguments: Mapping[str, Any]) -> None:
    for name in arguments:
        if name not in options_of(Recipe) or options_of(Recipe)[name].scope == "recipe":
            raise TypeError(f"restore() got an unexpected keyword argument {name!r}")


def arguments_of(recipe: Recipe) -> dict[str, Any]:
    """The keyword arguments of `restore`, without the mask."""
    arguments = {
        name: getattr(recipe, name)
        for name, one in options_of(recipe).items()
        if one.scope == "restore" or (one.scope == "image" and getattr(recipe, name) != one.default)
    }
    if "wavelengths" in arguments:
        arguments["wavelengths"] = np.atleast_1d(recipe.wavelengths)
    is_described = isinstance(recipe.psf, Microscope | Estimate) or widens(recipe.psf)
    return arguments | {"psf": str(recipe.psf) if is_described else kernels_of(recipe)}


def kernels_of(recipe: Recipe) -> Any:
    """The PSF as an array, a list of arrays, a field or None, cleaned if the recipe says so.

    One that is still to be estimated is None.
    """
    if isinstance(recipe.psf, Estimate):
        return None
    if isinstance(recipe.psf, PsfField):
        return recipe.psf
    if isinstance(recipe.psf, Microscope):
        kernels, _ = recipe.psf.kernels(recipe.spacing)
        return kernels if len(kernels) > 1 else kernels[0]
    prepare: Any = clean_psf if recipe.clean_psf else np.array
    psf = PsfSpec.parse(recipe.psf).kernel() if isinstance(recipe.psf, str) else recipe.psf
    return None if psf is None else list(map(prepare, psf)) if is_per_band(psf) else prepare(psf)


def psfs_of(recipe: Recipe, bands: int) -> list[np.ndarray]:
    """None, one for all bands, or one for each. A field's narrowest stands for it."""
    if isinstance(psf := kernels_of(recipe), PsfField):
        psf = own if len(own := narrowest(psf)) > 1 else own[0]
    return checked_psfs(psf, bands)


def encoding_of(recipe: Recipe | None) -> Encoding | None:
    """The curve of a recipe that a run has settled."""
    if recipe is None or recipe.psf is None:
        return None
    return Encoding.of(recipe.gamma, recipe.white, float(np.max(recipe.data_range or 1)))


def stated_fill(recipe: Recipe) -> tuple[float, ...]:
    return _stated_values(recipe.fill)


def stated_blank(recipe: Recipe) -> tuple[float, ...]:
    return _stated_values(recipe.blank)


def _stated_values(value: Any) -> tuple[float, ...]:
    return tuple(np.atleast_1d(value).tolist()) if has_numbers(value) else ()


def has_numbers(value: Any) -> bool:
    """Whether an option is neither unset, "auto" nor False."""
    return isinstance(value, float | tuple)


def psf_shape(recipe: Recipe) -> tuple[int, ...]:
    """The longest side of any of its PSFs, along each axis."""
    if isinstance(psf := kernels_of(recipe), PsfField):
        return tuple(psf.psfs.shape[len(psf.grid) :])
    kernels = [np.ones((1, 1))] if psf is None else psf if isinstance(psf, list) else [psf]
    return tuple(np.max([np.shape(one) for one in kernels], axis=0).tolist())


def gaussian_only_option(recipe: Recipe) -> str | None:
    """The name of an option that is asked for, and is for pictures under Gaussian noise alone."""
    names = ("polish", "subspace", "defects")
    return next(
        (name for name in names if getattr(recipe, name) not in (None, False, "auto", "certain")),
        None,
    )


def by_band(settings: Any) -> dict[str, tuple[Any, ...]]:
    """The options that hold a value for each band, those of the camera and the microscope too."""
    found: dict[str, tuple[Any, ...]] = {}
    for name, one in options_of(settings).items():
        if is_dataclass(value := getattr(settings, name)) and name in ("psf", "noise_model"):
            found |= {f"{name}.{part}": each for part, each in by_band(value).items()}
        elif is_per_band(value) or (getattr(one.kind, "by_band", False) and np.size(value) > 1):
            found[name] = value
    return found


def names_psf_file(text: str, folder: Path) -> bool:
    is_word = text.lower() in ("auto", "none") or PsfSpec.describes(text)
    return not is_word or os.path.exists(folder / text)  # noqa: PTH110 (it never raises)


def psf_options(text: str, folder: Path, *, as_volume: bool) -> dict[str, Any]:
    """`psf` and `psf_spacing`, from a description or from the name of a file."""
    if text.lower().startswith(FIELD):
        from ..io.side_files import read_field

        return {"psf": read_field(folder / text[len(FIELD) :]), "psf_spacing": None}
    if not names_psf_file(text, folder):
        return {"psf": text, "psf_spacing": None}
    from ..io.side_files import read_psf

    return dict(
        zip(("psf", "psf_spacing"), read_psf(folder / text, as_volume=as_volume), strict=True)
    )


def _check_version(version: Any) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise ValueError(f"A recipe must state its format with the line `version = {VERSION}`.")
    if version > VERSION:
        raise ValueError(
            f"This recipe has version {version}, and this release reads up to version {VERSION}. "
            "Upgrade napari-imlfista."
        )
