"""Simulated shakes of real photographs. Half of the scenes are for tuning, and half for figures."""

import io
from itertools import product

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal
from skimage import color, data

from napari_imlfista.operators.encoding import Encoding

SIDE, RIM, BORDER = 255, 24, 24
CAMERA = Encoding("srgb", 255)
# All but the third are blurred in their light, as in a camera.
SPOILS = ("noise", "loud noise", "unencoded", "JPEG", "clipped")


def grey(path):
    return np.asarray(Image.open(path).convert("L"), np.float32)


def scenes(folder, half):
    """Grey, from 0 to 1. A camera's own pictures are soft at full size, so they are reduced."""

    def own(name):
        picture = getattr(data, name)()
        picture = picture[0] if isinstance(picture, tuple) else picture
        return color.rgb2gray(picture) if picture.ndim == 3 else picture / 255

    def kodak(number):
        return grey(folder / f"photographs/kodim{number}.png") / 255

    def levin(number):
        return np.pad(grey(folder / f"shake/im{number}.png") / 255, RIM, "symmetric")

    if half == "tuning":
        return [kodak(3), kodak(23), levin(2), *map(own, ("camera", "coffee", "stereo_motorcycle"))]
    cat = np.pad(own("chelsea"), 2, "symmetric")
    return [kodak(15), kodak(20), levin(3), cat, *map(own, ("astronaut", "rocket", "coins"))]


def shake(draw, length):
    """A hand's path that spans so many pixels. It drifts and turns, so it loops and pauses."""
    velocity = ndimage.gaussian_filter1d(draw.normal(size=(2, 900)), draw.uniform(25, 90))[
        :, 200:700
    ]
    pace = np.exp(6 * ndimage.gaussian_filter1d(draw.normal(size=500), 30))
    path = np.cumsum(velocity * pace, axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * (length - 2) / np.ptp(path, axis=1).max()
    half = int(np.ceil(abs(path).max())) + 2
    down, across = (
        np.exp(-((np.arange(-half, half + 1)[:, None] - one) ** 2) / 0.5) for one in path
    )
    return down @ across.T / np.sum(down @ across.T)


def case(pictures, number):
    """(the sharp picture, the photograph, the kernel, what else spoils it), from 0 to 255."""
    draw, spoil = np.random.default_rng(number), SPOILS[number % len(SPOILS)]
    picture, kernel = pictures[number % len(pictures)], shake(draw, draw.uniform(9, 45))
    top, left = (draw.integers(RIM, n - SIDE - RIM + 1) for n in picture.shape)
    light = picture if spoil == "unencoded" else CAMERA.decode(255 * picture)
    if spoil == "clipped":
        light = light / np.quantile(light[top : top + SIDE, left : left + SIDE], 0.95)
    seen = signal.fftconvolve(np.pad(light, len(kernel) // 2, "symmetric"), kernel, "valid")
    parts = (one[top : top + SIDE, left : left + SIDE].clip(0, 1) for one in (light, seen))
    sharp, seen = (255 * one if spoil == "unencoded" else CAMERA.encode(one) for one in parts)
    seen = draw.normal(seen, 5 if spoil == "loud noise" else 2).round().clip(0, 255).astype("u1")
    if spoil == "JPEG":
        Image.fromarray(seen).save(file := io.BytesIO(), "jpeg", quality=85)
        seen = np.asarray(Image.open(file))
    return sharp, seen.astype(np.float32), kernel, spoil


def registered_psnr(sharp, image, border=BORDER):
    """At the best shift, to a quarter of a pixel, without a border."""
    truth = sharp[border:-border, border:-border]
    errors = signal.correlate(image**2, np.ones_like(truth, float), "valid")
    errors -= 2 * signal.correlate(image.astype(float), truth, "valid")
    whole = np.array(np.unravel_index(errors.argmin(), errors.shape))
    spectrum = fft.fft2(np.pad(image, border, "symmetric"))
    window = tuple(slice(border, border + n) for n in truth.shape)
    shifted = (
        fft.ifft2(ndimage.fourier_shift(spectrum, -whole - part)).real[window]
        for part in product(np.linspace(-0.5, 0.5, 5), repeat=2)
    )
    return max(10 * np.log10(255**2 / np.mean((one - truth) ** 2)) for one in shifted)
