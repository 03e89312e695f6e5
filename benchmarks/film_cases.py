"""Films whose truth is known: real cells, and pictures that drift, flow or blink."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

CELLS = "microscopy/migration_timelapse.tif"
#: By name: the file, how it moves, its pixels a frame, and the photons at its brightest.
TUNED = {
    "cells, first half": (CELLS, "early", None, 20),
    "nuclei, drift": ("microscopy/mice_mean.tif", "drift", 0.3, 20),
    "nuclei, starved": ("microscopy/mice_mean.tif", "flow", 0.3, 2),
    "face, flow": ("photographs/kodim15.png", "flow", 0.4, 50),
    "face, fast": ("photographs/kodim15.png", "drift", 4, 50),
    "stars, blinking": ("images/pillars.jpg", "blink", 0, 30),
}
HELD_OUT = {
    "cells, second half": (CELLS, "late", None, 10),
    "fish, drift": ("microscopy/fish_mean.tif", "drift", 0.2, 20),
    "fish, starved": ("microscopy/fish_mean.tif", "flow", 0.2, 2),
    "parrots, flow": ("photographs/kodim23.png", "flow", 0.4, 50),
    "parrots, fast": ("photographs/kodim23.png", "flow", 3, 20),
    "hats, blinking": ("photographs/kodim3.png", "blink", 0, 30),
}
_BLINKS_A_FRAME = 0.1


def moved(picture, motion, speed, frames, side, random):
    """The middle of a picture, as a film. A flow has this ``speed`` in the root mean square."""
    grid = np.indices((side, side), float) + (np.array(picture.shape)[:, None, None] - side) // 2
    field = ndimage.gaussian_filter(random.normal(size=grid.shape), side / 4, axes=(1, 2))
    field /= np.sqrt(np.mean(np.sum(field**2, axis=0)))
    step = speed * (field if motion == "flow" else np.reshape([0.6, 0.8], (2, 1, 1)))
    spline = ndimage.spline_filter(picture, mode="mirror")
    places = (grid + (frame - frames // 2) * step for frame in range(frames))
    film = np.array(
        [ndimage.map_coordinates(spline, at, mode="mirror", prefilter=False) for at in places]
    )
    if motion == "blink":
        # Each bright spot goes on and off by itself.
        spots, count = ndimage.label(film[0] > np.quantile(film[0], 0.9))
        is_off = np.cumsum(random.random((frames, count + 1)) < _BLINKS_A_FRAME, axis=0) % 2
        film *= 1 - 0.7 * ndimage.gaussian_filter(is_off[:, spots] * 1.0 * (spots > 0), (0, 1, 1))
    return film


def film_of(data, case, frames=24, side=128):
    """The truth in photons, and their counts."""
    (name, motion, speed, photons), random = case, np.random.default_rng(0)
    if name == CELLS:
        halves = np.split(tifffile.imread(Path(data) / name).astype(float), 2)
        film = halves[motion == "late"][:frames, :side, :side]
    else:
        picture = np.asarray(Image.open(Path(data) / name).convert("F"), float)
        film = moved(picture, motion, speed, frames, side, random)
    truth = photons * film.clip(0) / np.quantile(film, 0.995)
    return truth, random.poisson(truth).astype(np.float32)


def snr(image, truth):
    return float(10 * np.log10(np.sum(truth**2) / np.sum((image - truth) ** 2)))


def best_gaussian(seen, truth):
    """The SNR of the filter in space and time whose two widths suit this truth best."""
    along_time = (
        ndimage.gaussian_filter1d(seen, n, 0) for n in (0.1, 0.5, 0.7, 1, 1.5, 2, 3, 5, 8)
    )
    return max(
        snr(ndimage.gaussian_filter(film, width, axes=(1, 2)), truth)
        for film in along_time
        for width in (0, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)
    )
