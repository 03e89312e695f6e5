"""The spectrum of a picture's flattest blocks, as a sum of noise's shapes and a scene's.

Half of a block's cosines say how flat it is, and the other half measure its noise, so that luck has
no part in the choice. What is left of the scene in those blocks keeps rising towards low
frequencies, as a power law; noise levels off.
"""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...model.grain import STRIPE, spectrum_of
from ...model.noise import BLOCK
from .blocks import block_cosines

LEAST_BLOCKS = 12
_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
RADIUS = np.hypot(_DOWN, _ACROSS)
_ODD = (_DOWN + _ACROSS) % 2 == 1
WIDTHS = (0, 0.45, 0.7, 1.1, 1.7, 2.8)
#: (down, across): about round, drawn out along one axis, or stripes.
SHAPES = [
    *(
        (a, b)
        for (i, a), (j, b) in product(enumerate(WIDTHS), repeat=2)
        if abs(i - j) < 2 or not i * j
    ),
    (STRIPE, 0),
    (0, STRIPE),
]
_SCENE_SLOPES = (2, 3, 4)
_ANGLES = np.pi * (np.arange(128) + 0.5) / 128


@cache
def _gains() -> np.ndarray:
    """What each cosine takes from each frequency."""
    waves = np.exp(1j * np.outer(np.arange(BLOCK), _ANGLES))
    return np.asarray(abs(block_cosines() @ waves) ** 2 / len(_ANGLES))


@cache
def _noise_responses() -> np.ndarray:
    """The power of each of the shapes, at each cosine but the mean."""
    shapes = [np.outer(*(_gains() @ spectrum_of(w, _ANGLES) for w in shape)) for shape in SHAPES]
    return np.reshape(shapes, (-1, BLOCK**2))[:, 1:].T


def scene_responses(psfs: list[np.ndarray]) -> np.ndarray:
    """The same for power laws behind the blur, and for shading."""
    passed: Any = 1.0
    if psfs:
        down, across = (np.exp(1j * np.outer(_ANGLES, np.arange(n))) for n in psfs[0].shape)
        passed = sum(abs(down @ psfs[0] @ one.T) ** 2 for one in (across, across.conj()))
    radius = np.hypot(_ANGLES[:, None], _ANGLES)
    laws = [_gains() @ (passed * radius**-slope) @ _gains().T for slope in _SCENE_SLOPES]
    ramp = np.outer((block_cosines() @ np.arange(BLOCK)) ** 2, np.eye(BLOCK)[0])
    return np.reshape([*laws, ramp, ramp.T], (-1, BLOCK**2))[:, 1:].T


def ranked(power: np.ndarray, spectrum: np.ndarray, spans: list[tuple[float, float]]) -> np.ndarray:
    """The mean power of the blocks within each span of ranks, from the flattest at 0 to 1."""
    means = np.zeros((len(spans), *power.shape[1:]))
    for judges in (_ODD, ~_ODD):
        scores = power.reshape(len(power), -1) @ (judges * (RADIUS > 0) / spectrum).ravel()
        order = np.argsort(scores, kind="stable")
        for mean, (start, stop) in zip(means, spans, strict=True):
            first = int(start * len(order))
            chosen = order[first : max(int(stop * len(order)), first + LEAST_BLOCKS)]
            mean[:, ~judges] = power[chosen].mean(axis=0)[:, ~judges]
    return means


def floored(spectrum: np.ndarray) -> np.ndarray:
    """To judge blocks by. Where there is next to no noise, a trace of the scene would decide."""
    return np.asarray(spectrum + 0.1 * spectrum[:, 1:].mean() + 1e-20)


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


def fitted_up_to(width: float, quiet: np.ndarray, scene: np.ndarray) -> tuple[np.ndarray, float]:
    """Each source's variance of each shape, with none that is wider but stripes; and the misfit."""
    widths = np.max(SHAPES, axis=1)
    allowed = (widths <= width) | ((widths == STRIPE) & (width > 0))
    shares, misfits = np.zeros((len(quiet), len(SHAPES))), np.zeros(len(quiet))
    for source, one in enumerate(quiet):
        shares[source, allowed], misfits[source] = _explained(
            one, _noise_responses()[:, allowed], scene
        )
    return shares, float(np.average(misfits, weights=quiet[:, 1:].sum(axis=1) + 1e-30))
