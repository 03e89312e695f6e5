"""Fusion by Wald's protocol, beside a regression that is told the true blur and shift.

    python benchmarks/fusion.py DATA           gains in dB, and times
    python benchmarks/fusion.py DATA --large   10,980 pixels a side, in minutes and 3 GB of disk

All 200 bands of Indian Pines are a further scene if tensorly is installed.
"""

import argparse
import importlib.util
import resource
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
from common import header, machine, row, timed
from scipy import io, ndimage

import napari_imlfista as iml
from napari_imlfista.tiling import iterate_tiled
from napari_imlfista.tiling.events import TileDone

COLOURS = [(440, 510), (510, 590), (600, 690)]
# In nanometres.
SHARP_BANDS = {"Grey": [(450, 700)], "Colour": COLOURS, "With infrared": [*COLOURS, (790, 860)]}
RATIOS = (2, 4, 6)
# The cube's and the sharp picture's signal to noise in dB, and the shift in fine pixels.
CONDITIONS = {"clean": (np.inf, np.inf, (0, 0)), "noisy": (30, 40, (0.4, -0.7))}
SIGMA = 0.33  # in coarse pixels, before each square's mean
TARGET, LARGE_SIDE, MOST_BYTES = 1.0, 10_980, 2e9


def sentinel(folder):
    with h5py.File(folder / "satellite/sentinel2.mat") as file:
        return file["im10"][:], file["im20"][:]


def scenes(folder):
    """The truth, and the bands and wavelengths that its sharp pictures are made of."""

    def read(name):
        cube = iml.read(folder / name).load()
        live = slice(None) if cube.missing is None else ~cube.missing.all(axis=(0, 1))
        return np.moveaxis(cube.data, -1, 0)[live], cube.wavelengths[live]

    pavia = io.loadmat(folder / "matlab/pavia.mat")
    found = {
        "Pavia": (np.moveaxis(pavia["I1"], 2, 0), 1000 * pavia["wl"].ravel()),
        "Indian Pines, 31 bands": read("envi/pines31.hdr"),
        "EnMAP": read("satellite/enmap_tile.tif"),
    }
    if tensorly := importlib.util.find_spec("tensorly"):
        pines = np.load(Path(tensorly.origin).parent / "datasets/data/Indian_pines_corrected.npy")
        wavelengths = np.delete(np.linspace(400, 2500, 220), np.r_[103:108, 149:163, 219])
        found["Indian Pines"] = np.moveaxis(pines, 2, 0), wavelengths
    found = {name: (cube, cube, wavelengths) for name, (cube, wavelengths) in found.items()}
    # The 20 m bands from the 10 m ones. The settings were tuned on the other half of the scene.
    ten, twenty = sentinel(folder)
    ten = ten.reshape(4, 300, 2, 300, 2).mean(axis=(2, 4))
    return found | {"Sentinel-2": (twenty[:, 156:], ten[:, 156:], np.array([490, 560, 665, 842]))}


class Case:
    def __init__(self, scene, spans, ratio, condition):
        truth, source, wavelengths = scene
        window = np.s_[:, *(slice(n - n % ratio) for n in truth.shape[1:])]
        self.truth, self.ratio = truth[window].astype(np.float32), ratio
        cube_snr, sharp_snr, self.shift = condition
        chosen = [(low <= wavelengths) & (wavelengths < high) for low, high in spans]
        sharp = np.array([source[window][one].mean(axis=0) for one in chosen if one.any()], "f4")
        lines = [np.eye(n, dtype="f4") for n in self.truth.shape[1:]]
        lines = [ndimage.gaussian_filter1d(one, SIGMA * ratio, 0) for one in lines]
        self.down, self.across = (one.reshape(-1, ratio, len(one)).mean(axis=1) for one in lines)
        random = np.random.default_rng(0)

        def noisy(image, snr):
            deviation = np.sqrt(np.mean(image**2)) * 10 ** (-snr / 20)
            return image + np.float32(deviation) * random.standard_normal(image.shape, "f4")

        self.cube = noisy(exact := self.coarse(self.truth), cube_snr)
        self.noise = np.std(self.cube - exact)
        self.sharp = noisy(shifted(sharp, self.shift), sharp_snr)

    def coarse(self, image):
        return self.down @ image @ self.across.T

    def regression(self, order=3, rounds=1):
        """With an intercept. Its residual is interpolated, and in further rounds what is left."""
        sharp = shifted(self.sharp, np.negative(self.shift))
        terms = np.concatenate([sharp, np.ones_like(sharp[:1])])
        seen, cube = (
            it.reshape(len(it), -1).T.astype(float) for it in (self.coarse(terms), self.cube)
        )
        image = np.tensordot(np.linalg.lstsq(seen, cube)[0].T.astype("f4"), terms, 1)
        options = {"order": order, "mode": "reflect", "grid_mode": True}
        down, across = (
            ndimage.zoom(np.eye(n, dtype="f4"), (self.ratio, 1), **options)
            for n in self.cube.shape[1:]
        )
        for _ in range(rounds):
            image += down @ (self.cube - self.coarse(image)) @ across.T
        return image

    def fusion(self):
        sharp = iml.Fusion(np.moveaxis(self.sharp, 0, -1))
        return iml.restore(self.cube, operator=sharp, channel_axis=0).image

    def decibels(self, image):
        return -10 * np.log10(np.mean((image - self.truth) ** 2, dtype=float))


