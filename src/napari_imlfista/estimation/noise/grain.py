"""Reading a `Grain` from the flattest blocks of a picture.

Half of a block's cosines say how flat it is, and the other half measure its noise, so that luck has
no part in the choice. What is left of the scene in those blocks keeps rising towards low
frequencies, as a power law; noise levels off. And noise is everywhere alike, which texture is not.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from ...model.grain import STRIPE, Grain, spectrum_of
from ...model.noise import BLOCK
from .blocks import Blocks, block_cosines

_LEAST_BLOCKS = 12
# Filling in more gaps than this would itself colour the noise.
_LEAST_KNOWN = 0.9
_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS)
_ODD = (_DOWN + _ACROSS) % 2 == 1
_WIDTHS = (0, 0.45, 0.7, 1.1, 1.7, 2.8)
#: (down, across): about round, drawn out along one axis, or stripes.
_SHAPES = [
    *(
        (a, b)
        for (i, a), (j, b) in product(enumerate(_WIDTHS), repeat=2)
        if abs(i - j) < 2 or not i * j
    ),
    (STRIPE, 0),
    (0, STRIPE),
]
_WIDE, _AMPLE_WHITE, _BESIDE_WIDE = 1.7, 0.85, 0.2
_SCENE_SLOPES = (2, 3, 4)
_QUIET, _NEXT = 0.15, 0.4
_BINS = 6
_ANGLES = np.pi * (np.arange(128) + 0.5) / 128
_UNEVEN, _UNEQUAL, _MIXED = 2.5, 1.3, 0.2
# White noise misfits the spectrum by no more than this, and this over the number of quiet blocks.
_WHITE_MISFIT = (0.012, 0.15)
# Wider shapes must lower the misfit by this share of that, or they would take up the scene as well.
_WORTH_WIDENING = 0.1
# The blocks that follow the quietest have so many times their power: in a texture, and under noise.
_RISES, _WHITE_RISES = (1.9, 1.15), (1.4, 1.15)
# With fewer separate blocks, or more bands, nothing but white noise is believed.
_AMPLE_BLOCKS, _MOST_COLOURS = (40.0, 120.0), 4
# Where the whole picture has so many times their power, they are plain whatever follows them.
_RELIEFS = (8.0, 20.0)
# What a camera has processed is uneven, has next to no high frequencies, and is greyish.
_UNEVEN_RISES, _STEEP, _GREYISH = (1.1, 1.28), (0.35, 0.22), (0.6, 0.35)
# Fitted to real pairs. Its plain areas have at most this noise over the peak, and more where the
# middle octave has over this share of the lowest one's power. Louder ones may be a clean texture.
_MOST_PROCESSED, _LEVELLING, _FAINT, _HIDDEN_IN_TEXTURE = 0.011, 0.12, (0.125, 0.09), 0.2
_OCTAVES = ((_RADIUS > 0) & (_RADIUS < 2.5), (_RADIUS >= 2.5) & (_RADIUS <= 4), _RADIUS > 4)
# Behind a blur: the least belief; the least white part over the peak, up to so many variances.
_LEAST_BELIEF, _FOR_COMPRESSION, _MOST_COMPRESSED = 0.5, 0.008, 16
# Fitted to real pairs: the noise that such a camera hides, over the peak.
_HIDDEN = 0.015


@cache
def _gains() -> np.ndarray:
    """What each cosine takes from each frequency."""
    waves = np.exp(1j * np.outer(np.arange(BLOCK), _ANGLES))
    return np.asarray(abs(block_cosines() @ waves) ** 2 / len(_ANGLES))


@cache
def _noise_responses() -> np.ndarray:
    """The power of each of the shapes, at each cosine but the mean."""
    shapes = [np.outer(*(_gains() @ spectrum_of(w, _ANGLES) for w in shape)) for shape in _SHAPES]
    return np.reshape(shapes, (-1, BLOCK**2))[:, 1:].T


def _scene_responses(psfs: list[np.ndarray]) -> np.ndarray:
    """The same for power laws behind the blur, and for shading."""
    passed: Any = 1.0
    if psfs:
        down, across = (np.exp(1j * np.outer(_ANGLES, np.arange(n))) for n in psfs[0].shape)
        passed = sum(abs(down @ psfs[0] @ one.T) ** 2 for one in (across, across.conj()))
    radius = np.hypot(_ANGLES[:, None], _ANGLES)
    laws = [_gains() @ (passed * radius**-slope) @ _gains().T for slope in _SCENE_SLOPES]
    ramp = np.outer((block_cosines() @ np.arange(BLOCK)) ** 2, np.eye(BLOCK)[0])
    return np.reshape([*laws, ramp, ramp.T], (-1, BLOCK**2))[:, 1:].T


def _ranked(
    power: np.ndarray, spectrum: np.ndarray, spans: list[tuple[float, float]]
) -> np.ndarray:
    """The mean power of the blocks within each span of ranks, from the flattest at 0 to 1."""
    means = np.zeros((len(spans), *power.shape[1:]))
    for judges in (_ODD, ~_ODD):
        scores = power.reshape(len(power), -1) @ (judges * (_RADIUS > 0) / spectrum).ravel()
        order = np.argsort(scores, kind="stable")
        for mean, (start, stop) in zip(means, spans, strict=True):
            first = int(start * len(order))
            chosen = order[first : max(int(stop * len(order)), first + _LEAST_BLOCKS)]
            mean[:, ~judges] = power[chosen].mean(axis=0)[:, ~judges]
    return means


def _floored(spectrum: np.ndarray) -> np.ndarray:
    """To judge blocks by. Where there is next to no noise, a trace of the scene would decide."""
    return np.asarray(spectrum + 0.1 * spectrum[:, 1:].mean() + 1e-20)


def _growth(
    power: np.ndarray, means: np.ndarray, spectrum: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Brightnesses and their variances, unless those are about even. Texture only adds to them."""
    if len(power) < _BINS * _LEAST_BLOCKS * 4:
        return None
    parts = np.array_split(np.argsort(means, kind="stable"), _BINS)
    knots = np.array([np.median(means[part]) for part in parts])
    weights = (_RADIUS > 2) / spectrum
    found = np.array(
        [np.sum(_ranked(power[part], spectrum, [(0, 0.2)])[0] * weights) for part in parts]
    )
    lowest = min(np.quantile(means, 0.005), knots[0])
    if not found.min() > 0 or not (span := knots[-1] - lowest):
        return None

    def laws(at: np.ndarray) -> np.ndarray:
        return np.asarray(((at[:, None] - lowest) / span) ** np.arange(3))

    trust = 1 / found
    for _ in range(6):
        factors = scipy.optimize.nnls(laws(knots) * trust[:, None], found * trust)[0]
        fitted = laws(knots) @ factors
        trust = np.where(found > 1.2 * fitted, 0.2, 1) / fitted
    if fitted[-1] < _UNEVEN * fitted[0] or found[-2:].min() < _UNEVEN**0.7 * found[:2].min():
        return None
    knots = np.unique(np.r_[lowest, knots, np.quantile(means, 0.99)])
    return knots, np.maximum(laws(knots) @ factors, fitted[0] / 4)


