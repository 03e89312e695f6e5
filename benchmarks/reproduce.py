"""The paper's experiments on any picture: figures and a table.

    python benchmarks/reproduce.py PICTURE [--side 2048] [--out benchmarks/results]

A picture smaller than the side is mirrored, as the authors' code does with theirs. As in the paper,
each weight is the one that gives FISTA its best SNR; it is sought on a mosaic of crops. The cube is
the sample cube. `--only causes` shows what FISTA's inpainting depends on.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure

import napari_imlfista as iml
from napari_imlfista.operators.simulate import SCENARIOS, Scenario
from napari_imlfista.samples import indian_pines

# The paper's patches and search windows have a radius of 2.
NLTV = iml.NLTV(search_radius=2)
CUBE = Scenario((5, 0.9), 0.5, 0.01)


@dataclass
class Trace:
    seconds: np.ndarray
    objectives: np.ndarray
    early_snr: float
    final_snr: float

    def time_to(self, goal):
        reached = self.seconds[self.objectives <= goal]
        return f"{reached[0]:.3g}" if reached.size else "never"


def mosaic(clean, side=64, count=4):
    """Crops from all over a large picture, side by side."""
    if min(clean.shape[1:]) < 2 * side * count:
        return common.middle(clean, min(side * count, *clean.shape[1:]))
    starts = (np.linspace(0, n - side, 2 * count + 1)[1::2].astype(int) for n in clean.shape[1:])
    rows, columns = ((first[:, None] + np.arange(side)).ravel() for first in starts)
    return np.ascontiguousarray(clean[:, rows][:, :, columns])


def causes(clean):
    """With 90% missing and noise of 0.01: the weight against the prox's accuracy."""
    clean = common.middle(clean, 256)
    seen = iml.degrade(clean, missing=0.9, noise=0.01, seed=0, channel_axis=0)
    options = {"missing": seen.missing, "regularizer": NLTV, "channel_axis": 0, "data_range": 1}
    common.header("Weight", "Prox tolerance", "FISTA", "IML FISTA", "The minimiser")
    weights = [(weight, 1e-3) for weight in (1e-3, 2.5e-3, 5e-3, 1e-2, 2e-2)]
    for weight, tolerance in sorted([*weights, (5e-3, 1e-8)]):
        paper = partial(iml.Solver.paper, prox_tolerance=tolerance, max_iterations=50, tolerance=0)
        images = (
            iml.restore(seen.image, weight=weight, solver=solver, **options).image
            for solver in (paper(levels=1), paper(), iml.Solver())
        )
        common.row(weight, tolerance, *(f"{iml.snr(clean, image):.1f}" for image in images))


def experiment(clean, scenario, regularizer, solvers, **options):
    """The best weight, the degraded picture's SNR and a trace for each solver."""
    psf = scenario.psf and iml.gaussian_psf(*scenario.psf)
    options |= {"psf": psf, "regularizer": regularizer, "channel_axis": 0, "data_range": 1}
    degrade = partial(
        iml.degrade, psf=psf, missing=scenario.missing, noise=scenario.noise, seed=0, channel_axis=0
    )
    crop = mosaic(clean)
    small, seen = degrade(crop), degrade(clean)
    rough = partial(iml.restore, small.image, missing=small.missing, solver=solvers["FISTA"])
    guess = 0.7 * scenario.noise**1.5 if psf is not None else 0.015
    weight, _ = common.best_weight(
        lambda weight: iml.snr(crop, rough(weight=weight, **options).image), guess
    )
    traces = {}
    for name, solver in solvers.items():
        # A first, short run keeps compilation out of the times.
        next(
            s
            for s in iml.iterate(
                small.image, missing=small.missing, weight=weight, solver=solver, **options
            )
            if s.level == 0 and s.iteration
        )
        rows = []
        for step in iml.iterate(
            seen.image, missing=seen.missing, weight=weight, solver=solver, **options
        ):
            if step.level == 0:
                rows.append((step.seconds, step.objective))
                if step.iteration == 2:
                    early = iml.snr(clean, step.image)
        traces[name] = Trace(*np.transpose(rows), early, iml.snr(clean, step.image))
    return weight, iml.snr(clean, seen.image), traces


