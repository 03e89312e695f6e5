"""What the levels gain: `Solver()` against single-level FISTA from the paper's start.

    python benchmarks/multilevel.py PICTURE [--sides 64 512 2048]

Plain FISTA is `Solver.paper(levels=1)` at the best of several prox tolerances. "One level" is
`Solver(levels=1, start="wiener")`, which keeps the adapted metric, so only the start differs.
"""

import argparse
import math
import statistics
from functools import partial

import common

import napari_imlfista as iml


def times(case, makers, repeats, targets=common.TARGETS):
    """Seconds to each target for each solver. They take turns, so that a slow spell hits all."""
    calls = [common.calls_to_targets(case, make, targets, most=400) for make in makers]
    rounds = [
        [[common.seconds(call, 1) if call else math.inf for call in each] for each in calls]
        for _ in range(repeats)
    ]
    return [
        [statistics.median(target) for target in zip(*solver, strict=True)]
        for solver in zip(*rounds, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--sides", type=int, nargs="+", default=[64, 512, 2048])
    arguments = parser.parse_args()
    print(common.machine())
    one_level = partial(iml.Solver, levels=1, start="wiener")
    candidates = [partial(iml.Solver.paper, levels=1, prox_tolerance=t) for t in (1e-3, 1e-4, 1e-5)]
    cases = common.CASES | {"Noise 0.05 alone": (None, 0, 0.05, 3e-2)}
    plain = {}
    for name, parameters in cases.items():
        tried = times(
            common.Case.of(common.load(arguments.picture, 192), *parameters), candidates, 1
        )
        plain[name] = candidates[tried.index(min(tried, key=math.prod))]
    for side in arguments.sides:
        common.header(f"{side} x {side} x 3", "`Solver()`, s", "Over plain FISTA", "Over one level")
        for name, parameters in cases.items():
            case = common.Case.of(common.load(arguments.picture, side), *parameters)
            repeats = 1 if side > 1024 else 7 if side > 128 else 21
            # On a large picture plain FISTA takes minutes to reach the second target.
            targets = common.TARGETS[: 1 if side > 1024 else None]
            ours, *others = times(case, [iml.Solver, plain[name], one_level], repeats, targets)
            ratios = [
                " / ".join(f"{t / o:.2f}x" for t, o in zip(other, ours, strict=True))
                for other in others
            ]
            common.row(name, " / ".join(f"{t:.3g}" for t in ours), *ratios)


if __name__ == "__main__":
    main()
