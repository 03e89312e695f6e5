"""Scenes whose true content looks like a flaw, as pictures, cubes and volumes.

A kind gives a pattern from 0 to 1, and any feature of it whose contrast must be kept. A form lays
that out in space or along the bands, blurs it, and adds noise.
"""

import zlib
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

import napari_imlfista as iml

SIDE, CUBE, VOLUME, SPACING = 160, (64, 64, 48), (20, 48, 48), (0.25, 0.1, 0.1)
#: Under white noise, a pattern spans so many deviations; a feature at least 10.
CONTRAST = 20
#: Under photon noise, a pattern spans so many photons above so many.
PEAK, DARK = 200, 10


@dataclass
class Scene:
    """``feature`` is a part of ``truth``. ``blur`` gives what a noiseless observation would be."""

    truth: np.ndarray
    seen: np.ndarray
    options: dict = field(default_factory=dict)
    feature: np.ndarray | None = None
    blur: object = np.asarray
    is_spots: bool = False


def unit(values):
    return (values - values.min()) / np.ptp(values)


def smooth(random, shape, width):
    return unit(ndimage.gaussian_filter(random.normal(size=shape), width, mode="wrap"))


def spots(random, shape, density, width):
    """Each alone has a height of 1."""
    points = 1.0 * (random.random(shape) < density)
    point = ndimage.gaussian_filter(np.pad(np.ones([1] * len(shape)), 10), width)
    return ndimage.gaussian_filter(points, width, mode="constant") / point.max()


def wave(shape, period, *direction):
    places = np.indices(shape)[-len(direction) :]
    return np.cos(2 * np.pi * np.tensordot(direction, places, 1) / period)


