"""Kernel speed, scaling with size and threads, peak memory, and start-up time.

python benchmarks/kernels.py PICTURE [--only dual scaling memory nonlocal cosine start]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from unittest import mock

import common
import numpy as np
import numpy_kernels
from common import header, row, seconds

import napari_imlfista as iml
from napari_imlfista.kernels import cosine
from napari_imlfista.kernels.parallel import limit_threads
from napari_imlfista.regularizers import nuclear, tv_sweeps
from napari_imlfista.regularizers.graph import build_graph

BLUR, MOTION, GAPS = (list(common.CASES.values())[index] for index in (0, 4, 7))
FIRST_RESTORATION = (
    "import numpy as np, napari_imlfista as iml;"
    "iml.restore(np.random.rand(64, 64).astype('f4'), psf=iml.gaussian_psf(5, 1), weight={!r})"
)


def dual(picture):
    image = common.load(picture, 2048)
    spare, bounds = image.copy(), np.tile(np.float32([-np.inf, np.inf]), (3, 1))
    u, leading = np.zeros((2, 2, *image.shape), np.float32)
    x, slope, metric = image.copy(), np.zeros_like(image), np.ones_like(image)
    loops = {
        "Dual FISTA": (
            8,
            lambda: tv_sweeps.Sweeps().dual_fista(image, u, leading, bounds, 5e-3, np.full(8, 0.5)),
        ),
        "Primal-dual": (
            12,
            lambda: tv_sweeps.Sweeps().primal_dual(
                x, u, slope, metric, bounds, 0.05, 5e-3, np.ones(12)
            ),
        ),
    }
    header("One TV iteration, 2048 x 2048 x 3", "Time", "Copies of the image", "2 threads over 1")
    for name, (count, loop) in loops.items():
        rounds = []
        # They take turns, so that a slow spell of the machine hits all three.
        for _ in range(15):
            rounds.append([seconds(lambda: np.copyto(spare, image))])
            for threads in (1, 2):
                with limit_threads(threads):
                    rounds[-1].append(seconds(loop, 1) / count)
        copy, one, two = np.median(rounds, axis=0)
        row(name, f"{two * 1e3:.1f} ms", f"{two / copy:.2f}", f"{one / two:.2f}x")


def scaling(picture):
    sides = (512, 1024, 2048, 4096)
    header("ns per value and iteration", *sides, "Growth")
    for name, parameters in (("Blur", BLUR), ("90% missing", GAPS)):
        costs = []
        for side in sides:
            case = common.Case.of(common.load(picture, side), *parameters)
            solver = iml.Solver(tolerance=0, max_iterations=12)
            history = iml.restore(case.observed, solver=solver, **case.options).history
            costs.append(np.median(np.diff(history.seconds)) * 1e9 / case.observed.size)
        row(name, *(f"{cost:.1f}" for cost in costs), f"{costs[-1] / costs[0]:.2f}x")


def memory(picture):
    header("Peak float32 copies, 2048 x 2048 x 3", "Blur", "Motion", "90% missing")
    cases = [common.Case.of(common.load(picture, 2048), *p) for p in (BLUR, MOTION, GAPS)]
    for name in ("tv", "hessian", "nltv", "nuclear-nltv", "wavelet"):
        peaks = []
        for case in cases:
            options = case.options | {"boundary": "auto", "regularizer": name}
            iml.restore(case.observed[:, :64, :64], **options | {"missing": None})
            tracemalloc.start()
            iml.restore(case.observed, solver=iml.Solver(max_iterations=3), **options)
            peaks.append(tracemalloc.get_traced_memory()[1] / case.observed.nbytes)
            tracemalloc.stop()
        row(name, *(f"{peak:.1f}" for peak in peaks))


def nonlocal_kernels(picture):
    image = common.load(picture, 1024)
    penalty = iml.NLTV(scale=0.05).penalty(image.shape, image.dtype, image)
    u, out = penalty.zero_dual(), np.zeros_like(image)
    links = penalty.graph.targets, penalty.graph.weights
    field = np.random.default_rng(0).standard_normal((8, 33, 128 * 128), np.float32)
    ascent = (np.zeros_like(field), 0, field, *np.float32([1, 4, 1]))
    pairs = {
        "NLTV iteration, 1024 x 1024 x 3": (
            lambda: penalty.add_dual_force(image, u, out, 0.1, 0.01, 1.3),
            lambda: numpy_kernels.nltv_iteration(image, u, *links, 0.1, 0.01),
        ),
        "Graph, 1024 x 1024 x 3": (
            lambda: build_graph(image, 2, 3, 8, 0.05),
            lambda: numpy_kernels.nearest_patches(image, 2, 3, 8),
        ),
        "Nuclear prox, 16384 matrices of 8 x 33": (
            lambda: nuclear.ascend(*ascent),
            lambda: numpy_kernels.nuclear_ascend(*ascent),
        ),
    }
    header("One thread", "Ours", "NumPy", "Ratio")
    for name, pair in pairs.items():
        with limit_threads(1):
            rounds = [[seconds(function, 1) for function in pair] for _ in range(5)]
        ours, plain = np.median(rounds, axis=0)
        row(name, f"{ours * 1e3:.0f} ms", f"{plain * 1e3:.0f} ms", f"{plain / ours:.1f}x")


def transform(picture):
    """Whole runs with our own cosine transform, and with `scipy.fft` in its place."""
    header("1024 x 1024 x 3, TV", "Ours", "With `scipy.fft`", "Its time over ours")
    for name, parameters in (("Blur", BLUR), ("Motion", MOTION)):
        case = common.Case.of(common.load(picture, 1024), *parameters)
        for weight in (case.weight, "auto"):
            options = case.options | {"weight": weight, "boundary": "auto"}
            run, rounds = partial(iml.restore, case.observed, **options), []
            for _ in range(3):
                with mock.patch.object(cosine, "_LARGEST_RADIX", 0):
                    theirs = seconds(run, 1)
                rounds.append((seconds(run, 1), theirs))
            ours, theirs = np.median(rounds, axis=0)
            row(
                f"{name}, weight {weight}",
                f"{ours:.2f} s",
                f"{theirs:.2f} s",
                f"{theirs / ours:.2f}x",
            )


def start(_):
    # An installed package has its bytecode on disk.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}

    def process(code, repeats=7, **variables):
        command = [sys.executable, "-W", "ignore", "-c", code]
        return seconds(
            lambda: subprocess.run(command, check=True, env=environment | variables), repeats
        )

    header("New process", "Time", "Over `import numba, scipy.fft`")
    for weight in (1e-3, "auto"):
        code = FIRST_RESTORATION.format(weight)
        ours, floor = process(code), process("import numba, scipy.fft")
        row(f"Import and restore 64 x 64, weight {weight}", f"{ours:.2f} s", f"{ours / floor:.2f}x")
    with tempfile.TemporaryDirectory() as empty:
        row(
            "The same, compiling the kernels",
            f"{process(code, 1, NUMBA_CACHE_DIR=empty):.1f} s",
            "",
        )


def main():
    parts = {
        "dual": dual,
        "scaling": scaling,
        "memory": memory,
        "nonlocal": nonlocal_kernels,
        "cosine": transform,
        "start": start,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    print(common.machine())
    for name in arguments.only:
        parts[name](arguments.picture)


if __name__ == "__main__":
    main()
