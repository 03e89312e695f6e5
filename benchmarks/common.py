"""What the benchmarks share: pictures, cases, an independent objective, timing and tables."""

import os
import platform
import statistics
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image
from scipy import fft

import napari_imlfista as iml

# (PSF, missing share, noise, weight). These are the paper's scenarios, but each Gaussian is one
# pixel wider: the DCT diagonalises only odd sizes, and the ADMM baseline needs that.
CASES = {
    "Blur (21, 3.6), noise 0.01": (iml.gaussian_psf(21, 3.6), 0, 0.01, 5e-4),
    "Blur (21, 3.6), noise 0.05": (iml.gaussian_psf(21, 3.6), 0, 0.05, 5e-3),
    "Blur (41, 7.3), noise 0.01": (iml.gaussian_psf(41, 7.3), 0, 0.01, 3e-4),
    "Blur (41, 7.3), noise 0.05": (iml.gaussian_psf(41, 7.3), 0, 0.05, 3e-3),
    "Motion (15, 30°), noise 0.01": (iml.motion_psf(15, 30), 0, 0.01, 1e-3),
    "50% missing, noise 0.01": (None, 0.5, 0.01, 3e-3),
    "50% missing, noise 0.05": (None, 0.5, 0.05, 2e-2),
    "90% missing, noise 0.01": (None, 0.9, 0.01, 5e-3),
    "90% missing, noise 0.05": (None, 0.9, 0.05, 2e-2),
}
TARGETS = (1e-2, 1e-3)


def load(path, side=None):
    """A colour picture as (3, rows, columns) from 0 to 1: the middle, mirrored if too small."""
    picture = np.moveaxis(np.asarray(Image.open(path).convert("RGB")), -1, 0)
    return np.ascontiguousarray((middle(picture, side) if side else picture) / np.float32(255))


def middle(picture, side):
    padding = [(0, 0), *((0, max(side - n, 0)) for n in picture.shape[1:])]
    picture = np.pad(picture, padding, "symmetric")
    top, left = ((n - side) // 2 for n in picture.shape[1:])
    return picture[:, top : top + side, left : left + side]


def gradient(x):
    out = np.zeros((2, *x.shape), x.dtype)
    np.subtract(x[:, 1:], x[:, :-1], out=out[0, :, :-1])
    np.subtract(x[:, :, 1:], x[:, :, :-1], out=out[1, :, :, :-1])
    return out


def gradient_adjoint(u):
    out = -u[0] - u[1]
    out[:, 1:] += u[0, :, :-1]
    out[:, :, 1:] += u[1, :, :, :-1]
    return out


@dataclass
class Case:
    """One TV problem with reflecting borders, and its operators in plain NumPy and SciPy."""

    observed: np.ndarray
    missing: np.ndarray | None
    psf: np.ndarray | None
    weight: float

    @classmethod
    def of(cls, clean, psf, missing, noise, weight):
        seen = iml.degrade(clean, psf=psf, missing=missing, noise=noise, seed=0, channel_axis=0)
        return cls(seen.image, seen.missing, psf, weight)

    @property
    def options(self):
        fixed = {"channel_axis": 0, "data_range": 1, "boundary": "reflect"}
        return {"psf": self.psf, "missing": self.missing, "weight": self.weight, **fixed}

    @cached_property
    def known(self):
        return np.float32(1) if self.missing is None else (~self.missing).astype(np.float32)

    @cached_property
    def _transform(self):
        sizes = zip(self.observed.shape[1:], self.psf.shape, strict=True)
        shape = [fft.next_fast_len(n + k - 1, real=True) for n, k in sizes]
        return shape, fft.rfft2(self.psf.astype(np.float32), shape)

    def _filter(self, x, spectrum):
        shape = self._transform[0]
        return fft.irfft2(fft.rfft2(x, shape, workers=-1) * spectrum, shape, workers=-1)

    def blur(self, x):
        if self.psf is None:
            return x
        (a, b), (_, height, width) = np.array(self.psf.shape) // 2, x.shape
        padded = np.pad(x, [(0, 0), (a, a), (b, b)], "symmetric")
        return self._filter(padded, self._transform[1])[:, 2 * a :, 2 * b :][:, :height, :width]

    def blur_adjoint(self, r):
        if self.psf is None:
            return r
        (a, b), (_, height, width) = np.array(self.psf.shape) // 2, r.shape
        x = self._filter(np.pad(r, [(0, 0), (2 * a, 0), (2 * b, 0)]), self._transform[1].conj())
        for half, size in ((a, height), (b, width)):
            inner = x[:, half : half + size]
            inner[:, :half] += x[:, :half][:, ::-1]
            inner[:, size - half :] += x[:, half + size : 2 * half + size][:, ::-1]
            x = inner.swapaxes(1, 2)
        return x

    def objective(self, x):
        x = np.asarray(x, np.float32).reshape(self.observed.shape)
        fit = np.sum(self.known * (self.blur(x) - self.observed) ** 2, dtype=float) / 2
        down, across = gradient(x)
        return fit + self.weight * np.sum(np.sqrt(down**2 + across**2), dtype=float)

    @cached_property
    def minimum(self):
        solver = iml.Solver(tolerance=3e-5, max_iterations=150 if self.psf is not None else 100)
        return self.objective(iml.restore(self.observed, solver=solver, **self.options).image)


def seconds(function, repeats=3):
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def calls_to_targets(case, make_solver, targets=TARGETS, most=2000):
    """For each target, the shortest call of `restore` whose image meets it; None if none does."""
    calls = []
    solver = make_solver(tolerance=0, max_iterations=most)
    for step in iml.iterate(case.observed, solver=solver, **case.options):
        while step.level == 0 and len(calls) < len(targets):
            goal = case.minimum * (1 + targets[len(calls)])
            # The solver's own value only says when the independent one is worth working out.
            if step.objective > goal or case.objective(step.image) > goal:
                break
            short = make_solver(tolerance=0, max_iterations=step.iteration)
            calls.append(lambda s=short: iml.restore(case.observed, solver=s, **case.options))
        if len(calls) == len(targets):
            break
    return calls + [None] * (len(targets) - len(calls))


def best_weight(quality, guess, factor=2**0.5):
    """Climb to the weight of the highest `quality(weight)`; returns both."""
    tried = {}

    def at(step):
        if step not in tried:
            tried[step] = quality(guess * factor**step)
        return tried[step]

    best = 0
    for side in (2, -2, 1, -1):
        while abs(best) < 16 and at(best + side) > at(best) + 1e-3:
            best += side
    return guess * factor**best, at(best)


def row(*cells):
    line = "| " + " | ".join(map(str, cells)) + " |"
    print(line, flush=True)
    return line


def header(*cells):
    print()
    return row(*cells) + "\n" + row(*["---"] * len(cells))


def machine():
    import numba

    return (
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, numba {numba.__version__}"
    )


def timed(function, *arguments, **options):
    """Its result, and the seconds of that one call."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start
