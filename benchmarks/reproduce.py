"""The paper's experiments on any picture: figures and a table.

    python benchmarks/reproduce.py PICTURE [--side 512] [--out benchmarks/results]

`--side 0` takes the picture whole. As in the paper, each weight is the best against the truth,
sought on a crop; for inpainting, the largest within 0.1 dB of the best.
 The cube is the sample cube. The prox tolerance starts at 1e-4 and tightens
by itself; `--prox-tolerance 1e-8` is the paper's, and takes about ten times as long.
"""

import argparse
from dataclasses import dataclass
from functools import cache, partial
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


def experiment(clean, scenario, regularizer, solvers, **options):
    """The best weight, the degraded picture's SNR and a trace for each solver."""
    psf = scenario.psf and iml.gaussian_psf(*scenario.psf)
    options |= {"psf": psf, "regularizer": regularizer, "channel_axis": 0, "data_range": 1}
    degrade = partial(
        iml.degrade, psf=psf, missing=scenario.missing, noise=scenario.noise, seed=0, channel_axis=0
    )
    crop = common.middle(clean, min(256, *clean.shape[1:]))
    small, seen = degrade(crop), degrade(clean)
    rough = partial(
        iml.restore,
        small.image,
        missing=small.missing,
        solver=iml.Solver(max_iterations=50),
        **options,
    )
    guess = scenario.noise**1.5 * (0.7 if psf is not None else 2)

    @cache
    def quality(weight):
        return iml.snr(crop, rough(weight=weight).image)

    weight, best = common.best_weight(quality, guess)
    # With much missing, all small weights are about as good, and the paper's solvers crawl there.
    while scenario.psf is None and quality(weight * 2**0.5) >= best - 0.1:
        weight *= 2**0.5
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
    grid.flat[0].legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--iterations", type=int, default=50)
    parser.add_argument("--prox-tolerance", type=float, default=1e-4)
    parser.add_argument(
        "--only", nargs="+", default=["algorithms", "blur", "inpainting", "cit", "cube"]
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("results"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    clean = common.load(arguments.picture, arguments.side)
    clean /= clean.max()
    budget = {"max_iterations": arguments.iterations, "tolerance": 0}
    paper = partial(iml.Solver.paper, prox_tolerance=arguments.prox_tolerance, **budget)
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
    columns = ["SNR after 2 iterations", f"SNR after {arguments.iterations}", "Seconds to 1%"]
    lines = [common.header("Experiment", "Weight", "Degraded", "Solvers", *columns)]
    for part in arguments.only:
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
