"""A stack has one weight. A picture that is far dimmer or brighter gets its own data range."""

from dataclasses import replace

import numpy as np

from ..data.axes import Layout
from ..data.observation import Observation
from ..estimation.noise.camera import fit_camera
from ..estimation.noise.frames import Frame, unlike_frames
from ..model.camera import Poisson
from ..recipe.job import Job
from ..regularizers import Patches
from .case import Case
from .picture import plan_picture
from .plan import Plan

# A picture with less than this share of a camera's variance was not counted by it.
_LEAST_VARIANCE = 0.2
_SAME_GAIN = np.log(1.5)
_ALONE = (
    "Each frame is restored alone. Only patches draw on its neighbours, and not under an operator."
)


def plan_film(case: Case) -> Plan:
    """The like pictures make the choices. A stored recipe finds the same others again."""
    asked, scene = case.asked, case.scene
    may_differ = case.gives_back and asked.noise is None and case.context.whole is None
    if not (may_differ and (unlike := case.cache(unlike_frames, scene))):
        return plan_picture(case)
    like = case.cache.large(_without_frames, case.observation, tuple(unlike))
    plan = plan_picture(case := replace(case, observation=like))
    if camera := plan.noise.camera:
        is_stated = asked.noise_model not in (None, "auto") or asked.regularizer.takes_roots
        if is_stated or all(_is_counted(frame, camera) for frame in unlike.values()):
            return plan
        dimmest = scene.picture(min(unlike, key=lambda index: unlike[index].means))
        # Dim light shows best where the camera's noise ends.
        own, is_photons = fit_camera(dimmest, Poisson())
        if is_photons and abs(np.log(np.mean(own.gain) / np.mean(camera.gain))) < _SAME_GAIN:
            return plan_picture(replace(case, asked=replace(asked, noise_model=own)))
        plan = plan_picture(replace(case, asked=replace(asked, noise_model="gaussian")))
    reason = f"Pictures whose contrast is far from the others' have their own scale: {len(unlike)}."
    return replace(plan, unlike_frames=unlike, reasons={**plan.reasons, "unlike_frames": reason})


def joins_frames(plan: Plan, layout: Layout) -> bool:
    return layout.frames > 1 and isinstance(plan.regularizer, Patches) and not plan.operator


def with_idle_time_noted(plan: Plan, job: Job) -> Plan:
    """A time axis that was stated in vain gets a warning."""
    layout = job.observation.layout
    is_used = joins_frames(plan, layout) or layout.is_volume or layout.frames == 1
    if is_used or job.recipe.time_axis == "auto":
        return plan
    return replace(plan, notes=(*plan.notes, _ALONE))


def _is_counted(frame: Frame, camera: Poisson) -> bool:
    """Whether it has the noise that this camera gives its light, unlike one that was rescaled."""
    own, usual = np.maximum(np.subtract(frame.means, np.mean(camera.dark_level)), 0)
    return bool(frame.noise**2 * usual >= _LEAST_VARIANCE * min(own, usual))


def _without_frames(seen: Observation, indices: tuple[tuple[int, ...], ...]) -> Observation:
    gone = np.zeros(seen.planes.shape, bool)
    gone[*np.transpose(indices)] = True
    return seen.without(gone)