def lattice(random, shape, period=8.3, shear=0.0):
    places = np.indices(shape).astype(float)
    places[-1] += shear * period * np.rint(places[-2] / period)
    sites = np.rint(places / period).astype(int)
    atoms = np.exp(-np.sum((places - period * sites) ** 2, axis=0) / (2 * (period / 5) ** 2))
    is_vacant = random.random(sites.max(axis=tuple(range(1, sites.ndim))) + 1) < 0.02
    is_vacant[tuple(n // 2 for n in is_vacant.shape)] = True
    vacancies = -atoms * is_vacant[tuple(sites)]
    return atoms + vacancies, vacancies


def grating(random, shape):
    bars = 0.5 + 0.5 * np.sign(wave(shape, 7.1, 0, 1))
    return bars, bars - 0.5


def fringes(random, shape):
    scene = 0.2 + 0.5 * smooth(random, shape, 6)
    added = 0.5 * scene * wave(shape, 4.7, 0.6, 0.8)
    return scene + added, added


def weave(random, shape):
    """One even wave over a scene, as interference would add it."""
    added = 0.25 * wave(shape, 9.3, 0.3, 0.95)
    return 0.25 + 0.5 * smooth(random, shape, 3) + added, added


def kymograph(random, shape):
    still = spots(random, shape[-1:], 0.08, 1) * np.ones(shape)
    rows, columns = np.indices(shape)[-2:]
    moving = np.exp(-((columns - 0.3 * rows - shape[-1] / 4) ** 2) / 2)
    return np.minimum(still + moving, 1.5), still


def barcode(random, shape):
    bars = np.repeat(random.integers(2, size=shape[-1]), random.integers(1, 4, shape[-1]))
    bars = bars[: shape[-1]] * np.ones(shape)
    return bars, bars - 0.5


def particles(random, shape):
    dense = spots(random, shape, 0.025 / 4 ** (len(shape) - 2), 1.5)
    return dense, dense - dense.mean()


def beads(random, shape):
    few = spots(random, shape, 0.001 / 4 ** (len(shape) - 2), 1.2)
    return few, few


def emitters(random, shape, density=0.02):
    points = (random.random(shape) < density) * random.uniform(0.5, 1, shape)
    return points, points


def pinholes(random, shape):
    holes = -emitters(random, shape, 0.004)[0]
    return 1 + holes, holes


def dark_objects(random, shape):
    holes = -np.minimum(spots(random, shape, 0.001 / 8 ** (len(shape) - 2), 2), 1)
    return 1 + 0.9 * holes, 0.9 * holes


def page(random, shape):
    sheet = Image.new("L", shape[::-1], 255)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(13)
    for line in range(shape[0] // 15):
        words = "Sphinx of black quartz, judge my vow. Pack my box with five dozen jugs"
        pen.text((2, 15 * line), words[random.integers(30) :], fill=0, font=font)
    ink = np.asarray(sheet) / 255
    return ink, ink - ink.mean()


def checks(random, shape):
    squares = 1.0 * ((np.indices(shape) // 3).sum(axis=0) % 2)
    return squares, squares - 0.5


def zone_plate(random, shape):
    radii = sum((axis - n / 2) ** 2 for axis, n in zip(np.indices(shape), shape, strict=True))
    return 0.5 + 0.5 * np.cos(radii / shape[-1] * 1.5), None


def fibres(random, shape):
    lines = np.zeros(shape)
    for _ in range(25):
        steps = np.outer(np.arange(-200, 200) / 2, random.normal(size=len(shape)) / 1.5)
        places = np.rint(random.random(len(shape)) * shape + steps).astype(int)
        lines[tuple(places[((places >= 0) & (places < shape)).all(axis=1)].T)] = 1
    lines = unit(ndimage.gaussian_filter(lines, 0.7))
    return lines, lines


def texture(random, shape, width=1.2):
    return smooth(random, shape, width), None


def textured_shapes(random, shape):
    """Texture all over, on top of bold shapes."""
    shapes = ndimage.gaussian_filter(1.0 * (smooth(random, shape, 9) > 0.5), 0.7)
    return 2 * shapes + smooth(random, shape, 1.2), None


def photographed(read, random, shape):
    picture = read().astype(float)
    picture = picture.mean(axis=-1) if picture.ndim == 3 else picture
    return 2 * unit(picture[: shape[0], : shape[1]]), None


def nuclei(random, shape):
    few = np.minimum(spots(random, shape, 0.0002, 6) ** 2 * 3, 1)
    return 0.2 * few, None


def nothing(random, shape):
    return np.zeros(shape), None


KINDS = {
    "lattice": lattice,
    "hexagonal lattice": partial(lattice, period=6.4, shear=0.5),
    "grating": grating,
    "barcode": barcode,
    "fringes": fringes,
    "weave": weave,
    "particles": particles,
    "beads": beads,
    "emitters": emitters,
    "pinholes": pinholes,
    "print": page,
    "checks": checks,
    "texture": texture,
    "textured shapes": textured_shapes,
    "histology": partial(photographed, data.immunohistochemistry),
    "gravel": partial(photographed, data.gravel),
    "fibres": fibres,
    "kymograph": kymograph,
    "dark objects": dark_objects,
    "zone plate": zone_plate,
    "nuclei": nuclei,
    "nothing": nothing,
}
IN_CUBES = ("lattice", "barcode", "particles", "beads", "emitters", "print", "texture", "nothing")
IN_VOLUMES = (
    *("lattice", "grating", "particles", "beads", "emitters"),
    *("dark objects", "fibres", "texture", "nothing"),
)


def line(centres, width):
    return np.exp(-0.5 * ((np.arange(CUBE[-1]) - centres) / width) ** 2)


def shared_line(random):
    return (random.random((*CUBE[:2], 1)) < 0.01) * line(25, 0.8)


def rare_line(random):
    place = np.zeros((*CUBE[:2], 1))
    place[20:22, 40:42] = 1
    return place * line(31, 1.5)


def drifting_line(random):
    return line(15 + 15 * smooth(random, CUBE[:2], 8)[..., None], 1.2)


def crop_rows(random):
    return 0.5 * np.sign(wave(CUBE[:2], 5.3, 0, 1))[..., None] * line(32, 7)


def separate_stains(random):
    return spots(random, CUBE, 0.004, (1.2, 1.2, 0))


def lone_band(random):
    """Pixel-fine content that no other band has."""
    return random.integers(2, size=CUBE[:2])[..., None] * line(20, 0.1)


SPECTRAL = {
    "shared line": shared_line,
    "rare line": rare_line,
    "crop rows": crop_rows,
    "drifting line": drifting_line,
    "separate stains": separate_stains,
    "lone band": lone_band,
}
#: Rules and constants are chosen on these kinds, and reported on the others.
TUNED = {*list(KINDS)[::2], *list(SPECTRAL)[::2]}


def observed(random, pattern, feature, blur, has_photons, options, is_spots=False, bright=1):
    scale, dark = (PEAK * bright**2, DARK) if has_photons else (CONTRAST * bright, 100)
    truth = dark + scale * pattern
    light = blur(truth)
    seen = random.poisson(light.clip(0)) if has_photons else light + random.normal(size=light.shape)
    feature = None if feature is None else scale * feature
    return Scene(truth, seen.astype(np.float32), options, feature, blur, is_spots)


def flat_blur(is_blurred):
    if not is_blurred:
        return np.asarray, {}
    psf = iml.gaussian_psf(9, 1.2)

    def blur(image):
        return ndimage.convolve(image, psf.reshape(9, 9, *[1] * (image.ndim - 2)))

    return blur, {"psf": psf}


def picture(kind, random, has_photons=False, is_blurred=False, is_colour=False, bright=1):
    pattern, feature = KINDS[kind](random, (SIDE, SIDE))
    if is_colour:
        tint = np.array([1.0, 0.7, 0.5])
        pattern, feature = (
            None if it is None else it[..., None] * tint for it in (pattern, feature)
        )
    blur, options = flat_blur(is_blurred)
    return observed(random, pattern, feature, blur, has_photons, options, kind == "beads", bright)


def cube(kind, random, is_blurred=False):
    maps = np.exp(4 * smooth(random, (*CUBE[:2], 4), (4, 4, 0)))
    spectra = np.array([0.3 + line(at, 9) for at in (5, 18, 30, 43)])
    background = 2 * maps / maps.sum(-1, keepdims=True) @ spectra
    if kind in SPECTRAL:
        added = feature = SPECTRAL[kind](random)
        background *= kind != "separate stains"
    else:
        own = (
            None if it is None else it[..., None] * line(24, 6)
            for it in KINDS[kind](random, CUBE[:2])
        )
        added, feature = own
        background *= kind != "nothing"
    blur, options = flat_blur(is_blurred)
    return observed(
        random, background + added, feature, blur, False, options | {"channel_axis": -1}
    )


def volume(kind, random, has_photons=False, is_blurred=False):
    pattern, feature = KINDS[kind](random, VOLUME)
    blur, options = np.asarray, {"spacing": SPACING}
    if is_blurred:
        psf = iml.microscope_psf(spacing=SPACING, na=1.3, wavelength=520, size=(13, 21, 21))
        margins, options["psf"] = [(n // 2, n // 2) for n in psf.shape], psf

        def blur(image):
            return signal.fftconvolve(np.pad(image, margins, "symmetric"), psf / psf.sum(), "valid")

    return observed(random, pattern, feature, blur, has_photons, options, kind == "beads")


PHOTONS, BLURRED = {"has_photons": True}, {"is_blurred": True}
# With five times the contrast over the noise.
BRIGHT = {"bright": 5}
FORMS = {
    "picture": (picture, KINDS, {}),
    "picture, photons": (picture, KINDS, PHOTONS),
    "picture, colour": (picture, KINDS, {"is_colour": True}),
    "picture, blurred": (picture, KINDS, BLURRED),
    "picture, blurred photons": (picture, KINDS, PHOTONS | BLURRED),
    "picture, bright": (picture, KINDS, BRIGHT),
    "picture, bright blurred photons": (picture, KINDS, BRIGHT | PHOTONS | BLURRED),
    "cube": (cube, (*SPECTRAL, *IN_CUBES), {}),
    "cube, blurred": (cube, (*SPECTRAL, *IN_CUBES), BLURRED),
    "volume": (volume, IN_VOLUMES, {}),
    "volume, photons": (volume, IN_VOLUMES, PHOTONS),
    "volume, blurred": (volume, IN_VOLUMES, BLURRED),
    "volume, blurred photons": (volume, IN_VOLUMES, PHOTONS | BLURRED),
}
#: Each scene's form and kind.
NAMES = [(form, kind) for form, (_, kinds, _) in FORMS.items() for kind in kinds]


def scene(form, kind, seed=0):
    make, _, options = FORMS[form]
    return make(kind, np.random.default_rng([seed, zlib.crc32(kind.encode())]), **options)
