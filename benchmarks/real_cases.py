"""Real pictures under the kinds of noise and model error that real instruments give."""

import io
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.transform import downscale_local_mean

import napari_imlfista as iml
from napari_imlfista.samples import indian_pines

SIDE = 160


def clean(picture, binning=1, side=SIDE):
    """The middle of (rows, columns[, bands]), as bands from 0 to 1. Binning lowers its noise."""
    bands = np.moveaxis(np.atleast_3d(np.asarray(picture, float)), -1, 0)
    whole = [n // binning * binning for n in bands.shape[1:]]
    bands = downscale_local_mean(bands[:, : whole[0], : whole[1]], (1, binning, binning))
    top, left = (max(n - side, 0) // 2 for n in bands.shape[1:])
    bands = bands[:, top : top + side, left : left + side]
    return (bands - bands.min()) / np.ptp(bands)


def smooth(picture, sigma=1.0):
    """For a picture with visible noise of its own, which no rule could tell from what is added."""
    return ndimage.gaussian_filter(np.asarray(picture, float), sigma)


def tuning_pictures(folder):
    """Those on which the rule's constants were chosen."""
    stacks = Path(folder) / "microscopy"
    return {
        "camera": clean(data.camera(), 2),
        "astronaut": clean(data.astronaut()[:400], 2, 128),
        "coins": clean(data.coins(), 2),
        "cat": clean(data.chelsea().mean(-1), 2),
        # Without binning, fine texture folds into a spectrum almost as flat as noise's.
        "aliased coins": clean(data.coins()[::2, ::2], 1, 128),
        "aliased camera": clean(data.camera()[140::2, ::2]),
        "gravel": clean(data.gravel(), 2),
        "page": clean(data.page()),
        "retina": clean(data.retina()[..., 1], 4),
        "hubble": clean(smooth(data.hubble_deep_field().mean(-1)), 2),
        "chromosomes": clean(smooth(tifffile.imread(stacks / "chromosomes.tif").mean(0), 1.5)),
        "nucleus": clean(tifffile.imread(stacks / "dapi.tif")[17:22].mean(0)),
        "pines": clean(np.moveaxis(indian_pines().image[8::6], 0, -1), 1, 96),
    }


def report_pictures(folder):
    """Those on which the figures are reported."""
    folder = Path(folder)

    def picture(name, mode):
        return np.asarray(Image.open(folder / name).convert(mode))

    def stack(name):
        return tifffile.imread(folder / "microscopy" / name)

    return {
        "girl": clean(picture("photographs/kodim15.png", "L"), 2),
        "aeroplane": clean(picture("photographs/kodim20.png", "L"), 2),
        "parrots": clean(picture("photographs/kodim23.png", "RGB"), 3, 128),
        "garden": clean(picture("shake/im2.png", "L")),
        "microtubules": clean(stack("microtubules_reference.tif"), 2),
        "pollen": clean(smooth(stack("pollen.tif")[12:20].mean(0))),
        "worm": clean(stack("celegans.tif"), 2),
        "deep field": clean(picture("images/deep_field.jpg", "L"), 4),
        "muufl": clean(np.asarray(iml.read(folder / "matlab/muufl.mat").data)[..., 8:64:7]),
    }


def white(level):
    return lambda x, rng: x + rng.normal(0, level, x.shape)


def photons(peak, offset=0, read=0):
    def detect(x, rng):
        counts = rng.poisson(np.maximum(x, 0) * peak) + rng.normal(0, read, x.shape)
        return (np.round(counts + offset) - offset) / peak

    return detect


def jpeg(quality):
    def saved(picture):
        Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
        return np.asarray(Image.open(file))

    def compress(x, rng):
        stored = np.clip(np.round(255 * white(0.01)(x, rng)), 0, 255).astype(np.uint8)
        if len(x) == 3:
            return np.moveaxis(saved(np.moveaxis(stored, 0, -1)), -1, 0) / 255
        return np.array([saved(band) for band in stored]) / 255

    return compress


def clipped(x, rng):
    return np.maximum(white(0.04)(x, rng), 0)


def stripes(x, rng):
    return white(0.005)(x, rng) + rng.normal(0, 0.02, (len(x), 1, x.shape[2]))


def correlated(x, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=x.shape), (0, 0.7, 0.7))
    return x + 0.03 * noise / noise.std()


def uneven(x, rng):
    return x + rng.normal(size=x.shape) * np.linspace(0.005, 0.06, x.shape[2])


def heavy_tails(x, rng):
    return x + 0.015 * rng.standard_t(4, x.shape)


def saturated(x, rng):
    return np.minimum(white(0.01)(x, rng), np.quantile(x, 0.98))


NOISES = {
    "White, 1%": white(0.01),
    "White, 5%": white(0.05),
    "500 photons, read noise": photons(500, 100, 2),
    "20 photons": photons(20),
    "2 photons": photons(2),
    "JPEG, quality 90": jpeg(90),
    "Background clipped at 0": clipped,
    "Stripes": stripes,
    "Correlated": correlated,
    "Uneven across the frame": uneven,
    "Heavy tails": heavy_tails,
    "Saturated": saturated,
}
# The stated PSF's width over the true one's. These are for blur alone.
WRONG_WIDTHS = {"PSF 30% too wide": 1.3, "PSF 25% too narrow": 0.75}
BLURS = (
    lambda k: iml.gaussian_psf(13, 1.5 * k),
    lambda k: iml.disk_psf(3 * k),
    lambda k: iml.gaussian_psf(9, 1.0 * k),
    lambda k: iml.motion_psf(9 * k, 30),
    lambda k: iml.gaussian_psf(21, 2.5 * k),
)
DEGRADATIONS = ("Blur", "Gaps", "Noise alone")


@dataclass
class Case:
    picture: str
    degradation: str
    noise: str
    truth: np.ndarray
    image: np.ndarray
    psf: np.ndarray | None = None
    missing: np.ndarray | None = None

    @property
    def options(self):
        return {"image": self.image, "psf": self.psf, "missing": self.missing, "channel_axis": 0}

    def psnr(self, image):
        return -10 * np.log10(np.mean((image - self.truth) ** 2))


def cases(pictures, degradation):
    """Each picture under each kind of noise. The blurs and the masks take turns."""
    kinds = [*NOISES, *(WRONG_WIDTHS if degradation == "Blur" else ())]
    for first, (name, truth) in enumerate(pictures.items()):
        for turn, kind in enumerate(kinds, first):
            rng = np.random.default_rng(zlib.crc32(f"{name}{kind}".encode()))
            if kind == "Background clipped at 0":
                scene = np.maximum(truth - np.quantile(truth, 0.4), 0)
                scene /= scene.max()
            else:
                scene = truth
            seen, psf, missing = scene, None, None
            if degradation == "Blur":
                blur = BLURS[turn % len(BLURS)]
                seen, psf = ndimage.convolve(scene, blur(1)[None]), blur(WRONG_WIDTHS.get(kind, 1))
            seen = NOISES.get(kind, white(0.005))(seen, rng)
            if degradation == "Gaps":
                missing = _mask(turn, scene.shape, rng)
                seen = np.where(missing, 0, seen)
            yield Case(name, degradation, kind, scene, seen.astype(np.float32), psf, missing)


def _mask(turn, shape, rng):
    if turn % 3 < 2:
        return rng.random(shape) < (0.5, 0.8)[turn % 3]
    missing = np.zeros(shape, bool)
    missing[:, :, rng.choice(shape[2], shape[2] // 12)] = True
    for row, column in rng.integers(0, np.array(shape[1:]) - 10, (6, 2)):
        missing[:, row : row + 10, column : column + 10] = True
    return missing
