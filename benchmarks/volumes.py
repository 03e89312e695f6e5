"""Volumes under "auto", against Richardson-Lucy with unknown edges stopped at its best.

    python benchmarks/volumes.py FOLDER [quality] [weights] [speed] [levels] [real] [--tuned-on]

FOLDER holds the stacks that `flawed_stacks.py` names. The scenes are those that nothing was tuned
on, or with --tuned-on the others.
"""

import argparse
import itertools
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import tifffile
from common import best_weight, header, machine, row
from flawed_stacks import CONDITIONS, HELD_OUT, TUNED_ON, score, simulate
from scipy import fft

import napari_imlfista as iml
from napari_imlfista.operators.volume_blur import with_margins

MOST_ITERATIONS, TIMED_ITERATIONS = 1000, 20
# The optics of the last two are not recorded. Theirs are a guess from the beads' shape.
REAL = {
    "dapi.tif": {"psf": "widefield:1.45,461,1.512", "spacing": (0.3, 0.13, 0.13)},
    "beads.tif": {"psf": "confocal:1.4,520", "spacing": (0.125, 0.022, 0.022)},
    "grid.tif": {"psf": "confocal:1.4,520", "spacing": (0.125, 0.022, 0.022)},
}


def richardson_lucy(counts, psf):
    """Its iterates, in float32 on threaded FFTs, with the padding that we use."""
    grid, window = with_margins(counts.shape, psf.shape)
    kernel, ratio = np.zeros((2, *grid), np.float32)
    places = ((np.arange(k) - k // 2) % n for k, n in zip(psf.shape, grid, strict=True))
    np.add.at(kernel, np.ix_(*places), psf)
    ratio[window], forth = 1, fft.rfftn(kernel, workers=-1)
    back = forth.conj()

    def filtered(x, spectrum):
        return fft.irfftn(fft.rfftn(x, workers=-1) * spectrum, grid, workers=-1)

    seen = filtered(ratio, back)
    gains = np.where(seen > 1e-3, 1 / np.maximum(seen, 1e-3), 0).astype(np.float32)
    x = np.full(grid, counts.mean(), np.float32)
    while True:
        ratio[window] = counts / np.maximum(filtered(x, forth)[window], 1e-6)
        x *= filtered(ratio, back) * gains
        np.maximum(x, 1e-12, out=x)  # Subnormal numbers would slow it down.
        yield x[window]


def at_its_best(truth, iterates):
    best = (-np.inf, 0)
    for iteration, x in enumerate(itertools.islice(iterates, MOST_ITERATIONS), 1):
        best = max(best, (score(truth, x), iteration))
        if iteration > 1.3 * best[1] + 15:
            break
    return best[0]


def timed(counts, **options):
    """The result, and its time over that of 100 iterations of Richardson-Lucy."""
    start = time.perf_counter()
    result = iml.restore(counts, regularizer="auto", **options)
    seconds = time.perf_counter() - start
    iterates = richardson_lucy(counts.astype(np.float32), psf_of(result))
    next(iterates)
    start = time.perf_counter()
    for _ in itertools.islice(iterates, TIMED_ITERATIONS):
        pass
    return result, seconds * TIMED_ITERATIONS / (100 * (time.perf_counter() - start))


def psf_of(result):
    return result.recipe.psf.kernels(result.recipe.spacing)[0][0]


def tabulate(folder, scenes, cell, conditions=CONDITIONS):
    """``cell`` gives a figure and its text."""
    header("Condition", *scenes)
    figures = []
    for name in conditions:
        condition = CONDITIONS[name]
        cells = [cell(*simulate(folder, scene, condition), condition) for scene in scenes]
        figures += [figure for figure, _ in cells]
        row(name, *(text for _, text in cells))
    print(f"\nMean {np.mean(figures):.2f}, from {min(figures):.2f} to {max(figures):.2f}.")


def quality(folder, scenes):
    """The gain in dB."""

    def cell(truth, counts, spacing, condition):
        result = iml.restore(counts, psf=condition.psf, spacing=spacing, regularizer="auto")
        light = np.maximum(counts - np.float32(condition.camera[1]), 0)
        gain = score(truth, result.image) - at_its_best(
            truth, richardson_lucy(light, psf_of(result))
        )
        return gain, f"{gain:+.1f}"

    tabulate(folder, scenes, cell)


def weights(folder, scenes):
    """The loss in dB against the best weight."""

    def cell(truth, counts, spacing, condition):
        automatic = iml.restore(counts, psf=condition.psf, spacing=spacing, regularizer="auto")
        options = automatic.recipe.options()
        _, best = best_weight(
            lambda one: score(truth, iml.restore(counts, **options | {"weight": one}).image),
            automatic.weight,
        )
        loss = best - score(truth, automatic.image)
        return loss, f"{loss:.2f}"

    tabulate(folder, scenes, cell)


def speed(folder, scenes):
    """The time, over that of 100 iterations of Richardson-Lucy. It does not depend on the scene."""

    def cell(_, counts, spacing, condition):
        share = np.median([timed(counts, psf=condition.psf, spacing=spacing)[1] for _ in range(3)])
        return share, f"{share:.2f}"

    tabulate(folder, scenes[:1], cell)


def levels(folder, scenes):
    """The time to the default's last objective, over the default's: one level, then V-cycles."""

    def cell(truth, counts, spacing, condition):
        recipe = iml.restore(
            counts, psf=condition.psf, spacing=spacing, regularizer="auto"
        ).recipe.options()
        ours, ratios = iml.restore(counts, **recipe).history[-1], []
        for solver in ({"levels": 1}, {"cycles": 3}):
            rival = recipe | {"solver": iml.Solver(tolerance=0, **solver)}
            fine = (step for step in iml.iterate(counts, **rival) if not step.level)
            reached = next((one.seconds for one in fine if one.objective <= ours.objective), np.inf)
            ratios.append(reached / ours.seconds)
        return ratios[0], "{:.1f}x, {:.1f}x".format(*ratios)

    tabulate(folder, scenes, cell, ("10 photons", "500 photons", "Four times, with haze"))


def real(folder, _):
    header("Stack", "Time", "Light", "Moved by 1e-6", "Tiles: SNR, PSNR", "Peak copies")
    for name, options in REAL.items():
        counts = tifffile.imread(folder / name)
        result, share = timed(counts, **options)
        image, recipe = result.image, result.recipe.options()
        nudged = counts * np.random.default_rng(0).normal(1, 1e-6, counts.shape)
        tracemalloc.start()
        moved = iml.restore(nudged.astype(np.float32), regularizer="auto", **options).image
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        with tempfile.TemporaryDirectory() as store:
            tiled = iml.restore_tiled(counts, f"{store}/tiles.zarr", tile=80, **recipe)
            tiled = np.asarray(tiled.image)
        row(
            name,
            f"{share:.2f}",
            f"{image.sum(dtype=float) / counts.sum():.3f}",
            f"{abs(moved - image).max() / image.max():.0e}",
            f"{iml.snr(image, tiled):.1f}, {iml.psnr(image, tiled):.1f}",
            f"{peak / 4 / np.prod(with_margins(counts.shape, psf_of(result).shape)[0]):.1f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, weights, speed, levels, real)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--tuned-on", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    _, counts, spacing = simulate(arguments.folder, "Spots", CONDITIONS["500 photons"])
    timed(counts, psf=CONDITIONS["500 photons"].psf, spacing=spacing)  # Loads the kernels.
    for name in arguments.parts:
        parts[name](arguments.folder, TUNED_ON if arguments.tuned_on else HELD_OUT)
