"""A job as Python source that gives the same result. No Qt."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import samples
from ...data.axes import Layout
from ...data.basis import Basis
from ...data.inputs import broadcast_mask
from ...explorer.record import LayerJob
from ...io import read
from ...operators.psf_field import PsfField
from ...operators.psf_spec import SHAPES, PsfSpec
from ...operators.sampling.base import Sampling
from ...operators.sampling.fusion import Fusion
from ...operators.sampling.own import Operator
from ...recipe.kinds import Psf, RegularizerKind
from ...regularizers import OWN, Automatic, Patches, name_of
from ...regularizers.roots import RootRegularizer
from ...settings.declaration import differences
from ...solver.settings import Solver
from ..layers.facts import file_of, has_alpha
from ..layers.sampled import MEASUREMENTS

_SAMPLES = {
    "blurred": samples.blurred_photograph,
    "incomplete": samples.incomplete_photograph,
    "clean": samples.photograph,
    "cell-stack": samples.cell_stack,
    "indian-pines": samples.indian_pines,
}


def as_python(job: LayerJob) -> str:
    """Write the script.

    It stands alone where a file or a sample gives the image and its mask again; otherwise it takes
    them from the open viewer.
    """
    origins = (lines for lines, image, missing in _origins(job) if _is_same(job, image, missing))
    own = _own_code(job)
    lines = (not own and next(origins, [])) or _from_viewer(job)
    fitted = job.at_image_scale()
    arguments = {
        name: f'iml.controls(viewer).options["{name}"]' if name in own else _code(value)
        for name, value in fitted.options.items()
        if name != "missing"
    }
    arguments["missing"] = "missing"
    if isinstance(fitted.recipe.psf, str) and not fitted.recipe.clean_psf:
        spec = PsfSpec.parse(fitted.recipe.psf)
        arguments["psf"] = f"iml.{SHAPES[spec.shape].make.__name__}({_code(spec.numbers)[1:-1]})"
    call = ["result = iml.restore(", "    image,"]
    if job.needs_tiles:
        call = ["result = iml.restore_tiled(", "    image,", '    "restored.zarr",']
        arguments["tile"] = repr(job.recipe.tile)
    # None is every argument's default, but for this one.
    kept = {k: code for k, code in arguments.items() if code != "None" or k == "channel_axis"}
    call += [f"    {name}={code}," for name, code in kept.items()]
    body = "\n".join([*lines, "", *call, ")", ""])
    imports = ["import napari"] if "napari.current_viewer" in body else []
    imports += ["import numpy as np"] if "np." in body else []
    return "\n".join([*imports, "import napari_imlfista as iml", body])


def _own_code(job: LayerJob) -> list[str]:
    """The options that hold a person's objects, which no script could make again."""
    recipe = job.recipe
    is_own = {
        "operator": isinstance(recipe.operator, Operator | Fusion),
        "regularizer": name_of(recipe.regularizer) == OWN,
    }
    return [name for name, holds in is_own.items() if holds]


def _origins(job: LayerJob) -> Iterator[tuple[list[str], Any, Any]]:
    """Ways to load the layer again: the lines of code, and the image and mask that they give."""
    source = job.layer.source
    if source.sample and source.sample[0] == "napari-imlfista" and source.sample[1] in _SAMPLES:
        load = _SAMPLES[source.sample[1]]
        sample = load()
        lines = ["from napari_imlfista import samples", "", f"sample = samples.{load.__name__}()"]
        lines.append("image, missing = sample.image, sample.missing")
        yield lines, sample.image, sample.missing
    path = file_of(job.layer)
    if path is None:
        return
    try:
        cube = read(path)
    except (OSError, ValueError):
        return
    lines = ["", f"cube = iml.read({path!r})"]
    image, missing = cube.data, cube.missing
    image_code, missing_code = "cube.data", "cube.missing"
    old, new = cube.channel_axis, job.observation.layout.channel_axis
    if old is not None and new is not None and new < image.ndim and old % image.ndim != new:
        image, image_code = np.moveaxis(image, old, new), f"np.moveaxis(cube.data, {old}, {new})"
        if missing is not None and missing.ndim == image.ndim:
            missing = np.moveaxis(missing, old, new)
            missing_code = f"np.moveaxis(cube.missing, {old}, {new})"
    yield [*lines, f"image = {image_code}", f"missing = {missing_code}"], image, missing


def _from_viewer(job: LayerJob) -> list[str]:
    data = "layer.data[0]" if job.layer.multiscale else "layer.data"
    if isinstance(job.recipe.operator, Operator):
        data, missing = f'layer.metadata["{MEASUREMENTS}"]', "None"
    elif job.observation.missing is None:
        missing = "None"
    elif job.observation.missing is job.layer.metadata.get("missing"):
        missing = 'layer.metadata["missing"]'
    else:
        missing = 'iml.controls(viewer).options["missing"]'
    return [
        "",
        "# Some of the arguments exist only in the viewer: run this in napari's console.",
        "viewer = napari.current_viewer()",
        f"layer = viewer.layers[{job.layer.name!r}]",
        f"image = {data}{'[..., :3]' if has_alpha(job.layer) else ''}",
        f"missing = {missing}",
    ]


def _is_same(job: LayerJob, image: Any, missing: Any) -> bool:
    used = job.observation.missing
    if tuple(image.shape) != tuple(job.image.shape) or image.dtype != job.image.dtype:
        return False
    if not isinstance(job.image, np.ndarray):
        # A lazy layer cannot have been painted on, and is too costly to compare.
        has_own_mask = "cube" in job.layer.metadata or missing is None
        return has_own_mask and used is job.layer.metadata.get("missing")
    layout, nans = Layout.of(image.shape, job.observation.layout.channel_axis), np.isnan(job.image)
    old, new = (nans if m is None else nans | broadcast_mask(m, layout) for m in (used, missing))
    return np.array_equal(old, new) and np.array_equal(np.asarray(image), job.image, equal_nan=True)


def _code(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"np.array({_code(value.tolist())})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_code, value))}]"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if isinstance(value, PsfField):
        return repr(Psf().stored(value))
    if isinstance(value, Sampling):
        return repr(value.stored())
    if isinstance(value, Basis):
        return repr(dataclasses.asdict(value))
    if isinstance(value, Automatic | RootRegularizer):
        return f'"{name_of(value)}"'
    if isinstance(value, Patches):
        return repr(RegularizerKind().stored(value)) if value != Patches() else '"patches"'
    if callable(value):
        return str(getattr(value, "__name__", "your_function"))
    if dataclasses.is_dataclass(value):
        return _settings_code(value)
    return repr(value)


def _settings_code(settings: Any) -> str:
    kind = type(settings)
    name = f"iml.{kind.__name__}"
    if not kind.__module__.startswith("napari_imlfista."):
        name = f"__import__({kind.__module__!r}, fromlist=['_']).{kind.__name__}"
    bases = {name: kind()} | ({"iml.Solver.paper": kind.paper()} if kind is Solver else {})
    calls = []
    for maker, base in bases.items():
        changed = [f"{name}={_code(value)}" for name, value in differences(settings, base).items()]
        calls.append(f"{maker}({', '.join(changed)})")
    return min(calls, key=len)
