"""The PSF of a fluorescence microscope, from its objective and its wavelength.

The field is Richards and Wolf's vectorial integral, with Török's interface between the immersion
and the sample, for dipoles that turn freely. The coverslip is the one the objective was made for.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ..settings.checks import check_choice, check_count, check_number

KINDS = ("widefield", "confocal", "multiphoton")
_SPACINGS = (1e-3, 30)
_USUAL_IMMERSIONS = (1.0, 1.333, 1.515)
# Files often list a dye's own excitation, which is shorter than any laser for two photons.
_SHORTEST_INFRARED = 650
_STOKES_SHIFT = 0.93
# The default reach along z, in distances from the focus to the first minimum on the axis.
_LOBES = {"widefield": 24, "confocal": 3, "multiphoton": 3}
# The default reach across: so many Airy radii, and for widefield a share of the cone of light.
_AIRY_RADII, _WIDEST_CONE = 3, 0.6
_MOST_VOXELS = 2**26
# Points of integration for each Nyquist step, and samples of a radial profile.
_SUBSTEPS, _RADIAL_SUBSTEPS = 3, 12
_FAR_BELOW_NYQUIST = 2.5
_MOST_STAGES, _MOST_NODES = 1500, 4000


@dataclass(frozen=True)
class _Optics:
    """Lengths are in micrometres."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float

    @property
    def aperture(self) -> float:
        """Steeper rays do not leave the sample, unless it touches the coverslip."""
        return min(self.na, self.sample)

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def lobe(self) -> float:
        return self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))

    @property
    def nyquist(self) -> np.ndarray:
        return np.array([self.lobe / 2, *[self.wavelength / (4 * self.aperture)] * 2])

    @cached_property
    def focus(self) -> float:
        """How far the stage must move into the sample for the point to be brightest."""
        if self.sample == self.immersion or not self.depth:
            return self.depth
        paraxial = self.depth * self.immersion / self.sample
        spread = self.lobe + abs(paraxial - self.depth) * 6
        stages = paraxial + np.linspace(-spread, spread, 40 * math.ceil(spread / self.lobe) + 1)
        # Deep in a sample the light is so drawn out that a sample of the stages finds its peak.
        stride, farthest = 1 + len(stages) // _MOST_STAGES, abs(stages).max()
        best = stride * self.intensity(stages[::stride], np.zeros(1), farthest).argmax()
        stages = stages[max(best - stride, 0) : best + stride + 1]
        return float(stages[self.intensity(stages, np.zeros(1), farthest).argmax()])

    def intensity(self, stages: np.ndarray, radii: np.ndarray, farthest: float = 0) -> np.ndarray:
        """For each position of the stage and each distance from the axis."""
        wavenumber = 2 * np.pi / self.wavelength
        path = max(abs(stages).max(), farthest) + radii.max() + self.depth
        nodes, weights = _nodes(min(int(wavenumber * path) + 96, _MOST_NODES))
        widest = math.asin(self.na / self.immersion)
        angles = widest * (nodes + 1) / 2
        sine, cosine = np.sin(angles), np.cos(angles)
        inner_sine = sine * self.immersion / self.sample
        inner_cosine = np.sqrt((1 - inner_sine**2).astype(complex))
        outer, inner = self.immersion * cosine, self.sample * inner_cosine
        s_wave = 2 * outer / (outer + inner)
        p_wave = 2 * outer / (self.sample * cosine + self.immersion * inner_cosine)
        waves = np.exp(1j * wavenumber * (self.depth * inner - np.outer(stages, outer)))
        waves *= weights * sine * np.sqrt(cosine)
        phases = wavenumber * self.immersion * np.outer(sine, radii)
        j0, j1 = scipy.special.j0(phases), scipy.special.j1(phases)
        j2 = np.divide(2 * j1, phases, out=np.ones_like(j0), where=phases > 0) - j0
        parts = (
            (s_wave + p_wave * inner_cosine, j0),
            (math.sqrt(2) * p_wave * inner_sine, j1),
            (s_wave - p_wave * inner_cosine, j2),
        )
        return np.sum([abs((waves * share) @ bessel) ** 2 for share, bessel in parts], axis=0)


@lru_cache(8)
def _nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    return scipy.special.roots_legendre(count)


