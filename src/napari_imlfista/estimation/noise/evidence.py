"""How much of the flattest blocks' power is noise, and how much may be the scene's texture.

White noise needs no proof. What neighbours share is the scene's, unless something shows otherwise:
empty areas that all have it, a camera's processing, or frequencies that the blur does not pass.
"""

import numpy as np

from ...data.ramp import ramp
from ...model.grain import STRIPE
from ...operators.psf import half_widths
from .blocks import Blocks
from .spectra import RADIUS, SHAPES, WIDTHS, fitted_up_to, floored, ranked, scene_responses

#: The share of the blocks that are the flattest.
QUIET = 0.15
_NEXT = 0.4
_WIDE, _AMPLE_WHITE, _BESIDE_WIDE = 1.7, 0.85, 0.2
# White noise misfits the spectrum by no more than this, and this over the number of quiet blocks.
_WHITE_MISFIT = (0.012, 0.15)
# No smooth spectrum fits a pattern: the best misses by so many times that.
_PATTERNED = (6.0, 3.0)
# Wider shapes must lower the misfit by this share of that, or they would take up the scene as well.
_WORTH_WIDENING = 0.1
# The blocks that follow the quietest have so many times their power: in a texture, and under noise.
_RISES, _WHITE_RISES = (1.9, 1.15), (1.4, 1.15)
# With fewer separate blocks, or more bands, nothing but white noise is believed.
_AMPLE_BLOCKS, _MOST_COLOURS = (40.0, 120.0), 4
# Where the whole picture has so many times their power, they are plain whatever follows them.
_RELIEFS = (8.0, 20.0)
# Unless the next blocks have so many times their power: then they hold only the faintest shading.
_NO_PLATEAU = (4.2, 3.2)
# Or unless so much of their variance has the widest shape, like a background out of focus.
_OUT_OF_FOCUS = (0.8, 0.5)
# Empty areas: the whole picture exceeds them by so many times what the next blocks do, which by
# chance is the second number.
_EMPTY, _CHANCE_RISE = (4.0, 8.0), 0.1
# A floor of white noise: the highest frequencies have this share of the power of the next ones,
# and it makes up the second share of the variance. Noise that was filtered has none.
_LEVEL_TOP, _NOTABLE_FLOOR = (0.4, 0.6), (0.05, 0.1)
# Rounding leaves one too, whose deviation is 0.29 steps.
_ABOVE_ROUNDING = (0.5, 0.8)
_TOP, _HIGH = RADIUS > 8.4, (RADIUS > 6) & (RADIUS <= 8.4)
# Sources have noise of their own where the weakest has this share of the strongest one's.
_INDEPENDENT = (0.15, 0.3)
# What a camera has processed is uneven, has next to no high frequencies, and is greyish. Its white
# noise is that of rounding, in steps between its values.
_UNEVEN_RISES, _STEEP, _GREYISH, _ROUNDING = (1.1, 1.28), (0.35, 0.22), (0.6, 0.35), (2.6, 2.0)
# Fitted to real pairs. Its plain areas have at most this noise over the peak, and more where the
# middle octave has over this share of the lowest one's power. Louder ones may be a clean texture.
_MOST_PROCESSED, _LEVELLING, _FAINT, _HIDDEN_IN_TEXTURE = 0.011, 0.12, (0.125, 0.09), 0.2
_OCTAVES = ((RADIUS > 0) & (RADIUS < 2.5), (RADIUS >= 2.5) & (RADIUS <= 4), RADIUS > 4)
# Behind a blur: the least belief; the least white part over the peak, up to so many variances.
_LEAST_BELIEF, _FOR_COMPRESSION, _MOST_COMPRESSED = 0.5, 0.008, 16
# A Gaussian's half width at half maximum, over its deviation.
_HALF_WIDTH = 1.18
# Colours were subsampled where they have under this share of the brightness's highest frequencies.
_SUBSAMPLED = 0.2
_IS_WHITE = np.array([shape == (0, 0) for shape in SHAPES])
_IS_WIDEST = np.array([shape == (WIDTHS[-1],) * 2 for shape in SHAPES])
_IS_STRIPE = np.array([STRIPE in shape for shape in SHAPES])


