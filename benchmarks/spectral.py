"""regularizer="auto" on cubes, beside baselines that are tuned against the truth.

    python benchmarks/spectral.py FOLDER [--only cubes defects large coarse]

FOLDER holds the files that spectral_cases.py names. It needs the peers extra.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial
from itertools import product

import common
import numpy as np
import spectral_cases as cases
from common import best_weight, header, row, timed

import napari_imlfista as iml
from napari_imlfista.auto.stated import as_plan
from napari_imlfista.estimation.weight.guide import build_penalty
from napari_imlfista.recipe.job import Job
from napari_imlfista.solver.minimise import minimise
from napari_imlfista.solver.problem import Problem
from napari_imlfista.solver.run import solve
from napari_imlfista.solver.state import Solution, State

BRIEF = iml.Solver(max_iterations=30)
MOST_COMPONENTS = 24
NAMED = ("tv", "hessian", "nltv", "nuclear-nltv", "wavelet")


def psnr(clean, image):
    return -10 * np.log10(np.mean((clean - image) ** 2, dtype=float))


def automatic(options):
    return timed(lambda: iml.restore(**options, regularizer="auto"))


def baselines(clean, options, noise):
    """The best picture of each baseline, over its rank and its weight."""
    import bm3d

    image, best = options["image"], partial(max, key=partial(psnr, clean))
    nuclear = {"regularizer": "nuclear-nltv", "data_range": 1, "solver": BRIEF}
    tried = {}

    def tuned(restore, guess):
        def quality(weight):
            tried[weight] = restore(weight)
            return psnr(clean, tried[weight])

        return tried[best_weight(quality, guess)[0]]

    def plain(weight, **changes):
        return iml.restore(**options | changes, **nuclear, weight=weight).image

    def after_pca(weight, rank):
        return best(cases.through_pca(image, rank, lambda x: plain(weight, image=x)))

    if options["missing"] is not None:
        ppca = partial(cases.probabilistic_pca, image, options["missing"])
        return {"PPCA": best(map(ppca, (3, 6, 10, 20))), "Nuclear NLTV": tuned(plain, noise / 2)}
    guess = noise if options["psf"] is None else noise / 10
    by_rank = (tuned(partial(after_pca, rank=rank), guess) for rank in (8, MOST_COMPONENTS))
    found = {"PCA, nuclear NLTV": best(by_rank)}
    if options["psf"] is None:
        each = partial(cases.through_pca, image, MOST_COMPONENTS)
        found["PCA, BM3D"] = best(each(lambda x: np.array([bm3d.bm3d(one, noise) for one in x])))
    return found


def cubes(folder):
    header("Cube", "Degradation", "Auto", "Angle", "Rank", "Time", "Best baseline", "Angle", "Gain")
    gains = {name: [] for name in cases.DEGRADATIONS}
    for cube, clean in cases.cubes(folder).items():

        def scores(image, clean=clean):
            return psnr(clean, image), f"{iml.spectral_angle(clean, image, channel_axis=0):.2f}°"

        for name, degradation in cases.DEGRADATIONS.items():
            options = cases.degraded(clean, *degradation)
            result, seconds = automatic(options)
            others = baselines(clean, options, degradation[2])
            (theirs, their_angle), rival = max((scores(x), key) for key, x in others.items())
            ours, angle = scores(result.image)
            gains[name].append(ours - theirs)
            own = (f"{ours:.2f}", angle, result.recipe.subspace.rank, f"{seconds:.0f} s")
            row(cube, name, *own, f"{theirs:.2f}, {rival}", their_angle, f"{ours - theirs:+.2f}")
    header("Gain in dB", *gains, "All")
    for name, summary in (("Mean", np.mean), ("Least", np.min)):
        row(name, *(f"{summary(one):+.2f}" for one in (*gains.values(), list(gains.values()))))


def defects(folder):
    header("PSNR lost to stripes and dead lines", *cases.DEGRADATIONS)
    for cube, clean in cases.cubes(folder).items():
        losses = []
        for degradation in cases.DEGRADATIONS.values():
            options = cases.degraded(clean, *degradation)
            images = (options["image"], cases.with_defects(options["image"]))
            pair = [psnr(clean, automatic(options | {"image": one})[0].image) for one in images]
            losses.append(f"{pair[0] - pair[1]:.2f}")
        row(cube, *losses)


def large(folder):
    clean = common.middle(cases.cubes(folder)["Pines 200"], 512)
    header("512 x 512 x 200", "Auto", "Time", "Peak copies", "Nuclear NLTV", "Its time over auto's")
    for name in ("Noise 0.05", "50% missing"):
        options = cases.degraded(clean, *cases.DEGRADATIONS[name])
        tracemalloc.start()
        result, ours = automatic(options)
        copies = tracemalloc.get_traced_memory()[1] / clean.nbytes
        tracemalloc.stop()
        rival, theirs = timed(partial(iml.restore, **options, regularizer="nuclear-nltv"))
        own = (f"{psnr(clean, result.image):.2f}", f"{ours:.1f} s", f"{copies:.1f}")
        row(name, *own, f"{psnr(clean, rival.image):.2f}", f"{theirs / ours:.1f}x")


def coarse(folder):
    """The subspace as the coarse level of nuclear NLTV on all the bands: it gives the start."""
    header(
        "Seconds to 1e-3", "Usual levels", "From the subspace", "PSNR at start", "PSNR at the end"
    )
    for cube, name in product(("Pavia", "Pines 31"), cases.DEGRADATIONS):
        clean = cases.cubes(folder)[cube]
        options = cases.degraded(clean, *cases.DEGRADATIONS[name]) | {"data_range": 1}
        recipe = iml.restore(**options, regularizer="nuclear-nltv", solver=BRIEF).recipe
        job = Job.of(**options, weight=0)
        fit = as_plan(job).scene(job.observed).data_term(np.ones(len(clean)))
        problem = Problem.of(fit, build_penalty(recipe.regularizer, fit), recipe.weight)
        small = automatic(options)[0].recipe.options() | options | {"solver": BRIEF}
        start, lead = timed(partial(iml.restore, **small))
        runs = []
        for spent, steps in (
            (0, solve(problem, iml.Solver())),
            (lead, minimise(State(problem, iml.Solver(), Solution(start.image.copy())))),
        ):
            begun, rows = time.perf_counter() - spent, []
            for step in steps:
                rows += [(time.perf_counter() - begun, step.objective)] * (step.level == 0)
            runs.append(np.array(rows))
        goal = 1.001 * max(one[:, 1].min() for one in runs)
        times = (f"{one[one[:, 1] <= goal][0, 0]:.2f}" for one in runs)
        row(f"{cube}, {name}", *times, *(f"{psnr(clean, x.image):.1f}" for x in (start, step)))


def main():
    parts = {part.__name__: part for part in (cubes, defects, large, coarse)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    # Compiling or loading the kernels is no part of any time below.
    for bands in (3, 16):
        automatic(
            cases.degraded(np.ones((bands, 48, 48), np.float32).cumsum(1) / 48, None, 0, 0.05)
        )
    for name in arguments.only:
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
