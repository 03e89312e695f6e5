"""Make the pictures of docs/estimate-psf.md and psf-field.md: each kind on a picture, and the dock.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_estimate_figure.py [FOLDER]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from make_screenshots import save, settle
from matplotlib.figure import Figure
from skimage import data

import napari_imlfista as iml

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))


def cases():
    from skies import star_field

    shake, along = np.zeros((21, 21)), np.linspace(0, 1, 400)
    np.add.at(shake, ((10 + 6 * np.sin(4.5 * along)).astype(int), (2 + 16 * along).astype(int)), 1)
    blurs = {
        "shake": (data.astronaut()[:300, 90:390], shake),
        "gaussian": (data.camera()[50:350, 110:410], iml.gaussian_psf(21, 2.5)),
        "disk": (data.coffee()[20:320, 140:440], iml.disk_psf(5)),
    }
    seen = {k: iml.degrade(x, psf=psf, noise=0.005, seed=0).image for k, (x, psf) in blurs.items()}
    return seen | {"points": star_field(1, 5, stars=120)[0]}


def draw(pictures, path):
    figure = Figure(figsize=(11, 5.9), layout="constrained")
    for (above, below), (kind, seen) in zip(figure.subplots(2, 4).T, pictures.items(), strict=True):
        psf = iml.estimate_psf(seen, kind)
        restored = iml.restore(seen, psf=psf, regularizer="auto").image
        low, high = np.quantile(seen, [0.01, 0.99]) if kind == "points" else (0, 255)
        for axes, picture in ((above, seen), (below, restored)):
            axes.imshow(np.clip((picture - low) / (high - low), 0, 1), cmap="gray")
            axes.set_axis_off()
        inset = below.inset_axes((0.7, 0.02, 0.28, 0.28), xticks=[], yticks=[])
        inset.imshow(psf, cmap="magma")
        above.set_title(f'"{kind}"')
        below.set_title(f"restored; width {np.mean(psf.width):.3g}")
    figure.savefig(path, dpi=95, pil_kwargs={"quality": 88})


def estimated(picture, name, psf):
    from napari_imlfista.gui.explore import dock_of

    dock = dock_of(viewer := iml.explore(picture, name=name, psf=psf))
    form = dock.settings.observed.blur.estimate
    form.button.native.click()
    while form.runner.running:
        settle(0.1)
    return viewer, dock


def main(folder):
    os.environ["NAPARI_CONFIG"] = ""  # Default settings, and the user's own are left alone.
    warnings.simplefilter("ignore")
    from skies import lens_stars

    draw(pictures := cases(), folder / "estimates.jpg")
    viewer, dock = estimated(pictures["shake"], "Shaken", "estimate:shake")
    dock.runs.run_button.click()
    while dock.busy:
        settle(0.1)
    save(dock.window(), folder / "estimate-shake.png")
    viewer.close()
    viewer, dock = estimated(lens_stars(1, 512, 460)[1], "Stars", "estimate:points,grid=3x3")
    viewer.layers["Stars"].contrast_limits = (80, 2000)
    settle(2)
    save(dock.window(), folder / "estimate-points.png")
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images")
