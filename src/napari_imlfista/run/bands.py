"""A table of the bands: their noise, their SNR before and after, and their defects."""

from dataclasses import dataclass, replace

import numpy as np

from ..auto.stated import stated_noise
from ..data.basis import Basis
from ..data.blocks import Block, central
from ..data.cache import Cache
from ..data.labels import BandLabels
from ..data.observation import Observation
from ..estimation.flaws.artifacts import without_defects
from ..estimation.flaws.defects import CERTAIN, KINDS, LEAST_BANDS
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.noise.levels import typical_noise
from ..estimation.spectra.basis import MANY_BANDS
from ..estimation.spectra.learning import learn_basis
from ..kernels.mixing import mix
from ..model.noise import NoiseModel
from ..model.scene import Scene
from ..operators.psf_field import PsfField
from ..operators.simulate import blurred_picture
from ..recipe.recipe import Recipe, encoding_of, psfs_of

_MOST_VALUES = 10_000_000
# No result is taken to have less than this share of the noise's variance left.
_LEAST_LEFT = 0.05
# Where air absorbs, in nanometres; and by how many decibels such a band must have suffered.
_WATER, _ABSORBED = ((1340, 1460), (1790, 1970), (2480, 2800)), 6
# A band is noise if the scene varies this much less than that, and more in a typical band.
_FAINT = 0.3
LEFT_OUT, WATER, NOISE = "left out", "water", "noise"


