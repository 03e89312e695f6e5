"""Zoom, Bayer and a person's own operator, each beside its baseline.

    python benchmarks/operators.py DATA [zoom] [bayer] [own] [--against CHECKOUT]

It needs the extra "peers". A zoom's baseline is a lattice of known pixels under "auto", in this
checkout or in another.
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import header, load, machine, row, seconds
from skimage import data, transform

import napari_imlfista as iml

SIDE, NOISE = 300, 0.04


def pictures(folder):
    named = {
        name: load(folder / f"photographs/{name}.png", SIDE) for name in ("kodim15", "kodim23")
    }
    named = {name: np.moveaxis(picture, 0, -1) for name, picture in named.items()}
    for name in ("coffee", "chelsea", "rocket", "immunohistochemistry"):
        named[name] = getattr(data, name)()[:SIDE, 100 : 100 + SIDE] / np.float32(255)
    return named


def decibels(clean, image):
    return -10 * np.log10(np.mean((clean - np.clip(image, 0, 1)) ** 2, dtype=float))


def timed(function):
    return function(), seconds(function, 1)


def on_a_lattice(seen):
    """The result and its time. Each known pixel is the middle of its square."""
    lattice, missing = np.kron(seen, np.ones((3, 3, 1), "f4")), np.ones((SIDE, SIDE), bool)
    missing[1::3, 1::3] = False
    options = {"missing": missing, "psf": np.ones((3, 3)), "regularizer": "auto"}
    return timed(lambda: iml.restore(lattice, **options).image)


def in_checkout(checkout, images):
    if checkout is None:
        return list(map(on_a_lattice, images))
    code = "import sys, pickle, operators as o; i, w = sys.stdin.buffer, sys.stdout.buffer; "
    code += "pickle.dump(list(map(o.on_a_lattice, pickle.load(i))), w)"
    path = os.pathsep.join([str(checkout / "src"), str(Path(__file__).parent)])
    options = {"env": os.environ | {"PYTHONPATH": path}, "capture_output": True, "check": True}
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(images), **options)
    return pickle.loads(done.stdout)


def zoom(arguments):
    header("Zoom by 3", "dB", "Over cubic", "Over the lattice", "Time over the lattice's")
    named, table = pictures(arguments.data), []
    images = [iml.degrade(clean, operator=iml.Zoom(3)).image for clean in named.values()]
    detours = in_checkout(arguments.against, images)
    for (name, clean), seen, (detour, theirs) in zip(named.items(), images, detours, strict=True):
        result, ours = timed(partial(iml.restore, seen, operator=iml.Zoom(3)))
        own, cubic = decibels(clean, result.image), transform.resize(seen, clean.shape, order=3)
        gains = [own - decibels(clean, other) for other in (cubic, detour)]
        table.append([own, *gains, ours / theirs])
        row(name, *(f"{one:.2f}" for one in table[-1]))
    row("Mean", *(f"{one:.2f}" for one in np.mean(table, axis=0)))
    print("Targets: 0.6 dB over the lattice, in 0.2 of its time.\n")


def bayer(arguments):
    from bm3d import bm3d_rgb
    from colour_demosaicing import demosaicing_CFA_Bayer_Menon2007 as menon

    def baseline(seen, noise):
        return bm3d_rgb(menon(seen), noise) if noise else menon(seen)

    header("Bayer", *(f"{it}, noise {n}" for n in (0, NOISE) for it in ("dB", "Gain", "Time")))
    table = []
    for name, clean in pictures(arguments.data).items():
        table.append([])
        for noise in (0, NOISE):
            seen = iml.degrade(clean, operator=iml.Bayer(), noise=noise / clean.max(), seed=0).image
            result, ours = timed(partial(iml.restore, seen, operator=iml.Bayer()))
            start = time.perf_counter()
            rival = baseline(seen, noise)
            theirs, own = time.perf_counter() - start, decibels(clean, result.image)
            table[-1] += [own, own - decibels(clean, rival), ours / theirs]
        row(name, *(f"{one:.2f}" for one in table[-1]))
    row("Mean", *(f"{one:.2f}" for one in np.mean(table, axis=0)))
    print("Target: a gain of 1 dB over Menon's method, followed by CBM3D under noise.\n")


def primal_dual(linear, seen, shape, weight, ratio, report):
    """pyproximal's, on A and the gradient at equal norms. ``ratio`` sets the two steps apart."""
    import pylops
    import pyproximal
    from scipy.sparse.linalg import aslinearoperator, svds

    scale = svds(linear, 1, return_singular_vectors=False, tol=1e-2)[0] / 8**0.5
    gradient = pylops.Gradient(shape, kind="forward")
    stacked = pylops.VStack([pylops.aslinearoperator(aslinearoperator(linear) / scale), gradient])
    terms = [pyproximal.L2(b=seen / scale, sigma=scale**2), pyproximal.L21(2, sigma=weight)]
    losses = pyproximal.VStack(terms, nn=[seen.size, gradient.shape[0]])
    steps, free = (0.24 * ratio, 0.24 / ratio), pyproximal.Box(-np.inf, np.inf)
    start = np.zeros(np.prod(shape))
    solve = pyproximal.optimization.primaldual.PrimalDual
    report(None)
    solve(free, losses, stacked, start, *steps, niter=3000, callback=report)


