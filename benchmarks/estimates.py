"""`estimate_psf` on real pictures, and on simulated stars.

    python benchmarks/estimates.py DATA [widths] [sharp] [points]

DATA holds shake/, photographs/, images/ and microscopy/.
"""

import io
import sys
import warnings
from pathlib import Path

import numpy as np
import tifffile
from common import header, machine, row
from PIL import Image
from scipy import signal
from shake_cases import grey

import napari_imlfista as iml
from napari_imlfista.operators.psf import resized_psf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from skies import star_field


def pictures(data):
    found = {path.stem: grey(path) for path in sorted((data / "photographs").glob("*.png"))}
    found |= {name: grey(data / "shake" / f"{name}.png") for name in ("im2", "im3")}
    # Halved, since at full size these are soft of themselves.
    for name in ("pillars", "deep_field"):
        image = Image.open(data / "images" / f"{name}.jpg").convert("L").reduce(2)
        found[name] = np.asarray(image, np.float32)[200:840, 200:840]
    pollen = tifffile.imread(data / "microscopy" / "pollen.tif").max(axis=0)
    tubes = tifffile.imread(data / "microscopy" / "microtubules_reference.tif").astype(float)
    return found | {"pollen": pollen / 257, "microtubules": 255 * tubes / tubes.max()}


def spoiled(picture, psf, quality):
    seen = signal.fftconvolve(np.pad(picture, len(psf) // 2, "symmetric"), psf, "valid")
    seen = np.random.default_rng(0).normal(seen, 2.55).round().clip(0, 255).astype(np.uint8)
    if quality:
        Image.fromarray(seen).save(file := io.BytesIO(), "jpeg", quality=quality)
        seen = np.asarray(Image.open(file))
    return seen


def widths(data):
    scenes = pictures(data)
    header("Blur", "Within 10%, with 1% noise", "After JPEG at 75", "Misses")
    blurs = [("gaussian", s, iml.gaussian_psf(8 * s + 1, s)) for s in (1, 2, 3, 4, 5)]
    for kind, width, psf in blurs + [("disk", r, iml.disk_psf(r)) for r in (2, 3, 4, 6, 8)]:
        counts, misses = [], {}
        for quality in (None, 75):
            found = {
                k: iml.estimate_psf(spoiled(x, psf, quality), kind).width for k, x in scenes.items()
            }
            wrong = {name: one for name, one in found.items() if abs(one / width - 1) > 0.1}
            counts.append(f"{len(found) - len(wrong)} of {len(found)}")
            misses |= wrong
        row(f"{kind} {width}", *counts, ", ".join(f"{k} {one:.2f}" for k, one in misses.items()))


def sharp(data):
    header("Kind", "Pictures that are not found sharp or refused")
    for kind in ("gaussian", "disk", "shake"):
        found = {name: iml.estimate_psf(x, kind).width for name, x in pictures(data).items()}
        row(kind, ", ".join(f"{name} {one:.2g}" for name, one in found.items() if one))


def points(data):
    header("Stars' full width", "Error in five fields")
    for width in (2, 3, 6):
        errors = []
        for counts, truth in (star_field(seed, width) for seed in range(10, 15)):
            psf = iml.estimate_psf(counts, "points")
            errors.append(
                np.linalg.norm(resized_psf(psf, truth.shape) - truth) / np.linalg.norm(truth)
            )
        row(f"{psf.width.mean():.1f}", ", ".join(f"{one:.1%}" for one in errors))
    beads = tifffile.imread(data / "microscopy" / "beads.tif")
    psf = iml.estimate_psf(beads, "points")
    header("Beads", "Voxels above half of each one's peak")
    for name in (None, "auto"):
        image = beads if name is None else iml.restore(beads, psf=psf, regularizer=name).image
        boxes = (
            image[:, max(r - 15, 0) : r + 15, max(c - 15, 0) : c + 15]
            for _, r, c in psf.points.astype(int)
        )
        row(
            name or "observed",
            ", ".join(str(np.count_nonzero(one > one.max() / 2)) for one in boxes),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for part in (widths, sharp, points):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
