"""The automatic weight against the best one, on real pictures under realistic noise.

    python benchmarks/real_noise.py FOLDER [--tuning] [--every N] [--csv FILE]

FOLDER holds the files that real_cases.py names. The figures are those of pictures that had no part
in choosing the rule's constants; --tuning scores the others.
"""

import argparse
import csv
import itertools
import os
import warnings
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import real_cases
from common import best_weight, header, row

import napari_imlfista as iml

REGULARIZERS = ("tv", "hessian", "nltv")
SOLVER = iml.Solver(max_iterations=150)


class Score(NamedTuple):
    picture: str
    degradation: str
    noise: str
    regularizer: str
    observed: float
    automatic: float
    best: float
    weight: float
    best_weight: float

    @property
    def loss(self):
        return self.best - self.automatic

    @property
    def is_harmful(self):
        return self.automatic < self.observed - 0.5 and self.best >= self.observed


def score(task):
    case, regularizer = task
    warnings.simplefilter("ignore")
    result = iml.restore(**case.options, regularizer=regularizer, solver=SOLVER)
    # All else that was taken from the data stays, so that the weight alone is judged.
    chosen = case.options | result.recipe.options()
    automatic = case.psnr(result.image)

    def quality(weight):
        same = weight == result.weight
        return automatic if same else case.psnr(iml.restore(**chosen | {"weight": weight}).image)

    weight, best = best_weight(quality, result.weight)
    labels = (case.picture, case.degradation, case.noise, regularizer)
    return Score(*labels, case.psnr(case.image), automatic, best, result.weight, weight)


def losses(scores):
    values = [one.loss for one in scores]
    return f"{np.mean(values):.2f} / {max(values):.2f}" if values else ""


def report(scores):
    header("Loss in dB: mean / worst", *real_cases.DEGRADATIONS)
    for field in ("regularizer", "noise"):
        for name in dict.fromkeys(getattr(one, field) for one in scores):
            alike = [one for one in scores if getattr(one, field) == name]
            by_degradation = real_cases.DEGRADATIONS
            row(name, *(losses([s for s in alike if s.degradation == d]) for d in by_degradation))
    print(f"\nAll {len(scores)} cases: {losses(scores)}.")
    print(
        f"{sum(one.is_harmful for one in scores)} end 0.5 dB below an input that a weight reaches."
    )
    header("Over 1.5 dB, or below the input", "Input", "Automatic", "Best", "Weight over the best")
    for one in sorted(scores, key=lambda one: -one.loss):
        if one.loss > 1.5 or one.is_harmful:
            figures = (f"{value:.1f}" for value in one[4:7])
            row(", ".join(one[:4]), *figures, f"{one.weight / one.best_weight:.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="score only each N-th case")
    parser.add_argument("--csv", type=argparse.FileType("w"), help="write every case's figures")
    arguments = parser.parse_args()
    load = real_cases.tuning_pictures if arguments.tuning else real_cases.report_pictures
    pictures = load(arguments.folder)
    cases = (case for kind in real_cases.DEGRADATIONS for case in real_cases.cases(pictures, kind))
    tasks = list(itertools.product(cases, REGULARIZERS))[:: arguments.every]
    # The pictures are small, so a process for each core is quicker than threads.
    os.environ["NUMBA_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with get_context("spawn").Pool() as pool:
        scores = pool.map(score, tasks, 1)
    if arguments.csv:
        csv.writer(arguments.csv).writerows([Score._fields, *scores])
    report(scores)


if __name__ == "__main__":
    main()
