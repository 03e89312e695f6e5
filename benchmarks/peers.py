"""Wall time to come within 1e-2 and 1e-3 of the minimum, beside other libraries and a DCT ADMM.

    pip install ".[peers]"
    python benchmarks/peers.py PICTURE [--sides 512 2048]

Every rival is tuned for each case on a small crop, and starts with its gaps filled. Our time is a
whole call of `restore`; theirs leaves out imports and the evaluation of their images.
"""

import argparse
import math
import statistics
import time
import warnings
from contextlib import suppress

import common
import rivals
from common import TARGETS, Case

import napari_imlfista as iml
from napari_imlfista.operators.psf import is_mirror_symmetric

TUNING_SIDE = 160


class Finished(Exception):
    pass


def race(case, rival, settings, cap):
    """Seconds to each target, infinite past the cap; and the last distance from the minimum."""
    times, spent, checked, gap = [], 0.0, 0.0, math.inf
    minimum = case.minimum

    def report(image):
        nonlocal spent, checked, gap, resumed
        spent += time.perf_counter() - resumed
        # Evaluating is slow, so it waits until the time has grown by 4%.
        if spent > 1.04 * checked or spent > cap:
            gap, checked = case.objective(image) / minimum - 1, spent
            times.extend(spent for target in TARGETS[len(times) :] if gap <= target)
            if len(times) == len(TARGETS) or spent > cap or not math.isfinite(gap):
                raise Finished
        resumed = time.perf_counter()

    resumed = time.perf_counter()
    with suppress(Finished):
        rival(case, report, *settings)
    return times + [math.inf] * (len(TARGETS) - len(times)), gap if math.isfinite(gap) else math.inf


def tuned(case, rival, candidates):
    race(case, rival, candidates[0], 0)
    best, scores = 0.8, {}
    for settings in candidates:
        times, gap = race(case, rival, settings, best)
        best, scores[settings] = min(best, times[-1]), (times[-1], gap)
    return min(scores, key=scores.get)


def timed(case, rival, settings, cap):
    """A race's times; for a short one, the median of five."""
    first = race(case, rival, settings, cap)[0]
    repeats = [race(case, rival, settings, cap)[0] for _ in range(4 if first[-1] < 0.6 else 0)]
    return [statistics.median(times) for times in zip(first, *repeats, strict=True)]


def cell(times, cap):
    return " / ".join(f"{t:.3g}" if math.isfinite(t) else f"over {cap:.3g}" for t in times)


def ratio(theirs, ours, cap):
    if theirs is None:
        return ""
    times = min(theirs[-1], cap) / ours[-1]
    return f"{'over ' * math.isinf(theirs[-1])}{times:.{int(times < 10)}f}x"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--sides", type=int, nargs="+", default=[512, 2048])
    parser.add_argument("--caps", type=float, nargs="+", default=[12, 70], help="seconds, by side")
    parser.add_argument("--cases", default="", help="only the cases whose name holds this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    cases = {name: case for name, case in common.CASES.items() if arguments.cases in name}
    entrants = rivals.LIBRARIES | {"pyproximal, helped": rivals.HELPED, "DCT ADMM": rivals.ADMM}
    settings = {name: {} for name in cases}
    for name, chosen in settings.items():
        small = Case.of(common.load(arguments.picture, TUNING_SIDE), *cases[name])
        chosen |= {label: tuned(small, *entrants[label]) for label in rivals.LIBRARIES}
        chosen["pyproximal, helped"] = chosen["pyproximal"]
        if small.psf is not None and is_mirror_symmetric(small.psf):
            chosen["DCT ADMM"] = tuned(small, *rivals.ADMM)
        print(name, chosen)

    for side, longest in zip(arguments.sides, arguments.caps, strict=False):
        ratios = ("Over the faster library", "Over helped", "Over ADMM")
        common.header(f"{side} x {side} x 3", "`Solver()`", *entrants, *ratios)
        for name, chosen in settings.items():
            case = Case.of(common.load(arguments.picture, side), *cases[name])
            calls = common.calls_to_targets(case, iml.Solver)
            ours = [common.seconds(call, 3 if side > 1024 else 7) for call in calls]
            cap = min(longest, 35 * ours[-1]) if side > 1024 else longest
            theirs = {
                label: timed(case, entrants[label][0], chosen[label], cap) for label in chosen
            }
            fastest = min(theirs.keys() & rivals.LIBRARIES, key=lambda label: theirs[label][::-1])
            against = (theirs.get(label) for label in (fastest, "pyproximal, helped", "DCT ADMM"))
            common.row(
                name,
                cell(ours, cap),
                *(cell(theirs.get(label, []), cap) for label in entrants),
                *(ratio(times, ours, cap) for times in against),
            )
            # Only the faster library goes on to the next, far slower, size.
            for label in chosen.keys() - {fastest, "DCT ADMM"}:
                del chosen[label]


if __name__ == "__main__":
    main()
