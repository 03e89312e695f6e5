"""A film against the same frames one by one: quality, flashes, time and memory.

    python benchmarks/films.py DATA [--tuned] [--only WORDS] [--frames N] [--side N]

All targets are ratios within this run. It exits with 1 if any is missed.
"""

import argparse
import sys
import tempfile
import tracemalloc
import warnings

import dask
import harm_films
import numpy as np
import zarr
from common import header, machine, row, timed
from film_cases import HELD_OUT, TUNED, best_gaussian, film_of, snr

import napari_imlfista as iml

SLOW, SLOW_GAIN, FAST_GAIN, MOST_TIME = 0.5, 4.0, 0.5, 1.5
LONGER, MOST_GROWTH = 10, 1.2


def quality(asked):
    """The cells move by several pixels a frame, and count as fast."""
    header("Film", "Frame by frame, dB", "Gain", "Target", "Over the best Gaussian", "Time", "Met")
    for name, case in (TUNED if asked.tuned else HELD_OUT).items():
        if asked.only not in name:
            continue
        truth, seen = film_of(asked.data, case, asked.frames, asked.side)
        ways = ({"channel_axis": None}, {"time_axis": 0})
        for way in ways:
            # It loads the kernels.
            iml.restore(seen[:6, :64, :64], **way)
        (alone, usual), (film, seconds) = (timed(iml.restore, seen, **way) for way in ways)
        base, own = snr(alone.image, truth), snr(film.image, truth)
        target = SLOW_GAIN if case[2] is not None and case[2] < SLOW else FAST_GAIN
        over = own - best_gaussian(seen, truth)
        is_met = own - base >= target and over >= 0 and seconds <= MOST_TIME * usual
        figures = (base, own - base, target, over, seconds / usual)
        row(name, *(f"{it:.2f}" for it in figures), is_met)
        yield is_met


def flashes(asked):
    header("Scene", "Kept", "Missed")
    for form, kind in harm_films.NAMES:
        if "flash" in kind and asked.only in f"{form}: {kind}":
            one = harm_films.scene(form, kind)
            kept, misses = harm_films.along_time(one, iml.restore(one.seen, **one.options).image)
            row(f"{form}: {kind}", f"{kept:.2f}", ", ".join(k for k, it in misses.items() if it))
            yield not any(misses.values())


def streaming(asked):
    """A lazy film into a store, on one worker. The shorter one already fills a clip's window."""
    truth = film_of(asked.data, TUNED["nuclei, drift"], 1, asked.side * 3 // 4)[0]

    def cost(frames):
        counts = np.random.default_rng(0).poisson(truth, (frames, *truth.shape[1:]))
        with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=1):
            film = zarr.create_array(f"{folder}/film.zarr", data=counts, chunks=truth.shape)
            tracemalloc.start()
            seconds = timed(iml.restore_tiled, film, f"{folder}/restored.zarr", time_axis=0)[1]
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return np.array([seconds, peak])

    cost(6)
    short = 3 * asked.frames
    seconds, memory = cost(LONGER * short) / cost(short)
    is_met = seconds <= MOST_GROWTH * LONGER and memory <= MOST_GROWTH
    header("Frames", "Time", "Memory", "Met")
    row(f"{LONGER * short} over {short}", f"{seconds:.1f}", f"{memory:.2f}", is_met)
    yield is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--only", default="")
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--side", type=int, default=128)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(machine())
    outcomes = [*quality(asked), *flashes(asked)]
    outcomes += streaming(asked) if asked.only in "streaming" else []
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
