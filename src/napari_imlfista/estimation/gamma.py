"""Whether a picture was blurred in its light or in its codes."""

from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ..data.blocks import Block
from ..data.streams import drain
from ..model.scene import Scene
from ..operators.encoding import Encoding
from ..operators.psf_field import for_channels
from ..regularizers import TV
from ..solver.problem import Problem
from ..solver.run import solve
from ..solver.settings import Solver
from .crops import Crop
from .noise.levels import noise_levels
from .weight.guide import build_penalty, rough_weight

_SIDE, _SIDE_IN_PSFS = 112, 3
_SOLVER = Solver(tolerance=0, max_iterations=35)
# Over white. JPEG hides its errors from the estimate, and a weaker weight would converge slowly.
_LEAST_NOISE = 0.005
# The weight, over the usual one, so that the trials soon come near their ends.
_SMOOTHER = 4
# A scene's spectrum is taken as this, over white, over the frequency. It errs on the high side.
_DETAIL = 0.03
# Squares of this side count as independent witnesses.
_SQUARE = 8
# The standard errors that are asked for, by the spread of what the curve adds, over white. Where
# it adds little, a wrong curve costs a decibel and a missed one nothing. Higher up both cost alike.
_STAKES, _CONVINCING = (0.003, 0.012), (2.8, 0.3)


def has_byte_codes(crops: list[Crop], white: float) -> bool:
    """Whole numbers up to 255, or those over 255."""
    if not crops or white > 255:
        return False
    scene = crops[-1].scene
    codes = scene.planes[scene.measured()] * (255 / white)
    is_in_range = codes.size and codes.min() >= 0 and codes.max() >= 1
    return bool(is_in_range and abs(codes - codes.round()).max() < 1e-3)


def lead_of_light(crops: list[Crop], encoding: Encoding) -> float:
    """The evidence for the curve over what is asked of it, in standard errors.

    No blur leaves detail at its PSF's zeros or in its stop band, but a curve after it does.
    Elsewhere either model fits most pictures, and only the prior's taste would decide.
    """
    scene = _busiest_part(crops, encoding)
    ranges, known = np.array([encoding.white]), scene.measured()[0]
    noise = np.maximum(noise_levels(scene.planes / encoding.white, known), _LEAST_NOISE)
    plain, curved = (replace(scene, encoding=one).data_term(ranges) for one in (None, encoding))
    weight = _SMOOTHER * rough_weight(plain, noise)
    fits = []
    for term in (plain, curved):
        image = drain(solve(Problem.of(term, build_penalty(TV(), term), weight), _SOLVER)).image
        seen, fitted = (scene.crop(one)[0] for one in (term.observed, term.predict(image)))
        added = scene.crop(curved.predict(image) - plain.predict(image))[0]
        fits.append([seen - fitted, added, scipy.ndimage.laplace(fitted)])
    # Each of these has the plain fit's, then the curved one's.
    left, added, _ = pictures = known * np.swapaxes(fits, 0, 1)
    scores = [
        *_stop_band_scores(*_in_stop_band(pictures, known, scene.psfs[0], noise[0])),
        _standard_score(_by_square(left * added).sum(axis=0)),
    ]
    # Each test has its own false alarms, so their mean is safer than any.
    return float(np.mean(scores) - np.interp(added[0].std(), _STAKES, _CONVINCING))


def _stop_band_scores(left: np.ndarray, added: np.ndarray, softening: np.ndarray) -> list[float]:
    """For the curve, in standard errors: from the fits as they are, and apart from softness."""
    misfits = _by_square(left**2)
    if not (spread := misfits.sum(axis=0)).any():
        return [0.0]
    # A wrong plain fit leaves over what the curve adds, and a wrong curved fit leaves its negative.
    # The right fit's residual is unrelated to it. Squares that neither fits count less.
    pull = _by_square(left * added).sum(axis=0) / (spread + spread.mean() / 2)
    # The prior softens a fit, and so does a PSF that is too wide. At points and thin lines that
    # looks much like the curve, so its local share is taken out.
    shared, own = (
        scipy.ndimage.gaussian_filter(softening * one, _SQUARE / 2, axes=(1, 2))
        for one in (left, softening)
    )
    apart = _by_square((left - softening * shared / (own + 1e-12)) ** 2)
    return [
        (_standard_score(pull) + _standard_score(misfits[0] - misfits[1])) / 2,
        _standard_score(apart[0] - apart[1]),
    ]


def _in_stop_band(
    pictures: np.ndarray, known: np.ndarray, psf: np.ndarray, noise: float
) -> np.ndarray:
    """Whitened by the spectrum that a blurred scene has with its noise."""
    # A hard edge at the frame or at a gap would spread over all frequencies.
    inner = scipy.ndimage.binary_erosion(known, np.ones((5, 5)))
    window = known * scipy.ndimage.gaussian_filter(inner.astype(float), 1.5, mode="constant")
    down, across = scipy.fft.fftfreq(known.shape[0]), scipy.fft.rfftfreq(known.shape[1])
    frequency = np.maximum(np.hypot(down[:, None], across), 1 / max(known.shape))
    blurred = _DETAIL / frequency * abs(scipy.fft.rfft2(psf, known.shape))
    whitened = scipy.fft.rfft2(window * pictures) / np.hypot(noise, blurred)
    return np.asarray(scipy.fft.irfft2(whitened, known.shape))


def _by_square(values: np.ndarray) -> np.ndarray:
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], _SQUARE), axis)
    return values


def _standard_score(votes: np.ndarray) -> float:
    """Their sum, over its deviation if each sign were a toss."""
    return float(votes.sum() / (np.linalg.norm(votes) or 1))


def _busiest_part(crops: list[Crop], encoding: Encoding) -> Scene:
    """Of the middle band, where the two models would differ the most."""
    band, found = crops[0].scene.bands // 2, []
    side = max(_SIDE, _SIDE_IN_PSFS * crops[0].scene.psf_size)
    for crop in crops:
        filled, known = crop.filled(band)
        codes = filled.astype(np.float32)
        light, mean = (
            scipy.ndimage.uniform_filter(it, 5) for it in (encoding.decode(codes), codes)
        )
        gaps = (encoding.encode(light) - mean) ** 2 * scipy.ndimage.minimum_filter(known, 7)
        gaps = scipy.ndimage.uniform_filter(gaps, side, mode="constant")
        middle = np.unravel_index(gaps.argmax(), gaps.shape)
        starts = np.maximum(
            np.minimum(np.subtract(middle, side // 2), np.subtract(gaps.shape, side)), 0
        )
        spans = (
            slice(at, min(at + side, n)) for at, n in zip(starts.tolist(), gaps.shape, strict=True)
        )
        found.append((gaps.max(), crop.scene, Block((), slice(band, band + 1), *spans)))
    _, scene, block = max(found, key=lambda one: one[0])
    return replace(
        scene.cut(block),
        psfs=[scene.psfs[band % len(scene.psfs)]],
        boundary="unknown",
        saturation=None if scene.saturation is None else scene.saturation[block.bands],
        field=(field := scene.cut(block).field) and for_channels(field, block.bands),
    )
