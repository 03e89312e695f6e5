"""What stores of earlier releases lack, or state otherwise. No other module knows of those."""

from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from ..estimation.flaws.spikes import rules_out_spikes
from ..operators.microscope_spec import Microscope
from ..recipe.job import Job
from ..recipe.recipe import Recipe, names_regularizer, psfs_of
from ..regularizers import TV, PlugIn, Regularizer

_TILE_DEFAULTS = {"band_sums": 0, "defects": 0, "flaws": None, "algorithm": "", "hot_pixels": 0}


def _had_former_defaults(run: dict[str, Any] | None) -> TypeGuard[dict[str, Any]]:
    return run is not None and "defaults" not in run


def former_axis(run: dict[str, Any] | None, options: dict[str, Any]) -> dict[str, Any]:
    """The call that began a store goes on with it, though a band axis was not guessed then."""
    if _had_former_defaults(run) and options.get("channel_axis", "auto") == "auto":
        return options | {"channel_axis": Recipe.from_dict(run["asked"]).channel_axis}
    return options


def former_regularizer(run: dict[str, Any] | None, job: Job) -> Job:
    """The same for the regularizer, which was TV unless another was named."""
    if not _had_former_defaults(run) or names_regularizer(job.recipe):
        return job
    was_tv = Recipe.from_dict(run["asked"]).regularizer == TV()
    return job.with_settings(regularizer=TV()) if was_tv else job


def former_time(run: dict[str, Any] | None, job: Job) -> Job:
    """A store that knew no time goes on frame by frame, though its file names that axis."""
    is_former = run is not None and "time_axis" not in run["asked"]
    return (
        job.with_settings(time_axis=None) if is_former and job.recipe.time_axis == "auto" else job
    )


def migrated_run(run: dict[str, Any], job: Job) -> dict[str, Any]:
    """A store's record of its run, as this release would have written it for this ``job``."""
    # Through a Recipe, so that a setting which was added later takes its default.
    asked, settled = (Recipe.from_dict(run[name]) for name in ("asked", "settled"))
    psfs = psfs_of(settled, job.observation.layout.bands)
    if "notes" not in run and asked.weight == "auto" and rules_out_spikes(psfs):
        # A store with no notes has no height for hot pixels either: it was 10 times the noise.
        settled = replace(settled, hot_pixels=10 * np.array(run["noise"]))
    if "gamma" not in run["asked"] and job.recipe.gamma in ("auto", 1):
        # It knew no curve, and goes on as linear.
        asked = replace(asked, gamma=job.recipe.gamma)
    recipes = {"asked": _with_stated_optics(asked, job).to_dict(), "settled": settled.to_dict()}
    return {"noise": None, "notes": [], "reasons": {}} | run | recipes


def _with_stated_optics(asked: Recipe, job: Job) -> Recipe:
    """The pinhole and the excitation were not always taken from the file."""
    old, new = asked.psf, job.recipe.psf
    if not (isinstance(old, Microscope) and isinstance(new, Microscope)):
        return asked
    stated = Microscope(new.kind, wavelength=new.wavelength).completed(job.observation.optics)
    usual = {"pinhole": (1, stated.pinhole), "excitation": (stated.excitation,)}
    lacking = (name for name in usual if getattr(old, name) is None)
    added = {name: getattr(new, name) for name in lacking if getattr(new, name) in usual[name]}
    return replace(asked, psf=replace(old, **added))


def migrated_tile(record: dict[str, Any], regularizer: Regularizer) -> dict[str, Any]:
    if "change" not in record:
        # Under a plug-in prior, every row had its change in the objective's place.
        values, unknown = record["objective"], [None] * len(record["objective"])
        objective, change = (
            (unknown, values) if isinstance(regularizer, PlugIn) else (values, unknown)
        )
        record = record | {"objective": objective, "change": change}
    return _TILE_DEFAULTS | record
