"""From the outcomes of a tracking study to its figures, and the differences between detectors."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.studies.differences import Bounds, Difference, Figure, median, paired
from streamproc.studies.intervals import rate
from streamproc.studies.tracking.jobs import BLOCKS_OF_A_SEA, Outcome
from streamproc.studies.tracking.scenes import KINDS, Scene, duration
from streamproc.studies.tracking.settings import TrackingSettings

TIME = "seconds_to_confirm"
HELD = "held"
WEAKEST = "weakest_scr_db"
FALSE_TRACKS = "false_tracks_per_hour"
EMPTY_SEA = "none"  # in place of a kind of target


class Finding(NamedTuple):
    detector: str
    measure: str
    target: str  # its kind
    figure: Figure


@dataclass(frozen=True)
class Comparison:
    settings: TrackingSettings
    data: str  # where the clutter comes from, in words
    n_visits: dict[str, int]  # of each kind of target
    empty_seconds: float  # in which false tracks were counted
    findings: list[Finding]
    differences: list[Difference]
    notes: dict[str, str]  # for each detector: why it may not be comparable, or nothing


def compare(
    settings: TrackingSettings, scenes: Sequence[Scene], outcomes: Mapping[str, Sequence[Outcome]]
) -> Comparison:
    """Each detector has an outcome for each scene, in their order."""
    joined = {label: _joined(parts) for label, parts in outcomes.items()}
    kinds = np.array([visit.kind.name for scene in scenes for visit in scene.visits])
    measures: list[_OfVisits | _FalseTracks] = [
        _OfVisits(measure, kind.name, kinds == kind.name, settings)
        for measure in (TIME, HELD, WEAKEST)
        for kind in KINDS
    ]
    false_tracks = _FalseTracks(scenes[0])
    measures.append(false_tracks)

    notes = {label: " ".join(outcome.notes) for label, outcome in joined.items()}
    findings = [
        Finding(label, measure.name, measure.target, measure.figure(outcome))
        for measure in measures
        for label, outcome in joined.items()
    ]
    differences = [
        difference for measure in measures for difference in _pairs(measure, joined, notes)
    ]
    n_blocks = len(next(iter(joined.values())).false_tracks)
    return Comparison(
        settings=settings,
        data=scenes[0].sea.stream.name,
        n_visits={kind.name: int(np.count_nonzero(kinds == kind.name)) for kind in KINDS},
        empty_seconds=n_blocks * false_tracks.block_seconds,
        findings=findings,
        differences=differences,
        notes=notes,
    )


def _joined(parts: Sequence[Outcome]) -> Outcome:
    return Outcome(
        np.concatenate([part.seconds_to_confirm for part in parts]),
        np.concatenate([part.held for part in parts]),
        np.concatenate([part.weakest_db for part in parts]),
        np.concatenate([part.false_tracks for part in parts]),
        list(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _pairs(
    measure: "_OfVisits | _FalseTracks", outcomes: Mapping[str, Outcome], notes: Mapping[str, str]
) -> Iterator[Difference]:
    for baseline, detector in itertools.combinations(outcomes, 2):
        figure = measure.difference(outcomes[detector], outcomes[baseline])
        note = " ".join(
            f"{label}: {notes[label]}" for label in (detector, baseline) if notes[label]
        )
        yield Difference({"target": measure.target}, measure.name, detector, baseline, figure, note)


@dataclass(frozen=True)
class _OfVisits:
    """A median over the visits of one kind. A difference is the median of each visit's own."""

    name: str
    target: str
    chosen: Array  # whether each visit is of that kind
    settings: TrackingSettings

    def figure(self, outcome: Outcome) -> Figure:
        return self._median(self._bounds(outcome))

    def difference(self, outcome: Outcome, baseline: Outcome) -> Figure:
        return self._median(self._bounds(outcome).minus(self._bounds(baseline)))

    def _bounds(self, outcome: Outcome) -> Bounds:
        settings = self.settings
        if self.name == HELD:
            return Bounds(outcome.held[self.chosen], outcome.held[self.chosen])
        if self.name == TIME:
            seconds = outcome.seconds_to_confirm[self.chosen]
            return Bounds.within(seconds, 0, settings.visit_seconds)
        tried_db = settings.reach_db - settings.resolution_db
        weakest_db = outcome.weakest_db[self.chosen]
        return Bounds.within(weakest_db, settings.scr_db - tried_db, settings.scr_db + tried_db)

    def _median(self, samples: Bounds) -> Figure:
        """An interval of strengths allows for the width that the bisections leave."""
        figure = median(samples)
        if self.name != WEAKEST:
            return figure
        margin_db = self.settings.resolution_db / 2
        return figure._replace(low=figure.low - margin_db, high=figure.high + margin_db)


class _FalseTracks:
    """A rate on the empty sea. Each cell of a frame is a trial, in which a track may begin."""

    name = FALSE_TRACKS
    target = EMPTY_SEA

    def __init__(self, scene: Scene) -> None:
        n_frames, _, n_bins = scene.sea.samples.shape
        self.block_seconds = duration(scene.sea) / BLOCKS_OF_A_SEA
        self._block_trials = n_frames * n_bins / BLOCKS_OF_A_SEA

    def figure(self, outcome: Outcome) -> Figure:
        share = rate(outcome.false_tracks, np.array(self._block_trials), independent=False)
        return self._per_hour(Figure(*map(float, (share.value, *share))))

    def difference(self, outcome: Outcome, baseline: Outcome) -> Figure:
        shares = (outcome.false_tracks - baseline.false_tracks) / self._block_trials
        jackknifed = (shares.sum() - shares) / (len(shares) - 1)
        return self._per_hour(paired(shares.mean(), jackknifed, len(shares) * self._block_trials))

    def _per_hour(self, shares: Figure) -> Figure:
        trials_per_hour = 3600 * self._block_trials / self.block_seconds
        return Figure(*(float(share * trials_per_hour) for share in shares))