def measured_window(bands: int, plane: tuple[int, ...]) -> tuple[slice, slice]:
    """The rows and columns that stand for a cube."""
    rows, columns = central([slice(0, n) for n in plane], max(_MOST_VALUES // bands, 1))
    return rows, columns


def flat_psfs(recipe: Recipe | None, bands: int) -> list[np.ndarray] | None:
    """None for a field or those of a volume, which a part of one plane cannot be blurred with."""
    if recipe is not None and isinstance(recipe.psf, PsfField):
        return None
    psfs = [] if recipe is None else psfs_of(recipe, bands)
    return None if any(psf.ndim == 3 for psf in psfs) else psfs


@dataclass(frozen=True, eq=False)
class BandSurvey:
    """What a run finds, or would find, in one picture.

    Attributes
    ----------
    clean : The picture without its defects, and NaN where nothing was measured.
    defects : As `Defects.by_band` gives them.
    """

    clean: np.ndarray
    noise: NoiseModel
    defects: np.ndarray
    basis: Basis | None

    @classmethod
    def of(cls, seen: Observation, recipe: Recipe | None = None) -> "BandSurvey":
        """``seen`` is one (bands, rows, columns) picture, and ``recipe`` that of its result."""
        seen.check_has_values()
        scene, bands, recipe = Scene(seen, []), seen.layout.bands, recipe or Recipe()
        noise = replace(
            stated_noise(recipe, NoiseModel.of(recipe.noise_model), seen.layout), grain=None
        )
        basis = recipe.subspace if isinstance(recipe.subspace, Basis) else None
        removal = bands >= LEAST_BANDS and (CERTAIN if recipe.defects is None else recipe.defects)
        if basis is None and bands >= MANY_BANDS:
            noise, expected = replace(noise, is_open=True), Expectation(one_camera=True)
            noise = estimate_noise(scene, noise, expected, cache=Cache())
            basis = learn_basis(scene, scene, noise, None, removal)
        defects, left = np.zeros((bands, len(KINDS))), scene
        if basis is not None:
            noise = replace(noise, levels=np.array(basis.noise))
            if found := without_defects(scene, (), basis, removal, noise.camera)[1]:
                defects, left = found.by_band(), found.removed_from(scene)
        elif not noise.is_stated:
            noise = replace(noise, levels=typical_noise(scene))
        return cls(np.where(left.measured(), left.planes, np.nan), noise, defects, basis)

    def table(
        self,
        labels: BandLabels,
        residual: np.ndarray | None = None,
        recipe: Recipe | None = None,
        defects: np.ndarray | None = None,
    ) -> np.recarray:
        """``residual`` is `clean` less the blurred result. ``defects`` are those of the run."""
        power, is_known = mean_squares(self.clean), np.isfinite(self.clean).any(axis=(1, 2))
        noise = np.where(is_known, self.noise.levels, np.nan)
        signal = np.maximum(power - noise**2, 0)
        left = np.nan if residual is None else self._variance_left(residual, recipe)
        if defects is None or recipe is None or not recipe.defects:
            defects = self.defects
        stripes, ripple, spikes, dead = defects.T
        before = decibels(signal, noise**2)
        columns = {
            "band": np.arange(len(noise)),
            "name": np.array(labels.names or [""] * len(noise)),
            "wavelength": labels.positions * (1.0 if labels.unit else np.nan),
            "unit": np.full(len(noise), labels.unit),
            "noise": noise,
            "snr_before": before,
            "snr_after": decibels(signal, left),
            "stripes": np.sqrt(stripes + ripple),
            "spikes": np.rint(spikes).astype(int),
            "dead_lines": np.ceil(dead - 1e-6).astype(int),
            "bad": np.where(is_known, self._faults(labels, before), LEFT_OUT),
        }
        return np.rec.fromarrays(
            [*columns.values()], [(name, one.dtype) for name, one in columns.items()]
        )

    def _variance_left(self, residual: np.ndarray, recipe: Recipe | None) -> np.ndarray:
        """The noise that is not in the residual is still in the result, and any more was scene."""
        excess = mean_squares(residual) / self.noise.levels**2 - 1
        if self.basis is None or not (recipe and recipe.subspace):
            return np.asarray(np.maximum(abs(excess), _LEAST_LEFT) * self.noise.levels**2)
        shares, vectors = np.isfinite(residual).mean(axis=(1, 2)), self.basis.vectors
        whitened = np.nan_to_num(residual / self.noise.levels[:, None, None])
        removed = mean_squares(mix(vectors.T, whitened)) / (shares @ vectors**2 + 1e-30)
        left = vectors**2 @ (np.maximum(1 - removed, _LEAST_LEFT) / (shares @ vectors**2 + 1e-30))
        return np.asarray((left + np.maximum(excess - _LEAST_LEFT, 0)) * self.noise.levels**2)

    def _faults(self, labels: BandLabels, snr: np.ndarray) -> np.ndarray:
        faults = np.full(len(snr), "", "U8")
        # The continuum between the lines of a count map is faint, and still measured.
        if self.basis is None or self.noise.has_photons or np.isnan(snr).all():
            return faults
        contrast = np.linalg.norm(self.basis.vectors * self.basis.strengths, axis=1)
        faults[(contrast < _FAINT) & (np.median(contrast) > 1)] = NOISE
        for low, high in _WATER * (labels.unit == "nm"):
            is_within = (low <= labels.positions) & (labels.positions <= high)
            faults[is_within & (snr < np.nanmedian(snr) - _ABSORBED)] = WATER
        return faults


def table_of_result(
    seen: Observation, image: np.ndarray, recipe: Recipe, defects: np.ndarray | None
) -> np.recarray:
    """From the middle of the middle picture."""
    layout = seen.layout
    index, window = tuple(n // 2 for n in layout.stack), measured_window(layout.bands, layout.plane)
    block = Block(index, slice(0, layout.bands), *window)
    survey = BandSurvey.of(seen.cut(block).loaded(), recipe)
    restored, residual = np.asarray(block.picture(image[block.window(layout)], layout)), None
    if (psfs := flat_psfs(recipe, layout.bands)) is not None:
        residual = survey.clean - blurred_picture(restored, psfs, encoding_of(recipe))
    return survey.table(seen.band_labels, residual, recipe, defects)


def mean_squares(values: np.ndarray) -> np.ndarray:
    """Of each band, over what is not NaN."""
    counts = np.count_nonzero(~np.isnan(values), axis=(1, 2))
    energy = np.array([np.nansum(np.square(band, dtype=float)) for band in values])
    return np.asarray(energy / np.where(counts, counts, np.nan))


def decibels(power: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(power / error))
