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
from ..estimation.finishing.along_time import give_back_flashes, give_back_in_time
from ..estimation.motion import read_motion
from ..kernels.box import box_mean
from ..kernels.parallel import Array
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
    """All pieces, or those of these ``clips``. A blank frame has nothing to give or to gain."""
    layout = scene.layout
    if not joins_frames(plan, layout):
        yield from (Batch([index], [index]) for index in np.ndindex(layout.pieces))
        return
    for film in np.ndindex(layout.at_time(layout.pieces, 1)):
        for spans in clips or clips_of(layout.frames):
            own, helping = (
                [layout.at_time(film, at) for at in range(layout.frames)[s]] for s in spans
            )
            helping = list(filter(scene.is_varied, helping))
            motion = read_motion(scene, helping) if len(helping) > 1 else "unrelated"
            joined = [index for index in own if index in helping and motion != "unrelated"]
            yield from (Batch([index], [index]) for index in own if index not in joined)
            if joined:
                yield Batch(joined, helping, Clip(plan, is_slow=motion == "slow"))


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

    def checked(self, piece: Piece, plan: Plan, image: Array) -> Generator[None, None, Array]:
        """The frame held against its own data, and then against those of the others."""
        return self._together(self._checked, (piece, plan, image))

    def _checked(self, frames: list[tuple[Piece, Plan, Array]]) -> list[Array]:
        (pieces, _, images), film = zip(*frames, strict=True), []
        for at, (piece, plan, image) in enumerate(frames):
            beside, image = (*images[:at][-1:], *images[at + 1 :][:1]), image.copy()
            give_back_flashes(image, beside, piece.fidelity, self._variance)
            piece.give_back(image, plan, beside)
            film.append(image)
        give_back_in_time(film, [piece.fidelity for piece in pieces], self._variance)
        return film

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
