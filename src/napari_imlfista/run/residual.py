"""What a result leaves unexplained, in deviations of the noise, and where that is beyond chance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..auto.plan import Psfs
from ..data.axes import Layout
from ..data.blocks import Window
from ..data.cache import Cache
from ..data.grid import by_channel
from ..data.observation import Observation
from ..estimation.finishing.residual import disagreement
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.spectra.basis import MANY_BANDS
from ..kernels.box import box_mean
from ..model.noise import PLACE_KNOTS, NoiseModel
from ..model.scene import Scene
from ..operators.psf import as_option
from ..operators.sampling.own import Operator
from ..operators.simulate import blurred

#: The ends of the scale on which a residual is shown, and the colour of its marks.
SHOWN_DEVIATIONS, MARK_COLOUR = 4.0, (1, 0, 0.6)
# White noise's level is known to within this factor.
_SLACK = 1.25
# A value is not judged if more than this share of its light comes from beyond the frame; in a
# volume, the second share of what is in focus.
_FROM_OUTSIDE, _CORE = 0.002, 0.02
# Haze from beyond a stack is smooth over so many pixels.
_HAZE_SIDE = 15
# No noise is taken to be fainter than this share of the values, which is about their rounding.
_FAINTEST = 1e-4
# The finest grain is read in so many classes of brightness, each of at least so many values.
_CLASSES, _LEAST_VALUES, _SAMPLE, _MEDIAN_SIZE = 16, 30, 5000, 0.6745
_PAIRED = np.s_[:-1:2], np.s_[1::2]


@dataclass(frozen=True, eq=False)
class Residual:
    """Both arrays have the image's axes.

    Attributes
    ----------
    deviations : The input less the blurred result, over the noise there. 0 where not measured.
    marks : True where the data disagree with the result. The bands of a picture share them.
    share : Of the measurements, those that are marked.
    """

    deviations: np.ndarray
    marks: np.ndarray
    layout: Layout
    share: float

    @property
    def words(self) -> str:
        if not (share := self.share):
            return "The data agree with the result, within their noise."
        return f"The data disagree with the result in {100 * share:.2g}% of the picture."


def read_noise(seen: Observation) -> NoiseModel:
    """For a run that never asked what kind it is."""
    bands = seen.layout.bands
    if seen.unknown is not None and seen.unknown.all():
        return NoiseModel(levels=np.ones(bands))
    # As pictures, since a volume's camera is the same in each plane.
    scene = Scene(replace(seen, layout=replace(seen.layout, space_axes=2)), [])
    expected = Expectation(grain=bands < MANY_BANDS, levels=True)
    return estimate_noise(scene, NoiseModel(is_open=True), expected, cache=Cache())


def _measured_part(result: Any, window: Window) -> Observation:
    """The input within a window, in memory, without what the run left out or took for a flaw."""
    values = np.ma.getdata(np.asarray(result.observed[window]))
    if result.removed is not None:
        values = values - result.removed[window]
    filled = None if result.filled is None else np.asarray(result.filled[window])
    return Observation(values, replace(result.layout, shape=values.shape), filled)


def residual_of(
    result: Any,
    window: Window | None = None,
    read: Callable[[Observation], NoiseModel] = read_noise,
) -> Residual:
    """Of a `Result`, within a window that has a slice for each axis and takes all bands."""
    window = window or (slice(0, None),) * len(result.layout.shape)
    if result.plan.operator:
        return _enlarged_residual(result, window, read)
    seen, noise = _measured_part(result, window), result.plan.noise
    layout = seen.layout
    is_read = noise.is_stated or noise.grain is not None or layout.bands >= MANY_BANDS
    if not (noise.has_photons or (is_read and noise.levels.size)):
        noise = read(seen)
    starts = [span.start for axis, span in enumerate(window) if axis != layout.channel_axis]
    own = result.plan.for_part(starts[-layout.space_axes :]).psf
    psf = own.field or as_option(own.kernels)
    predicted = blurred(np.asarray(result.image[window]), psf, layout, result.plan.gamma)
    is_open = result.plan.boundary == "unknown" or layout.shape != result.layout.shape
    deviations, marks = np.zeros_like(predicted), np.zeros(layout.shape, bool)
    for index in np.ndindex(layout.pieces):
        observed, light, scores, marked = (
            layout.piece(layout.to_planes(one), index)
            for one in (seen.values, predicted, deviations, marks)
        )
        bands = layout.bands_of(index)
        known = np.isfinite(observed)
        if seen.unknown is not None:
            known &= ~layout.piece(seen.unknown, index)
        observed = np.where(known, observed, light)
        left = observed - light
        kernels = own.kernels[bands] if len(own.kernels) > 1 else own.kernels
        if is_open and kernels and layout.is_volume:
            left -= box_mean(left, _HAZE_SIDE, 2)
        model = noise.for_bands(bands) if layout.splits_channels else noise
        deviation = _deviation(model, observed, light)
        if not model.has_photons:
            deviation = np.maximum(deviation, list(map(_seen_by_light, left, light, known)))
        scores[...] = left * known / deviation
        if is_open and kernels:
            _clear_rim(scores, kernels)
        marked[...] = _marks(np.ascontiguousarray(scores), observed, model)
    planes = layout.to_planes(marks)
    share = (planes if layout.is_volume else planes[..., 0, :, :]).mean()
    return Residual(deviations, marks, layout, float(share))


def _enlarged_residual(
    result: Any, window: Window, read: Callable[[Observation], NoiseModel]
) -> Residual:
    """It is judged among the measurements, and laid over the result."""
    plan, seen, layout = result.plan, result._seen, result.layout
    n, outer, inner = plan.operator.factor, list(window), [slice(None)] * len(window)
    covered = list(window[: len(seen.layout.shape)])
    for axis in layout.plane_axes:
        start, stop, _ = window[axis].indices(layout.shape[axis])
        covered[axis] = slice(start // n, -(-stop // n))
        outer[axis] = slice(n * covered[axis].start, n * covered[axis].stop)
        inner[axis] = slice(start % n, start % n + stop - start)
    if is_own := isinstance(plan.operator, Operator):
        covered, outer, inner = [slice(0, None)] * 2, [slice(None)], list(window)
    values = np.ma.getdata(np.asarray(seen.values[*covered]))
    part = replace(seen.layout, shape=values.shape)
    lost = seen.unknown_within(tuple(covered))
    sampling = plan.operator.for_part([covered[axis].start for axis in part.plane_axes])
    if result.filled is not None:
        lost = lost | (sampling.sampled(1.0 * np.asarray(result.filled[*outer]), part) > 0)
    image, kernels = np.asarray(result.image[*outer]), plan.psf.kernels
    image = blurred(image, as_option(kernels), finer := sampling.layout(part))
    measured = replace(
        result,
        image=sampling.sampled(image, part),
        plan=replace(plan, operator=None, psf=Psfs([])),
        filled=lost,
        _seen=Observation(values, part),
        _defects=result._defects if part.shape == seen.layout.shape else {},
    )
    own = residual_of(measured, read=read)
    scores, marks = (np.array(sampling.enlarged(it, part)) for it in (own.deviations, own.marks))
    if is_own:
        scores /= scores.std() or 1
    for one in (scores, marks) * bool(kernels):
        _clear_rim(finer.to_planes(one), kernels)
    share = own.share if is_own else float(marks.mean())
    scores, marks = scores[*inner], marks[*inner]
    return Residual(scores, marks, replace(layout, shape=scores.shape), share)


def _marks(scores: np.ndarray, observed: np.ndarray, noise: NoiseModel) -> Any:
    if len(scores) >= MANY_BANDS:
        return disagreement(scores, observed, np.inf, np.inf)
    if noise.has_photons or (noise.is_white and not (noise.grain and noise.grain.traits)):
        return disagreement(scores, observed, _SLACK, np.inf)
    # Noise that neighbours or bands share does not average out, but no mean has more of it.
    bands = zip(scores[:, None], observed[:, None], strict=True)
    return np.any([disagreement(*band, np.inf, _SLACK) for band in bands], axis=0)


def _deviation(noise: NoiseModel, observed: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The noise's, at each of (bands, *space) values."""
    ones = np.ones(len(light))
    if noise.camera is not None:
        # With the value itself in it, or a lone photon in the dark would pass for a spot.
        growth = noise.growth(np.maximum(light, observed), ranges=ones)
        return np.sqrt(growth) * by_channel(np.sqrt(noise.camera.gain * ones), light)
    growth = noise.growth(light, ranges=ones)
    if growth.size == 1 and noise.bands and noise.is_white:
        rows, columns = (np.linspace(0, 1, n) for n in light.shape[-2:])
        growth = np.empty_like(light)
        for band, values, variance in zip(noise.bands, light, growth, strict=True):
            variance[...] = np.interp(values, band.knots, band.by_brightness)
            variance += np.interp(rows, PLACE_KNOTS, band.by_row)[:, None]
            variance += np.interp(columns, PLACE_KNOTS, band.by_column)
            np.maximum(variance, band.floor, out=variance)
    least = _FAINTEST * float(abs(light).max()) or 1.0
    return np.maximum(np.sqrt(growth) * by_channel(noise.levels * ones, light), least)