def _explained(
    spectrum: np.ndarray, noise: np.ndarray, scene: np.ndarray
) -> tuple[np.ndarray, float]:
    """The variance of each of the ``noise``'s responses, and Whittle's misfit."""
    power, responses = spectrum[1:] + 1e-20, np.hstack([noise, scene])
    # Where there is next to no power, its relative error hardly matters.
    floor = 0.02 * power.mean()
    expected = power + floor
    for _ in range(3):
        system = responses / expected[:, None]
        sizes = np.linalg.norm(system, axis=0) + 1e-300
        found = scipy.optimize.nnls(system / sizes, power / expected, maxiter=2000)[0] / sizes
        expected = responses @ found + floor
    ratios = (power + floor) / expected
    return found[: noise.shape[1]], float(np.mean(ratios - np.log(ratios) - 1))


def _fitted_up_to(width: float, quiet: np.ndarray, scene: np.ndarray) -> tuple[np.ndarray, float]:
    """Each source's variance of each shape, with none that is wider but stripes; and the misfit."""
    widths = np.max(_SHAPES, axis=1)
    allowed = (widths <= width) | ((widths == STRIPE) & (width > 0))
    shares, misfits = np.zeros((len(quiet), len(_SHAPES))), np.zeros(len(quiet))
    for source, one in enumerate(quiet):
        shares[source, allowed], misfits[source] = _explained(
            one, _noise_responses()[:, allowed], scene
        )
    return shares, float(np.average(misfits, weights=quiet[:, 1:].sum(axis=1) + 1e-30))


