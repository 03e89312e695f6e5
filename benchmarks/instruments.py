"""Cubes as instruments make them, under "auto" with nothing tuned.

    python benchmarks/instruments.py FOLDER [defects] [photons] [bands] [widening]

FOLDER holds the files that spectral_cases.py names.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import photon_cases
import spectral_cases
from common import header, machine, row
from scipy import ndimage

import napari_imlfista as iml


def restored(cube, **options):
    return iml.restore(cube.astype("f4"), channel_axis=0, regularizer="auto", **options).image


def psnr(truth, image):
    return float(10 * np.log10(truth.max() ** 2 / np.nanmean((image - truth) ** 2)))


def spoiled(clean):
    """Noise of 0.02; and on every line of every band, an offset of 0.04 or a gain of as much."""
    draw, (bands, height, width) = np.random.default_rng(5), clean.shape
    noisy, (rows, columns) = clean + draw.normal(0, 0.02, clean.shape), np.indices(clean.shape[1:])
    stripes, slanted = draw.normal(0, 0.04, (bands, 400)), columns + 0.2126 * rows
    turned, spiked = (0.82 * columns + 0.57 * rows) / 1.1, noisy.copy()
    for _ in range(height * width // 100):
        along = (np.arange(bands) - draw.integers(bands)) / draw.uniform(0.3, min(2, bands / 30))
        spiked[:, draw.integers(height), draw.integers(width)] += draw.uniform(0.3, 10) * np.exp(
            -(along**2)
        )
    oblique, share = noisy + stripes[:, np.rint(slanted).astype(int)], turned % 1
    before, after = (stripes[:, turned.astype(int) + n] for n in (0, 1))
    gaps = np.sin((rows + 0.15 * columns) / 3 + np.arange(bands)[:, None, None]) > 0.7
    return {
        "Noise alone": noisy,
        "Spikes in 1% of the pixels": spiked,
        "A ripple of 0.03": noisy + 0.03 * np.sin(0.7 * rows + 1.1 * columns),
        "Scan-line gaps, by band": np.where(gaps, np.nan, noisy),
        "Upright stripes": noisy + stripes[:, columns],
        "At 12°": oblique,
        "At 12°, in a swath": np.where(abs(slanted / width - 0.62) > 0.33, np.nan, oblique),
        "At 35°": noisy + before,
        "At 35°, interpolated": noisy + before + share * (after - before),
        "Gains of the same power": noisy * (1 + stripes[:, columns] / np.mean(clean**2) ** 0.5),
        "Gains of 16%": noisy * (1 + 4 * stripes[:, columns]),
    }


def defects(cubes):
    header("PSNR", *cubes)
    cases = {name: spoiled(clean) for name, clean in cubes.items()}
    for case in next(iter(cases.values())):
        pairs = ((cubes[name], own[case]) for name, own in cases.items())
        # A ripple that is alike in all bands could be the scene, and goes only when asked.
        run = partial(restored, defects=True) if "ripple" in case else restored
        inside = ((x, np.where(np.isnan(z).all(axis=0), np.nan, run(z))) for x, z in pairs)
        row(case, *(f"{psnr(*pair):.1f}" for pair in inside))


def photons(cubes):
    scenes = {
        "Phases, 256 bands": photon_cases.phases(256, 64, 3),
        "Phases, 1024": photon_cases.phases(1024, 48, 4),
    }
    scenes |= {name: cubes[name].clip(0) for name in ("Pavia", "Corn", "Pines 31")}
    header("Over scaled PCA (and a Gaussian filter)", *scenes)
    for counts in (2, 20, 200, 2000):
        cells = []
        for scene in scenes.values():
            light = scene * counts / scene.sum(axis=0).mean()
            seen = np.random.default_rng(0).poisson(light)
            ours, rivals = (
                psnr(light, restored(seen)),
                (photon_cases.scaled_pca, photon_cases.gaussian_filters),
            )
            gains = (ours - max(psnr(light, one) for one in rival(seen)) for rival in rivals)
            cells.append("{:+.1f} ({:+.1f})".format(*gains))
        row(f"{counts} counts a spectrum", *cells)


def bands(_):
    header("32 x 32 pixels", "Time for each band, over that at 256")
    draw, times = np.random.default_rng(0), []
    for count in (256, 256, 1024, 4096):
        maps = ndimage.gaussian_filter(draw.random((3, 32, 32)), (0, 2, 2))
        cube = np.tensordot(ndimage.gaussian_filter1d(draw.random((3, count)), 2).T, maps, 1)
        start = time.perf_counter()
        restored(cube + draw.normal(0, 0.02, cube.shape))
        times.append((time.perf_counter() - start) / count)
        if count > 256:
            row(f"{count} bands", f"{times[-1] / times[1]:.2f}")


def widening(cubes):
    header("Sigma from 0.7 to 1.6", "Over the middle PSF, dB", "Time over that one's")
    for name in ("Pavia", "MUUFL"):
        clean, runs = cubes[name], []
        psfs = [iml.gaussian_psf(9, sigma) for sigma in np.linspace(0.7, 1.6, len(clean))]
        seen = iml.degrade(clean, psf=psfs, noise=0.01, seed=0, channel_axis=0).image
        for psf in ("gaussian:9,0.7,1.6", "gaussian:9,1.15"):
            start = time.perf_counter()
            runs.append((psnr(clean, restored(seen, psf=psf)), time.perf_counter() - start))
        row(name, f"{runs[0][0] - runs[1][0]:+.1f}", f"{runs[0][1] / runs[1][1]:.1f}")


if __name__ == "__main__":
    parts = {one.__name__: one for one in (defects, photons, bands, widening)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in arguments.parts:
        parts[name](spectral_cases.cubes(arguments.folder))
