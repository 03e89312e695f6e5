"""What levels and V-cycles gain where the error is smooth, always in the adapted metric.

    python benchmarks/smooth_error.py PICTURE [--side 512]

Each cell is for coming within 1e-3 of the minimum. In a hole, the picture must also be within 0.01
of the minimiser, as a root mean square: a hole hardly shows in the objective.
"""

import argparse
import math
import warnings
from functools import partial

import common
import numpy as np

import napari_imlfista as iml
from napari_imlfista.samples.cell import draw_cell

LONGEST = 8.0
SOLVERS = {
    "`Solver()`": {},
    "One level": {"levels": 1},
    "V-cycles in place of the coarse start": {"levels": 4, "start": "wiener", "cycles": 3},
    "V-cycles after it": {"cycles": 3},
}


def cases(clean):
    """Names, the arguments of `iterate`, and the holes."""
    degrade = partial(iml.degrade, clean, seed=0, channel_axis=0)
    holes = np.zeros(clean.shape, bool)
    holes[:, 60:160, 60:160] = holes[:, -200:-100, -250:-150] = True
    sparse, psf = degrade(missing=0.95, noise=0.01), iml.gaussian_psf(21, 3.6)
    plans = {
        "Holes of 100 pixels": (degrade(noise=0.01).image, 3e-3, {"missing": holes}),
        "95% missing": (sparse.image, 3e-3, {"missing": sparse.missing}),
        "Noise, strong weight": (degrade(noise=0.05).image, 0.5, {}),
        "Blur, strong weight": (degrade(psf=psf, noise=0.05).image, 0.2, {"psf": psf}),
    }
    for name, (image, weight, options) in plans.items():
        for regularizer in ("tv", "hessian"):
            stated = {"image": image, "weight": weight, "regularizer": regularizer}
            gaps = holes if options.get("missing") is holes else None
            yield f"{name}, {regularizer}", stated | options | {"channel_axis": 0}, gaps
    spacing = (0.2, 0.08, 0.08)
    psf = iml.microscope_psf(spacing=spacing, na=1.4, wavelength=520, size=31)
    stack = iml.degrade(
        draw_cell((24, 64, 64), spacing).astype(np.float32), psf=psf, noise=0.002, seed=0
    ).image
    stated = {"image": stack, "psf": psf, "spacing": spacing, "weight": 1e-4, "bounds": (0, None)}
    yield "Widefield volume, tv", stated, None


def seconds_to(goal, options, holes, **settings):
    solver = iml.Solver(tolerance=0, max_iterations=10**5, **settings)
    for step in iml.iterate(**options, solver=solver):
        if step.seconds > LONGEST:
            break
        is_low = step.level == 0 and step.objective <= 1.001 * goal.history.objective.min()
        if is_low and (holes is None or np.mean((step.image - goal.image)[holes] ** 2) < 1e-4):
            return step.seconds
    return math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--side", type=int, default=512)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    common.header("Seconds, and over `Solver()`", *SOLVERS)
    for name, options, holes in cases(common.load(arguments.picture, arguments.side)):
        goal = iml.restore(**options, solver=iml.Solver(tolerance=0, max_iterations=400))
        iml.restore(**options, solver=iml.Solver(cycles=1, max_iterations=1))  # Compiles.
        ours, *others = (seconds_to(goal, options, holes, **one) for one in SOLVERS.values())
        ratios = (f"{'over ' * (t > LONGEST)}{min(t, LONGEST) / ours:.1f}x" for t in others)
        common.row(name, f"{ours:.2f} s", *ratios)


if __name__ == "__main__":
    main()
