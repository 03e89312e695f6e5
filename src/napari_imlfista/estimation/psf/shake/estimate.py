"""From an image to its shake: where to look, how long it may be, and what is left out."""

import numpy as np
import scipy  # Its parts load on first use.

from ....data.observation import Observation
from ....operators.encoding import Encoding
from ....operators.estimate_spec import Estimate
from ....operators.psf import fitted_psf, trimmed_psf
from ....operators.psf_shape import shape_of
from ...gaps import filled
from ...noise.levels import noise_levels
from ..found import NO_EDGES, Forming, Found
from ..width import Rings
from ..windows import busiest_windows, normalised, read
from .search import find_shake, span_of
from .verdict import NO_AGREEMENT, NO_SHAKE

_SIDE = 384
# With no size, a shake may span a quarter of the window, or half of a small one up to this.
_SHORT_SHAKE = 31
_MOST_LOST = 0.05
# So many values at the top are a clipped light. It has those within this share, and such a rim.
_LEAST_CLIPPED, _CLIPPED, _HIGHLIGHT_RIM = 20, 0.02, 5
# The noise is read in the rest, if that is such a share of the picture.
_LEAST_UNCLIPPED = 0.05
# In the light a few bright edges, with their noise, outweigh all others. So it is taken to this
# power, and in a second try to that.
_MILD, _MILDER = 0.85, 0.7
_FILLS_THE_SEARCH = (
    "The shake is as long as the search allows. It may be longer, and need a size; or it may have "
    "taken in the scene's own lines."
)


def from_shake(seen: Observation, asked: Estimate, gamma: float | str) -> Forming:
    side = min(*seen.layout.plane, _SIDE)
    size = int(np.max(asked.size or max(side // 4, min(side // 2, _SHORT_SHAKE))))
    values, known = read(seen, busiest_windows(seen, max(_SIDE, 6 * size * bool(asked.size)))[0])
    if not Rings.of([normalised(values, known)]).shows_a_scene:
        raise ValueError(NO_EDGES)
    encoding = Encoding.of(gamma, None, values.max())
    kernel, doubt = yield from find_shake(*_in_light(values, known, encoding), size)
    # Mildly clipped edges are the best that a picture has, so they are left out only at need.
    if doubt and (rest := _without_highlights(values, known)) is not None:
        other, still = yield from find_shake(*_in_light(values, rest, encoding), size)
        kernel, doubt = (kernel, doubt) if still else (other, None)
    if doubt == NO_AGREEMENT and encoding:
        other, still = yield from find_shake(*_in_light(values, known, encoding, _MILDER), size)
        kernel, doubt = (kernel, doubt) if still in (NO_SHAKE, NO_AGREEMENT) else (other, still)
    if doubt in (NO_SHAKE, NO_AGREEMENT):
        return Found([fitted_psf(np.ones((1, 1)), asked.size or 1)], [0.0], why_none=doubt)
    psf = trimmed_psf(kernel) if asked.size is None else fitted_psf(kernel, asked.size)
    # What is left of it was scaled up to sum to 1.
    lost = float(1 - kernel.max() / psf.max())
    cut = f"{lost:.0%} of the shake lies outside its size. Leave that unset." * (lost > _MOST_LOST)
    notes = [doubt, cut, _FILLS_THE_SEARCH * (asked.size is None and span_of(kernel) >= size)]
    return Found([psf], [shape_of(psf).length], note=" ".join(filter(None, notes)))


def _in_light(
    codes: np.ndarray, known: np.ndarray, encoding: Encoding | None, power: float = _MILD
) -> tuple[np.ndarray, np.ndarray, float]:
    """The light with its gaps filled, where it is known, and the deviation of its noise.

    Noise is even in the codes. In the light, the smoothest parts would be the shadows, whose
    noise is a small part of that at the bright edges which the search goes by.
    """

    def curve(values: np.ndarray) -> np.ndarray:
        return np.maximum(encoding.decode(values), 0) ** power if encoding else values

    noise, measured = noise_levels(codes[None], _unclipped(codes, known))[0], codes[known]
    spread = curve(measured + noise / 2) - curve(measured - noise / 2)
    return filled(curve(codes), known), known, float(np.hypot.reduce(spread) / spread.size**0.5)


def _unclipped(codes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where the noise shows whole. A white sky or a black shadow has lost half of it or all."""
    ends = np.isin(codes, (codes[known].min(), codes[known].max()))
    rest = known & ~scipy.ndimage.binary_dilation(ends, iterations=_HIGHLIGHT_RIM)
    return rest if ends.sum() >= _LEAST_CLIPPED and rest.mean() > _LEAST_UNCLIPPED else known


def _without_highlights(values: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """A clipped light is not the sum of what the shake spread over it, and its rim stays sharp."""
    full = values >= values[known].max() - _CLIPPED * np.ptp(values[known])
    if np.count_nonzero(values == values[known].max()) < _LEAST_CLIPPED:
        return None
    rest = known & ~scipy.ndimage.binary_dilation(full, iterations=_HIGHLIGHT_RIM)
    return rest if rest.mean() > 0.5 and np.ptp(values[rest]) else None
