"""Misleading values: fills, blanks, saturation and hot pixels. And the data range."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.inputs import per_band
from ..data.observation import Observation
from ..estimation.flaws.artifacts import Artifacts
from ..estimation.flaws.extremes import Extremes
from ..estimation.flaws.plateaus import Plateaus
from ..estimation.flaws.spikes import rules_out_spikes
from ..model.noise import NoiseModel
from ..recipe.defaults import may_mend, mends
from ..recipe.recipe import Recipe, stated_blank, stated_fill
from .case import Case, Context
from .plan import Choice, Psfs
from .stated import AS_SET, stated_numbers

_NO_HOT_PIXELS = "No pixel was taken for hot or cold."


def is_sought(option: Any, asked: Recipe, can_tell: bool = True) -> bool:
    """For the value of `blank`, `saturation` or `hot_pixels`."""
    return option == "auto" or (option is None and can_tell and mends(asked))


def read_extremes(seen: Observation, by_band: bool) -> list[Extremes]:
    bands = range(seen.layout.bands)
    parts: Any = [np.s_[..., band, :, :] for band in bands] if by_band else [...]
    gone = seen.unknown
    return [Extremes.of(seen.planes[at], None if gone is None else gone[at]) for at in parts]


def read_plateaus(seen: Observation) -> Plateaus:
    gone, pictures = seen.unknown, np.ndindex(seen.layout.stack)
    each = (Plateaus.of(seen.planes[at], None if gone is None else gone[at]) for at in pictures)
    return sum(each, Plateaus())


def read_unmeasured(
    asked: Recipe, seen: Observation, context: Context, *, by_band: bool
) -> tuple[Choice[tuple[float, ...]], Choice[tuple[float, ...]], list[Extremes]]:
    """The fill, the blank, and the extremes without that fill. Of a sample, the whole image's."""
    cache, whole = context.cache, context.whole
    extremes = cache(read_extremes, seen, by_band) if whole is None else whole.extremes
    fill, blank = choose_unmeasured(
        asked,
        seen.layout,
        extremes,
        lambda: cache(read_plateaus, seen) if whole is None else whole.plateaus,
    )
    return fill, blank, [band.without(fill.value) for band in extremes]


def choose_unmeasured(
    asked: Recipe, layout: Layout, extremes: list[Extremes], read: Callable[[], Plateaus]
) -> tuple[Choice[tuple[float, ...]], Choice[tuple[float, ...]]]:
    """The fill and the blank. A blank that no measurement comes to is a fill too."""
    ends, blank = reduce(add, extremes), stated_blank(asked)
    if blank or not is_sought(asked.blank, asked, asked.fill is not False):
        return _choose_fill(asked, ends, blank), Choice(blank, AS_SET if blank else "Not sought.")
    plateaus = read()
    blank = plateaus.blanks(ends, is_blurred=asked.psf is not None, is_volume=layout.is_volume)
    fill = _choose_fill(asked, ends, blank)
    if not blank:
        return fill, Choice((), "No region is exactly constant amid noise.")
    rest = ends.without(tuple(it for it in fill.value if it not in blank))
    foreign = {it for it in blank if plateaus.is_foreign(it, rest)}
    reason = (
        f"Regions of exactly {_listed(blank)} have no noise, so they were taken as not measured, "
        "and left as they are."
    )
    return replace(fill, value=tuple(sorted({*fill.value, *foreign}))), Choice.notable(
        blank, reason
    )


def _choose_fill(
    asked: Recipe, extremes: Extremes, blank: tuple[float, ...]
) -> Choice[tuple[float, ...]]:
    if stated := stated_fill(asked):
        return Choice(stated, f"Values of {_listed(stated)} mean no data.")
    if not (fills := extremes.fills()):
        return Choice((), "No value lies far from all others.")
    if set(fills) <= set(blank):
        return Choice(fills, "It is the blank's value.")
    found = f"Values of {_listed(fills)} lie far from all others"
    if asked.fill == "auto" or (asked.fill is None and may_mend(asked)):
        return Choice.notable(fills, f"{found}, and were taken as missing.")
    advice = f'{found}, and spoil the result. If they mean "no data", state them as fill.'
    return Choice((), "Not sought.", (advice,) * (asked.fill is None))


def _listed(values: tuple[float, ...]) -> str:
    """Each in as few digits as tell it apart."""
    with np.errstate(over="ignore"):
        shortest = [np.float32(it) if float(np.float32(it)) == it else it for it in values]
    return " and ".join(str(value).removesuffix(".0") for value in shortest)


def choose_data_range(asked: Recipe, layout: Layout, extremes: list[Extremes]) -> Choice[Any]:
    if (stated := stated_numbers(asked.data_range, layout)) is not None:
        return Choice(stated, AS_SET)
    peak = max(band.peak for band in extremes) or 1.0
    return Choice(per_band(peak, layout.bands), "The largest known value.")


def choose_saturation(
    asked: Recipe, layout: Layout, extremes: list[Extremes], psf: Psfs
) -> Choice[np.ndarray | None]:
    meaning = "saturated: the light there was at least that."
    if (stated := stated_numbers(asked.saturation, layout)) is not None:
        return Choice(stated, f"Values from {stated.min():g} on are {meaning}")
    # With no blur a clipped highlight does not ring, and is best left as it is.
    if not is_sought(asked.saturation, asked, bool(psf.kernels)):
        return Choice(None, "Not sought.")
    levels = np.array([band.saturation() for band in extremes])
    if not np.isfinite(levels).any():
        return Choice(None, "Values do not pile up at the highest one.")
    return Choice.notable(
        levels, f"Values pile up at {levels.min():g}, and were taken as {meaning}"
    )


def seeks_hot_pixels(case: Case) -> bool:
    """With no blur, one may be a star."""
    return is_sought(case.asked.hot_pixels, case.asked, rules_out_spikes(case.psf.value.kernels))


def choose_hot_pixels(case: Case, noise: NoiseModel) -> Choice[np.ndarray | None]:
    if not seeks_hot_pixels(case):
        stated = stated_numbers(case.asked.hot_pixels, case.layout)
        return Choice(stated, _NO_HOT_PIXELS if stated is None else AS_SET)
    # A sample with none says nothing of the rest of the image.
    if case.context.whole is None:
        found = Artifacts.of(noise, noise.outliers).removed_from(case.scene, case.cache.large)
        if found.hot_pixels is None:
            return Choice(None, _NO_HOT_PIXELS)
    reason = f"A value that passes all its neighbours by {noise.outliers.min():.3g} is no noise."
    return Choice(noise.outliers, reason)
