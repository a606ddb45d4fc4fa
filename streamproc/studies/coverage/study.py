"""From a coverage study's config to its figures.

The first half of the sea calibrates, with the targets in it, and the second half is counted. The
CA-CFAR beside the chain is told the extent, and has a threshold for each Doppler, set on the first
half without the targets. Its rate is chosen to give as many false reports as the chain's on the
second half.
"""

import contextlib
import dataclasses
import functools
import gc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from streamproc.arrays import Array, power
from streamproc.calibration.step import CalibrationSettings
from streamproc.chain.config import stage_spec
from streamproc.chain.documents import Document
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Clutter
from streamproc.model.settings import ModelSettings
from streamproc.settings import Probability, Settings, listed
from streamproc.studies import seas
from streamproc.studies.cluster import spread
from streamproc.studies.coverage.scenes import (
    ChainScores,
    InjectedTarget,
    through_chain,
    with_targets,
)
from streamproc.studies.differences import Bounds
from streamproc.studies.intervals import first_reaching
from streamproc.studies.settings import Sweep

_STRETCH = 5  # counted frames in a row: few, so that they sample the whole sea
_CALIBRATING_STRETCH = 500  # as a replay keeps them
_MARGIN = 9  # bins beside a target, which hold the CA-CFAR's guard and training cells
_MOST_NULL_CELLS = 1 << 17


class CoverageSettings(Settings):
    """[coverage]"""

    extents: Annotated[tuple[Annotated[int, Field(ge=1, le=256)], ...], BeforeValidator(listed)] = (
        Field(default=(1, 2, 4, 8, 16), min_length=1, description="in bins")
    )
    dopplers: int = Field(default=12, ge=1, le=1000, description="one at random in each equal step")
    scr_db: Sweep = Field(
        default=Sweep(first=-32, last=40, step=4), description="power in a bin over the clutter's"
    )
    frames: int = Field(default=200, ge=_STRETCH, le=100_000, description="for each Pd")
    pd: Probability = Field(default=0.8, description="the Pd for which the SCR needed is reported")
    n_bins: int = Field(default=48, ge=8, le=4096, description="of a swath built from one bin")
    seed: int = Field(default=0, ge=0)


@dataclass(frozen=True)
class Coverage:
    """Pd is (extents, Dopplers, SCRs)."""

    settings: CoverageSettings
    data: str
    extents: list[int]
    dopplers: Array  # Hz
    scrs: Array
    pd: dict[str, Array]  # of the chain, and then of the CA-CFAR
    pfa: float
    achieved_pfa: float
    false_reports: dict[str, list[int]]  # of each, for each extent, on the same sea

    def needed(self, name: str) -> Array:
        """The SCR (extents, Dopplers) for the wanted Pd; ±inf if that is beyond the sweep."""
        reach = functools.partial(first_reaching, self.scrs, wanted=self.settings.pd)
        return np.apply_along_axis(reach, 2, self.pd[name])

    def leads(self) -> list[Bounds]:
        """For each extent, the SCR that the CA-CFAR needs less the chain's, at each Doppler."""
        sweep = (self.scrs[0], self.scrs[-1])
        return [
            Bounds.within(classical, *sweep).minus(Bounds.within(chain, *sweep))
            for classical, chain in zip(self.needed("ca-cfar"), self.needed("chain"), strict=True)
        ]


class _CoverageJob(NamedTuple):
    chain: Document
    classical: Document
    thresholds: Array  # of the latter
    calibrating: Clutter
    counted: Clutter
    targets: list[InjectedTarget]
    powers: Array
    seed: int


def _run(job: _CoverageJob) -> Array:
    """Pd (2, targets, SCRs)."""
    counted = [with_targets(job.counted, job.targets, each, job.seed) for each in job.powers]
    ours = []
    for each, sea in zip(job.powers, counted, strict=True):
        calibrating = with_targets(job.calibrating, job.targets, each, job.seed + 1)
        ours.append(through_chain(job.chain, calibrating, sea).hits(job.targets).mean(axis=0))
        gc.collect()  # a chain's parts refer to each other, and hold its clutter
    numbers = [sea.frames + at * (sea.frames[-1] + 2) for at, sea in enumerate(counted)]
    samples = np.concatenate([sea.samples for sea in counted])
    every = Clutter(job.counted.stream, samples, np.concatenate(numbers))
    hits = through_chain(job.classical, job.counted, every).hits(job.targets, job.thresholds)
    theirs = hits.reshape(len(counted), -1, len(job.targets)).mean(axis=1)
    return np.array([ours, theirs]).swapaxes(1, 2)


