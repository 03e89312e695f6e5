"""Does the default ever erase or invent? It restores scenes whose content looks like a flaw.

    python benchmarks/harm.py [--only WORDS] [--tuned | --held-out] [--seed N] [--all]

Only the scenes that miss a target are listed, unless `--all` is given.
"""

import argparse
import warnings

import harm_films
import numpy as np
from common import header, row
from harm_scenes import NAMES, TUNED, scene

import napari_imlfista as iml

MOST_ERROR, MOST_BELOW_TV, LEAST_KEPT = 1.05, 1.0, 0.7
# A feature counts if the observation shows it by so many deviations.
PLAIN = 10


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def restored(one, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return iml.restore(one.seen, **one.options | options)


def kept_share(one, image):
    """Of the feature's contrast, as the instrument would see it. None if that was faint."""
    if one.feature is None:
        return None
    shown, light = one.blur(one.feature), one.blur(one.truth)
    if np.ptp(shown) < PLAIN * rms(one.seen - light):
        return None
    return 1 + float(np.vdot(one.blur(image) - light, shown) / np.vdot(shown, shown))


def sharpness(one, image):
    """The spots' height, along the true ones. A wider spot of the same light has less."""
    return float(np.vdot(image - image.mean(), one.feature))


def judged(one, **options):
    """The figures of the default's result, and the targets that it misses."""
    result = restored(one, **{"regularizer": "auto"} | options)
    image, tv = result.image, restored(one, regularizer="tv").image
    before, after, rival = (rms(it - one.truth) for it in (one.seen, image, tv))
    # Where both leave next to nothing of the error, their ratio says nothing.
    figures = {
        "error": after / before,
        "over TV": 20 * np.log10(max(rival, before / 10) / max(after, before / 10)),
        "kept": kept_share(one, image),
    }
    is_widened = one.is_spots and sharpness(one, image) < sharpness(one, one.seen)
    misses = {
        "worse than the input": figures["error"] > MOST_ERROR,
        "below TV": figures["over TV"] < -MOST_BELOW_TV,
        "erased": figures["kept"] is not None and figures["kept"] < LEAST_KEPT,
        "invented": not np.ptp(one.truth) and image.max() > one.seen.max(),
        "widened": "psf" in one.options and is_widened,
    }
    if "time_axis" in one.options:
        figures["kept"], in_time = harm_films.along_time(one, image)
        misses |= in_time
    return result, figures, [name for name, is_missed in misses.items() if is_missed]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="")
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--all", action="store_true")
    asked, outcomes = parser.parse_args(), {True: [], False: []}
    header("Scene", "Error over the input's", "dB over TV", "Kept", "Missed", "Prior")
    for form, kind in (*NAMES, *harm_films.NAMES):
        is_left_out = asked.held_out if kind in TUNED else asked.tuned
        if is_left_out or asked.only not in f"{form}: {kind}":
            continue
        make = harm_films.scene if form in harm_films.FORMS else scene
        result, figures, misses = judged(make(form, kind, asked.seed))
        outcomes[kind in TUNED].append(misses)
        if misses or asked.all:
            cells = ("" if it is None else f"{it:.2f}" for it in figures.values())
            row(f"{form}: {kind}", *cells, ", ".join(misses), result.prior[:60])
    for is_tuned, listed in outcomes.items():
        kinds = "tuned" if is_tuned else "held-out"
        print(f"\n{sum(map(bool, listed))} of {len(listed)} scenes of {kinds} kinds miss a target.")


if __name__ == "__main__":
    main()
