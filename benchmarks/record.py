"""Hold the choices, quality and time of varied restorations to their record.

    python benchmarks/record.py DATA [--against CHECKOUT] [--write] [--only WORDS]

A case must choose the recorded prior, and lose at most 0.1 dB. With `--against`, another checkout
runs each case in turn with this one, which may take 10% longer. `--write` renews `record.json`.
"""

import argparse
import json
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

RECORD = Path(__file__).with_suffix(".json")
MOST_LOSS, MOST_TIME = 0.1, 1.1


def use_checkout(checkout):
    sys.path.insert(0, str(checkout / "src"))
    warnings.simplefilter("ignore", UserWarning)


@cache
def all_cases(data):
    # Only now is it settled which checkout the package comes from.
    from record_cases import cases

    return cases(data)


def names(data):
    return list(all_cases(data))


def measured(data, name):
    import napari_imlfista as iml

    truth, seen, options = all_cases(data)[name]
    start = time.perf_counter()
    result = iml.restore(seen, **options)
    seconds = time.perf_counter() - start
    return {
        "prior": result.prior,
        "weight": result.weight,
        "boundary": result.recipe.boundary,
        "levels": result.levels,
        "iterations": len(result.history) - 1,
        "notes": len(result.notes),
        "dB": round(float(iml.snr(truth, result.image)), 3),
        "seconds": round(seconds, 3),
    }


def fastest(workers, data, name, repeats):
    """Of each checkout. They take turns, so that a slow spell of the machine hits both."""
    runs = [[one.submit(measured, data, name).result() for one in workers] for _ in range(repeats)]
    return [min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--only", default="")
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    spawn, missed = multiprocessing.get_context("spawn"), []
    workers = [
        ProcessPoolExecutor(1, spawn, use_checkout, (checkout,))
        for checkout in (RECORD.parents[1], asked.against)
        if checkout
    ]
    print("| Case | Prior | dB | Over the record | Seconds | Time ratio |")
    print("|---" * 6 + "|")
    for name in workers[0].submit(names, asked.data).result():
        if asked.only not in name:
            continue
        own, *other = fastest(workers, asked.data, name, asked.repeats)
        was = record.get(name, own)
        gain = own["dB"] - was["dB"]
        ratio = own["seconds"] / other[0]["seconds"] if other else float("nan")
        print(
            f"| {name} | {own['prior']} | {own['dB']:.2f} | {gain:+.2f} | {own['seconds']:.2f} "
            f"| {ratio:.2f} |",
            flush=True,
        )
        if own["prior"] != was["prior"] or gain < -MOST_LOSS or ratio > MOST_TIME:
            missed.append(name)
        record[name] = own
    if asked.write:
        RECORD.write_text(json.dumps(record, indent=1) + "\n")
    elif missed:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
