"""A study from its config to its files."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from streamproc.chain import documents
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Clutter
from streamproc.studies import plots, tables
from streamproc.studies.cases import Case, read_cases
from streamproc.studies.cluster import spread
from streamproc.studies.experiment import Experiment, on_model, on_sea
from streamproc.studies.folder import clear_folder, write_record
from streamproc.studies.jobs import TrialStatistics, run_job
from streamproc.studies.results import CaseResult, measure
from streamproc.studies.seas import fold, read_sea


class Study:
    """Making one reads the clutter, calibrates and checks every case. It runs no trial."""

    def __init__(
        self, config: documents.Config, overrides: Mapping[str, Any] | None = None
    ) -> None:
        document = documents.load(config, overrides)
        self.name = document.name
        self.notices: list[str] = []
        self._seas: dict[tuple[Any, ...], Clutter] = {}
        cases = read_cases(document, overrides or ())
        self.experiments = [self._prepare(case, named=len(cases) > 1) for case in cases]
        self.n_jobs = sum(len(experiment.jobs) for experiment in self.experiments)

    def _tell(self, *notices: str) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    def _prepare(self, case: Case, named: bool) -> Experiment:
        try:
            if case.source_type == "model":
                return on_model(case)
            experiment = on_sea(case, self._sea(case))
        except StreamprocError as error:
            if not named:
                raise
            raise StreamprocError(f"In the case '{case.label}': {error}") from None
        n_null = sum(job.n_null for job in experiment.counted)
        if n_null < (case.study.null_trials or 0):
            self._tell(
                f"study.null_trials asks for {case.study.null_trials:,} windows, and half of the "
                f"clutter has {n_null:,}: all of those are used."
            )
        return experiment

    def _sea(self, case: Case) -> Clutter:
        """Cases share a sea where they can. Only a synthetic one depends on the whole model."""
        model = case.model.n_pulses if case.source_type == "replay" else case.model
        key = (case.source_type, case.source.model_dump_json(), case.study.fold, model)
        if key not in self._seas:
            sea, notices, _ = read_sea(case.source_plugin, case.source, case.model)
            self._seas[key] = fold(sea, case.study.fold) if case.study.fold else sea
            self._tell(*notices)
        return self._seas[key]

    def run(
        self,
        scheduler: str | None = None,
        workers: int | None = 1,
        on_job: Callable[[], object] = lambda: None,
    ) -> list[CaseResult]:
        """Run the trials: in this process, or on Dask given a scheduler or another worker count."""
        owners = [at for at, experiment in enumerate(self.experiments) for _ in experiment.jobs]
        jobs = [job for experiment in self.experiments for job in experiment.jobs]
        waiting: dict[int, dict[int, TrialStatistics]] = {}
        results = {}
        finished = spread(run_job, jobs, scheduler=scheduler, workers=workers)
        with contextlib.closing(finished):
            for index, scores in finished:
                at = owners[index]
                waiting.setdefault(at, {})[index] = scores
                # A case is measured as soon as it is whole, which frees its statistics.
                if len(waiting[at]) == len(self.experiments[at].jobs):
                    ordered = [scores for _, scores in sorted(waiting.pop(at).items())]
                    results[at] = measure(self.experiments[at], ordered)
                on_job()
        return [results[at] for at in range(len(self.experiments))]

    def write(self, results: list[CaseResult], folder: Path, overwrite: bool = False) -> None:
        clear_folder(folder, overwrite)
        tables.write_tables(folder, results)
        write_record(
            folder, self.name, self.notices, [result.case.resolved() for result in results]
        )
        if not plots.missing():
            plots.write_plots(folder, self.name, results)
