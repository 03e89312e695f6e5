"""Make docs/images/regularizers.jpg: each regularizer on four degraded pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import napari_imlfista as iml
from napari_imlfista.regularizers import REGULARIZERS

SCENES = {
    "90% missing": (data.astronaut()[40:200, 140:300], None, 0.9, 0.01),
    "Blur": (data.chelsea()[60:220, 110:270], iml.gaussian_psf(13, 2.2), 0, 0.01),
    "Blur, grey": (data.camera()[90:250, 190:350], iml.gaussian_psf(13, 2.2), 0, 0.01),
    "Noise, grey": (data.brick()[:160, :160], None, 0, 0.08),
}


def main() -> None:
    figure = Figure((11, 8), layout="constrained")
    grid = figure.subplots(len(SCENES), len(REGULARIZERS) + 1)
    for row, (label, (clean, psf, missing, noise)) in zip(grid, SCENES.items(), strict=True):
        seen = iml.degrade(clean, psf=psf, missing=missing, noise=noise, seed=0)
        pictures = {label: seen.image} | {
            name: iml.restore(seen.image, psf=psf, missing=seen.missing, regularizer=name).image
            for name in REGULARIZERS
        }
        for axes, (name, picture) in zip(row, pictures.items(), strict=True):
            axes.imshow(np.clip(picture / 255, 0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_title(f"{name}: {iml.snr(clean, picture):.1f} dB", fontsize=10)
            axes.set_axis_off()
    path = Path(__file__).parents[1] / "docs" / "images" / "regularizers.jpg"
    figure.savefig(path, dpi=110, pil_kwargs={"quality": 90})


if __name__ == "__main__":
    main()
