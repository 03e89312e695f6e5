"""The restorer behind a window, where the solver's path matters as well as its end."""

from dataclasses import replace

from ..live.region import Region
from ..live.restorer import Restorer
from ..pipeline.job import Job
from ..pipeline.run import Run
from ..pipeline.wanted import is_tuned
from ..settings.declaration import differences

# With more than this share of the values on screen, solving them apart gains nothing.
_MOST_FOR_FOCUS = 0.6


class Steered(Restorer):
    """Its notes are read from the `run`, and are no warnings."""

    @classmethod
    def of(cls, job: Job) -> "Steered":
        restorer = cls.__new__(cls)
        restorer._begin(job)
        return restorer

    @property
    def job(self) -> Job:
        return self._request.job

    @property
    def run(self) -> Run | None:
        return None if self._session is None else self._session.run

    def pose(
        self, job: Job, *, is_watched: bool, is_live: bool = False, region: Region | None = None
    ) -> None:
        """Go on from the last picture only where the picture is what is asked about.

        A run that differs in its solver alone is wanted for its path. So is one that
        ``is_watched`` step by step, one that ends at its limit of iterations as the last one did,
        and one that a person asks for again.
        """
        with self._turn, self._lock:
            old, done = self._request, self._done
            changed = differences(job.recipe, old.job.recipe).keys()
            result = done[1] if done is not None and done[0] is old else None
            is_limited = not job.recipe.solver.tolerance or (result and not result.converged)
            is_repeated = result is not None and not changed and not is_live
            afresh = bool(is_watched or is_limited or is_repeated or changed == {"solver"})
            self._pose(job, tuned=old.tuned if changed <= {"weight"} else is_tuned(job.recipe))
            self._request = replace(self._request, wants_drafts=not is_watched)
        self.aim(region, afresh=afresh)

    def aim(self, region: Region | None, *, afresh: bool) -> None:
        """Start from nothing; or else with the region on screen, if that saves time."""
        is_worth_it = region is not None and region.share <= _MOST_FOR_FOCUS and not afresh
        with self._lock:
            old = self._request
            self._request = replace(
                old, region=region if is_worth_it else None, starts=old.starts + afresh
            )

    def _tell(self, note: str) -> None:
        pass
