"""The protocol of a fusion: the two pictures' pairing is all that there is to choose."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ..data.blocks import Block, Window
from ..data.observation import Observation, with_fill
from ..estimation.fusion.pairing import Pair, Pairing, Stated, estimated_pairing
from ..estimation.fusion.sample import sample_of
from ..model.noise import NoiseModel
from ..operators.footprint import behind
from ..operators.sampling.fusion import Fusion, Reader, read_block
from ..recipe.job import Job
from ..recipe.recipe import stated_blank, stated_fill
from ..regularizers import Automatic
from . import flaws
from .case import Context
from .plan import Choice, Plan
from .stated import stated_choices, stated_noise, stated_numbers


def plan_fusion(job: Job, context: Context, read: Reader = read_block) -> Plan:
    """The job has the whole cube, which may be lazy: only some windows of it are read."""
    asked, layout, cache = job.recipe, job.observation.layout, context.cache
    seen = cache.large(with_fill, job.observation, stated_fill(asked), stated_blank(asked))
    fill, blank, extremes = flaws.read_unmeasured(asked, seen, context, by_band=True)
    choices = stated_choices(asked, layout)
    fusion, psf = asked.operator, choices["psf"].value
    # The nearest whole pixels are read, and the rest of the way is a shift.
    rest = np.subtract(fusion.corner, np.round(fusion.corner))
    stated = Stated(
        footprint=behind(psf.kernels[0], fusion.factor) if psf.kernels else None,
        shift=rest if fusion.shift is None else rest + fusion.shift,
        is_exact=fusion.shift is not None,
        response=None if fusion.response is None else np.atleast_2d(fusion.response),
        noise=stated_numbers(asked.noise, layout),
    )
    pairing = cache(_pairing, seen, fill.value, blank.value, fusion, stated, read=read)
    noise = stated_noise(asked, NoiseModel(levels=pairing.noise), layout)
    choices |= {
        "fill": fill,
        "blank": blank,
        "data_range": flaws.choose_data_range(asked, layout, extremes),
        "operator": Choice(fusion.changed(footprint=pairing.footprint), fusion.words),
        "pairing": Choice(pairing, _words(pairing, stated, rest, fusion.factor)),
        "psf": Choice(replace(psf, kernels=[]), "It is part of the fusion."),
        "boundary": Choice("reflect", "That of a fusion."),
        "gamma": Choice(None, "The cube's values are taken as linear."),
        "noise": Choice(noise, "White, and what neither the picture nor other bands explain."),
        "regularizer": Choice(Automatic(), "Each band follows the sharp picture, locally."),
    }
    if asked.weight == "auto":
        choices["weight"] = Choice(1.0, "The prior has the strength that the cube shows.")
    if asked.non_negative is asked.bounds is None and min(reduce(add, extremes).counts) >= 0:
        choices["non_negative"] = Choice(True, "The cube has no negative value.")
    return Plan.of(choices)


def _pairing(
    seen: Observation,
    fill: tuple[float, ...],
    blank: tuple[float, ...],
    fusion: Fusion,
    stated: Stated,
    *,
    read: Reader,
) -> Pairing:
    def pair(window: Window) -> Pair:
        # Each window finds its own blanks, as a tile does.
        values, lost = read(seen, Block((), slice(0, seen.layout.bands), *window))
        layout = replace(seen.layout, shape=values.shape, channel_axis=0)
        unknown = Observation(values, layout, lost, fill, blank=blank).unknown
        sharp = fusion.under(window, read, fill + blank)
        return Pair(values, ~(lost if unknown is None else unknown), *sharp)

    return estimated_pairing(sample_of(pair, fusion.overlap), stated)


def _words(pairing: Pairing, stated: Stated, rest: np.ndarray, ratio: int) -> str:
    down, across = pairing.shift - rest + 0.0
    widths = []
    for taps in (pairing.footprint.sum(axis=1), pairing.footprint.sum(axis=0)):
        places = np.arange(len(taps))
        widths.append(np.sqrt(abs(taps @ (places - taps @ places) ** 2)) / ratio)
    how = {True: "as stated", False: "as estimated"}
    return (
        f"The sharp picture lay {down:.2f} of its pixels too far down and {across:.2f} too far "
        f"right, {how[stated.is_exact]}. A pixel of the cube gathers light with a deviation of "
        f"{widths[0]:.2f} x {widths[1]:.2f} of its side, {how[stated.footprint is not None]}."
    )
