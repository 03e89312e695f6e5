"""Shakes that are found in the picture, against the true kernels.

    python benchmarks/shakes.py DATA [real] [simulated] [COUNT]

DATA holds shake/ and photographs/. Restorations have the default settings, under TV and
with the curve that a camera's file would state.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import header, machine, row, seconds
from shake_cases import SPOILS, case, grey, registered_psnr, scenes

import napari_imlfista as iml
from napari_imlfista.kernels.parallel import limit_threads

# Tuning drew its shakes from other seeds.
SEEDS = range(10_000, 10_210)


def compared(sharp, seen, kernel, gamma=1):
    """PSNR as seen, with the true kernel and with the estimate; and if that warned or refused."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            psf = iml.estimate_psf(seen, gamma=gamma)
        except ValueError as refusal:
            psf, said = None, [refusal]
    with warnings.catch_warnings(action="ignore"):
        restored = [
            iml.restore(seen, psf=one, regularizer="tv", gamma=gamma).image for one in (kernel, psf)
        ]
    return *(registered_psnr(sharp, one) for one in (seen, *restored)), bool(said)


def real(data):
    header("Photograph", "Blurred", "Measured kernel", "Estimate", "Warns", "Time over a run's")
    for picture, number in product((2, 3), (1, 2, 3, 5, 6)):
        folder, name = data / "shake", f"im{picture}_kernel{number}"
        sharp, seen = grey(folder / f"im{picture}.png"), grey(folder / f"{name}.png")
        kernel = np.flip(grey(folder / f"kernel{number}.png"))
        *figures, warns = compared(sharp, seen, kernel)
        ratio = seconds(partial(iml.estimate_psf, seen), 1)
        ratio /= seconds(partial(iml.restore, seen, psf=kernel), 1)
        row(name, *(f"{one:.2f}" for one in figures), "yes" if warns else "", f"{ratio:.1f}")


def simulation(pictures, seed):
    sharp, seen, kernel, spoil = case(pictures, seed)
    with limit_threads(1):
        return (
            *compared(sharp, seen, kernel, 1 if spoil == "unencoded" else "srgb"),
            SPOILS.index(spoil),
            len(kernel),
        )


def simulated(data):
    count = int(sys.argv[-1]) if sys.argv[-1].isdigit() else None
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(simulation, scenes(data, "report")), SEEDS[:count])
        before, best, ours, warns, spoil, side = np.array(list(results)).T
    loss, is_long = best - ours, side > np.median(side)
    groups = {"All": np.ones_like(is_long), "The shorter half": ~is_long, "The longer": is_long}
    groups |= {f"With {name}": spoil == number for number, name in enumerate(SPOILS)}
    within = ("Within 1 dB", "3 dB", "6 dB")
    header("Shakes", "Mean loss", *within, "Warned", "Worse than the input", "With no warning")
    for name, some in groups.items():
        shares = [*(loss[some] <= limit for limit in (1, 3, 6)), warns[some]]
        is_worse = some & (ours < before)
        counts = is_worse.sum(), np.sum(is_worse & (warns == 0))
        row(name, f"{loss[some].mean():.2f}", *(f"{one.mean():.0%}" for one in shares), *counts)
    for at in np.flatnonzero((ours < before) & (warns == 0)):
        print(f"Seed {SEEDS[at]}: {before[at]:.1f} dB, true {best[at]:.1f}, ours {ours[at]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for part in (real, simulated):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
