"""A film is solved in clips, whose frames go through their passes in step.

Each frame keeps its own data term. They meet only in the denoiser, and in the check along time.
"""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..auto.film import joins_frames
from ..auto.plan import Plan
from ..data.clips import Spans, clips_of
from ..data.grid import by_channel
from ..estimation.finishing.along_time import give_back_in_time
from ..estimation.motion import Motion
from ..kernels.box import box_mean
from ..kernels.parallel import Array
from ..model.data_term import DataTerm
from ..model.grain import Grain
from ..model.scene import Scene
from ..regularizers.patches.film import FilmPatches
from ..regularizers.plug_in import Noisy
from ..solver.state import Iterate
from .piece import Piece

Index = tuple[int, ...]
Item = TypeVar("Item")

# A variance that follows the pilot errs, and too low a one costs more than too high a one.
_LIGHT_SIDE, _FOR_GROWTH = 3, 1.15
# No pixel expects fewer photons, since a lone one is far less rare than a normal tail says.
_LEAST_PHOTONS, _LEAST_VARIANCE = 0.2, 1e-12


class Batch(NamedTuple):
    """The pieces that are solved at one time, and the same with the frames that help them."""

    own: list[Index]
    helping: list[Index]
    clip: "Clip | None" = None


def batches(plan: Plan, scene: Scene, clips: list[Spans] | None) -> Iterator[Batch]:
    """All pieces, or those of these ``clips``."""
    layout = scene.layout
    if not joins_frames(plan, layout):
        yield from (Batch([index], [index]) for index in np.ndindex(layout.pieces))
        return
    for film in np.ndindex(layout.at_time(layout.pieces, 1)):
        for spans in clips or clips_of(layout.frames):
            own, helping = (
                [layout.at_time(film, at) for at in range(layout.frames)[s]] for s in spans
            )
            helping = _exposures(scene, helping)
            motion = Motion.of(scene, helping) if len(helping) > 1 else None
            if motion and motion.is_unrelated(plan.noise.grain or Grain(), layout.bands):
                motion = None
            joined = [index for index in own if motion and index in helping]
            yield from (Batch([index], [index]) for index in own if index not in joined)
            if motion and joined:
                yield Batch(joined, helping, Clip(plan, is_slow=motion.is_slow))


def _exposures(scene: Scene, frames: list[Index]) -> list[Index]:
    """Those that have noise of their own: not blank, short of a channel, or stored twice."""
    bands = [len(scene.varied_bands(index)) for index in frames]
    return [
        index
        for index, before, count in zip(frames, [None, *frames], bands, strict=False)
        if count == max(*bands, 1)
        and (before is None or not np.array_equal(scene.planes[index], scene.planes[before], True))
    ]


def in_step(
    solves: Mapping[Index, Generator[Item | None, None, Any]],
) -> Generator[Item, None, dict[Index, Any]]:
    """Each goes on in turn, until it yields None to wait for the others, or returns."""
    ended: dict[Index, Any] = {}
    with ExitStack() as stack:
        for solve in solves.values():
            stack.enter_context(closing(solve))
        while len(ended) < len(solves):
            for index, solve in solves.items():
                try:
                    # No name keeps the item: the solver must copy an iterate that anyone holds.
                    while index not in ended and (held := [next(solve)])[0] is not None:
                        yield held.pop()  # type: ignore[misc]
                except StopIteration as end:
                    ended[index] = end.value
    return ended


def worth_showing(iterate: Iterate | None, *, is_own: bool) -> list[Iterate | None]:
    """The frames' passes take turns, so a coarse picture would flicker among the fine ones."""
    is_shown = iterate is None or (is_own and (iterate.left is None or not iterate.level))
    return [iterate] * is_shown


class Clip:
    """Where the frames meet. Each hands in its part, waits, and takes its answer."""

    def __init__(self, plan: Plan, *, is_slow: bool) -> None:
        self.prior, self._plan = FilmPatches(**vars(plan.regularizer), is_slow=is_slow), plan
        self._asked: list[Any] = []
        self._answers: list[Array] = []

    def denoised(self, piece: Piece, grain: Grain, noisy: Noisy) -> Generator[None, None, Array]:
        if self._plan.noise.has_photons and piece.subspace is None:
            # Each channel has its own light, and may have its own detector.
            variance = self._variance(box_mean(noisy.pilot, _LIGHT_SIDE, 2))
            share = _FOR_GROWTH * float(piece.ranges.mean() / (grain.level or 1)) ** 2
            noisy = replace(noisy, variance=share * variance)
        return self._together(self.prior.denoised_film, noisy)

    def checked(self, piece: Piece, image: Array) -> Generator[None, None, Array]:
        """The frame, held against its own data and those of the others."""
        return self._together(self._checked, (image, piece.fidelity))

    def _checked(self, frames: list[tuple[Array, DataTerm]]) -> list[Array]:
        images, fidelities = zip(*frames, strict=True)
        return give_back_in_time(images, fidelities, self._variance)

    def _variance(self, light: Array) -> Array:
        """The noise's, where all is over the data range."""
        noise, ranges = self._plan.noise, self._plan.data_range

        def scaled(values: Any) -> Array:
            return by_channel(values / ranges, light).astype(light.dtype)

        if (camera := noise.camera) is None:
            return np.asarray(
                scaled(noise.levels) ** 2 * noise.growth(light, ranges=ranges) + _LEAST_VARIANCE
            )
        photon = scaled(camera.gain)
        return np.asarray(
            photon * np.maximum(light - scaled(camera.dark_level), _LEAST_PHOTONS * photon)
        )

    def _together(
        self, answer: Callable[[list[Any]], list[Array]], part: Any
    ) -> Generator[None, None, Array]:
        self._asked.append(part)
        del part
        yield None
        if not self._answers:
            self._answers, self._asked = answer(self._asked), []
        return self._answers.pop(0)
