"""``restore`` and ``iterate``."""

from collections.abc import Generator
from typing import Any

from .data.axes import ChannelAxis
from .data.records import Result, Step
from .pipeline.job import Job, Run
from .regularizers import Regularizer
from .solver.run import drain
from .solver.settings import Solver


def restore(
    image: Any,
    *,
    psf: Any = None,
    missing: Any = None,
    boundary: str = "auto",
    regularizer: str | Regularizer = "tv",
    weight: float | str = "auto",
    noise: Any = None,
    channel_axis: ChannelAxis = "auto",
    wavelengths: Any = None,
    data_range: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    solver: Solver | None = None,
    fill: Any = None,
    saturation: Any = None,
    hot_pixels: Any = None,
    progress: bool = False,
) -> Result:
    """Minimise ``½‖M(Hx − z)‖² + weight · R(x)``, on the image divided by ``data_range``.

    Parameters
    ----------
    image : array
        Any real dtype. The last two axes other than ``channel_axis`` are the picture; further
        axes are a stack, restored plane by plane. It is never written to.
    psf : 2-D array or list of them, optional
        The blur H, for all bands or for each. It is scaled to sum to 1.
    missing : array, optional
        True or non-zero where a value is unknown; the image's shape, or one plane's.
        NaN is unknown too.
    boundary : {"auto", "reflect", "unknown"}
        Whether the scene is mirrored at the frame, or goes on unseen. "auto" reflects unless the
        PSF is clearly not mirror-symmetric.
    regularizer : {"tv", "hessian", "nltv", "nuclear-nltv", "wavelet"} or object
        R, by name or as a configured ``TV``, ``Hessian``, ``NLTV`` or ``Wavelet``.
    weight : float or "auto"
        "auto" chooses it from the data.
    noise : float or one for each band, optional
        The noise's deviation in the image's units, for ``weight="auto"``. Default: estimated.
    channel_axis : int, None or "auto"
        The axis of the bands; None for grey. "auto" takes a last axis of up to 4 for colour.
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
        are sought under ``weight="auto"`` alone; "auto" always seeks them, and False never.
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
    steps = iterate(
        image,
        psf=psf,
        missing=missing,
        boundary=boundary,
        regularizer=regularizer,
        weight=weight,
        noise=noise,
        channel_axis=channel_axis,
        wavelengths=wavelengths,
        data_range=data_range,
        bounds=bounds,
        solver=solver,
        fill=fill,
        saturation=saturation,
        hot_pixels=hot_pixels,
    )
    return drain(_with_progress_bar(steps, solver or Solver()) if progress else steps)


def iterate(image: Any, **options: Any) -> Generator[Step, None, Result]:
    """Restore step by step. Takes the arguments of ``restore``, all but ``progress``.

    Yields a ``Step`` for each iterate at each level, and returns the ``Result``.
    The arguments are checked at once, before the first step.
    """
    return Run(Job.of(image, **options)).steps()


def _with_progress_bar(
    steps: Generator[Step, None, Result], solver: Solver
) -> Generator[None, None, Result]:
    from tqdm.auto import tqdm

    # With a stopping rule the number of iterations is not known ahead.
    with tqdm(total=None if solver.tolerance else solver.max_iterations, desc="Restoring") as bar:
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return end.value
            if step.level == 0 and step.iteration == 0:
                bar.update(-bar.n)
            elif step.level == 0:
                bar.set_postfix(objective=f"{step.objective:.6g}", refresh=False)
                bar.update()
            yield
