"""Cubes with a known answer: real textures as the shares of four smooth spectra."""

import numpy as np
from skimage import data

import napari_imlfista as iml

NOISE = 0.01


def mixture(bands=40, rows=56, columns=64):
    pictures = (data.camera()[60:, 150:], data.coins(), data.moon(), data.astronaut()[..., 0])
    shares = np.array([one[::3, ::2][:rows, :columns] for one in pictures]) / 255
    peaks = np.linspace(0, 1, bands)[:, None] - [0.1, 0.4, 0.65, 0.9]
    return np.tensordot(0.1 + 0.4 * np.exp(-((peaks / 0.2) ** 2)), shares, 1).astype(np.float32)


def noisy(cube, noise=NOISE):
    draws = np.random.default_rng(0).standard_normal(cube.shape)
    return (cube + np.reshape(noise, (-1, 1, 1)) * draws).astype(np.float32)


def with_defects(cube):
    """And the stripes. Every third band has them, band 4 a dead column, and band 7 impulses."""
    generator = np.random.default_rng(1)
    stripes = generator.normal(0, 0.05, (len(cube), 1, cube.shape[2])).astype(np.float32)
    stripes -= stripes.mean(axis=2, keepdims=True)
    stripes[np.arange(len(cube)) % 3 > 0] = 0
    cube = cube + stripes
    cube[4, :, 20] = 0
    cube[7, 3::9, 5::11] = 2
    return cube, stripes


def automatic(cube, **options):
    return iml.restore(cube, **{"channel_axis": 0, "regularizer": "auto"} | options)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))
