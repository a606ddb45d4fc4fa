"""How well the rows of a tracker's table follow a scene's truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scoring.folds import Folds, count_folds
from scoring.scenes import N_PULSES, Scene
from streamproc.scoring.score import ROW_SECONDS, score_tracks
from streamproc.scoring.truth import Truth

ROW = np.dtype([("seconds", "f8"), ("track", "i8"), ("bin", "f8"), ("coasting", "i8")])
_ROW_WITH_SPEED = np.dtype([*ROW.descr, ("speed_m_s", "f8")])


class Held(NamedTuple):
    confirmed: float  # seconds after the target came; infinite if never
    share: float  # of its time with a track on it
    n_tracks: int


@dataclass(frozen=True)
class Outcome:
    """What one contender made of one scene. It unpacks into its first three fields."""

    targets: list[Held]
    n_false: int
    seconds: float
    folds: Folds

    def __iter__(self) -> Iterator[Any]:
        return iter((self.targets, self.n_false, self.seconds))


def rows_of(table: np.ndarray) -> np.ndarray:
    return np.array(table[list(_ROW_WITH_SPEED.names)].tolist(), _ROW_WITH_SPEED)


def judge(rows: np.ndarray, scene: Scene) -> Outcome:
    """Put the rows and the scene's truth into metres, and score them as `streamproc score` does.

    Each target keeps the gate that its scene gives it.
    """
    step = scene.range_step
    table = np.rec.fromarrays(
        [rows["seconds"], rows["track"], step * rows["bin"], rows["coasting"]],
        names="seconds,track,range_m,coasting",
    )
    truths = [
        Truth(number, path.seconds, step * path.bins, gate_m=abs(step) * path.reach)
        for number, path in enumerate(scene.truths, 1)
    ]
    row_seconds = max(ROW_SECONDS, N_PULSES / scene.prf)
    score = score_tracks(table, truths, row_seconds=row_seconds, partial=scene.partly_labelled)
    figures = score.targets[["seconds_to_confirm", "held", "tracks"]].tolist()
    targets = [Held(*row) for row in figures]
    return Outcome(targets, score.false_tracks, scene.seconds, count_folds(rows, scene))
