"""A PSF that doubles in width and stretches towards the corners.

python benchmarks/psf_field.py DATA
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import header, machine, row, seconds
from shake_cases import grey

import napari_imlfista as iml

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from skies import lens_psfs, lens_stars

LENS, APERTURE = iml.PsfField(lens_psfs(12)), 5
SOLVER = iml.Solver(max_iterations=150)


def photographs(data):
    header("Noise 0.003", "True field", "Best single PSF", "3 x 3 from stars", "5 x 5 from stars")
    stars = lens_stars(1, 512, 460)[1]
    found = [iml.estimate_psf(stars, "points", grid=(n, n)) for n in (3, 5)]
    for name in ("kodim15", "kodim20", "kodim23"):
        clean = grey(data / f"photographs/{name}.png")[:, 128:640] / 255
        seen = iml.degrade(clean, psf=LENS, noise=0.003, seed=0).image

        def score(psf, clean=clean, seen=seen):
            return iml.psnr(
                clean, iml.restore(seen, psf=psf, solver=SOLVER, regularizer="tv").image
            )

        single = max(score(LENS.psfs[n, n]) for n in (2, 3, 4, 5))
        row(name, *(f"{one:.2f}" for one in (score(LENS), single, *map(score, found))))


def stars():
    """A star's flux is summed within 5 pixels. Those in the corners that stand alone count."""
    header(
        "Stars, under auto", "Corner fluxes: median error", "Worst", "PSNR, both blurred by 1 pixel"
    )
    sky, counts = lens_stars(2, 512, 460)
    places, soft = np.argwhere(sky > 2e4), iml.gaussian_psf(7, 1)
    others = np.argwhere(sky > 100)
    is_alone = (np.linalg.norm(places[:, None] - others, axis=2) < 14).sum(axis=1) == 1
    places = places[is_alone & (abs(places - 255.5) > 128).all(axis=1)]
    psfs = {"True field": LENS, "One PSF from the stars": iml.estimate_psf(counts, "points")}
    psfs |= {
        f"{n} x {n} from the stars": iml.estimate_psf(counts, "points", grid=(n, n)) for n in (3, 5)
    }
    disk = np.hypot(*np.ogrid[-APERTURE : APERTURE + 1, -APERTURE : APERTURE + 1]) <= APERTURE
    for name, psf in psfs.items():
        image = iml.restore(counts, psf=psf, regularizer="auto").image
        boxes = (image[*(slice(n - APERTURE, n + APERTURE + 1) for n in at)] for at in places)
        errors = abs(
            np.array([np.sum(one[disk] - 100) for one in boxes]) / (sky[*places.T] - 100) - 1
        )
        pair = (iml.degrade(one, psf=soft).image for one in (sky, image))
        row(name, f"{np.median(errors):.1%}", f"{errors.max():.1%}", f"{iml.psnr(*pair):.1f}")


def cost():
    grids = (2, 3, 8, 16)
    header("An iteration on 1024 x 1024, over one PSF's", *(f"{n} x {n}" for n in grids))
    image = np.random.default_rng(0).random((1024, 1024), np.float32)

    def iteration(psf):
        def run(count):
            solver = iml.Solver(levels=1, max_iterations=count, tolerance=0)
            options = {"weight": 1e-3, "solver": solver, "boundary": "unknown"}
            return seconds(lambda: iml.restore(image, psf=psf, **options), 2)

        return run(12) - run(2)

    for side in (11, 25, 41):
        one = iteration(lens_psfs(2, side)[0, 0])
        row(
            f"PSFs of {side} x {side}",
            *(f"{iteration(iml.PsfField(lens_psfs(n, side))) / one:.1f}" for n in grids),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    cost()
    stars()
    photographs(Path(sys.argv[1]))
