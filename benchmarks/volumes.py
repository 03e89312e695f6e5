"""Volumes under photon noise, against Richardson-Lucy with unknown edges stopped at its best.

    python benchmarks/volumes.py FOLDER [quality] [larger] [weights] [cycles] [memory]

FOLDER holds pollen.tif, chromosomes.tif and bars_actual.tif. The weight's rule was fitted on other
crops and seeds of the first two, and on other phantoms.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from common import best_weight, header, machine, row
from scipy import fft, ndimage, signal

import napari_imlfista as iml
from napari_imlfista.operators.volume_blur import with_margins
from napari_imlfista.samples.cell import draw_cell

SPACING = (0.2, 0.08, 0.08)
PSF = iml.microscope_psf(spacing=SPACING, na=1.4, wavelength=520, size=31).astype(np.float32)
OPTIONS = {"psf": PSF, "spacing": SPACING, "regularizer": "auto"}
MOST_ITERATIONS = 3000
PEAKS = (30, 500, 5000)


def truths(folder):
    """Each scene, with the corner of the part that is seen."""
    pollen = tifffile.imread(folder / "pollen.tif").reshape(32, 128, 2, 128, 2).mean((2, 4))
    chromosomes = tifffile.imread(folder / "chromosomes.tif").astype(float)
    generator, spots = np.random.default_rng(7), np.zeros((48, 100, 100))
    spots[tuple(generator.integers(0, spots.shape, (250, 3)).T)] = generator.uniform(0.2, 1, 250)
    return {
        "Pollen": (pollen, (0, 8, 56)),
        "Chromosomes": (np.maximum(ndimage.gaussian_filter(chromosomes, 1) - 115, 0), (4, 70, 30)),
        "Cell, filaments": (draw_cell((40, 110, 110), SPACING, 3), (4, 14, 36)),
        "Spots": (ndimage.gaussian_filter(spots, (0.6, 1.1, 1.1)) + 2e-4, (8, 18, 18)),
        "Bars": (tifffile.imread(folder / "bars_actual.tif").astype(float), (0, 0, 0)),
    }


def observed(scene, corner, peak, shape=(32, 64, 64)):
    frame = tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=True))
    light = np.maximum(signal.fftconvolve(scene, PSF, "same")[frame], 0)
    scale = peak / light.max()
    counts = np.random.default_rng(1).poisson(scale * light)
    return (scale * scene[frame]).astype(np.float32), counts.astype(np.float32)


def richardson_lucy(truth, counts):
    """(best PSNR, iterations, seconds). The unknowns go on for half the PSF around the stack."""
    start = time.perf_counter()
    grid = [fft.next_fast_len(n + 30, real=True) for n in counts.shape]
    frame = tuple(slice(15, 15 + n) for n in counts.shape)
    kernel, ratio = np.zeros((2, *grid), np.float32)
    kernel[:31, :31, :31], ratio[frame] = PSF, 1
    forth = fft.rfftn(np.roll(kernel, -15, (0, 1, 2)), workers=-1)
    back = forth.conj()

    def filtered(x, spectrum):
        return fft.irfftn(fft.rfftn(x, workers=-1) * spectrum, grid, workers=-1)

    seen = filtered(ratio, back)
    gains = np.where(seen > 1e-3, 1 / np.maximum(seen, 1e-3), 0).astype(np.float32)
    x, best, spent = np.full(grid, counts.mean(), np.float32), (0, 0, 0), 0
    for iteration in range(1, MOST_ITERATIONS + 1):
        ratio[frame] = counts / np.maximum(filtered(x, forth)[frame], 1e-6)
        x *= filtered(ratio, back) * gains
        np.maximum(x, 1e-12, out=x)  # Subnormal numbers would slow it down.
        spent += time.perf_counter() - start
        best = max(best, (iml.psnr(truth, x[frame]), iteration, spent))
        if iteration > 1.2 * best[1] + 10:
            break
        start = time.perf_counter()
    return best


def ours(truth, counts, goal, **changes):
    """The result, and the seconds to the first fine iterate that is as good as ``goal``."""
    steps, reached = iml.iterate(counts, **OPTIONS | changes), np.inf
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value, reached
        if step.level == 0 and reached == np.inf and iml.psnr(truth, step.image) >= goal:
            reached = step.seconds


def quality(folder):
    compare(truths(folder), PEAKS, (32, 64, 64))


def larger(folder):
    """Here the fixed costs of a run count for less."""
    pollen = tifffile.imread(folder / "pollen.tif").astype(float)
    cell = draw_cell((40, 220, 220), SPACING, 4)
    scenes = {"Pollen, not binned": (pollen, (0, 32, 32)), "Cell, filaments": (cell, (4, 14, 14))}
    compare(scenes, (30, 500), (32, 192, 192))


def compare(scenes, peaks, shape):
    header(
        "Volume",
        "Photons",
        "Input",
        "RL (iterations)",
        "Ours",
        "Gain",
        "Sooner",
        "One level",
        "Whole run",
    )
    gains, ratios = [], []
    for name, scene in scenes.items():
        for peak in peaks:
            truth, counts = observed(*scene, peak, shape)
            iml.restore(counts, **OPTIONS, solver=iml.Solver(max_iterations=1))
            goal, iterations, seconds = richardson_lucy(truth, counts)
            result, reached = ours(truth, counts, goal)
            flat = ours(truth, counts, goal, solver=iml.Solver(levels=1, max_iterations=80))[1]
            gains.append((score := iml.psnr(truth, result.image)) - goal)
            ratios.append(seconds / reached)
            sooner = (
                f"{seconds / one:.1f}" if one < np.inf else "never" for one in (reached, flat)
            )
            figures = (
                f"{iml.psnr(truth, counts):.1f}",
                f"{goal:.2f} ({iterations})",
                f"{score:.2f}",
            )
            row(
                name,
                peak,
                *figures,
                f"{gains[-1]:+.2f}",
                *sooner,
                f"{result.history.seconds[-1]:.1f} s",
            )
    print(f"\nGain: mean {np.mean(gains):+.2f} dB, least {min(gains):+.2f} dB.")
    print(f"Sooner: median {np.median(ratios):.1f} times.")


def weight_loss(truth, counts):
    automatic = iml.restore(counts, **OPTIONS)
    options = automatic.recipe.options()
    weight, best = best_weight(
        lambda one: iml.psnr(truth, iml.restore(counts, **options | {"weight": one}).image),
        automatic.weight,
    )
    return f"{best - iml.psnr(truth, automatic.image):.2f} ({automatic.weight / weight:.2g}x)"


def cycle_gain(truth, counts):
    """TV with three V-cycles: the time over that with none, and the dB gained."""
    options = OPTIONS | {"regularizer": "tv", "noise_model": "poisson"}
    warm = iml.restore(counts, **options, solver=iml.Solver(cycles=1, max_iterations=1))
    none, three = (
        iml.restore(counts, **warm.recipe.options() | {"solver": iml.Solver(cycles=count)})
        for count in (0, 3)
    )
    gain = iml.psnr(truth, three.image) - iml.psnr(truth, none.image)
    return f"{three.history.seconds[-1] / none.history.seconds[-1]:.2f}x, {gain:+.2f}"


def tabulate(folder, title, cell):
    header(title, *(f"{peak} photons" for peak in PEAKS))
    for name, scene in truths(folder).items():
        row(name, *(cell(*observed(*scene, peak)) for peak in PEAKS))


def weights(folder):
    tabulate(folder, "Loss in dB (its weight over the best)", weight_loss)


def cycles(folder):
    tabulate(folder, "With V-cycles: time, dB gained", cycle_gain)


def traced(function):
    """The peak of the memory that NumPy allocates."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory(folder):
    counts = observed(*truths(folder)["Pollen"], 500)[1].astype(np.uint16)
    volume, brief = np.tile(counts, (3, 5, 5)), iml.Solver(max_iterations=5)
    copy = 4 * np.prod(with_margins(volume.shape, PSF.shape)[0])
    header(f"Whole, {volume.shape}", "Copies of the padded volume")
    for name, model in (
        ("auto", None),
        ("tv", "poisson"),
        ("hessian", "poisson"),
        ("hessian", None),
    ):
        options = OPTIONS | {"regularizer": name, "noise_model": model, "solver": brief}
        iml.restore(counts, **options)
        row(
            f"{name}, {model or 'default'} noise",
            f"{traced(lambda o=options: iml.restore(volume, **o)) / copy:.1f}",
        )
    header("In tiles of 64", "Peak (MB)")
    for repeats in ((2, 3, 3), (2, 9, 10)):
        lazy = da.tile(da.from_array(counts), repeats)
        with tempfile.TemporaryDirectory() as store:
            options = OPTIONS | {"tile": 64, "solver": iml.Solver(max_iterations=3, levels=1)}
            peak = traced(
                lambda v=lazy, o=options, s=store: iml.restore_tiled(v, f"{s}/a.zarr", **o)
            )
        row(lazy.shape, f"{peak / 1e6:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for part in (quality, larger, weights, cycles, memory):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
