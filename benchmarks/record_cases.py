"""The cases of `record.py`: each is a truth, what was seen of it, and `restore`'s options."""

import numpy as np
import tifffile
from common import load
from scipy import ndimage, signal

import napari_imlfista as iml
from napari_imlfista.samples.cell import draw_cell

AUTO = {"regularizer": "auto"}
BLUR, SHAKE = iml.gaussian_psf(13, 2.0), iml.motion_psf(15, 30)
SPACING = (0.2, 0.1, 0.1)


def degraded(truth, options, **how):
    axis = options.get("channel_axis", "auto")
    seen = iml.degrade(truth, seed=0, channel_axis=axis, **how)
    return truth, seen.image, {"psf": how.get("psf"), "missing": seen.missing} | options


def counted(truth, peak, options, psf=None):
    truth = truth * (peak / truth.max())
    light = iml.degrade(truth, psf=psf, channel_axis=options.get("channel_axis", "auto")).image
    counts = np.random.default_rng(0).poisson(light.clip(0)).astype(np.float32)
    return truth, counts, {"psf": psf} | options


def starry_sky(side):
    random, sky = np.random.default_rng(0), np.zeros((side, side), np.float32)
    sky[*random.integers(side, size=(2, 120))] = random.lognormal(0, 1, 120)
    return ndimage.gaussian_filter(sky, 1.2)


def pictures(data):
    colour = np.moveaxis(load(data / "photographs/kodim23.png", 256), 0, -1)
    grey = load(data / "photographs/kodim15.png", 256).mean(axis=0)
    large = np.moveaxis(load(data / "images/pillars.jpg", 512), 0, -1)
    stars = starry_sky(256)
    cells = tifffile.imread(data / "microscopy/fish_mean.tif")[128:384, 128:384].astype(np.float32)
    field = iml.PsfField([[iml.gaussian_psf(11, s) for s in row] for row in ((1, 2), (1.5, 2.5))])
    paper = {"weight": 1e-3, "solver": iml.Solver.paper(max_iterations=20)}
    yield "colour, noise, auto", degraded(colour, AUTO, noise=0.05)
    yield "grey, noise, auto", degraded(grey, AUTO, noise=0.08)
    yield "colour, blur, auto", degraded(colour, AUTO, psf=BLUR, noise=0.01)
    yield "grey, shake, auto", degraded(grey, AUTO, psf=SHAKE, noise=0.01)
    yield "colour, half missing, auto", degraded(colour, AUTO, missing=0.5, noise=0.01)
    yield "colour, 90% missing, auto", degraded(colour, AUTO, missing=0.9, noise=0.01)
    yield "large, blur, tv", degraded(large, {"regularizer": "tv"}, psf=BLUR, noise=0.01)
    yield "large, blur, the paper's", degraded(large, paper, psf=BLUR, noise=0.01)
    yield "large, 90% missing, weight", degraded(large, {"weight": 5e-3}, missing=0.9, noise=0.01)
    for name in ("hessian", "nltv", "nuclear-nltv", "wavelet"):
        yield f"colour, blur, {name}", degraded(colour, {"regularizer": name}, psf=BLUR, noise=0.02)
    yield "grey, field, tv", degraded(grey, {"regularizer": "tv"}, psf=field, noise=0.01)
    yield "grey, noise, polish", degraded(grey, {"regularizer": "tv", "polish": "auto"}, noise=0.05)
    yield "stars, blur, auto", degraded(stars, AUTO, psf=BLUR, noise=0.002)
    yield "stars, noise, auto", degraded(stars, AUTO, noise=0.005)
    yield "cells, photons, auto", counted(cells, 60, AUTO)
    yield "cells, photons, blur, auto", counted(cells, 300, AUTO, BLUR)
    yield "stars, photons, blur, auto", counted(stars, 500, AUTO, BLUR)
    yield (
        "cells, photons, richardson-lucy",
        counted(cells, 300, {"solver": iml.Solver.richardson_lucy(20)}, BLUR),
    )
    yield (
        "film, noise, tv",
        degraded(np.stack([grey, grey.T, grey[::-1]]), {"regularizer": "tv"}, noise=0.05),
    )
    truth, seen, options = degraded(grey, {"regularizer": "tv"}, psf=BLUR, noise=0.01)
    yield "grey, estimated blur, tv", (truth, seen, options | {"psf": "estimate:gaussian"})
    flawed, random = np.minimum(seen, 0.8), np.random.default_rng(1)
    flawed[random.random(seen.shape) < 1e-3] = 0
    flawed[40:56, 90:106] = -9999
    yield "grey, fill, cold pixels, clipped, tv", (truth, flawed, options)
    truth, seen, options = degraded(grey, AUTO, noise=0.02)
    salted = np.where(random.random(seen.shape) < 0.05, random.integers(2, size=seen.shape), seen)
    yield "grey, impulses, auto", (truth, salted.astype(np.float32), options)
    grain = ndimage.gaussian_filter(random.normal(0, 0.15, seen.shape), 1).astype(np.float32)
    yield "grey, coarse grain, auto", (truth, truth + grain, options)
    for name in ("Canon5D2_5_160_6400_desk_7", "Sony_4-5_125_3200_plant_10"):
        pair = (load(data / f"camera/{name}_{kind}.jpg", 256) for kind in ("mean", "real"))
        yield f"camera {name.partition('_')[0]}, auto", (*pair, AUTO | {"channel_axis": 0})


