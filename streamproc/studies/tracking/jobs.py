"""A tracking study's unit of work: one detector on one scene, in several runs of the chain."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.chain.result import Result
from streamproc.errors import StreamprocError
from streamproc.scoring.score import score_tracks
from streamproc.studies.tracking.contenders import Contender
from streamproc.studies.tracking.scenes import Scene, Visit, duration, in_single_precision
from streamproc.studies.tracking.settings import TrackingSettings
from streamproc.studies.tracking.swaths import Swaths

BLOCKS_OF_A_SEA = 10  # of time, in which false tracks are counted


class SceneRecipe(NamedTuple):
    """All that a worker needs to make a scene. Its samples would be too many to send."""

    swaths: Swaths
    number: int  # of the sea
    visits: list[Visit]
    energy: float  # of the sea for which the visits were drawn

    @classmethod
    def of(cls, scene: Scene, swaths: Swaths, number: int) -> "SceneRecipe":
        return cls(swaths, number, scene.visits, _energy(scene))

    def make(self) -> Scene:
        """Read or simulate the sea again, and refuse it if it is not the same."""
        scene = Scene(in_single_precision(self.swaths.swath(self.number)), self.visits)
        if not math.isclose(_energy(scene), self.energy, rel_tol=1e-5):
            raise StreamprocError(
                f"{scene.sea.stream.name} gave other samples when it was read again, so the "
                "detectors would not meet the same sea. Every worker needs the same file at the "
                "same path, and a source must repeat itself."
            )
        return scene


def _energy(scene: Scene) -> float:
    return float(np.nansum(power(scene.sea.samples), dtype=float))


class TrackingJob(NamedTuple):
    contender: Contender
    recipe: SceneRecipe
    settings: TrackingSettings
    counts_false_tracks: bool  # false where another job has counted them on the same clutter


class Outcome(NamedTuple):
    """Each of the first three has a value for each visit."""

    seconds_to_confirm: Array  # infinite if it never was
    held: Array
    weakest_db: Array  # -inf if it was confirmed at every strength tried, and inf if at none
    false_tracks: Array  # that began in each block of the empty sea; empty if not counted
    notes: list[str]


def run_tracking(job: TrackingJob) -> Outcome:
    """The first run is at the study's SCR. Each later one bisects every visit's strength."""
    settings = job.settings
    scene = job.recipe.make()
    notes = list(job.contender.notes)

    def tracks_of(pulses: Array) -> Array:
        result = job.contender.run(pulses, scene.sea.stream)
        if not result.summary["tracking"]:
            raise StreamprocError("This study compares tracks, and its chain has no tracker.")
        notes.extend(_notes_on(result, job.contender))
        return result.tracks

    def figures_at(scrs_db: Array) -> Array:
        laid = scene.with_targets(scrs_db)
        return score_tracks(tracks_of(laid.pulses), laid.truths).targets

    scrs_db = np.full(len(scene.visits), settings.scr_db)
    first_run = figures_at(scrs_db)
    confirmed = [first_run["seconds_to_confirm"] <= settings.seconds]
    step_db = settings.reach_db / 2
    for _ in range(settings.bisections):
        scrs_db = scrs_db + np.where(confirmed[-1], -step_db, step_db)
        confirmed.append(figures_at(scrs_db)["seconds_to_confirm"] <= settings.seconds)
        step_db /= 2
    weakest_db = scrs_db + np.where(confirmed[-1], -step_db, step_db)
    weakest_db[np.all(confirmed, axis=0)] = -np.inf
    weakest_db[~np.any(confirmed, axis=0)] = np.inf

    false_tracks = np.empty(0, int)
    if job.counts_false_tracks:
        false_tracks = _begun_in_blocks(tracks_of(scene.empty), duration(scene.sea))
    return Outcome(
        first_run["seconds_to_confirm"], first_run["held"], weakest_db, false_tracks, notes
    )


def _begun_in_blocks(tracks: Array, seconds: float) -> Array:
    first_rows = np.unique(tracks["track"], return_index=True)[1]
    starts = tracks["seconds"][first_rows]
    return np.histogram(starts, BLOCKS_OF_A_SEA, range=(0, seconds))[0]


def _notes_on(result: Result, contender: Contender) -> list[str]:
    """What the detector's stage warned of, and any other detector that held its tracks."""
    notes = [
        notice["text"]
        for notice in result.summary["notices"]
        if notice["stage"] == "detector" and not notice["minor"]
    ]
    for name in stand_ins(result.tracks, contender.name):
        notes.append(f"{name} stood in for it, and held some of its tracks.")
    return notes


def stand_ins(tracks: Array, name: str) -> list[str]:
    """The detectors other than the named one that are behind the evidence of some tracks."""
    if "detector" not in (tracks.dtype.names or ()):
        return []
    named = tracks["detector"][tracks["evidence"] != "power"]
    return sorted(set(named.tolist()) - {name, ""})
