"""The library's functions. The work is done in `auto` and `run`."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from .data.axes import ChannelAxis, find_band_axis
from .data.inputs import checked_image, largest_known
from .data.observation import Observation
from .data.records import Step
from .data.streams import drain
from .estimation.noise.levels import typical_noise
from .estimation.psf.finder import find_psf
from .kernels.blas import one_blas_thread
from .model.camera import Poisson
from .model.grain import Grain
from .model.scene import Scene
from .operators.encoding import Gamma
from .operators.estimate_spec import Estimate
from .operators.sampling.base import Sampling
from .operators.simulate import axis_under, blurred, stated_encoding
from .recipe.job import Job
from .regularizers import Regularizer
from .run.reporting import finish, warn
from .run.restoration import loaded, restoration
from .run.result import Result
from .run.run import Run
from .solver.settings import Solver


def restore(
    image: Any,
    *,
    psf: Any = None,
    missing: Any = None,
    boundary: str = "auto",
    regularizer: str | Regularizer | None = None,
    weight: float | str = "auto",
    noise: Any = None,
    channel_axis: ChannelAxis = "auto",
    wavelengths: Any = None,
    data_range: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    solver: Solver | None = None,
    fill: Any = None,
    blank: Any = None,
    saturation: Any = None,
    hot_pixels: Any = None,
    subspace: Any = None,
    defects: bool | str | None = None,
    polish: Any = None,
    noise_model: str | Poisson | Grain | None = None,
    spacing: Any = None,
    keep_flux: bool | None = None,
    weight_factors: Any = None,
    mend: bool | None = None,
    give_back: bool | None = None,
    non_negative: bool | None = None,
    gamma: float | str = "auto",
    white: float | None = None,
    operator: Sampling | str | bool | None = None,
    time_axis: ChannelAxis = "auto",
    progress: bool = False,
) -> Result:
    """Minimise ``½‖M(Hx − z)‖² + weight · R(x)``, on the image divided by ``data_range``.

    Parameters
    ----------
    image : array or Cube
        Any real dtype. The last two axes other than ``channel_axis`` are the picture; further
        axes are a stack, restored plane by plane. With a 3-D ``psf`` or three values of
        ``spacing``, the last three are a volume. It is never written to. A cube brings its
        mask, axes, wavelengths, spacing and optics.
    psf : 2-D or 3-D array, list of them, or a description such as "disk:3", optional
        The blur H, for all bands or for each. It is scaled to sum to 1.
    missing : array, optional
        True or non-zero where a value is unknown; the image's shape, or one plane's.
        NaN is unknown too.
    boundary : {"auto", "reflect", "unknown"}
        Whether the scene is mirrored at the frame, or goes on unseen. "auto" reflects unless the
        PSF is 3-D, or clearly not mirror-symmetric.
    regularizer : {"auto", "tv", "hessian", "nltv", "nuclear-nltv", "wavelet"} or object
        R, by name or as a configured ``TV``, ``Hessian``, ``NLTV`` or ``Wavelet``. "auto" chooses
        it from the data, and the subspace and the noise model too. For photon noise there are
        also "roughness" and "sparse". "patches" and a ``Denoiser`` refine TV's minimiser, and have
        no objective of their own. Default: "auto", but "tv" with a given ``weight`` or
        ``Solver.paper()``.
    weight : float or "auto"
        "auto" chooses it from the data.
    noise : float or one for each band, optional
        The noise's deviation in the image's units, for ``weight="auto"``. Default: estimated.
    channel_axis : int, None or "auto"
        The axis of the bands; None for grey. "auto" finds it as in a file: by its name, the number
        of wavelengths, or the shape. Where the shape leaves doubt, it raises a ValueError.
    wavelengths : one for each band, optional
        Nanometres. They decide which bands merge at coarse levels.
    data_range : float or one for each band, optional
        Default: the largest known absolute value. With ``weight="auto"``, bands of very unequal
        noise or brightness each get their own.
    bounds : (low, high), optional
        A constraint on the result, in the image's units. Either may be None.
    solver : Solver, optional
    fill, saturation, hot_pixels : numbers, "auto" or False, optional
        The values that mean "no data"; the value from which on the sensor was full; and by how
        much a hot pixel passes its neighbours. The last two may differ by band. By default they
        are sought under ``mend``, and a fill unless that is False; "auto" always seeks them, and
        False never.
    blank : numbers, "auto" or False, optional
        Values whose regions were never measured, such as the 0 between a mosaic's tiles. They are
        left out, and come back as they are. They are sought under ``mend``.
    subspace : int, "auto" or False, optional
        Restore so many spectral components, learned from the image, in place of its bands.
        Default: "auto" under ``regularizer="auto"``, and otherwise False.
    defects : bool or "certain", optional
        Remove all that looks like stripes, ripples, dead lines, spikes or a coarse grain.
        "certain", the default under ``mend``, keeps what may be the scene.
    polish : float or one for each band, "auto" or False, optional
        With no blur, end with a Wiener filter for noise of this deviation. By default,
        ``regularizer="auto"`` does so on a grey or colour picture where it pays.
    noise_model : {"gaussian", "poisson", "auto"}, Poisson or Grain, optional
        White noise, or that of photons, which puts Poisson's likelihood in place of the squares
        and keeps the light non-negative. "auto" also reads grain, speckle, impulses and ripples.
        Default: "auto" under the regularizers "auto" and "patches" and a ``Denoiser``, "poisson"
        under "roughness" and "sparse", and otherwise "gaussian".
    spacing : three numbers, optional
        Micrometres along z, rows and columns. Two are those of a picture.
    keep_flux : bool, optional
        With photon noise, end by giving each spot the light that smoothing took from it; in a
        subspace, each band its total. Default: under ``weight="auto"`` or ``mend``.
    give_back : bool, optional
        End by holding the result against the data, and give back what stands out of the residual
        beyond doubt. Default: under ``weight="auto"`` or ``mend``, unless a convex regularizer has
        a given weight.
    non_negative : bool, optional
        End by raising negative values to 0. Default: as ``give_back``, if the image has none and
        there are no ``bounds``.
    weight_factors : one for each channel, optional
        What the weight is multiplied by in each channel of a volume. "auto" weights set them.
    mend : bool, optional
        Seek and mend flaws in the image and the PSF. With a given weight, True also makes every
        other choice as ``weight="auto"`` would. Default: only under ``weight="auto"``.
    gamma : "auto", "srgb" or a power from 1 to 3
        The curve from the values to the light, which is what a lens blurs. H is then
        encode(blur(decode(x))), and 1 means linear values. Under ``weight="auto"`` or ``mend``,
        "auto" takes a cube's own curve, or for an 8-bit picture the better fit; otherwise it is 1.
    white : float, optional
        The value of white on that curve. Default: 1, 255 or 65535, by the largest value.
    operator : Zoom, Bayer, Fusion or Operator, optional
        How the picture was sampled after the blur: the result then lies on another grid than the
        image. A cube that states a Bayer pattern gets that, unless this is False.
    time_axis : int, None or "auto"
        The axis of time, before those of space. Patches are then sought in the neighbouring frames
        too. "auto" takes one that a cube or an xarray names; None restores each frame alone.
    progress : bool
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Result
        Its ``image`` has the input's shape and units: float32, or float64 for float64 input.

    Raises
    ------
    ValueError
        For a bad argument; as ``TooLargeError`` where the image would not fit in memory.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    steps = iterate(**arguments)
    return finish(steps, solver or Solver(), progress=progress)


