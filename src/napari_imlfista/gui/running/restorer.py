"""The dock's restorer, which is steered by whole jobs. No Qt."""

from dataclasses import replace

from ...live.restorer import Restorer
from ...pipeline.run import Run
from ...pipeline.wanted import is_tuned
from ...settings.declaration import differences
from .job import LayerJob


class DockRestorer(Restorer):
    """Its notes are read from the `run`, and are no warnings."""

    def __init__(self, job: LayerJob) -> None:
        self._begin(job)
        self.layer = job.layer

    @property
    def run(self) -> Run | None:
        return None if self._session is None else self._session.run

    def pose(self, job: LayerJob, *, is_stepped: bool) -> None:
        """Go on from the last picture only where the picture is what is asked about.

        A run that differs in its solver alone, or in nothing, is wanted for its path. So is one
        that ``is_stepped``, or that ends at its limit of iterations, as the last one did.
        """
        with self._turn, self._lock:
            old, done = self._request, self._done
            changed = differences(job.recipe, old.job.recipe).keys()
            result = done[1] if done is not None and done[0] is old else None
            is_new = bool(changed - {"solver"}) or (result is None and not changed)
            is_limited = not job.recipe.solver.tolerance or (result and not result.converged)
            self._pose(job, tuned=old.tuned if changed <= {"weight"} else is_tuned(job.recipe))
            self._request = replace(self._request, wants_drafts=not is_stepped)
            self._drop_work()
            if self._session is not None and (is_stepped or is_limited or not is_new):
                self._session.rewind()

    def _tell(self, note: str) -> None:
        pass
