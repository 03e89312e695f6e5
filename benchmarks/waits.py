"""What a user waits for under "auto", beside 30 iterations of scikit-image's Richardson-Lucy.

    python benchmarks/waits.py DATA [sizes] [others] [quality] [largest]

DATA holds photographs/, camera/, images/ and shake/. No constant was set on the pictures used here.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import header, machine, row, seconds
from PIL import Image
from shake_cases import shake
from skimage import restoration

import napari_imlfista as iml

BLUR, MOTION = iml.gaussian_psf(21, 2), iml.motion_psf(15, 30)
#: The PSF, the missing share and the noise.
CASES = {
    "Noise": (None, 0, 0.05),
    "Blur": (BLUR, 0, 0.01),
    "Motion": (MOTION, 0, 0.01),
    "Half missing": (None, 0.5, 0.01),
}
auto = partial(iml.restore, regularizer="auto")


def picture(path, rows, columns):
    """Its middle, or all of it mirrored to that size."""
    whole = np.asarray(Image.open(path).convert("RGB"))
    top, left = np.maximum(np.subtract(whole.shape[:2], (rows, columns)) // 2, 0)
    part = whole[top : top + rows, left : left + columns]
    more = [(0, rows - len(part)), (0, columns - part.shape[1]), (0, 0)]
    return np.pad(part, more, "symmetric") / np.float32(255)


def degraded(clean, psf, lost, noise):
    seen = iml.degrade(clean, psf=psf, missing=lost, noise=noise, seed=0)
    return seen.image, {"psf": psf, "missing": seen.missing}


def richardson_lucy(seen):
    for band in np.moveaxis(seen.clip(0, 1), -1, 0):
        restoration.richardson_lucy(band, BLUR.astype(band.dtype), 30)


def sizes(data, shapes=((400, 600), (1024, 1024), (2000, 2000))):
    header("Pixels", "Richardson-Lucy, s", *(f"{name}, over that" for name in CASES))
    for shape in shapes:
        clean, repeats = (
            picture(data / "photographs/kodim15.png", *shape),
            1 + 2 * (shape[0] < 2000),
        )
        rival, ratios = seconds(partial(richardson_lucy, clean), repeats), []
        for case in CASES.values():
            seen, options = degraded(clean, *case)
            ratios.append(f"{seconds(partial(auto, seen, **options), repeats) / rival:.2f}")
        row(f"{shape[1]} x {shape[0]}", f"{rival:.2f}", *ratios)


def largest(data):
    sizes(data, [(4000, 6000)])


def others(data):
    """On 512 x 512 in colour, over the time of a plain deblurring."""
    clean = picture(data / "photographs/kodim15.png", 512, 512)
    seen, options = degraded(clean, *CASES["Blur"])
    plain = seconds(partial(auto, seen, **options), 3)
    header("Wait", "Seconds", f"Over a plain deblurring's {plain:.2f} s")

    def report(name, taken):
        row(name, f"{taken:.2f}", f"{taken / plain:.2f}")

    restorer = iml.Restorer(seen, regularizer="auto", **options)
    restorer.update(weight=1.3 * restorer.result().weight)
    report("A new weight", seconds(restorer.result, 1))
    few, gaps = degraded(clean, None, 0.9, 0.01)
    report("90% missing", seconds(partial(auto, few, **gaps), 2))
    widths = np.hypot(*np.indices((3, 3)) - 1) / 2 + 1
    field = iml.PsfField(np.array([[iml.gaussian_psf(15, it) for it in line] for line in widths]))
    report(
        "A field of 3 x 3 PSFs",
        seconds(partial(auto, degraded(clean, field, 0, 0.01)[0], psf=field), 2),
    )
    path = shake(np.random.default_rng(0), 19)
    shaken = degraded(clean, path, 0, 0.01)[0]
    report("A shake that is given", seconds(partial(auto, shaken, psf=path), 2))
    report("A shake that is found", seconds(partial(auto, shaken, psf="estimate:shake"), 2))
    with tempfile.TemporaryDirectory() as folder:
        tiled = partial(iml.restore_tiled, seen, f"{folder}/a.zarr", regularizer="auto", tile=256)
        report("Four tiles", seconds(partial(tiled, overwrite=True, **options), 2))
        iml.write(f"{folder}/a.tif", seen)
        words = f"restore {folder}/a.tif -o {folder}/b.tif --psf gaussian:21,2 --regularizer auto"
        command = [sys.executable, "-m", "napari_imlfista.cli", *words.split(), "--overwrite", "-q"]
        fresh = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        for name in ("The first command after an install", "The next one"):
            report(name, seconds(partial(subprocess.run, command, env=fresh, check=True), 1))


def quality(data):
    """The mean PSNR on four pictures, and what one level alone would lose."""
    paths = [data / "photographs/kodim15.png", data / "images/pillars.jpg"]
    paths += sorted(data.glob("camera/*_mean.jpg"))[1:8:6]
    cleans = [picture(path, 400, 400) for path in paths]
    header("Case", "PSNR", "Over one level")
    shakes = [(shake(np.random.default_rng(10 + n), 27), 0, 0.03) for n in range(len(cleans))]
    listed = {name: [case] * len(cleans) for name, case in CASES.items()}
    for name, cases in (listed | {"Shakes of 27 pixels, noise 0.03": shakes}).items():
        scores = []
        for clean, case in zip(cleans, cases, strict=True):
            seen, options = degraded(clean, *case)
            runs = (auto(seen, solver=iml.Solver(levels=n), **options) for n in (None, 1))
            scores.append([-10 * np.log10(np.mean((one.image - clean) ** 2)) for one in runs])
        usual, alone = np.mean(scores, axis=0)
        row(name, f"{usual:.2f}", f"{usual - alone:+.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for part in sys.argv[2:] or ("sizes", "others", "quality"):
        {one.__name__: one for one in (sizes, others, quality, largest)}[part](Path(sys.argv[1]))
