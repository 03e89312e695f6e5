"""The paper's hyperspectral problem at its full size, 33 x 512 x 512, with nuclear NLTV.

    python benchmarks/cube.py [--side 512] [--only coarsen svd]

The paper's cube is not ours to ship, so the sample cube is mirrored to that size.
"""

import argparse
import resource
import sys
from unittest import mock

import common
import numpy as np
import numpy_kernels

import napari_imlfista as iml
from napari_imlfista.regularizers import nuclear
from napari_imlfista.samples import indian_pines

PSF, WEIGHT, CLOSE_DB = iml.gaussian_psf(5, 0.9), 5e-3, 0.2


def run(clean, solver, stop_at=np.inf):
    """(seconds, SNR) after each fine iteration."""
    seen = iml.degrade(clean, psf=PSF, missing=0.5, noise=0.01, seed=0, channel_axis=0)
    options = {"psf": PSF, "missing": seen.missing, "weight": WEIGHT, "channel_axis": 0}
    options |= {"regularizer": "nuclear-nltv", "wavelengths": indian_pines().wavelengths}
    curve = []
    for step in iml.iterate(seen.image, solver=solver, **options):
        if step.level == 0:
            curve.append((step.seconds, iml.snr(clean, step.image)))
            if curve[-1][1] >= stop_at:
                break
    return curve


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--only", nargs="*", choices=["coarsen", "svd"], default=["coarsen", "svd"])
    arguments = parser.parse_args()
    print(common.machine())
    clean = common.middle(indian_pines().image, arguments.side).astype(np.float32)
    run(clean[:, :64, :64], iml.Solver(max_iterations=1))  # Compiles.
    curve = run(clean, iml.Solver())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    total, final = curve[-1]
    print(
        f"Converged to {final:.2f} dB in {len(curve) - 1} iterations and {total:.0f} s, "
        f"with a peak of {peak / 1e9:.2f} GB"
    )
    common.header("Solver", f"Within {CLOSE_DB} dB", "Iterations", "Over `Solver()`")
    far_off = [k for k, (_, snr) in enumerate(curve) if abs(snr - final) > CLOSE_DB]
    ours = curve[: max(far_off, default=-1) + 2]

    # The median of three, since every ratio below rests on it.
    again = [run(clean, iml.Solver(max_iterations=len(ours) - 1)) for _ in range(2)]
    ours = sorted([ours, *again], key=lambda reached: reached[-1][0])[1]

    def report(name, reached):
        seconds = reached[-1][0]
        common.row(name, f"{seconds:.1f} s", len(reached) - 1, f"{seconds / ours[-1][0]:.1f}x")

    report("`Solver()`", ours)
    if "coarsen" in arguments.only:
        for name, value in [("levels", 1), *(("coarsen", c) for c in ("space", "bands", "both"))]:
            report(f"`{name}={value!r}`", run(clean, iml.Solver(**{name: value}), final - CLOSE_DB))
    if "svd" in arguments.only:
        by_svd = {
            "sum_singular_values": numpy_kernels.nuclear_total,
            "ascend": numpy_kernels.nuclear_ascend,
        }
        with mock.patch.multiple(nuclear, **by_svd):
            report("With NumPy's batched SVD", run(clean, iml.Solver(max_iterations=len(ours) - 1)))


if __name__ == "__main__":
    main()
