"""Peak memory and time of `restore_tiled` on a 4 GB cube, and on one with a tenth of its pixels.

    python benchmarks/large_cube.py [--gigabytes 4] [--iterations 5] [--folder DIR]

Each cube is an ENVI file of float32, restored in a process of its own with a fixed number of
iterations, so that the work per pixel is the same. The folder needs twice the cube's size free.
"""

import argparse
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import napari_imlfista as iml

BANDS = 30
PSF_SIZE, PSF_SIGMA = 7, 1.2
MOST_BYTES, MOST_MEMORY_GROWTH, MOST_TIME_GROWTH = 1.5e9, 1.3, 12


def write_cube(header: Path, side: int) -> None:
    """A blurred photograph, mirrored to fill the frame, with its colours mixed into noisy bands."""
    from napari_imlfista.samples import photograph

    psf = iml.gaussian_psf(PSF_SIZE, PSF_SIGMA)
    colours = iml.degrade(photograph().image, psf=psf).image / 255
    rng = np.random.default_rng(0)
    with header.with_suffix(".img").open("wb") as file:
        for band in range(BANDS):
            mix = np.exp(-((band * 2 / (BANDS - 1) - np.arange(3)) ** 2))
            plane = (colours @ (mix / mix.sum())).astype("<f4")
            wide = np.pad(plane, ((0, 0), (0, max(side - plane.shape[1], 0))), "symmetric")
            for start in range(0, side, len(plane)):
                wide = wide[::-1] if start else wide
                strip = wide[: side - start, :side]
                (strip + 0.01 * rng.standard_normal(strip.shape, np.float32)).tofile(file)
    header.write_text(
        f"ENVI\nsamples = {side}\nlines = {side}\nbands = {BANDS}\nheader offset = 0\n"
        "data type = 4\ninterleave = bsq\nbyte order = 0\n"
    )


def restore(header: Path, iterations: int) -> None:
    started = time.perf_counter()
    cube = iml.read(header)
    result = iml.restore_tiled(
        cube.data,
        header.with_suffix(".zarr"),
        channel_axis=cube.channel_axis,
        psf=iml.gaussian_psf(PSF_SIZE, PSF_SIGMA),
        weight=2e-3,
        solver=iml.Solver(max_iterations=iterations, tolerance=0),
    )
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    assert result.history.objective[-1] < result.history.objective[0]
    print(json.dumps({"seconds": seconds, "peak": peak}))


def measure(side: int, iterations: int, folder: Path | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        header = Path(scratch, "cube.hdr")
        # Both in children: on Linux a child's peak memory starts from its parent's.
        command = [sys.executable, __file__, "--iterations", str(iterations)]
        subprocess.run([*command, "--write", str(header), str(side)], check=True)
        return json.loads(subprocess.check_output([*command, "--restore", str(header)]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4.0, help="size of the larger cube")
    parser.add_argument("--iterations", type=int, default=5, help="fine iterations in each tile")
    parser.add_argument("--folder", type=Path, help="where the cubes go; a temporary one if unset")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--restore", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_cube(Path(arguments.write[0]), int(arguments.write[1]))
        return 0
    if arguments.restore:
        restore(arguments.restore, arguments.iterations)
        return 0

    measure(256, arguments.iterations, arguments.folder)  # Compiles the kernels.
    print("| Cube | On disk | Time | Peak memory |\n| --- | --- | --- | --- |")
    runs = []
    for share in (0.1, 1):
        side = math.ceil(math.sqrt(share * arguments.gigabytes * 1e9 / (4 * BANDS)))
        runs.append(run := measure(side, arguments.iterations, arguments.folder))
        print(
            f"| {side} x {side} x {BANDS} | {4 * BANDS * side**2 / 1e9:.2f} GB "
            f"| {run['seconds']:.1f} s | {run['peak'] / 1e9:.2f} GB |",
            flush=True,
        )
    small, large = runs
    checks = [
        ("Peak memory in GB", large["peak"] / 1e9, MOST_BYTES / 1e9),
        ("Growth of peak memory", large["peak"] / small["peak"], MOST_MEMORY_GROWTH),
        ("Growth of time", large["seconds"] / small["seconds"], MOST_TIME_GROWTH),
    ]
    for name, value, limit in checks:
        print(f"{name}: {value:.2f}, limit {limit:g}: {'met' if value <= limit else 'NOT MET'}")
    return int(any(value > limit for _, value, limit in checks))


if __name__ == "__main__":
    sys.exit(main())