def microscope_psf(
    *,
    spacing: Sequence[float],
    na: float,
    wavelength: float,
    immersion: float | None = None,
    kind: str = "widefield",
    sample: float | None = None,
    depth: float = 0.0,
    pinhole: float = 1.0,
    excitation: float | None = None,
    size: int | Sequence[int] | None = None,
) -> np.ndarray:
    """The light that one point sends into each voxel. It sums to 1, and peaks in the middle.

    Parameters
    ----------
    spacing : Micrometres along (z, rows, columns). Two values give the plane in focus alone.
    na : The objective's numerical aperture.
    wavelength : Of the emitted light, in nanometres.
    immersion : The refractive index of the objective's medium. Default: the first of air, water
        and oil (1.515) that allows this aperture.
    kind : "widefield", "confocal", or "multiphoton": two photons of `excitation`, and no pinhole.
    sample, depth : The sample's index, by default the immersion's, and the micrometres from the
        coverslip to what is imaged. The stack's planes are taken to lead away from the coverslip.
    pinhole, excitation : Confocal: the pinhole's diameter in Airy units, and the laser's
        wavelength, by default 7% below the emitted one.
    size : The odd length of each axis. Default: enough for the light that matters.
    """
    psf, note = microscope_kernel(**locals())
    if note:
        warnings.warn(note, stacklevel=2)
    return psf


def microscope_kernel(
    spacing: Any,
    na: Any,
    wavelength: float,
    immersion: float | None,
    sample: float | None,
    depth: float,
    pinhole: float,
    excitation: float | None,
    kind: str,
    size: Any,
) -> tuple[np.ndarray, str | None]:
    """`microscope_psf`, and its warning."""
    check_choice("kind", kind, KINDS)
    if kind == "multiphoton":
        # The square of the laser's focus: a confocal's PSF in that light, with its pinhole shut.
        kind, wavelength, pinhole = "confocal", checked_laser(excitation), 0
    emitted = checked_optics(na, wavelength, immersion, sample, depth)
    if np.shape(spacing) not in ((2,), (3,)):
        raise ValueError(f"spacing must be (z, rows, columns) in micrometres; got {spacing!r}.")
    for step in spacing:
        check_number("spacing, in micrometres,", step, *_SPACINGS)
    check_number("pinhole", pinhole, 0, 20)
    excitation = _STOKES_SHIFT * wavelength if excitation is None else excitation
    check_number("excitation, in nanometres,", excitation, 150, 2000)
    lit = replace(emitted, wavelength=excitation / 1000) if kind == "confocal" else None
    steps = np.array([0.0, *spacing][-3:])
    shape = _checked_shape(usual_shape(emitted, kind, steps) if size is None else size, steps)
    psf = _integrated(emitted, lit, pinhole * emitted.airy_radius, steps, shape)
    psf /= psf.sum()
    return psf if len(spacing) == 3 else psf[0], _sampling_note(emitted, steps)


def checked_optics(
    na: Any, wavelength: float, immersion: float | None, sample: float | None, depth: float
) -> _Optics:
    check_number("na", na, 0.01, 1.7)
    check_number("wavelength, in nanometres,", wavelength, 150, 2000)
    if immersion is None:
        immersion = next((index for index in _USUAL_IMMERSIONS if na < 0.96 * index), 1.515)
    check_number("immersion, a refractive index,", immersion, 1, 2)
    if na >= immersion:
        raise ValueError(
            f"An NA of {na:g} needs an immersion of a higher index than {immersion:g}. "
            "Water has 1.333, and oil 1.515."
        )
    sample = immersion if sample is None else sample
    check_number("sample, a refractive index,", sample, 1, 2)
    check_number("depth, in micrometres,", depth, 0, 1000)
    return _Optics(na, wavelength / 1000, immersion, sample, depth * (sample != immersion))


def checked_laser(excitation: Any) -> float:
    """The longest of a multiphoton microscope's."""
    if excitation is None or np.min(excitation) < _SHORTEST_INFRARED:
        raise ValueError(
            "A multiphoton PSF needs its infrared laser's wavelength, as in excitation=920; got "
            f"{excitation}."
        )
    return float(np.max(excitation))


