"""Widefield stacks whose optics are a little other than we are told, as real ones are.

Each is simulated on a grid that is twice as fine as the stack's and reaches beyond it, with Gibson
and Lanni's scalar PSF in place of the library's vectorial one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import tifffile
from scipy import ndimage, signal, special

import napari_imlfista as iml
from napari_imlfista.samples.cell import draw_cell

NA, WAVELENGTH, OIL, NYQUIST = 1.3, 0.52, 1.515, np.array([0.35, 0.1, 0.1])
SHAPE, MARGINS, FINER = (20, 48, 48), (6, 16, 16), 2
FINE = FINER * (np.array(SHAPE) + 2 * np.array(MARGINS))
DRAWN = ("Spots", "Vesicles", "Blobs", "Balls", "Cloud", "Tissue", "Chromatin")
TUNED_ON = ("Pollen", "Nucleus", "Bars", *DRAWN)
HELD_OUT = ("Chromosomes", "Cells", "Beads", "Filaments", "Grid", "Worm")


@dataclass(frozen=True)
class Condition:
    """``photons`` are in the brightest voxel. ``haze`` is a share of those, ``ground`` is more."""

    photons: float
    sampling: float = 1.0
    na: float = NA
    #: Micrometres into a sample of index 1.4.
    depth: float = 0.0
    haze: float = 0.0
    ground: float = 0.0
    bleaching: float = 0.0
    flicker: float = 0.0
    planes: int = SHAPE[0]
    #: Gain, offset and read noise.
    camera: tuple[float, float, float] = (2.0, 100.0, 3.0)
    is_confocal: bool = False
    #: With a size, all is exact: the PSF is the library's, and the scene is on the stack's grid.
    exact_size: tuple[int, ...] | None = None

    @property
    def psf(self):
        """The optics that we are told."""
        optics = f"{NA},{1000 * WAVELENGTH:g}"
        if self.exact_size:
            optics += f",size={'+'.join(map(str, self.exact_size))}"
        return f"confocal:{optics},pinhole=0.5" if self.is_confocal else f"widefield:{optics}"


CONDITIONS = {
    "10 photons": Condition(10, camera=(1, 0, 0)),
    "500 photons": Condition(500),
    "50,000 photons": Condition(50_000, camera=(1.1, 100, 3)),
    "Half of Nyquist's step": Condition(100, sampling=0.5),
    "Twice Nyquist's step": Condition(3000, sampling=2),
    "Four times, with haze": Condition(20_000, sampling=4, haze=0.1),
    "NA 10% lower": Condition(2000, na=0.9 * NA),
    "NA 10% higher": Condition(2000, na=1.1 * NA),
    "Spherical aberration": Condition(1000, depth=8),
    "Haze and background": Condition(300, haze=0.4, camera=(1, 0, 0)),
    "A ground 4 times as bright": Condition(500, ground=2000),
    "Confocal, 30 photons": Condition(30, sampling=0.5, is_confocal=True),
    "Confocal, 1000 photons": Condition(1000, is_confocal=True),
    "A short exact PSF, 30 photons": Condition(30, exact_size=(9, 15, 15)),
    "A short exact PSF, 3000 photons": Condition(3000, exact_size=(9, 15, 15)),
    "An exact PSF": Condition(500, ground=20, exact_size=(17, 25, 25)),
    "Bleaching by 30%": Condition(1000, bleaching=0.3),
    "Flicker of 3%": Condition(5000, flicker=0.03),
    "5 planes": Condition(1000, planes=5),
    "12 planes": Condition(50, planes=12),
}


@cache
def scene(folder, name):
    """On the fine grid. A real stack loses its noise and its ground first."""

    def real(file, window, smoothing, ground):
        values = tifffile.imread(folder / file) if file.endswith(".tif") else planes_of(file)
        values = ndimage.gaussian_filter(values[window].astype(float), smoothing)
        values = np.maximum(values - ground, 0)
        return ndimage.zoom(values, FINE / values.shape, order=1)

    def planes_of(file):
        return np.asarray(iml.read(folder / file).as_stack().data)

    generator = np.random.default_rng(7)

    def spots(count, widths):
        points = np.zeros(FINE)
        places = tuple(generator.integers(0, FINE, (count, 3)).T)
        points[places] = 10 ** generator.uniform(-1, 0, count)
        return ndimage.gaussian_filter(points, widths)

    def field(*widths):
        values = ndimage.gaussian_filter(generator.normal(size=FINE), widths, mode="wrap")
        return values / values.std()

    def worm():
        """Each depth shows another part of a single frame, and blends into the next."""
        frame = tifffile.imread(folder / "celegans.tif").astype(float)
        parts = [frame[n : n + FINE[1], n : n + FINE[2]] for n in range(40, 160, 15)]
        values = np.maximum(parts - np.quantile(parts, 0.4), 0)
        return ndimage.zoom(
            ndimage.gaussian_filter(values, (0, 1, 1)), FINE / values.shape, order=1
        )

    return {
        "Pollen": lambda: real("pollen.tif", np.s_[:, 70:230, 96:], (0.3, 0.7, 0.7), 400),
        "Nucleus": lambda: real("dapi.tif", np.s_[:, 30:190], 0.7, 13_000),
        "Bars": lambda: real("bars_actual.tif", np.s_[:], 0, 0),
        "Spots": lambda: spots(150, (0.7, 1.3, 1.3)),
        "Vesicles": lambda: spots(300, (1.5, 3, 3)),
        "Cloud": lambda: np.exp(1.2 * field(5, 7, 7)),
        "Blobs": lambda: spots(40, (3, 6, 6)),
        "Balls": lambda: ndimage.gaussian_filter(1.0 * (field(4, 12, 12) > 1.3), (0.7, 1.5, 1.5)),
        "Tissue": lambda: np.exp(-((field(10, 12, 12) / 0.3) ** 2)) + 0.1,
        "Chromatin": lambda: (field(8, 20, 20) < 0.3) * np.exp(0.5 * field(1, 2.5, 2.5)),
        "Chromosomes": lambda: real("chromosomes.tif", np.s_[:], 1.2, 122),
        "Cells": lambda: real("stack.nd2", np.s_[:], (0, 0.7, 0.7), 500),
        "Beads": lambda: real("beads.tif", np.s_[:], 0.7, 3),
        "Filaments": lambda: draw_cell(tuple(FINE), (0.1, 0.05, 0.05), 3),
        "Grid": lambda: real("grid.tif", np.s_[:], (0.7, 2, 2), 0.1),
        "Worm": worm,
    }[name]()


@cache
def true_psf(sampling, na, depth):
    """Summed over each fine voxel, and as long as the fine grid."""
    steps, parts = sampling * NYQUIST / FINER, int(np.ceil(sampling)) | 1
    z, y, x = (
        (np.arange((n | 1) * parts) - (n | 1) * parts // 2) * step / parts
        for n, step in zip(FINE * (1.5, 1, 1) // 2 * 2, steps, strict=True)
        for n in [int(n)]
    )
    wavenumber, rays = 2 * np.pi / WAVELENGTH, na * (np.arange(1500) + 0.5) / 1500
    in_oil = np.sqrt(OIL**2 - rays**2)
    error = depth * (np.sqrt(np.maximum(1.4**2 - rays**2, 0)) - in_oil)
    # The microscopist focuses again, which takes out the share of the error that is defocus.
    error -= np.polyval(np.polyfit(in_oil, error, 1, w=np.sqrt(rays)), in_oil)
    radii, distances = np.arange(0, 1.5 * y.max(), 0.01), np.hypot(y[:, None], x)
    waves = rays * np.exp(1j * wavenumber * (error + np.outer(z, in_oil)))
    profiles = abs(waves @ special.j0(wavenumber * np.outer(rays, radii))) ** 2
    profiles = profiles.reshape(-1, parts, len(radii)).mean(axis=1)
    psf = np.array([binned(np.interp(distances, radii, one), parts) for one in profiles])
    return (psf / psf.sum()).astype(np.float32)


def binned(values, factor):
    sides = [part for n in values.shape for part in (n // factor, factor)]
    return values.reshape(sides).mean(axis=tuple(range(1, 2 * values.ndim, 2)))


def simulate(folder, name, condition):
    """The truth, the stack in the camera's counts, and the spacing."""
    generator, fine = np.random.default_rng(1), scene(folder, name).astype(np.float32)
    spacing = tuple((condition.sampling * NYQUIST).tolist())
    sides = np.array([condition.planes, *SHAPE[1:]])
    corner = (FINE // FINER - sides) // 2
    window = tuple(map(slice, corner, corner + sides))
    if size := condition.exact_size:
        truth = fine[::FINER, ::FINER, ::FINER]
        psf = iml.microscope_psf(spacing=spacing, na=NA, wavelength=1000 * WAVELENGTH, size=size)
        light = signal.fftconvolve(truth, psf, "same")
    else:
        psf = true_psf(condition.sampling, condition.na, condition.depth)
        psf = psf**2 / np.sum(psf**2) if condition.is_confocal else psf
        truth, light = binned(fine, FINER), binned(signal.fftconvolve(fine, psf, "same"), FINER)
    truth, light = truth[window], np.maximum(light[window], 0)
    light *= (1 - condition.haze) / light.max()
    z, y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in sides), indexing="ij", sparse=True)
    # Half of it is even, and half comes from something large beyond the last plane.
    light = light + condition.haze * (1 + (0.8 + 0.2 * z) * np.exp(-((y - 0.3) ** 2) - x**2)) / 2
    light *= (1 - condition.bleaching) ** z * generator.normal(1, condition.flicker, z.shape)
    gain, offset, read_noise = condition.camera
    counts = gain * generator.poisson(condition.photons * light + condition.ground)
    counts = np.round(counts + generator.normal(offset, read_noise, sides))
    return truth, counts.astype(np.uint16), spacing


def score(truth, restored):
    """PSNR after the best gain and offset: a widefield PSF's sum depends on where it is cut."""
    unexplained = 1 - max(np.corrcoef(truth.ravel(), restored.ravel())[0, 1], 0) ** 2
    return float(10 * np.log10(truth.max() ** 2 / (truth.var() * unexplained)))
