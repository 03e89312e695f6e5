"""Films whose true changes look like noise or like a flaw, for `harm.py`."""

import zlib

import numpy as np
from harm_scenes import CONTRAST, DARK, PEAK, Scene, smooth, spots
from scipy import ndimage

import napari_imlfista as iml

FRAMES, SIDE, EVENT = 14, 72, 7
KINDS = ("flash", "point flash", "lamp", "blinking", "bleaching", "flicker", "cut", "blank frame")
FORMS = {"film": (False, 0), "film, photons": (True, 0), "film, blurred photons": (True, 1.2)}
NAMES = [(form, kind) for form in FORMS for kind in KINDS]
_FLASH_WIDTHS = {"flash": 1.5, "point flash": 0.1, "lamp": 1000}
_DEVIATIONS, _LEAST_KEPT, _MOST_GHOST = 10, 0.8, 0.1
# In deviations of the noise in a frame's mean.
_MOST_MOVED = 1


def scene(form, kind, seed=0):
    """A flash is 10 deviations high as the instrument shows it."""
    (has_photons, width), random = (
        FORMS[form],
        np.random.default_rng([seed, zlib.crc32(kind.encode())]),
    )
    psf = iml.gaussian_psf(9, width) if width else np.ones((1, 1))

    def blur(film):
        return ndimage.convolve(film, psf[None])

    def drifting():
        still = smooth(random, (SIDE, SIDE), 3)
        return np.array([ndimage.shift(still, 0.2 * at, mode="grid-wrap") for at in range(FRAMES)])

    pattern, time = drifting(), np.arange(FRAMES)[:, None, None]
    if kind == "cut":
        pattern[EVENT:] = drifting()[EVENT:]
    if kind == "blinking":
        pattern = 0.3 * pattern + [spots(random, (SIDE, SIDE), 0.002, 1.2) for _ in range(FRAMES)]
    truth = DARK + (PEAK / 4 if has_photons else CONTRAST / 2) * pattern
    light = {
        "bleaching": 0.85**time,
        "flicker": 1 + 0.02 * random.normal(size=time.shape),
        "blank frame": time != EVENT,
    }
    truth, flash = truth * light.get(kind, 1), None
    if kind in _FLASH_WIDTHS:
        distances = np.sum((np.indices((SIDE, SIDE)) - SIDE // 2) ** 2, axis=0)
        flash = (time == EVENT) * np.exp(-distances / (2 * _FLASH_WIDTHS[kind] ** 2))
        noise = truth[EVENT, SIDE // 2, SIDE // 2] ** 0.5 if has_photons else 1
        flash *= _DEVIATIONS * noise / blur(flash).max()
        truth = truth + flash
    shown = blur(truth)
    seen = (
        random.poisson(shown)
        if has_photons
        else shown + random.normal(size=shown.shape) * (shown != 0)
    )
    options = {"time_axis": 0} | ({"psf": psf} if width else {})
    return Scene(truth, seen.astype(np.float32), options, flash, blur)


def along_time(one, image):
    """For a flash, the share of it that is kept; and whether each target is missed."""
    shown, light = one.blur(image), one.blur(one.truth)
    moved = abs(np.mean(shown - one.seen, axis=(1, 2)))
    chance = np.std(one.seen - light, axis=(1, 2)) / SIDE
    misses = {"a frame's mean moved": (moved > _MOST_MOVED * chance).any()}
    if one.feature is None:
        return None, misses
    flash = one.blur(one.feature)[EVENT]
    before, during, after, seen = (
        np.vdot(frame, flash) / np.vdot(flash, flash)
        for frame in (*(shown - light)[EVENT - 1 : EVENT + 2], (one.seen - light)[EVENT])
    )
    kept = float((1 + during) / (1 + seen))
    return kept, misses | {"erased": kept < _LEAST_KEPT, "ghost": max(before, after) > _MOST_GHOST}
