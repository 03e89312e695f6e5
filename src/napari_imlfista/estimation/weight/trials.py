"""Restorations of the crops at weights a factor of 2 apart, and what can be measured on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

import numpy as np

from ...data.streams import drain
from ...kernels.parallel import share_out
from ...model.data_term import DataTerm
from ...model.noise import NoiseModel
from ...model.subspace import Subspace
from ...regularizers import TV, Penalty, Regularizer
from ...solver.minimise import minimise
from ...solver.problem import Problem
from ...solver.run import solve
from ...solver.settings import Solver
from ...solver.state import Solution, State
from ..crops import Crop
from ..finishing.polish import pilot_solver, polished
from ..finishing.review import is_implausible
from ..noise.blocks import block_deviations
from .guide import build_penalty

_SOLVER = Solver(tolerance=1e-3, max_iterations=40)
# The added noise, over the noise itself. The less, the less bias; but it must stand out from the
# solver's own error, which is larger with a blur.
_PROBE, _BLURRED_PROBE = 0.25, 0.5
_HELD_OUT = 0.1
_BATCHES = 2
_WIDE_PSF = 32
# Blocks that vary less than this, over the noise, are empty. So many of them make a background.
_EMPTY, _LEAST_EMPTY_SHARE = 1.3, 0.2


@dataclass(frozen=True, eq=False)
class TrialSetup:
    """What all the trials on one image share. ``bounds`` are over ``ranges``, as the data are."""

    crops: Sequence[Crop]
    noise: NoiseModel
    ranges: np.ndarray
    bounds: np.ndarray | None = None
    missing_share: float = 0.0
    #: A first guess of TV's weight, and the least that an error in the PSF calls for.
    guess: float = 0.0
    least_weight: float = 0.0
    subspace: Subspace | None = None
    may_polish: bool = False
    solver: Solver = _SOLVER

    @property
    def is_blurred(self) -> bool:
        return bool(self.crops[0].scene.psfs)

    @property
    def has_photons(self) -> bool:
        return self.noise.has_photons

    @property
    def has_margins(self) -> bool:
        return bool(np.any(self.crops[0].scene.margins))

    @property
    def is_plain(self) -> bool:
        """Whether the noise is uniform and Gaussian with no stripes, and the PSF is a formula's."""
        is_smooth = not (self.noise.is_striped or self.noise.varies_with_light)
        return bool(is_smooth and not (self.has_photons or self.least_weight))

    @property
    def levels(self) -> np.ndarray:
        """Each band's noise, over its range."""
        return np.asarray(self.noise.levels / self.ranges)

    def with_psfs(self, psfs: list[np.ndarray]) -> "TrialSetup":
        crops = [replace(crop, scene=replace(crop.scene, psfs=psfs)) for crop in self.crops]
        return replace(self, crops=crops)


class _Trial:
    """One crop. Some of its known values may be held out of every solve."""

    def __init__(
        self, number: int, setup: TrialSetup, regularizer: Regularizer, holds_out: bool
    ) -> None:
        self.crop = crop = setup.crops[number]
        self._setup = setup
        self._generator = np.random.default_rng(number)
        self._scene, self.held = crop.scene, np.zeros(crop.counted.shape, bool)
        whole = crop.scene.data_term(setup.ranges)
        self.observed = crop.scene.crop(whole.observed)
        if holds_out:
            # Bands that share a mask lose the same pixels, as they do in the picture.
            bands = 1 if whole.mask is None else len(whole.mask)
            shape = self.held[..., :bands, :, :].shape
            self.held = crop.counted & (self._generator.random(shape) < _HELD_OUT)
            self._scene = crop.scene.without(self.held)
        self.used = crop.counted & ~self.held
        self._bands = self._scene.data_term(setup.ranges, roots=regularizer.takes_roots)
        self.fidelity = self._term(self._bands.observed.copy())
        self._regularizer, self._terms = regularizer, dict[bool, tuple[DataTerm, Penalty]]()
        self.probe_size = _BLURRED_PROBE if setup.is_blurred or setup.has_photons else _PROBE

    @property
    def medians(self) -> np.ndarray:
        bands = zip(self.observed, self.used, strict=True)
        medians = [np.median(band[used]) if used.any() else 0 for band, used in bands]
        return np.reshape(medians, (-1, 1, 1))

    @cached_property
    def probe(self) -> np.ndarray:
        crop, noise = self.crop, self._setup.noise
        picture = np.array([crop.filled(band)[0] for band in range(len(self.observed))])
        drawn = noise.draw(picture, crop.rows, crop.columns, self.probe_size, self._generator)
        drawn *= self._scene.measured() / self._setup.ranges[:, None, None]
        return drawn.astype(self.observed.dtype)

    def _term(self, observed: np.ndarray) -> DataTerm:
        fidelity, subspace = self._bands.observing(observed), self._setup.subspace
        return fidelity if subspace is None else subspace.term(fidelity)

    def terms(self, probed: bool) -> tuple[DataTerm, Penalty]:
        # No `cached_property`: before Python 3.12 its lock lets one crop be set up at a time.
        if probed not in self._terms:
            fidelity, regularizer = self.fidelity, self._regularizer
            if probed:
                observed = self._bands.observed.copy()
                self._scene.crop(observed)[...] += self.probe_size * self.probe
                # A graph follows the noise too, so the probed picture gets its own.
                fidelity, regularizer = self._term(observed), self.terms(False)[1].options
            self._terms[probed] = fidelity, build_penalty(regularizer, fidelity)
        return self._terms[probed]

    def polished(self, image: np.ndarray, probed: bool) -> np.ndarray:
        return polished(image, self.terms(probed)[0], self._setup.levels)

    def held_out_loss(self, image: np.ndarray) -> float:
        judge = self.crop.scene.without(~self.held).data_term(self._setup.ranges)
        return judge.likelihood.total(self._bands.predict(self._in_bands(image)))

    def predicted(self, image: np.ndarray) -> np.ndarray:
        return self._scene.crop(self._bands.predict(self._in_bands(image)))

    def picture(self, image: np.ndarray) -> np.ndarray:
        return self._scene.crop(self._bands.picture(self._in_bands(image)))

    def _in_bands(self, image: np.ndarray) -> np.ndarray:
        return image if self._setup.subspace is None else self._setup.subspace.expand(image)


