"""Small films whose truth is known."""

import numpy as np
from scipy import ndimage
from skimage import data


def drifting(frames=12, side=56, speed=0.3, photons=20, seed=0):
    """The truth, and its photon counts."""
    picture = ndimage.gaussian_filter(data.camera()[60:260, 150:350] / 255.0, 0.7)
    places = np.indices((side, side)) + 40.0
    film = [ndimage.map_coordinates(picture, places + speed * at, order=1) for at in range(frames)]
    truth = photons * (0.05 + np.array(film))
    return truth, counted(truth, seed)


def counted(truth, seed=0):
    return np.random.default_rng(seed).poisson(truth).astype(np.float32)