def _seen_by_light(left: np.ndarray, light: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The deviation of a residual's finest grain. Sparse spots are too few to show a camera."""
    corners = [np.s_[..., down, across] for down in _PAIRED for across in _PAIRED]
    whole = np.logical_and.reduce([known[at] for at in corners])
    first, second, third, fourth = (left[at] for at in corners)
    sizes = abs(first - second - third + fourth)[whole] / 2
    lights = np.mean([light[at] for at in corners], axis=0)[whole]
    if sizes.size < _LEAST_VALUES or not np.ptp(lights):
        return np.zeros_like(light)
    classes = (_CLASSES * np.sqrt((lights - lights.min()) / np.ptp(lights))).astype(np.uint8)
    order, counts = np.argsort(classes, kind="stable")[::-1], np.bincount(classes)[::-1]
    found, start = [], 0
    for stop in np.cumsum(counts):
        if stop - start >= _LEAST_VALUES:
            some, start = order[start : stop : (stop - start) // _SAMPLE + 1], stop
            found.append((np.median(lights[some]), np.median(sizes[some]) / _MEDIAN_SIZE))
    knots, deviations = np.array(found[::-1], float).T
    variances = (deviations / (unit := deviations.max() or 1)) ** 2
    # Past the last class, the variance goes on in a straight line.
    slope = max(variances[-1] - variances[0], 0) / (np.ptp(knots) or np.inf)
    beyond = slope * np.maximum(light - knots[-1], 0)
    return np.asarray(unit * np.sqrt(np.interp(light, knots, variances) + beyond), light.dtype)


def _clear_rim(scores: np.ndarray, kernels: list[np.ndarray]) -> None:
    """The result holds nothing of what shines in from beyond the frame."""
    for axis in (-2, -1):
        reach = max(_reach(one, axis) for one in kernels)
        lines = np.moveaxis(scores, axis, 0)
        reach = min(reach, len(lines) // 4)
        lines[:reach] = lines[len(lines) - reach :] = 0


def _reach(kernel: np.ndarray, axis: int) -> int:
    """Of a volume's kernel only the core counts, since its haze is smooth."""
    is_flat = kernel.ndim == 2
    plane = kernel if is_flat else kernel[kernel.max(axis=(1, 2)).argmax()]
    shares, most = plane.sum(axis=-3 - axis) / plane.sum(), _FROM_OUTSIDE if is_flat else _CORE
    inner = (np.argmax(np.cumsum(one) > most) for one in (shares, shares[::-1]))
    return len(shares) // 2 - int(min(inner))