def noise_shares(
    power: np.ndarray,
    share: float,
    blocks: Blocks,
    psfs: list[np.ndarray],
    *,
    is_mixed: bool,
    grows: bool,
    is_asked: bool,
) -> tuple[np.ndarray, float]:
    """Each source's variance of each shape, or of white noise; and the belief in hidden noise.

    ``power`` is that of each block, source and cosine. The flattest ``share`` of the blocks counts.
    """
    spectrum = floored(ranked(power, np.ones(power.shape[1:]), [(0, share)])[0])
    quiet, scene = ranked(power, spectrum, [(0, share)])[0], scene_responses(psfs)
    fits = [fitted_up_to(width, quiet, scene) for width in (0, *WIDTHS[2:])]
    separate, widest = len(power) / blocks.overlap, fits[-1][0]
    gains = np.array([misfit for _, misfit in fits]) - fits[-1][1]
    chance = _WHITE_MISFIT[0] + _WHITE_MISFIT[1] / (share * separate)
    whites, is_white = fits[0][0][:, :1], gains[0] < chance
    shares = fits[1 + np.argmax(gains[1:] <= _WORTH_WIDENING * chance * (share < 1))][0]
    if share == 1:
        return whites if is_white else shares, 0
    is_white = is_white or _is_white_beside_shading(shares)
    rise, relief = _rise_and_relief(power, quiet)
    sure = ramp(separate, _AMPLE_BLOCKS) * (len(quiet) <= _MOST_COLOURS)
    if is_mixed and blocks.step and sure and _has_subsampled_colours(quiet) and is_white:
        return np.vstack([fits[0][0][:1], _no_louder_than(whites[0, 0], quiet, widest)[1:]]), 0

    has_floor = ramp(quiet[:, _TOP].mean() / (quiet[:, _HIGH].mean() + 1e-30), _LEVEL_TOP)
    is_sensor, lowest = blocks.floor
    if blocks.step:
        has_floor *= ramp(quiet[:, _TOP].mean() ** 0.5 / blocks.step, _ABOVE_ROUNDING)
        is_sensor *= ramp(lowest / blocks.step, _ABOVE_ROUNDING)
    has_floor = max(has_floor, is_sensor)
    # Behind a blur, bytes with no noise above their rounding were compressed, which leaves a grain.
    is_asked |= bool(psfs and blocks.step) and not has_floor
    belief = max(ramp(rise, _RISES), ramp(relief, _RELIEFS))
    if not is_asked:
        is_random = ramp(fits[-1][1] / chance, _PATTERNED)
        is_sharp = ramp(shares[:, _IS_WIDEST].sum() / (shares.sum() + 1e-30), _OUT_OF_FOCUS)
        belief = min(belief, max(ramp(rise, _RISES), is_sharp))
        belief *= is_random * _evidence(shares, rise, relief, has_floor, is_sensor)
        belief *= ramp(rise, _NO_PLATEAU)
    if not is_white and psfs and sure and (is_asked or belief or has_floor < 1):
        return _behind_blur(shares, belief, psfs[0], bool(blocks.step), is_asked), 0
    hidden = 0.0
    if is_mixed and blocks.step and len(quiet) >= 3:
        processed, most, hidden = _as_a_camera_leaves_it(
            quiet, rise, widest[0, 0] ** 0.5 / blocks.step
        )
        # A camera's own denoiser does leave wide blotches.
        shares = shares + processed * (widest - shares)
        belief += processed * (min(most / (shares.mean(axis=0).sum() + 1e-30), 1) - belief)
    if not is_white and sure * belief * shares.sum() > whites.sum():
        return sure * belief * shares, hidden
    if not is_white:
        # The floor beneath a texture, which is nowhere above the spectrum.
        top = quiet[:, _TOP].mean(axis=1, keepdims=True)
        whites = np.minimum(np.maximum(whites, has_floor * top), top)
    # Texture as fine as a pixel is white too, but the bands share it, and it is uneven.
    # Speckle is shared too, and follows the light.
    shared = sure * ramp(rise, _WHITE_RISES) if is_mixed and not (psfs or grows) else 1
    return whites[-1] + shared * (whites - whites[-1]), 0


