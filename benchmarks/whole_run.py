"""What a user waits for: a whole call of `restore` with the automatic weight.

    python benchmarks/whole_run.py PICTURE... [--before FOLDER] [--side 1024]

FOLDER is the `src` of another version, such as one from `git archive a735007 src`. Each version
runs in a process of its own, and they take turns, so that a slow spell of the machine hits both.
"""

import argparse
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

# (PSF, missing share, options). The noise is 0.01, or that of so many photons at the peak.
PHOTONS = 2000
BLUR, MOTION = ("gaussian_psf", 20, 3.6), ("motion_psf", 15, 30)
CASES = {
    "Blur, TV": (BLUR, 0, {}),
    "The same with bounds": (BLUR, 0, {"bounds": (0, None)}),
    "Motion, Hessian": (MOTION, 0, {"regularizer": "hessian"}),
    "Blur, NLTV": (BLUR, 0, {"regularizer": "nltv"}),
    "90% missing, Hessian": (None, 0.9, {"regularizer": "hessian"}),
}
# Earlier versions may lack these.
NEWER = {
    "Blur, photons": (BLUR, 0, {"noise_model": "poisson"}),
    "Blur, auto": (BLUR, 0, {"regularizer": "auto"}),
    "90% missing, auto": (None, 0.9, {"regularizer": "auto"}),
}


def import_from(folder):
    sys.path.insert(0, folder)


def timed(seen, missing, options):
    """Seconds to the first fine picture and to the last, and the last."""
    import napari_imlfista as iml

    warnings.simplefilter("ignore")
    start, first = time.perf_counter(), None
    for step in iml.iterate(seen, missing=missing, channel_axis=-1, **options):
        first = first or (step.level == 0 and time.perf_counter() - start)
    image = step.image
    return first, time.perf_counter() - start, image


def richardson_lucy(seen, psf):
    from skimage import restoration

    start = time.perf_counter()
    for band in range(seen.shape[-1]):
        restoration.richardson_lucy(seen[..., band], psf.astype(seen.dtype), 30)
    return time.perf_counter() - start


def main():
    import common
    import numpy as np

    import napari_imlfista as iml

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("--before")
    parser.add_argument("--side", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cases", default="", help="only the cases whose name holds this")
    arguments = parser.parse_args()
    print(common.machine())
    other = ProcessPoolExecutor(1, get_context("spawn"), import_from, [arguments.before])
    columns = ("First picture", "Finished", "SNR", "Sooner than before", "SNR gained", "Over RL")
    common.header("Case", "Picture", *columns, "Cost of bounds")
    for name, (blur, lost, options) in (CASES | NEWER).items():
        for path in arguments.pictures if arguments.cases in name else []:
            clean = np.moveaxis(common.load(path, arguments.side), 0, -1).copy()
            psf = blur and getattr(iml, blur[0])(*blur[1:])
            degrade = partial(iml.degrade, clean, psf=psf, missing=lost, seed=0, channel_axis=-1)
            seen = degrade(noise=0.01)
            image = seen.image
            if has_photons := "noise_model" in options:
                light = PHOTONS * degrade(noise=0).image
                image = np.random.default_rng(0).poisson(light).astype(image.dtype)
                clean *= PHOTONS
            task = (image, seen.missing, options | {"psf": psf})
            is_compared = arguments.before and name in CASES
            ours, theirs, plain, free = [], [], [], []
            # The first round on the first picture loads the kernels.
            for _ in range(arguments.repeats + (path == arguments.pictures[0])):
                ours.append(timed(*task))
                theirs += [other.submit(timed, *task).result()] if is_compared else []
                plain += [richardson_lucy(image, psf)] if blur and not options else []
                if has_photons or "bounds" in options:
                    free.append(timed(seen.image, None, {"psf": psf}))

            def median(runs, column=1):
                return statistics.median(run[column] for run in runs[-arguments.repeats :])

            last, snr = median(ours), iml.snr(clean, ours[0][2])
            cells = [f"{median(ours, 0):.2f} s", f"{last:.2f} s", f"{snr:.2f}", "", "", ""]
            if theirs:
                gain = snr - iml.snr(clean, theirs[0][2])
                cells[3:5] = f"{median(theirs) / last:.1f}x", f"{gain:+.2f}"
            if plain:
                cells[5] = f"{statistics.median(plain) / last:.1f}x"
            common.row(name, path.stem, *cells, f"{last / median(free):.1f}x" if free else "")


if __name__ == "__main__":
    main()