def draw(path, panels):
    figure = Figure(
        (4.6 * min(len(panels), 2), 3.3 * ((len(panels) + 1) // 2)), layout="constrained"
    )
    grid = figure.subplots((len(panels) + 1) // 2, min(len(panels), 2), squeeze=False)
    for axes, (title, traces) in zip(grid.flat, panels.items(), strict=False):
        lowest = min(trace.objectives.min() for trace in traces.values())
        for name, trace in traces.items():
            gaps = np.maximum(trace.objectives / lowest - 1, 1e-5)
            axes.loglog(trace.seconds, gaps, ".-", markersize=3, linewidth=1, label=name)
        axes.set(title=title, xlabel="seconds", ylabel="objective / lowest − 1")
        axes.set_ylim(bottom=1e-4)
        axes.grid(alpha=0.3)
        axes.tick_params(which="minor", labelbottom=False)
    grid.flat[0].legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--iterations", type=int, default=50)
    parser.add_argument("--prox-tolerance", type=float, default=1e-4, help="the paper's is 1e-8")
    parser.add_argument("--prox-iterations", type=int, default=200)
    parser.add_argument(
        "--only",
        nargs="+",
        default=["blur", "inpainting", "cube"],
        help="or algorithms, cit, causes",
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("results"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    clean = common.load(arguments.picture, arguments.side)
    clean /= clean.max()
    budget = {"max_iterations": arguments.iterations, "tolerance": 0}
    prox = {name: getattr(arguments, name) for name in ("prox_tolerance", "prox_iterations")}
    paper = partial(iml.Solver.paper, **prox, **budget)
    trio = {"FISTA": paper(levels=1), "IML FISTA": paper(), "Solver()": iml.Solver(**budget)}
    backward = {"FB": paper(levels=1, inertia_d=0), "IML FB": paper(inertia_d=0)}
    cits = {"FISTA": paper(levels=1)} | {cit: paper(cit=cit) for cit in ("haar", "db10", "sym10")}
    half = {"FISTA": paper(levels=1, inertia_d=0.5), "IML FISTA": paper(inertia_d=0.5)}
    names, cube = list(SCENARIOS), indian_pines()
    bands = (cube.image / cube.image.max()).astype(np.float32)
    on_picture = partial(experiment, clean)
    plans = {
        "algorithms": {names[0]: partial(on_picture, SCENARIOS[names[0]], "tv", backward | trio)},
        "blur": {name: partial(on_picture, SCENARIOS[name], "tv", trio) for name in names[:4]},
        "inpainting": {
            name: partial(on_picture, SCENARIOS[name], NLTV, trio) for name in names[4:]
        },
        "cit": {names[4]: partial(on_picture, SCENARIOS[names[4]], NLTV, cits)},
        "cube": {
            "Cube": partial(
                experiment, bands, CUBE, "nuclear-nltv", trio | half, wavelengths=cube.wavelengths
            )
        },
    }
    print(common.machine())
    if "causes" in arguments.only:
        causes(clean)
    columns = ["SNR after 2 iterations", f"SNR after {arguments.iterations}", "Seconds to 1%"]
    lines = [common.header("Experiment", "Weight", "Degraded", "Solvers", *columns)]
    for part in filter(plans.__contains__, arguments.only):
        panels = {}
        for title, run in plans[part].items():
            weight, degraded, panels[title] = run()
            traces = panels[title].values()
            goal = 1.01 * min(trace.objectives.min() for trace in traces)
            cells = [(f"{t.early_snr:.1f}", f"{t.final_snr:.1f}", t.time_to(goal)) for t in traces]
            joined = [" / ".join(column) for column in (panels[title], *zip(*cells, strict=True))]
            lines.append(common.row(title, f"{weight:.2g}", f"{degraded:.1f}", *joined))
        draw(arguments.out / f"{part}.png", panels)
    (arguments.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