class _Batch:
    """Crops that are restored in one solve, as its bands. Small solves are mostly overhead."""

    def __init__(self, trials: list[_Trial], probed: bool, setup: TrialSetup) -> None:
        (fidelity, penalty), *others = (trial.terms(probed) for trial in trials)
        self._count, bounds = len(trials), setup.bounds
        if others:
            fidelity = fidelity.stacked_with([other for other, _ in others])
            penalty = build_penalty(penalty.options, fidelity)
            bounds = None if bounds is None else np.tile(bounds, (len(trials), 1))
        self._problem = Problem.of(fidelity, penalty, 0, bounds)
        solver = setup.solver
        self._solver = (
            pilot_solver(solver, penalty.options, fidelity) if setup.may_polish else solver
        )
        self._solutions: dict[float, Solution] = {}
        # A deblurring that starts near its end stops soon, and would understate the change.
        is_quick = setup.is_blurred and not fidelity.coverage.has_margins
        self._warm_solver = replace(self._solver, tolerance=self._solver.tolerance / (1 + is_quick))
        # With unseen margins or a wide PSF no trial converges: only like starts can be compared.
        is_slow = fidelity.coverage.has_margins or setup.crops[0].scene.psf_size >= _WIDE_PSF
        self._goes_on = not (is_slow and (penalty.options == TV() or fidelity.operator.is_hazy))

    def restored(self, weight: float) -> list[np.ndarray]:
        """Where it may, it starts from the solution at the nearest weight so far."""
        problem = replace(self._problem, weight=weight)
        if self._solutions:
            nearest = min(self._solutions, key=lambda other: abs(math.log(other / weight)))
            start = self._solutions[nearest].reweighted(weight)
            steps = minimise(State(problem, self._warm_solver, start))
        else:
            steps = solve(problem, self._solver)
        solution = drain(steps)
        if self._goes_on:
            self._solutions[weight] = solution
        return np.split(solution.image, self._count)