def iterate(image: Any, **options: Any) -> Generator[Step, None, Result]:
    """Restore step by step. Takes the arguments of ``restore``, all but ``progress``.

    Yields a ``Step`` for each iterate at each level, and returns the ``Result``.
    The arguments are checked at once, before the first step.
    """
    return restoration(loaded(Job.of(image, **options)), Run(warn))


def estimate_noise(
    image: Any, *, missing: Any = None, channel_axis: ChannelAxis = "auto"
) -> np.ndarray:
    """The deviation of the white noise in each band, in the image's units.

    A band that is constant, or has too few known values, gives 0.
    """
    observation = Observation.of(image, missing, find_band_axis(image, channel_axis)).loaded()
    observation.check_has_values()
    return typical_noise(Scene(observation, []))


class EstimatedPsf(np.ndarray):
    """A PSF that also has its ``width``, and the ``points`` that it is the mean of."""

    width: Any = None
    points: np.ndarray | None = None


@one_blas_thread()
def estimate_psf(
    image: Any,
    kind: str = "shake",
    *,
    size: Any = None,
    missing: Any = None,
    channel_axis: ChannelAxis = "auto",
    points: Any = None,
    grid: Any = None,
    gamma: float | str = 1,
) -> Any:
    """Find the blur in the picture itself.

    Parameters
    ----------
    kind : {"shake", "gaussian", "disk", "points"}
        A camera's motion, a Gaussian, a defocus disk, or the mean of stars or beads. For points,
        a stack is a volume, unless ``size`` has two values.
    size : odd int, or one for each axis, optional
        The PSF's length. A shake must fit in it. By default it is found.
    points : array of coordinates, optional
        Points to use, in place of those that would be found.
    grid : (rows, columns), optional
        For points: measure a `PsfField` of so many cells, in place of one PSF for all the frame.
    gamma : "srgb" or a power
        As in `restore`: a shake is sought in the light behind the codes.

    Returns
    -------
    array, a list of one for each band, or PsfField
        Colours and a shake have one PSF. Its ``width`` is in pixels: the sigma, the radius, a
        shake's length, or the points' full width at half maximum along each axis. A picture that
        is already sharp, or whose shake is not known, gives a warning and a PSF of a single pixel.

    Raises
    ------
    ValueError
        Where the picture does not show its blur: it has no edges, or no isolated points.
    """
    if kind != "points":
        channel_axis = find_band_axis(image, channel_axis)
    asked, seen = Estimate(kind, size, grid), Observation.of(image, missing, channel_axis)
    if points is not None and kind != "points":
        raise ValueError(f"points are for kind='points', not for {kind!r}.")
    has_depth = kind == "points" and seen.layout.stack and np.size(size) != 2
    seen = replace(seen, layout=replace(seen.layout, space_axes=3 if has_depth else 2))
    found = drain(find_psf(seen, asked, points, Gamma().check("gamma", gamma)))
    for note in filter(None, [found.note, found.describe(kind) * found.is_sharp]):
        warn(note)
    if (field := found.field) is not None and found.points:
        field.width = np.reshape(found.widths[: np.prod(field.grid)], (*field.grid, -1))
        field.points = found.points[0]
        return field
    psfs = [psf.view(EstimatedPsf) for psf in found.psfs]
    for number, psf in enumerate(psfs):
        psf.width, psf.points = found.widths[number], found.points[number] if found.points else None
    return psfs if len(psfs) > 1 else psfs[0]


def residual(
    observed: Any,
    restored: Any,
    *,
    psf: Any = None,
    missing: Any = None,
    channel_axis: ChannelAxis = "auto",
    gamma: float | str = 1,
    white: float | None = None,
) -> np.ndarray:
    """``observed − H restored``, 0 where a value is missing. A good fit leaves only noise.

    ``gamma`` and ``white`` are those of the result's recipe.
    """
    observation = Observation.of(
        observed, missing, axis_under(psf, observed, channel_axis)
    ).loaded()
    values, estimate = np.asarray(observation.values), checked_image(restored, "restored image")
    if values.shape != estimate.shape:
        raise ValueError(
            f"The observed image has shape {values.shape}, the restored one {estimate.shape}."
        )
    encoding = stated_encoding(gamma, white, largest_known(observation.planes, observation.unknown))
    difference = blurred(estimate, psf, observation.layout, encoding)
    np.subtract(values, difference, out=difference, casting="unsafe")
    if observation.unknown is not None:
        observation.layout.to_planes(difference)[observation.unknown] = 0
    return difference
