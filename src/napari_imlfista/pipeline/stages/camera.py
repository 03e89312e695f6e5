"""Whether the noise is that of photons, and the camera that counted them."""

from collections.abc import Callable

import numpy as np

from ...data.inputs import per_band
from ...estimation.flaws.extremes import Extremes
from ...estimation.noise.background import background, cautious_background, dips_below_zero
from ...estimation.noise.camera import fit_camera, rounded_camera
from ...estimation.noise.counts import fit_counts
from ...kernels.parallel import Array
from ...model.noise import Poisson, is_known
from ...model.scene import Scene
from ..decision import Decision

# No float holds the square of much more.
_LARGEST = 1e150
_LIT_DEVIATIONS = 4
SIGNED = (
    "Structures lie below 0 as well as above, as in a phase image, so the values were not taken "
    "for light, and have no lower bound."
)
_PHOTONS = (
    "The noise grows with the light, as that of photons does, but was taken as even. The auto "
    "regularizer would allow for it, and ring less."
)


def read_camera(
    scene: Scene,
    overview: Scene,
    wanted: str | Poisson,
    spacing: tuple[float, ...] | None,
    is_for_roughness: bool,
) -> str | Poisson:
    """The `noise_model`, for "auto" or for a camera that may have gaps."""
    given = wanted if isinstance(wanted, Poisson) else Poisson()
    if is_known(given):
        return given
    camera, is_photons = fit_camera(scene, given)
    if wanted == "auto" and not is_photons:
        return "gaussian"
    if not (scene.layout.is_volume and scene.psfs and given.offset is given.read_noise is None):
        return camera
    # Even light that lies under everything counts as offset, which keeps dark halos out.
    read, ground = (background, _on_ground) if is_for_roughness else (cautious_background, _raised)
    floors = _backgrounds(overview, spacing, read)
    gain, offset, noise = (per_band(value, len(floors)) for value in vars(camera).values())
    return ground(gain, offset, noise, floors, given.gain is None)


def read_counts(scene: Scene, wanted: str | Poisson) -> str | Poisson:
    """The same for a cube in a subspace, whose bands share one camera."""
    given = wanted if isinstance(wanted, Poisson) else Poisson()
    if is_known(given):
        return given
    camera, is_photons = fit_counts(scene, given)
    return camera if is_photons or wanted != "auto" else "gaussian"


def _raised(gain: Array, offset: Array, noise: Array, floors: Array, _: bool) -> Poisson:
    # A count of whole photons has no offset to find.
    raised = np.where((gain == 1) & (offset == 0), offset, np.maximum(offset, floors))
    return rounded_camera(gain, raised, np.sqrt(noise**2 + gain * (raised - offset)))


def _on_ground(gain: Array, offset: Array, noise: Array, floors: Array, is_open: bool) -> Poisson:
    # The camera's own offset may have been read from a hazy ground, so only its zero is a limit.
    zero = offset - noise**2 / gain
    floors = np.maximum(np.where(np.isfinite(floors), floors, offset), zero)
    variance = gain * (floors - zero)
    # A bright ground hides how the noise grows, but no camera's zero lies far below 0.
    is_lit = is_open & (floors > _LIT_DEVIATIONS * np.sqrt(variance))
    gain = np.maximum(gain, np.divide(variance, floors, np.zeros(len(gain)), where=is_lit))
    return rounded_camera(gain, floors, np.sqrt(variance))


def _backgrounds(
    overview: Scene, spacing: tuple[float, ...] | None, read: Callable[[Scene, int], float]
) -> np.ndarray:
    stride = overview.observation.stride
    return np.array([read(one, stride) for one in overview.channels(spacing)])


def floor_of(overview: Scene, spacing: tuple[float, ...] | None, darkest: float) -> float:
    """The level of no light in a volume with even noise, whose lowest value is ``darkest``."""
    floor = _backgrounds(overview, spacing, background).min() if overview.psfs else -np.inf
    return float(f"{max(floor, min(darkest, 0)):.6g}")


def is_signed(overview: Scene, spacing: tuple[float, ...] | None) -> bool:
    return any(map(dips_below_zero, overview.channels(spacing)))


def check_size(extremes: list[Extremes], *, is_needed: bool) -> None:
    """A camera is read from variances in the image's own units. Too small ones pass for even."""
    peak = max(band.peak for band in extremes)
    if peak > _LARGEST or (0 < peak < 1 / _LARGEST and is_needed):
        raise ValueError(
            f"The values are too {'large' if peak > 1 else 'small'} for their photon noise to be "
            f"read: they reach {peak:.2g}. Multiply the image by a constant first."
        )


def check_has_light(extremes: list[Extremes], camera: Poisson) -> None:
    highest = max(max(band.counts, default=-np.inf) for band in extremes)
    if highest < (offset := np.min(camera.offset)):
        advice = " If the offset has already been subtracted, state it as 0." * bool(offset > 0)
        raise ValueError(
            f"Every value lies below the camera's offset of {offset:g}: the highest is "
            f"{highest:g}.{advice}"
        )


def point_out_photons(scene: Scene) -> Decision:
    return Decision(notes=[_PHOTONS] * fit_camera(scene, Poisson())[1])