def cubes(data):
    auto, tv = AUTO | {"channel_axis": -1}, {"regularizer": "tv", "channel_axis": -1}
    pines = np.asarray(iml.read(data / "envi/pines31.hdr").data, np.float32)
    pavia = np.asarray(iml.read(data / "matlab/pavia.mat").data, np.float32)
    yield "pines, noise, auto", degraded(pines, auto, noise=0.03)
    yield "pines, blur, auto", degraded(pines, auto, psf=iml.gaussian_psf(7, 1.2), noise=0.01)
    yield "pines, half missing, auto", degraded(pines, auto, missing=0.5, noise=0.01)
    yield "pines, noise, tv", degraded(pines, tv, noise=0.03)
    yield "pavia, photons, auto", counted(pavia.clip(0), 20, auto)
    truth, seen, options = degraded(pavia, auto, noise=0.02)
    stripes = np.random.default_rng(2).normal(0, 0.03 * pavia.max(), pavia.shape[1:])
    yield "pavia, stripes, auto", (truth, seen + stripes.astype(np.float32), options)


def volumes(data):
    psf = iml.microscope_psf(spacing=SPACING, na=1.3, wavelength=520, size=(15, 25, 25))
    cell, frame = draw_cell((32, 104, 104), SPACING), np.s_[4:-4, 12:-12, 12:-12]
    light, random = signal.fftconvolve(cell, psf, "same")[frame].clip(0), np.random.default_rng(0)
    truth, light = (one * (200 / light.max()) for one in (cell[frame], light))
    counts, options = random.poisson(light).astype(np.float32), {"spacing": SPACING, "psf": psf}
    even = (light + random.normal(0, 5, light.shape)).astype(np.float32)
    yield "cell, photons, blur, auto", (truth, counts, options | AUTO)
    yield "cell, photons, blur, tv", (truth, counts, options | {"regularizer": "tv"})
    yield "cell, noise, blur, auto", (truth, even, options | AUTO)
    yield "cell, photons, auto", (light, counts, {"spacing": SPACING} | AUTO)
    yield "cell, noise, auto", (light, even, {"spacing": SPACING} | AUTO)
    both = [np.stack([one, 0.3 * one[:, ::-1]]) for one in (truth, counts)]
    yield "two channels, photons, blur, auto", (*both, options | AUTO | {"channel_axis": 0})


def cases(data):
    """By name. ``data`` is the folder of real files."""
    return dict([*pictures(data), *cubes(data), *volumes(data)])
