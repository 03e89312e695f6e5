"""What a user waits for: a whole call of `restore` with the automatic weight.

python benchmarks/whole_run.py PICTURE... [--side 1024]
"""

import argparse
import statistics
import time
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np
from skimage import restoration

import napari_imlfista as iml

# (PSF, missing share, options). The noise is 0.01, or that of so many photons at the peak.
PHOTONS = 2000
BLUR, MOTION = iml.gaussian_psf(20, 3.6), iml.motion_psf(15, 30)
CASES = {
    "Blur, auto": (BLUR, 0, {"regularizer": "auto"}),
    "90% missing, auto": (None, 0.9, {"regularizer": "auto"}),
    "Blur, TV": (BLUR, 0, {"regularizer": "tv"}),
    "The same with bounds": (BLUR, 0, {"regularizer": "tv", "bounds": (0, None)}),
    "Blur, photons": (BLUR, 0, {"regularizer": "tv", "noise_model": "poisson"}),
    "Blur, NLTV": (BLUR, 0, {"regularizer": "nltv"}),
    "Motion, Hessian": (MOTION, 0, {"regularizer": "hessian"}),
    "90% missing, Hessian": (None, 0.9, {"regularizer": "hessian"}),
}


def timed(function, *arguments, **options):
    start, value = time.perf_counter(), function(*arguments, **options)
    return time.perf_counter() - start, value


def richardson_lucy(seen):
    for band in range(seen.shape[-1]):
        restoration.richardson_lucy(seen[..., band], BLUR.astype(seen.dtype), 30)


def measure(clean, psf, lost, options, repeats):
    """A row's cells. The rivals take turns, so that a slow spell of the machine hits both."""
    degrade = partial(iml.degrade, clean, psf=psf, missing=lost, seed=0)
    seen = degrade(noise=0.01)
    image, has_bounds = seen.image, bool(options.keys() & {"bounds", "noise_model"})
    if "noise_model" in options:
        light, clean = PHOTONS * degrade(noise=0).image, PHOTONS * clean
        image = np.random.default_rng(0).poisson(light).astype(image.dtype)
    rival = partial(iml.restore, psf=psf) if has_bounds else richardson_lucy
    ours, theirs = [], []
    for _ in range(repeats):
        seconds, result = timed(iml.restore, image, psf=psf, missing=seen.missing, **options)
        ours.append(seconds)
        theirs += [timed(rival, seen.image)[0]] if psf is BLUR else []
    whole, ratios = statistics.median(ours), ["", ""]
    if theirs:
        ratio = whole / statistics.median(theirs)
        ratios[has_bounds] = f"{ratio if has_bounds else 1 / ratio:.1f}x"
    search = result.history.seconds[0] / result.history.seconds[-1]
    return f"{whole:.1f} s", f"{search:.0%}", f"{iml.snr(clean, result.image):.2f}", *ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("--side", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cases", default="", help="only the cases whose name holds this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    common.header(
        "Case", "Picture", "Time", "Before the first fine step", "SNR", "Over RL", "Cost of bounds"
    )
    for name, case in CASES.items():
        for path in arguments.pictures if arguments.cases in name else []:
            clean = np.moveaxis(common.load(path, arguments.side), 0, -1).copy()
            common.row(name, path.stem, *measure(clean, *case, arguments.repeats))


if __name__ == "__main__":
    main()