def _is_white_beside_shading(shares: np.ndarray) -> bool:
    """Beside white noise, a little that is very wide is more likely the scene's."""
    white, wide = shares[:, 0].sum(), shares[:, np.min(SHAPES, axis=1) >= _WIDE].sum()
    return bool(white > _AMPLE_WHITE * (shares.sum() - wide) and white > _BESIDE_WIDE * wide)


def _rise_and_relief(power: np.ndarray, quiet: np.ndarray) -> list[float]:
    """The power of the blocks that follow the quiet ones, and that of all, over the quiet ones'."""
    spectrum = floored(quiet)
    return [
        float(np.sum(one[:, 1:] / spectrum[:, 1:]) / np.sum(quiet[:, 1:] / spectrum[:, 1:] + 1e-9))
        for one in ranked(power, spectrum, [(QUIET, _NEXT), (0, 1)])
    ]


def _evidence(
    shares: np.ndarray, rise: float, relief: float, has_floor: float, is_sensor: float
) -> float:
    """That an even grain is no texture. One that lies on white noise came before the sensor."""
    grainy = shares[:, ~_IS_WHITE].sum(axis=1)
    floor = shares[:, 0].sum() / (shares[:, 0].sum() + grainy.sum() + 1e-30)
    emptiness = (relief - 1) / max(abs(rise - 1), _CHANCE_RISE)
    has_empty_areas = ramp(emptiness / (1 + has_floor), _EMPTY)
    # The colours of a scene's texture go together.
    is_independent = (len(grainy) > 2) * ramp(grainy.min() / (grainy.max() + 1e-30), _INDEPENDENT)
    came_later = 1 - max(has_floor * ramp(floor, _NOTABLE_FLOOR), is_sensor)
    return max(has_empty_areas * max(came_later, is_independent), is_independent * (1 - has_floor))


def _has_subsampled_colours(quiet: np.ndarray) -> bool:
    """As in most JPEGs. A sensor's noise would be as white in the colours as in the brightness."""
    high = quiet[:, RADIUS > 6].mean(axis=1)
    return len(quiet) == 3 and bool(high[1:].max() < _SUBSAMPLED * high[0])


def _no_louder_than(white: float, quiet: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Smoothing white noise raises none of its frequencies."""
    lowest = quiet[:, _OCTAVES[0]].mean(axis=1, keepdims=True)
    return np.asarray(shares * np.minimum(white / (lowest + 1e-30), 1))


def _as_a_camera_leaves_it(
    quiet: np.ndarray, rise: float, white: float
) -> tuple[float, float, float]:
    """The belief that a camera has processed it; the most variance then; and that more is hidden.

    Power that keeps rising towards the lowest frequencies is the scene's. ``white`` is in steps.
    """
    low, middle, high = (quiet[0, band].mean() + 1e-20 for band in _OCTAVES)
    colour = quiet[1:, 1:].sum() / (quiet[0, 1:].sum() + 1e-20)
    belief = ramp(rise, _UNEVEN_RISES) * ramp(high / middle, _STEEP) * ramp(colour, _GREYISH)
    belief *= ramp(white, _ROUNDING)
    most = (_MOST_PROCESSED * max(middle / low / _LEVELLING, 1) ** 0.3) ** 2
    is_faint = ramp((quiet[:, 1:].mean() * low / middle) ** 0.5, _FAINT)
    return belief, most, belief * max(is_faint, _HIDDEN_IN_TEXTURE)


def _behind_blur(
    shares: np.ndarray, belief: float, psf: np.ndarray, are_bytes: bool, is_asked: bool
) -> np.ndarray:
    """Deblurring amplifies any noise that is overlooked, such as JPEG's beside the edges.

    No scene is finer than the PSF.
    """
    is_finer = is_asked | (np.max(SHAPES, axis=1) < half_widths(psf).max() / _HALF_WIDTH)
    trusted = _IS_WHITE | (_IS_STRIPE & is_asked)
    shares = shares * np.where(trusted, 1, np.maximum(belief, _LEAST_BELIEF * is_finer))
    if are_bytes and shares[:, ~trusted].sum() > shares[:, 0].sum():
        least = min(_FOR_COMPRESSION**2, _MOST_COMPRESSED * shares.sum() / len(shares))
        shares[:, 0] = np.maximum(shares[:, 0], least)
    return shares
