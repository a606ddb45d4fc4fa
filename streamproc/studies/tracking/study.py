"""From a tracking study's config to its figures."""

import contextlib
from collections.abc import Callable
from typing import Any

from streamproc.calibration.step import WARM_UP_SECONDS, CalibrationSettings
from streamproc.chain.documents import Document
from streamproc.errors import StreamprocError
from streamproc.model.settings import ModelSettings
from streamproc.studies.cluster import spread
from streamproc.studies.tracking.contenders import contenders_of
from streamproc.studies.tracking.jobs import Outcome, SceneRecipe, TrackingJob, run_tracking
from streamproc.studies.tracking.measures import Comparison, compare
from streamproc.studies.tracking.scenes import KINDS, Scene, duration, scene_of
from streamproc.studies.tracking.settings import TrackingSettings
from streamproc.studies.tracking.swaths import Swaths


class TrackingStudy:
    """Making one checks the config, reads the seas and draws the targets. It runs no chain."""

    def __init__(self, document: Document) -> None:
        for name, table in document.tables.items():
            if not isinstance(table, dict):
                raise StreamprocError(f"{name} must be a table, [{name}], and is {table!r}.")
        self.name = document.name
        self.settings = document.parse(TrackingSettings, document.tables["tracking"], "tracking")
        self.contenders = contenders_of(document, self.settings)
        model = document.parse(ModelSettings, document.tables.get("model", {}), "model")
        self._swaths = Swaths(document, self.settings, model)
        self.scenes = self._scenes(document)
        self.notices = self._swaths.notices
        self.n_jobs = len(self.scenes) * len(self.contenders)

    def _scenes(self, document: Document) -> list[Scene]:
        """No target comes during the part of a sea that the chain calibrates on."""
        table = document.tables.get("calibration", {})
        calibration = document.parse(CalibrationSettings, table, "calibration")
        scenes = []
        for number, sea in enumerate(self._swaths):
            first_second = calibration.seconds or max(WARM_UP_SECONDS, duration(sea) / 4)
            scenes.append(scene_of(sea, self.settings, first_second, number))
        n_visits = sum(len(scene.visits) for scene in scenes)
        if n_visits < len(KINDS):
            raise StreamprocError(
                f"There are {len(KINDS)} kinds of target, and the seas have room for {n_visits}. "
                "Raise tracking.seas, or give it a longer or wider sea."
            )
        return scenes

    def resolved(self) -> dict[str, Any]:
        """Its own settings and the source's, and those of each detector's chain."""
        return {
            "tracking": self.settings.model_dump(mode="json"),
            "source": self._swaths.source,
            "detectors": {contender.label: contender.resolved for contender in self.contenders},
        }

    def jobs(self) -> list[TrackingJob]:
        """List one detector's jobs after another's, so that those side by side take equally long.

        A recording's seas all hold the same clutter, so its false tracks are counted once.
        """
        swaths = self._swaths
        recipes = [
            SceneRecipe.of(scene, swaths, number) for number, scene in enumerate(self.scenes)
        ]
        return [
            TrackingJob(contender, recipe, self.settings, swaths.is_synthetic or recipe.number == 0)
            for contender in self.contenders
            for recipe in recipes
        ]

    def run(
        self,
        scheduler: str | None = None,
        workers: int | None = 1,
        on_job: Callable[[], object] = lambda: None,
    ) -> Comparison:
        """Run the jobs, in this process or on Dask, and compare their outcomes."""
        jobs = self.jobs()
        done: dict[int, Outcome] = {}
        finished = spread(run_tracking, jobs, scheduler=scheduler, workers=workers)
        with contextlib.closing(finished):
            for index, outcome in finished:
                done[index] = outcome
                on_job()
        outcomes: dict[str, list[Outcome]] = {}
        for index, job in enumerate(jobs):
            outcomes.setdefault(job.contender.label, []).append(done[index])
        return compare(self.settings, self.scenes, outcomes)