def usual_shape(optics: _Optics, kind: str, steps: np.ndarray) -> np.ndarray:
    """An odd length for each axis whose step is not 0."""
    smear = abs(optics.focus - optics.depth) / 2
    along = (_LOBES[kind] * optics.lobe + smear) * bool(steps[0])
    slope = min(math.tan(math.asin(optics.aperture / optics.immersion)), _WIDEST_CONE)
    across = _AIRY_RADII * optics.airy_radius * (1 if along else 2)
    across += slope * (along if kind == "widefield" else smear)
    halves = np.array([along, across, across])[steps > 0] / steps[steps > 0]
    return 2 * np.ceil(np.minimum(halves, _MOST_VOXELS)).astype(int) + 1


def _checked_shape(size: Any, steps: np.ndarray) -> np.ndarray:
    axes = np.count_nonzero(steps)
    sizes = [size] * axes if np.ndim(size) == 0 else list(size)
    for length in sizes:
        check_count("size", length, 1)
    if len(sizes) != axes or not all(length % 2 for length in sizes):
        raise ValueError(f"size must be odd, and one number or {axes}; got {size!r}.")
    if (voxels := math.prod(map(float, sizes))) > _MOST_VOXELS:
        raise ValueError(
            f"The PSF would have {voxels:.2g} voxels. Is spacing in micrometres? If so, bin the "
            "image, or give a smaller size."
        )
    return np.array([1, *sizes][-3:])


def _integrated(
    emitted: _Optics, lit: _Optics | None, pinhole: float, steps: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Sums over points within each voxel. A voxel far wider than the light is summed in part."""
    cone = emitted.aperture / math.sqrt(emitted.immersion**2 - emitted.aperture**2)
    farthest = 40 * emitted.airy_radius + 2 * min(cone, 4) * (shape[0] * steps[0] + emitted.depth)
    counts = np.ceil(_SUBSTEPS * steps / emitted.nyquist).astype(int) | 1
    along, down, across = (
        (np.arange(n * count) - n * count // 2) * step / count
        for n, count, step in zip(shape, counts, steps, strict=True)
    )
    near = [np.flatnonzero(abs(places) <= farthest) for places in (down, across)]
    distances = np.hypot(down[near[0], None], across[near[1]])
    fine = emitted.nyquist[1] / _RADIAL_SUBSTEPS
    radii = np.arange(0, distances.max() + pinhole + 2 * fine, fine)
    stages = along + emitted.focus
    profiles = emitted.intensity(stages, radii)
    if lit is not None:
        profiles = profiles @ _through_pinhole(radii, pinhole) * lit.intensity(stages, radii)
    profiles = profiles.reshape(shape[0], counts[0], -1).mean(axis=1)
    left, share = np.divmod(distances.ravel() / fine, 1)
    pixels = (near[0][:, None] // counts[1] * shape[2] + near[1] // counts[2]).ravel()
    entries = np.r_[1 - share, share], (np.tile(pixels, 2), np.r_[left, left + 1].astype(int))
    gather = scipy.sparse.csr_array(entries, (shape[1] * shape[2], len(radii)))
    planes = np.empty((shape[0], gather.shape[0]))
    for plane, profile in zip(planes, profiles, strict=True):
        plane[:] = gather @ profile
    return planes.reshape(shape)


def _through_pinhole(radii: np.ndarray, pinhole: float) -> np.ndarray:
    """How much of each ring of light passes a pinhole that is centred at each radius."""
    if pinhole < 2 * radii[1]:
        return np.eye(len(radii))
    ring, centre = radii[:, None], np.maximum(radii, 1e-9)
    cosine = (ring**2 + centre**2 - pinhole**2) / np.maximum(2 * ring * centre, 1e-30)
    return ring * np.arccos(np.clip(cosine, -1, 1))


def _sampling_note(optics: _Optics, steps: np.ndarray) -> str | None:
    if (steps <= _FAR_BELOW_NYQUIST * optics.nyquist).all():
        return None
    along, across, _ = optics.nyquist
    needed = f"{across:.2g} µm across" + f" and {along:.2g} µm along z" * bool(steps[0])
    return (
        f"The sampling is far below Nyquist's, which for this objective is {needed}. Deblurring "
        "can remove haze, but no detail finer than a voxel."
    )
