"""Compiling the kernels before they are needed, in another process, into numba's disk cache.

A thread would hold up the window, since the compiler is Python. ``python -m`` on this module
compiles them all, and with ``default`` only what the first Run needs.
"""

import atexit
import os
import subprocess
import sys
import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from ..kernels import cache as kernel_cache
from ..kernels.box import box_mean
from ..live.restorer import Restorer
from ..model.grain import Grain
from ..operators.psf_spec import PsfSpec
from ..operators.simulate import degrade
from ..regularizers import REGULARIZERS
from ..regularizers.patches.passes import Grouping, filtered
from ..solver.settings import Solver

DEFAULT, OTHERS, _REFINEMENT = "default", "others", "refinement"
_BLUR, _SIDE = "gaussian:9,1.5", 96
_NICENESS = 10


@cache
def _stamps() -> dict[str, Path]:
    """A file for each part that is done. They hold for these sources, on this processor."""
    if (folder := kernel_cache.folder()) is None:
        return {}
    stats = map(Path.stat, sorted(Path(__file__).parents[1].rglob("*.py")))
    sources = [(one.st_size, one.st_mtime) for one in stats]
    facts = sys.version, numba.__version__, get_host_cpu_name(), sources
    key = zlib.crc32(repr(facts).encode())
    return {part: folder / f"precompiled-{key:x}-{part}" for part in (DEFAULT, OTHERS)}


@cache
def _helper() -> "subprocess.Popen[bytes] | None":
    if all(stamp.exists() for stamp in _stamps().values()) or not (helper := _started()):
        return None
    kernel_cache.wait_while(is_on_default_path)
    return helper


def compile_refinement() -> None:
    """The kernels that a first run needs last, on another core while it compiles the others."""
    _started(_REFINEMENT)


def _started(*parts: str) -> "subprocess.Popen[bytes] | None":
    if os.environ.get("IMLFISTA_PRECOMPILE") == "0" or getattr(sys, "frozen", False):
        return None
    silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        # -P: a file in the working folder must not stand in for a module.
        helper = subprocess.Popen([sys.executable, "-P", "-m", __name__, *parts], **silent)
    except OSError:
        return None
    atexit.register(helper.terminate)
    return helper


def is_on_default_path() -> bool:
    """Whether what the first Run needs is still being compiled. The first call begins that."""
    helper = _helper()
    return helper is not None and helper.poll() is None and not _stamps()[DEFAULT].exists()


def _scene(bands: int) -> np.ndarray:
    """Discs of a few spectra, as bytes with the bands last."""
    generator = np.random.default_rng(0)
    rows, columns = np.mgrid[:_SIDE, :_SIDE]
    centres = generator.uniform(0, _SIDE, (3, 6, 2, 1, 1))
    maps = (np.hypot(rows - centres[:, :, 0], columns - centres[:, :, 1]) < 14).sum(axis=1)
    picture = np.tensordot(maps, generator.uniform(0.2, 1, (3, bands)), (0, 0))
    return (40 + 170 * picture / picture.max()).astype(np.uint8)


def _restore(clean: np.ndarray, psf: str | None = None, lost: float = 0, **options: Any) -> None:
    axis = -1 if clean.ndim == 3 and "time_axis" not in options else None
    kernel = psf and PsfSpec.parse(psf).kernel()
    seen = degrade(clean, psf=kernel, missing=lost, noise=0.02, seed=0, channel_axis=axis)
    options = {"regularizer": "auto", "missing": seen.missing, "channel_axis": axis} | options
    restorer = Restorer(seen.image, psf=psf, **options)
    for step in restorer.steps():
        step.image  # noqa: B018 (showing a step has kernels of its own)


def _compile_default() -> None:
    # A wide blur takes other kernels than a narrow one.
    for blur in ("gaussian:20,3.6", _BLUR):
        _restore(_scene(3), blur)
        # The sample opens on the paper's method.
        _restore(_scene(3), blur, regularizer="tv", solver=Solver.paper(max_iterations=3))


def _compile_refinement() -> None:
    """From the last kernel to the first, so that the two processes meet in the middle."""
    picture = np.ones((3, _SIDE, _SIDE), np.float32)
    filtered(
        picture, picture, picture[0], Grain().covariance(3, 8), 1.0, picture[0], Grouping(4, 32)
    )
    box_mean(picture[0], 3, 2)
    _restore(_scene(3), _BLUR, regularizer="tv", weight=0.01, mend=False)


def _compile_others() -> None:
    colour, brief = _scene(3), Solver(levels=2, max_iterations=2)
    for clean in (_scene(24), colour, colour[..., 0]):
        for psf, lost in ((None, 0), (_BLUR, 0), (None, 0.5)):
            _restore(clean, psf, lost)
    _restore(colour, "motion:7,30")
    _restore(colour, _BLUR, regularizer="nuclear-nltv", subspace="auto")
    for solver in (brief, Solver.paper(levels=3, max_iterations=2)):
        for name in ("auto", *REGULARIZERS):
            _restore(colour, _BLUR, regularizer=name, solver=solver)
    _restore(np.stack([colour[..., 0]] * 2), time_axis=0)
    counts = np.random.default_rng(0).poisson(_scene(12)[:32, :32].T).astype(np.uint16)
    optics: Any = {"psf": "widefield:1.2,520,size=5+9+9", "spacing": (0.3, 0.1, 0.1)}
    Restorer(counts, regularizer="auto", solver=brief, **optics).result()


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    if _REFINEMENT in parts:
        _compile_refinement()
    for part, work in {DEFAULT: _compile_default, OTHERS: _compile_others}.items():
        stamp = _stamps().get(part)
        if stamp is None or stamp.exists() or (parts and part not in parts):
            continue
        if part == OTHERS and hasattr(os, "nice"):
            os.nice(_NICENESS)
        print("Compiling the solver for this computer. This happens once.", file=sys.stderr)
        work()
        for old in stamp.parent.glob(f"precompiled-*-{part}"):
            old.unlink(missing_ok=True)
        stamp.touch()


if __name__ == "__main__":
    main(sys.argv[1:])