def _rotation(cosines: np.ndarray) -> np.ndarray | None:
    """To sources that are uncorrelated in these blocks, unless the bands are so already."""
    some = np.moveaxis(cosines[:, :, _RADIUS > 1], 1, 0).reshape(cosines.shape[1], -1).astype(float)
    products = some @ some.T
    sizes = np.sqrt(np.diag(products)) + 1e-20
    is_mixed = abs(np.triu(products / np.outer(sizes, sizes), 1)).max() > _MIXED
    return np.linalg.eigh(products)[1].T[::-1] if is_mixed else None


def _rise_and_relief(power: np.ndarray, quiet: np.ndarray) -> list[float]:
    """The power of the blocks that follow the quiet ones, and that of all, over the quiet ones'."""
    spectrum = _floored(quiet)
    return [
        float(np.sum(one[:, 1:] / spectrum[:, 1:]) / np.sum(quiet[:, 1:] / spectrum[:, 1:] + 1e-9))
        for one in _ranked(power, spectrum, [(_QUIET, _NEXT), (0, 1)])
    ]


def _as_a_camera_leaves_it(quiet: np.ndarray, rise: float) -> tuple[float, float, float]:
    """The belief that a camera has processed it; the most variance then; and that more is hidden.

    Power that keeps rising towards the lowest frequencies is the scene's.
    """
    low, middle, high = (quiet[0, band].mean() + 1e-20 for band in _OCTAVES)
    colour = quiet[1:, 1:].sum() / (quiet[0, 1:].sum() + 1e-20)
    belief = _ramp(rise, _UNEVEN_RISES) * _ramp(high / middle, _STEEP) * _ramp(colour, _GREYISH)
    most = (_MOST_PROCESSED * max(middle / low / _LEVELLING, 1) ** 0.3) ** 2
    is_faint = _ramp((quiet[:, 1:].mean() * low / middle) ** 0.5, _FAINT)
    return belief, most, belief * max(is_faint, _HIDDEN_IN_TEXTURE)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    """From 0 at the first end to 1 at the second."""
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))


def _behind_blur(shares: np.ndarray, belief: float, are_bytes: bool) -> np.ndarray:
    """Deblurring amplifies any noise that is overlooked, such as JPEG's beside the edges."""
    trusted = np.array([shape == (0, 0) or STRIPE in shape for shape in _SHAPES])
    shares = shares * np.where(trusted, 1, max(belief, _LEAST_BELIEF))
    if are_bytes and shares[:, ~trusted].sum() > shares[:, 0].sum():
        least = min(_FOR_COMPRESSION**2, _MOST_COMPRESSED * shares.sum() / len(shares))
        shares[:, 0] = np.maximum(shares[:, 0], least)
    return shares