def shifted(picture, shift):
    return ndimage.shift(picture, (0, *shift), order=5, mode="reflect") if any(shift) else picture


def wald(folder):
    print("\nGains in dB over the regression; in brackets, over ten back-projections too.")
    columns = list(product(CONDITIONS, RATIOS))
    header("Scene", "Sharp picture", *(f"{name}, x{ratio}" for name, ratio in columns))
    summary, every = [], scenes(folder)
    Case(every["EnMAP"], COLOURS, 2, CONDITIONS["noisy"]).fusion()
    for name, scene in every.items():
        gains, times, misfits = [], [], []
        for kind, spans in SHARP_BANDS.items():
            for condition, ratio in columns:
                case = Case(scene, spans, ratio, CONDITIONS[condition])
                (image, ours), (cubic, theirs) = timed(case.fusion), timed(case.regression)
                plain = max(map(case.decibels, (cubic, case.regression(1), case.regression(5))))
                best = max(plain, case.decibels(case.regression(3, 11)))
                gains.append(case.decibels(image) - np.array([plain, best]))
                times.append((ours, theirs))
                if case.noise:
                    misfits.append(np.std(case.coarse(image) - case.cube) / case.noise)
            row(name, kind, *(f"{a:.1f} ({b:.1f})" for a, b in gains[-len(columns) :]))
        (plain, best), met = np.mean(gains, axis=0), np.sum(np.array(gains) >= TARGET, axis=0)
        ours, theirs = np.median(times, axis=0)
        cells = f"{plain:.2f} ({best:.2f})", f"{met[0]} ({met[1]}) of {len(gains)}"
        summary.append(
            (name, *cells, f"{max(misfits):.2f}", f"{ours:.2f} s", f"{ours / theirs:.0f}")
        )
    header("Scene", "Mean gain", "At least 1 dB", "Misfit / noise", "Time", "Time / regression's")
    for cells in summary:
        row(*cells)


def mirrored(picture, side, chunk):
    """(rows, columns, bands), lazily: the picture and its mirror images, out to this side."""
    picture = np.moveaxis(picture, 0, -1).astype(np.uint16)
    places = np.pad(np.arange(len(picture)), (0, side - len(picture)), "symmetric")

    def block(block_info):
        rows, columns, _ = (slice(*span) for span in block_info[None]["array-location"])
        return picture[places[rows]][:, places[columns]]

    chunks = da.core.normalize_chunks((chunk, chunk, -1), (side, side, picture.shape[-1]))
    return da.map_blocks(block, chunks=chunks, meta=picture[:0, :0, :0])


def large(folder, stops):
    """It is stopped after each of these numbers of tiles, and resumed."""
    ten, twenty = sentinel(folder)
    cube, sharp = mirrored(twenty, LARGE_SIDE // 2, 512), mirrored(ten, LARGE_SIDE, 1024)
    header("Tiles done", "Of them resumed", "Time", "Peak memory", "Over 2 GB")
    with tempfile.TemporaryDirectory() as store:
        for stop in stops:
            start, resumed = time.perf_counter(), 0
            options = {"operator": iml.Fusion(sharp), "channel_axis": -1}
            for event in (events := iterate_tiled(cube, Path(store) / "out.zarr", **options)):
                if isinstance(event, TileDone):
                    resumed, last = resumed + event.resumed, event
                    if event.done == stop:
                        events.close()
            peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            spent, memory = f"{time.perf_counter() - start:.0f} s", f"{peak / 1e9:.2f} GB"
            row(f"{last.done} of {last.total}", resumed, spent, memory, f"{peak / MOST_BYTES:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(machine())
    large(arguments.data, (20, None)) if arguments.large else wald(arguments.data)