class Trials:
    """Each measure takes a ``step``, which stands for the weight ``guess * 2**step``."""

    def __init__(
        self, setup: TrialSetup, regularizer: Regularizer, guess: float, *, holds_out: bool = False
    ) -> None:
        self.setup, self.guess = setup, guess
        self._trials = [_Trial(n, setup, regularizer, holds_out) for n in range(len(setup.crops))]
        count = len(self._trials)
        if regularizer == TV() and self._trials[0].fidelity.can_stack:
            count = min(count, _BATCHES)
        self._groups = [self._trials[first::count] for first in range(count)]
        self._batches: dict[bool, list[_Batch]] = {}
        self._solved: dict[tuple[float, bool, bool], list[np.ndarray]] = {}

    def weight(self, step: float) -> float:
        return float(self.guess * 2.0**step)

    def pictures(self, step: float) -> list[np.ndarray]:
        pairs = zip(self._trials, self._solutions(step), strict=True)
        return [trial.picture(image) for trial, image in pairs]

    def distance(self, step: float, others: Sequence[np.ndarray]) -> float:
        """The root-mean-square difference from other pictures of the crops."""
        pairs = zip(self.pictures(step), others, strict=True)
        return self._mean([(ours - theirs) ** 2 for ours, theirs in pairs]) ** 0.5

    def change(self, step: int) -> float:
        """How far the picture moves when the weight is doubled."""
        return self.distance(step, self.pictures(step + 1))

    def effect(self, step: int) -> float:
        """How far the picture is from the observed one."""
        return self.distance(step, [trial.observed for trial in self._trials])

    def sparsity(self) -> float:
        """How much of the contrast lies in a few bright values: 1 in a photograph, 10 in stars."""
        offsets = [trial.observed - trial.medians for trial in self._trials]
        above = self._mean([np.maximum(one, 0) ** 2 for one in offsets]) ** 0.5
        return above / max(self._mean(list(map(abs, offsets))), 1e-30)

    def objective(self, step: int) -> float:
        pairs = zip(self._trials, self._solutions(step), strict=True)
        return sum(
            Problem.of(*one.terms(False), self.weight(step)).objective(x) for one, x in pairs
        )

    def held_out_error(self, step: int) -> float:
        """The mean deviance at held-out values, which needs no noise level: as a rule, a square."""
        pairs = zip(self._trials, self._solutions(step), strict=True)
        total = sum(2 * trial.crop.share * trial.held_out_loss(image) for trial, image in pairs)
        return total / (
            sum(one.crop.share * np.count_nonzero(one.held) for one in self._trials) or 1
        )

    def risk(self, step: float, *, polishes: bool = False) -> float:
        """Stein's estimate of the squared error of Hx, mixed with that in the gaps as they are."""
        risks, excesses = [], []
        pairs = (self._solutions(step, probed, polishes) for probed in (False, True))
        for trial, image, other in zip(self._trials, *pairs, strict=True):
            plain = trial.predicted(image)
            response = trial.predicted(other) - plain
            excesses.append((plain - trial.observed) ** 2)
            # With photons this is the thinned picture's error, which is exact however few they are.
            own = (
                (plain + response - trial.observed) ** 2 if self.setup.has_photons else excesses[-1]
            )
            risks.append(own + trial.probe * (2 / trial.probe_size * response))
        share = self.setup.missing_share
        mixed = (1 - share) * self._mean(risks) + share * self._mean(excesses, held=True)
        return mixed - self.noise_power

    def overshoots(self, step: int) -> bool:
        """Whether the pictures leave the range in which any scene behind them could lie."""
        pairs = zip(self._trials, self.pictures(step), strict=True)
        values = np.hstack([[one.observed[one.used], picture[one.used]] for one, picture in pairs])
        return is_implausible(values[0], values[1], self.setup.crops[0].scene.psfs)

    def background_gain(self, step: int) -> float:
        """How much noisier the empty background has become; 0 if there is next to none."""
        pairs = zip(self._trials, self.pictures(step), strict=True)
        noise = np.maximum(self.setup.levels, 1e-12)[:, None, None]
        deviations = [
            [block_deviations(x / noise, one.used) for x in (one.observed, it)] for one, it in pairs
        ]
        before, after = np.concatenate(deviations, axis=1)
        empty = before < _EMPTY
        if not empty.any() or empty.mean() < _LEAST_EMPTY_SHARE:
            return 0.0
        return float(np.median(after[empty]))

    @cached_property
    def noise_power(self) -> float:
        return self._mean([trial.probe**2 for trial in self._trials])

    def _solutions(
        self, step: float, probed: bool = False, polishes: bool = False
    ) -> list[np.ndarray]:
        if (key := (step, probed, polishes)) not in self._solved:
            if polishes:
                pairs = zip(self._trials, self._solutions(step, probed), repeat(probed))
                self._solved[key] = share_out(_Trial.polished, list(pairs))
            else:
                self._solved[key] = self._restored(self.weight(step), probed)
        return self._solved[key]

    def _restored(self, weight: float, probed: bool) -> list[np.ndarray]:
        if probed not in self._batches:
            calls = [(group, probed, self.setup) for group in self._groups]
            self._batches[probed] = share_out(_Batch, calls)
        parts = share_out(_Batch.restored, [(batch, weight) for batch in self._batches[probed]])
        return [parts[n % len(parts)][n // len(parts)] for n in range(len(self._trials))]

    def _mean(self, values: Sequence[np.ndarray], *, held: bool = False) -> float:
        total = count = 0.0
        for trial, value in zip(self._trials, values, strict=True):
            where = trial.held if held else trial.used
            total += trial.crop.share * float(np.sum(value * where, dtype=float))
            count += trial.crop.share * np.count_nonzero(where)
        return total / (count or 1)
