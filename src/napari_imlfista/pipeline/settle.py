"""The one place where settings are taken from the data: whole runs, tiles and previews alike."""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..data.inputs import checked_bounds, is_fill, per_band
from ..data.records import WeightCurve
from ..estimation import psf_faults
from ..estimation.automatic import Noise, tune
from ..estimation.crops import sample_crops
from ..estimation.extremes import Extremes
from ..estimation.spikes import find_spikes, rules_out_spikes
from ..estimation.weight import Watcher
from ..likelihoods.scene import Scene
from ..operators.psf import checked_psfs, clean_psf

_PEDESTAL = "The PSF stands on a background, as a bead does on a camera's offset"
_VOLUME = (
    "The PSFs look like the planes of one 3-D PSF, but each band is deblurred by its own alone. "
    "For a z stack, give the PSF's plane in focus."
)


@dataclass(frozen=True, eq=False)
class Settled:
    """``options`` are the arguments of `restore` that leave nothing to be chosen."""

    options: dict[str, Any]
    noise: np.ndarray | None = None
    curve: WeightCurve | None = None
    notes: list[str] = field(default_factory=list)


def band_extremes(scene: Scene) -> list[Extremes]:
    return [
        Extremes.of(
            scene.planes[..., band, :, :],
            None if scene.unknown is None else scene.unknown[..., band, :, :],
        )
        for band in range(scene.layout.bands)
    ]


def settle(
    scene: Scene,
    asked: dict[str, Any],
    extremes: list[Extremes] | None = None,
    watch: Watcher = lambda _: None,
) -> Settled:
    """``scene`` may be a sample of the image, if ``extremes`` are those of all of it."""
    options, bands, is_automatic = dict(asked), scene.layout.bands, asked["weight"] == "auto"
    notes = [_VOLUME] * psf_faults.passes_through_focus(scene.psfs)

    def is_sought(name: str) -> bool:
        return asked[name] == "auto" or (asked[name] is None and is_automatic)

    if extremes is None:
        scene = without_fill(scene, asked["fill"])
        by_band = is_automatic or is_sought("saturation")
        extremes = band_extremes(scene) if by_band else [Extremes.of(scene.planes, scene.unknown)]
    if fills := reduce(add, extremes).fills():
        found = " and ".join(map(_shortest, fills))
        if is_sought("fill"):
            options["fill"], extremes = fills, [band.without(fills) for band in extremes]
            notes.append(f"Values of {found} lie far from all others, and were taken as missing.")
        elif asked["fill"] is None:
            notes.append(
                f"Values of {found} lie far from all others, and spoil the result. If they mean "
                '"no data", state them as fill.'
            )
    if is_sought("saturation") and scene.psfs:
        levels = np.array([band.saturation() for band in extremes])
        if np.isfinite(levels).any():
            options["saturation"] = tuple(levels.tolist())
            notes.append(
                f"Values pile up at {levels.min():g}, and were taken as saturated: the light "
                "there was at least that."
            )
    if any(stands := list(map(psf_faults.has_pedestal, scene.psfs))):
        if is_automatic:
            psfs = [
                clean_psf(psf) if on else psf for psf, on in zip(scene.psfs, stands, strict=True)
            ]
            options["psf"] = psfs if len(psfs) > 1 else psfs[0]
        notes.append(
            f"{_PEDESTAL}, so it was cleaned." if is_automatic else f"{_PEDESTAL}. Clean it first."
        )
    for name in ("fill", "saturation", "hot_pixels"):
        options[name] = None if options[name] == "auto" else options[name]

    peaks = np.array([band.peak for band in extremes])
    ranges = per_band("data_range", asked["data_range"] or peaks.max() or 1.0, bands)
    options["data_range"] = _plain(ranges)
    if not (is_automatic or is_sought("hot_pixels")):
        return Settled(options, None, None, notes)
    scene = scene_with(scene, options)
    crops = sample_crops(scene)
    noise = Noise.of(
        scene, crops, None if asked["noise"] is None else per_band("noise", asked["noise"], bands)
    )
    if asked["hot_pixels"] == "auto" or (is_sought("hot_pixels") and rules_out_spikes(scene.psfs)):
        options["hot_pixels"] = _plain(noise.spike_limits)
    if not is_automatic:
        return Settled(options, None, None, notes)
    tuning = tune(
        scene,
        crops,
        asked["regularizer"],
        noise,
        ranges,
        checked_bounds(asked["bounds"]),
        peaks=peaks if asked["data_range"] is None else None,
        hot_pixels=per_band("hot_pixels", options["hot_pixels"], bands)
        if options["hot_pixels"]
        else None,
        watch=watch,
    )
    options |= {
        "weight": tuning.weight,
        "data_range": _plain(tuning.ranges),
        "regularizer": tuning.regularizer,
    }
    if tuning.is_starry and asked["bounds"] is None:
        darkest = min(reduce(add, extremes).counts)
        options["bounds"] = (darkest, None)
        notes.append(
            "Bright points on an empty ground would ring, so the result is kept above "
            f"{darkest:g}, the image's lowest value."
        )
    if tuning.psfs is not None:
        options["psf"] = tuning.psfs if len(tuning.psfs) > 1 else tuning.psfs[0]
    return Settled(options, noise.levels, tuning.curve, [*notes, *tuning.notes])


def without_fill(scene: Scene, fill: Any) -> Scene:
    return scene.without(is_fill(scene.planes, fill)) if isinstance(fill, tuple) else scene


def scene_with(scene: Scene, options: dict[str, Any]) -> Scene:
    """The scene under settled options, all but its hot pixels."""
    levels = options["saturation"]
    saturation = (
        None if levels is None or levels is False else np.broadcast_to(levels, scene.layout.bands)
    )
    psfs = checked_psfs(options["psf"], scene.layout.bands)
    return replace(without_fill(scene, options["fill"]), psfs=psfs, saturation=saturation)


def hot_pixels(scene: Scene, limits: Any) -> np.ndarray | None:
    if not limits:
        return None
    spikes = find_spikes(scene, per_band("hot_pixels", limits, scene.layout.bands))
    return spikes if spikes.any() else None


def hot_pixel_note(count: int) -> str:
    return f"{count} hot or cold pixels stand out from their neighbours, and were taken as missing."


def _plain(values: np.ndarray) -> float | tuple[float, ...]:
    """One number, where all bands share it."""
    return float(values[0]) if values.min() == values.max() else tuple(values.tolist())


def _shortest(value: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return str(single if float(single) == value else value).removesuffix(".0")