def _noise_shares(
    power: np.ndarray, share: float, blocks: Blocks, psfs: list[np.ndarray], is_mixed: bool
) -> tuple[np.ndarray, float]:
    """Each source's variance of each shape, or of white noise; and the belief in more."""
    spectrum = _floored(_ranked(power, np.ones(power.shape[1:]), [(0, share)])[0])
    quiet, scene = _ranked(power, spectrum, [(0, share)])[0], _scene_responses(psfs)
    fits = [_fitted_up_to(width, quiet, scene) for width in (0, *_WIDTHS[2:])]
    separate = len(power) / blocks.overlap
    gains = np.array([misfit for _, misfit in fits]) - fits[-1][1]
    chance = _WHITE_MISFIT[0] + _WHITE_MISFIT[1] / (share * separate)
    whites, is_white = fits[0][0][:, :1], gains[0] < chance
    shares = fits[1 + np.argmax(gains[1:] <= _WORTH_WIDENING * chance * (share < 1))][0]
    if share == 1:
        return whites if is_white else shares, 0
    # Beside white noise, a little that is very wide is more likely the scene's shading.
    white, wide = shares[:, 0].sum(), shares[:, np.min(_SHAPES, axis=1) >= _WIDE].sum()
    if white > _AMPLE_WHITE * (shares.sum() - wide) and white > _BESIDE_WIDE * wide:
        is_white = True
    rise, relief = _rise_and_relief(power, quiet)
    belief = max(_ramp(rise, _RISES), _ramp(relief, _RELIEFS))
    sure = _ramp(separate, _AMPLE_BLOCKS) * (len(quiet) <= _MOST_COLOURS)
    if not is_white and psfs and sure:
        return _behind_blur(shares, belief, blocks.are_bytes), 0
    hidden = 0.0
    if is_mixed and blocks.are_bytes and len(quiet) >= 3:
        processed, most, hidden = _as_a_camera_leaves_it(quiet, rise)
        # A camera's own denoiser does leave wide blotches.
        shares = shares + processed * (fits[-1][0] - shares)
        belief += processed * (min(most / (shares.mean(axis=0).sum() + 1e-30), 1) - belief)
    if not is_white and sure * belief * shares.sum() > whites.sum():
        return sure * belief * shares, hidden
    # Texture as fine as a pixel is white too, but the bands share it, and it is uneven.
    shared = sure * _ramp(rise, _WHITE_RISES) if is_mixed and not psfs else 1
    return whites[-1] + shared * (whites - whites[-1]), 0


def fit_grain(blocks: Blocks, psfs: list[np.ndarray], *, is_flat: bool) -> Grain | None:
    """None where too few blocks are known. Those of a region that ``is_flat`` all count."""
    checkpoint()
    cosines, bands = blocks.cosines, blocks.cosines.shape[1]
    if len(cosines) < _LEAST_BLOCKS or blocks.known < _LEAST_KNOWN:
        return None
    means, share = cosines[:, :, 0].mean(axis=1) / BLOCK, 1 if is_flat else _QUIET
    power = np.square(cosines).sum(axis=1, keepdims=True)
    spectrum = _floored(_ranked(power, np.ones((1, BLOCK**2)), [(0, share)])[0])
    growth = None
    if not is_flat and (found := _growth(power, means, spectrum)) is not None:
        pairs = [found[0] * blocks.unit, found[1] / np.interp(means, *found).mean()]
        growth = _rounded(np.transpose(pairs), 7)
    variances = Grain(growth=growth).variance(means.astype(float) * blocks.unit)
    cosines = cosines / np.sqrt(blocks.known * variances, dtype=np.float32)[:, None, None]
    flattest = np.argsort(power[:, 0, 1:] @ (1 / spectrum[0, 1:]) / variances)
    rotation = _rotation(cosines[flattest[: max(int(share * len(means)), _LEAST_BLOCKS)]])
    power = np.square(cosines if rotation is None else rotation.astype(np.float32) @ cosines)
    shares, processed = _noise_shares(power, share, blocks, psfs, rotation is not None)
    if not (variance := shares.sum() / bands):
        return Grain(level=0)
    grain = Grain(level=_rounded(variance**0.5 * blocks.unit), growth=growth)
    if shares.shape[1] == 1 and shares.max() < _UNEQUAL * shares.min():
        return grain
    notable = np.argwhere(shares > 1e-4 * variance)
    terms = _rounded([(s, *_SHAPES[k], shares[s, k] / variance) for s, k in notable])
    hidden = _rounded([processed, _HIDDEN * blocks.unit]) if processed else None
    return replace(
        grain, terms=terms, hidden=hidden, mixing=None if rotation is None else _rounded(rotation)
    )


def _rounded(values: Any, digits: int = 4) -> Any:
    """So that a recipe is short."""
    rounded = [float(f"{one:.{digits}g}") for one in np.ravel(values)]
    return rounded if np.ndim(values) else rounded[0]
