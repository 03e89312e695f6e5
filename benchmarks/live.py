"""What a restorer makes a user wait for, as shares of its first whole run.

    python benchmarks/live.py PICTURE... [--side 512]

Every run has `regularizer="auto"`, on a blurred colour photograph with noise of 0.01.
"""

import argparse
import statistics
import threading
import time
import warnings
from pathlib import Path

import common
import numpy as np

import napari_imlfista as iml

BLURS = {
    "Gaussian (20, 3.6)": iml.gaussian_psf(20, 3.6),
    "Gaussian (13, 1.5)": iml.gaussian_psf(13, 1.5),
    "Motion (15, 30°)": iml.motion_psf(15, 30),
}
FACTOR = 1.3
MOMENTS = 8


def steer(clean, seen, psf):
    """The first run's seconds, then the first picture's share and gain, then each change's."""
    start, restorer = time.perf_counter(), iml.Restorer(seen, psf=psf, regularizer="auto")
    picture = next(restorer.steps()).image
    soon, first = time.perf_counter() - start, restorer.result()
    whole = time.perf_counter() - start
    figures = [whole, soon / whole, iml.snr(clean, picture) - iml.snr(clean, seen)]
    for factor in (FACTOR, 1 / FACTOR):
        start = time.perf_counter()
        restorer.update(weight=factor * first.weight)
        warm = restorer.result()
        figures.append((time.perf_counter() - start) / whole)
        cold = iml.restore(seen, **warm.recipe.options())
        figures.append(iml.snr(clean, warm.image) - iml.snr(clean, cold.image))
        restorer.update(weight="auto")
        restorer.result()
    return figures


def delay(seen, psf, moment, action):
    """From another thread's call, to the end of the steps or to one with the new weight."""
    restorer, called = iml.Restorer(seen, psf=psf, regularizer="auto"), []

    def act():
        called.append(time.perf_counter())
        restorer.cancel() if action == "cancel" else restorer.update(weight=1e-3)

    (timer := threading.Timer(moment, act)).start()
    next((step for step in restorer.steps() if step.weight == 1e-3), None)
    timer.cancel()
    return time.perf_counter() - called[0] if called else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    changes = (f"Weight x {FACTOR}", "Over cold", f"Weight / {FACTOR}", "Over cold")
    common.header("Picture", "Blur", "First run", "First picture", "Over the input", *changes)
    for path in arguments.pictures:
        clean = np.moveaxis(common.load(path, arguments.side), 0, -1).copy()
        for name, psf in BLURS.items():
            seen = iml.degrade(clean, psf=psf, noise=0.01, seed=0).image
            # The median sets aside a run that had to load kernels.
            runs = [steer(clean, seen, psf) for _ in range(arguments.repeats)]
            whole, *rest = map(statistics.median, zip(*runs, strict=True))
            forms = ("{:.1%}", "{:+.2f} dB") * 3
            cells = (form.format(one) for form, one in zip(forms, rest, strict=True))
            common.row(path.stem, name, f"{whole:.1f} s", *cells)
    common.header(f"At {MOMENTS} moments of the last run", "Median delay", "Longest")
    for action in ("cancel", "update"):
        moments = np.linspace(0.02, 0.95, MOMENTS) * whole
        delays = [delay(seen, psf, moment, action) for moment in moments]
        common.row(f"`{action}`", f"{statistics.median(delays):.2f} s", f"{max(delays):.2f} s")


if __name__ == "__main__":
    main()