class ReachedError(Exception):
    pass


def time_to(target, objective, solve, most):
    """The solver's own seconds until it is there. It is given a function to report to."""
    spent, last = 0.0, time.perf_counter()

    def report(image):
        nonlocal spent, last
        spent += (image is not None) * (time.perf_counter() - last)
        if spent > most or (image is not None and objective(image) <= target):
            raise ReachedError
        last = time.perf_counter()

    try:
        solve(report)
    except ReachedError:
        return spent if spent <= most else np.inf
    return np.inf


def own(arguments):
    from scipy.sparse.linalg import LinearOperator

    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from samplings import fourier, radon

    solvers = {"Default": iml.Solver(tolerance=0), "3 levels": iml.Solver(tolerance=0, levels=3)}
    solvers |= {f"Paper, {n}": iml.Solver.paper(tolerance=0, levels=n) for n in (1, 3)}
    header("To 1e-3", "Default, s", *(f"{name}, over it" for name in [*solvers, "pyproximal"][1:]))
    clean = transform.resize(data.camera() / 255, shape := (256, 256))
    waves = fourier(256, 0.25)
    # pyproximal takes real measurements.
    parts = LinearOperator(
        (2 * waves.shape[0], clean.size),
        lambda x: (waves @ x.ravel()).view(float),
        lambda y: waves.rmatvec(np.ascontiguousarray(y.ravel()).view(complex)).real,
    )
    cases = {"40 views": (radon(256, 40), 0.5, 1.0), "25% of k-space": (parts, 0.02, 0.01)}
    for name, (linear, noise, weight) in cases.items():
        seen = linear @ clean.ravel()
        seen = seen + np.random.default_rng(0).normal(0, noise, seen.shape)
        options = {"operator": iml.Operator(linear, shape), "weight": weight, "data_range": 1}

        def objective(image, linear=linear, seen=seen, weight=weight):
            image = image.reshape(shape)
            down, across = (np.diff(image, axis=n, append=image.take([-1], n)) for n in (0, 1))
            misfit = linear @ image.ravel() - seen
            return misfit @ misfit / 2 + weight * np.hypot(down, across).sum()

        def ours(solver, report, seen=seen, options=options):
            for step in iml.iterate(seen, solver=solver, **options):
                if not step.level:
                    report(step.image)

        least = objective(iml.restore(seen, solver=iml.Solver(tolerance=1e-6), **options).image)
        reach = partial(time_to, (1 + 1e-3) * least, objective)
        times = [reach(partial(ours, solver), 10) for solver in solvers.values()]
        best = 10.0
        for ratio in 3.0 ** np.arange(-2, 4) * 0.1 / weight:
            best = min(best, reach(partial(primal_dual, linear, seen, shape, weight, ratio), best))
        row(name, f"{times[0]:.2f}", *(f"{one / times[0]:.1f}" for one in [*times[1:], best]))
    print("Target: pyproximal takes 3 times as long. A solver is given 10 seconds.\n")


def main():
    parts = {"zoom": zoom, "bayer": bayer, "own": own}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
