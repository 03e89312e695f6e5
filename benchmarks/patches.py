"""The patch prior and the grain, under "auto" with nothing tuned.

    pip install ".[peers]"
    python benchmarks/patches.py FOLDER [white] [camera] [blur] [gaps] [flawed]
                                        [speckle] [clean] [cost]

FOLDER holds `photographs`, `camera` and `shake`. The constants were set on scikit-image's pictures,
Kodak's 3 and 23, and the camera pairs at even places in the sorted list. Those are left out here.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import real_cases
from common import best_weight, header, machine, middle, row, timed
from PIL import Image
from scipy import ndimage
from skimage import color, data, transform

import napari_imlfista as iml

PHOTOGRAPHS = ("photographs/kodim15.png", "photographs/kodim20.png")
SIDE, RIM = 224, 16
BLURS = {"Gaussian 1.6": iml.gaussian_psf(13, 1.6), "Motion 15": iml.motion_psf(15, 30)}


def load(path):
    return np.asarray(Image.open(path).convert("RGB"), np.float32) / 255


def cropped(picture, side):
    return np.moveaxis(middle(np.moveaxis(np.atleast_3d(picture), -1, 0), side), 0, -1).squeeze()


def scenes(folder, side=SIDE):
    first, second = (cropped(load(folder / name), side) for name in PHOTOGRAPHS)
    garden = cropped(load(folder / "shake/im3.png")[..., 0], side)
    return {"Kodak 15": first, "Kodak 20, grey": color.rgb2gray(second), "Levin 3": garden}


def psnr(truth, image):
    return float(-10 * np.log10(np.mean((image - truth) ** 2, dtype=float)))


def restored(image, regularizer="auto", **options):
    return iml.restore(image.astype(np.float32), regularizer=regularizer, **options)


def bm3d(image, sigma):
    import bm3d as package

    return (package.bm3d if image.ndim == 2 else package.bm3d_rgb)(image, sigma)


def white(folder):
    header("Noise of 25/255", "Auto", "BM3D", "Gain", "Auto's time", "Over BM3D's")
    for name in PHOTOGRAPHS:
        colour = load(folder / name)
        for kind, truth in (("grey", color.rgb2gray(colour)), ("colour", colour)):
            seen = truth + np.random.default_rng(0).normal(0, 25 / 255, truth.shape)
            (result, ours), (rival, theirs) = timed(restored, seen), timed(bm3d, seen, 25 / 255)
            a, b = psnr(truth, result.image), psnr(truth, rival)
            cells = f"{a:.2f}", f"{b:.2f}", f"{a - b:+.2f}", f"{ours:.1f} s", f"{ours / theirs:.2f}"
            row(f"{Path(name).stem}, {kind}", *cells)


def camera(folder):
    """We restore the whole picture. Both are scored on its middle, which is all that CBM3D gets."""
    header("Pair", "Input", "Our gain", "CBM3D's, at its best")
    gains = []
    for path in sorted(folder.glob("camera/*_real.jpg"))[1::2]:
        seen, truth = load(path), cropped(load(str(path).replace("_real", "_mean")), 192)
        ours, seen = cropped(restored(seen).image, 192), cropped(seen, 192)
        before = psnr(truth, seen)
        theirs = max(psnr(truth, bm3d(seen, sigma / 255)) for sigma in (10, 17, 28))
        gains.append((psnr(truth, ours) - before, theirs - before))
        row(path.stem.removesuffix("_real"), f"{before:.2f}", *(f"{n:.2f}" for n in gains[-1]))
    print("\nMean gains: {:.2f} and {:.2f}.".format(*np.mean(gains, axis=0)))


def blurred(scene, psf):
    """The scene goes on past the frame, as in a photograph."""
    seen = ndimage.convolve(scene, psf if scene.ndim == 2 else psf[..., None])
    return scene[RIM:-RIM, RIM:-RIM], seen[RIM:-RIM, RIM:-RIM]


def blur(folder):
    pictures, generator = scenes(folder), np.random.default_rng(0)
    header("Over NLTV (and lost against the best weight)", *pictures)
    gains, losses = [], []
    for name, psf in BLURS.items():
        for noise in (0.01, 0.04):
            for scene in pictures.values():
                truth, seen = blurred(scene, psf)
                seen = seen + generator.normal(0, noise, seen.shape)
                result = restored(seen, psf=psf)
                rival = restored(seen, "nltv", psf=psf, boundary=result.recipe.boundary)
                gains.append(psnr(truth, result.image) - psnr(truth, rival.image))
                losses.append(lost(truth, seen, result))
            cells = zip(gains[-len(pictures) :], losses[-len(pictures) :], strict=True)
            row(f"{name}, noise {noise}", *(f"{a:+.2f} ({b:.2f})" for a, b in cells))
    print(f"\nMean gain {np.mean(gains):.2f}; loss {np.mean(losses):.2f} / {max(losses):.2f}.")


def lost(truth, seen, result):
    def quality(weight):
        if weight == result.weight:
            return psnr(truth, result.image)
        return psnr(truth, restored(seen, **result.recipe.options() | {"weight": weight}).image)

    return best_weight(quality, result.weight)[1] - psnr(truth, result.image)


def gaps(folder):
    pictures = scenes(folder)
    header("Over the better of NLTV and the Hessian", *pictures)
    for share in (0.5, 0.9):
        cells = []
        for truth in pictures.values():
            seen = iml.degrade(truth, missing=share, noise=0.01, seed=0)
            ours, *rivals = (
                psnr(truth, restored(seen.image, name, missing=seen.missing).image)
                for name in ("auto", "nltv", "hessian")
            )
            cells.append(f"{ours - max(rivals):+.2f}")
        row(f"{share:.0%} missing", *cells)


def resampled(picture, generator):
    shape = (len(picture), *(2 * n // 3 for n in picture.shape[1:]))
    noise = transform.resize(generator.normal(size=shape), picture.shape, order=3)
    return picture + 0.02 * noise / noise.std()


def flawed(folder):
    kinds = {"JPEG 75": real_cases.jpeg(75), "Resampled": resampled}
    kinds |= {"Clipped": real_cases.clipped, "Stripes": real_cases.stripes}
    pictures, generator = scenes(folder), np.random.default_rng(0)
    header("Over the input (and lost against the best weight)", *pictures)
    losses = []
    for turn, (name, spoil) in enumerate(kinds.items()):
        cells = []
        for number, scene in enumerate(pictures.values(), turn):
            psf = list(BLURS.values())[number % len(BLURS)]
            truth, seen = blurred(scene, psf)
            seen = np.moveaxis(spoil(np.moveaxis(np.atleast_3d(seen), -1, 0), generator), 0, -1)
            result = restored(seen := seen.squeeze(), psf=psf)
            losses.append(lost(truth, seen, result))
            cells.append(f"{psnr(truth, result.image) - psnr(truth, seen):+.1f} ({losses[-1]:.2f})")
        row(name, *cells)
    print(f"\nLoss {np.mean(losses):.2f} / {max(losses):.2f}.")


def speckle(folder):
    generator = np.random.default_rng(0)

    def salted(x):
        draw = generator.random(x.shape)
        return np.where(draw < 0.025, 0, np.where(draw > 0.975, 1, faint(x).clip(0, 1)))

    def faint(x):
        return x + generator.normal(0, 0.008, x.shape)

    def ultrasound(x):
        waves = ndimage.gaussian_filter(generator.normal(size=(2, *x.shape)), (0, 1.2, 1.2))
        return x * np.hypot(*waves) / np.hypot(*waves).mean()

    kinds = {
        "5% salt and pepper": salted,
        "Speckle of one look": lambda x: x * generator.gamma(1, 1, x.shape),
        "Speckle of four looks": lambda x: x * generator.gamma(4, 0.25, x.shape),
        "Speckle with a grain": ultrasound,
        "A ripple": lambda x: (
            faint(x) + 0.03 * np.sin(np.tensordot((1.1, 0.5), np.indices(x.shape), 1))
        ),
    }
    pictures = {k: x if x.ndim == 2 else color.rgb2gray(x) for k, x in scenes(folder).items()}
    header("Over the best plain filter (and the mean over the truth's)", *pictures)
    for name, spoil in kinds.items():
        cells = []
        for truth in pictures.values():
            seen, plain = spoil(truth), (ndimage.median_filter, ndimage.uniform_filter)
            rivals = [one(seen, side) for one in plain for side in (3, 5, 7, 9, 13)]
            rivals += [ndimage.gaussian_filter(seen, s) for s in (0.4, 0.6, 1, 1.5, 2, 3, 4, 6)]
            # The last two could be the scene's, and are removed only on request.
            image = restored(seen, defects=name in list(kinds)[-2:] or None).image
            gain = psnr(truth, image) - max(psnr(truth, one) for one in rivals)
            cells.append(f"{gain:+.1f} ({image.mean() / truth.mean():.3f})")
        row(name, *cells)


def clean(folder):
    pictures = {name: getattr(data, name)()[:SIDE, :SIDE] / 255 for name in ("grass", "gravel")}
    pictures |= scenes(folder)
    header("A clean picture", *pictures)
    row(
        "PSNR of the result against it",
        *(f"{psnr(x, restored(x).image):.0f}" for x in pictures.values()),
    )


def cost(folder):
    """Of reading the grain, under white noise."""
    seen = cropped(load(folder / PHOTOGRAPHS[0]), 512)
    seen = seen + np.random.default_rng(0).normal(0, 0.05, seen.shape)
    seconds = [
        [timed(lambda m=model: restored(seen, noise_model=m))[1] for model in ("auto", "gaussian")]
        for _ in range(3)
    ]
    print(f"\nTime with the grain read, over that without: {np.divide(*np.min(seconds, 0)):.2f}.")


if __name__ == "__main__":
    parts = {one.__name__: one for one in (white, camera, blur, gaps, flawed, speckle, clean, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    restored(data.camera()[:128, :128] + np.random.default_rng(0).normal(0, 9, (128, 128)))
    for name in arguments.parts:
        parts[name](arguments.folder)