class CoverageStudy:
    """Making one reads the sea and matches the false reports. It injects no target."""

    def __init__(self, document: Document) -> None:
        tables = dict(document.tables)
        self.name = document.name
        self.settings = settings = document.parse(
            CoverageSettings, tables.pop("coverage"), "coverage"
        )
        source = tables.pop("source", {})
        self._chain = dataclasses.replace(document, tables=tables)
        self._model = document.parse(ModelSettings, tables.get("model", {}), "model")
        sea = self._sea(document, source)
        n_bins, half = len(sea.stream.bins), len(sea.samples) // 2
        self._extents = [extent for extent in settings.extents if 3 * extent <= n_bins]
        if not self._extents or half < settings.frames:
            raise StreamprocError(
                f"{sea.stream.name} has {len(sea.samples)} frames of {n_bins} bins. The study "
                f"needs {2 * settings.frames} frames, and three times the bins of the least extent."
            )
        if len(self._extents) < len(settings.extents):
            self.notices.append(f"Extents of over a third of the {n_bins} bins are left out.")

        calibration = document.parse(
            CalibrationSettings, tables.get("calibration", {}), "calibration"
        )
        kept = min(half, max(calibration.max_cells // n_bins, 1))
        self._calibrating = _stretches(sea, 0, half, kept, max(kept // _CALIBRATING_STRETCH, 1))
        self._counted = _stretches(
            sea, half, 2 * half, settings.frames, settings.frames // _STRETCH
        )
        self._power = float(np.nanmean(power(sea.samples)))
        self._null_sea = seas.part(sea, half, half + max(_MOST_NULL_CELLS // n_bins, 1))
        self._null = through_chain(self._chain, self._calibrating, self._null_sea)
        self._false_reports: dict[str, list[int]] = {"chain": [], "ca-cfar": []}
        steps = np.arange(settings.dopplers) + np.random.default_rng(settings.seed).random(
            settings.dopplers
        )
        self._frequencies = steps / settings.dopplers - 0.5
        self._jobs = [job for extent in self._extents for job in self._jobs_of(extent, n_bins)]
        self.n_jobs = len(self._jobs)

    def resolved(self) -> dict[str, Any]:
        """Its own settings and the source's, and what was said of the chain."""
        own = {"coverage": self.settings, "source": self._source}
        return self._chain.tables | {key: part.model_dump(mode="json") for key, part in own.items()}

    def _sea(self, document: Document, table: dict) -> Clutter:
        kind = "replay" if "file" in table else "synthetic"
        spec = stage_spec(document, "source", {"type": kind} | table)
        source = spec.settings
        if spec.wiring.type == "synthetic":
            unsaid = {"n_bins": self.settings.n_bins, "seconds": 60.0, "seed": self.settings.seed}
            source = source.model_copy(update={k: v for k, v in unsaid.items() if k not in table})
        sea, notices, _ = seas.read_sea(spec.plugin, source, self._model)
        self.notices, self._source = list(notices), source
        if len(sea.stream.bins) > 2:
            return sea
        return seas.built(sea, self.settings.n_bins, self.settings.seed)

    def _jobs_of(self, extent: int, n_bins: int) -> list[_CoverageJob]:
        """Several targets share a run, if they leave each other's training cells alone."""
        model = self._model.model_dump(include={"n_pulses", "interference"}) | {"n_cells": extent}
        tables = {"model": model, "normalise": {"method": "none"}}
        classical = Document("ca-cfar", tables | {"detector": {"name": "ca-cfar", "pfa": 0.1}})
        wanted = self._null.n_reports()
        null = through_chain(classical, self._counted, self._null_sea)
        thresholds = _matched(
            through_chain(classical, self._counted, self._calibrating), null, wanted
        )
        self._false_reports["chain"].append(wanted)
        self._false_reports["ca-cfar"].append(null.n_reports(thresholds))

        pitch = extent + _MARGIN
        count = max(min((n_bins - _MARGIN) // pitch, n_bins // (3 * extent)), 1)
        firsts = (n_bins - count * pitch + _MARGIN) // 2 + pitch * np.arange(count)
        n_runs = -(-len(self._frequencies) // count)
        powers = self._power * 10 ** (self.settings.scr_db.values() / 10)
        jobs = []
        for run in range(n_runs):
            pairs = zip(firsts.tolist(), self._frequencies[run::n_runs].tolist(), strict=False)
            targets = [InjectedTarget(first, extent, frequency) for first, frequency in pairs]
            seas_ = (self._calibrating, self._counted)
            jobs.append(
                _CoverageJob(self._chain, classical, thresholds, *seas_, targets, powers, 2 * run)
            )
        return jobs

    def run(
        self,
        scheduler: str | None = None,
        workers: int | None = 1,
        on_job: Callable[[], object] = lambda: None,
    ) -> Coverage:
        scrs, stream = self.settings.scr_db.values(), self._counted.stream
        pd = np.empty((2, len(self._extents), len(self._frequencies), len(scrs)))
        finished = spread(_run, self._jobs, scheduler=scheduler, workers=workers)
        with contextlib.closing(finished):
            for index, found in finished:
                targets = self._jobs[index].targets
                columns = np.searchsorted(self._frequencies, [t.frequency for t in targets])
                pd[:, self._extents.index(targets[0].extent), columns] = found
                on_job()
        statistic = np.concatenate([scores.statistic for scores in self._null.scores])
        crossed = np.count_nonzero(statistic > self._null.scores[0].thresholds)
        return Coverage(
            self.settings,
            stream.name,
            self._extents,
            self._frequencies * stream.prf,
            scrs,
            dict(zip(self._false_reports, pd, strict=True)),
            self._null.pfa,
            crossed / np.count_nonzero(~np.isnan(statistic)),
            self._false_reports,
        )


def _stretches(sea: Clutter, first: int, stop: int, n_frames: int, count: int) -> Clutter:
    """About so many frames, in stretches spread evenly from `first` to `stop`."""
    starts = first + np.arange(count) * ((stop - first) // count)
    chosen = (starts[:, None] + np.arange(n_frames // count)).ravel()
    return Clutter(sea.stream, sea.samples[chosen], sea.frames[chosen])


def _matched(calibrating: ChainScores, null: ChainScores, n_reports: int) -> Array:
    """Thresholds, of one rate at every Doppler where they calibrate, that give so many reports."""
    statistic = np.concatenate([scores.statistic for scores in calibrating.scores])
    ranked = np.sort(np.nan_to_num(statistic.reshape(-1, statistic.shape[2])), axis=0)[::-1]

    def at(rank: int) -> Array:
        """Beyond the largest value, they go on rising together."""
        return ranked[max(rank, 0)] * 1.02 ** max(-rank, 0)

    low, high = -500, min(50 * (n_reports + 1), len(ranked) // 4)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if null.n_reports(at(middle)) < n_reports else (low, middle)
    return at(high)
