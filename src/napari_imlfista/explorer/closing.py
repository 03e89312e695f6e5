"""What a run ends with: a sentence on what was done, one on what to check, and any measures."""

import numpy as np

from ..data.records import phases
from ..data.words import duration
from ..regularizers import NLTV, TV, Hessian, Patches, PlugIn, Roughness, Sparse, Wavelet
from ..run.result import Result
from .record import Record
from .sampling import work_of
from .wording import Wording

_FEW_FILLED, _FEW_MARKED = 0.01, 0.05
_PRIORS = {
    TV: "total variation",
    Hessian: "second derivatives",
    NLTV: "non-local total variation",
    Wavelet: "wavelets",
    Patches: "similar patches",
    Roughness: "Good's roughness",
    Sparse: "the sparse prior",
}
_FORMATS = {
    "SNR": "SNR {:.2f} dB",
    "PSNR": "PSNR {:.2f} dB",
    "SSIM": "SSIM {:.3f}",
    "Spectral angle": "angle {:.2f}°",
}


def closing_words(record: Record, wording: Wording) -> str:
    result = record.result
    text = result.reason if record.stopped else f"{_done(record)} {_to_check(record, wording)}"
    # Spaces that do not break, so that a name stays with its value.
    figures = (_FORMATS[k].format(it).replace(" ", "\xa0") for k, it in record.measures.items())
    return "\n".join(filter(None, [text, record.place, ", ".join(figures)]))


def _done(record: Record) -> str:
    result, plan = record.result, record.result.plan
    work = "Deblurred" if plan.psf.kernels else "Denoised"
    if plan.operator:
        work = work_of(plan.operator) + " and deblurred" * bool(plan.psf.kernels)
    work += " and filled in" * _has_gaps(result)
    levels = f" on {result.levels} levels" * (result.levels > 1)
    spent = duration(result.history.seconds[-1])
    start = ", going on from the last picture" * record.is_warm
    return f"{work} {_method(result, levels)} in {spent}{start}."


def _has_gaps(result: Result) -> bool:
    """A few mended pixels are no gaps. A tiled result's are not counted."""
    if isinstance(filled := result.filled, np.ndarray):
        return bool(np.count_nonzero(filled) > _FEW_FILLED * filled.size)
    return filled is not None


def _method(result: Result, levels: str) -> str:
    prior, solver = result.plan.regularizer, f"by {result.algorithm}"
    if result.plan.solver.is_richardson_lucy:
        return solver + levels
    name = (
        "the sharp picture" if result.plan.pairing else _PRIORS.get(type(prior), "your own prior")
    )
    if not isinstance(prior, PlugIn):
        return f"with {name}, {solver}{levels},"
    # The levels come last, since the refinement may be alone in taking them.
    return solver + f", then refined with {name}," * bool(len(phases(result.history)[1])) + levels


def _to_check(record: Record, wording: Wording) -> str:
    """The one thing that matters most."""
    result, solver = record.result, record.result.plan.solver
    if solver.is_richardson_lucy:
        return f"If noise has grown, lower {wording.name('max_iterations')}."
    if not result.converged and solver.tolerance:
        return f"It had not yet converged: raise {wording.name('max_iterations')}."
    if record.seems_blurred:
        return f"It looks soft, and had no PSF: if that is blur, {wording.estimate}."
    residual = record.residual
    if residual is not None and result.plan.psf.kernels and residual.share > _FEW_MARKED:
        return f"{residual.words.rstrip('.')}: check the PSF and the weight."
    if "residual" in wording.labels and residual is not None:
        return f"Press {wording.name('residual')}, and check that it shows only noise."
    return "Check fine detail against the input."
