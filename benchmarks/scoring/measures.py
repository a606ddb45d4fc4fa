"""How well the rows of a tracker's table follow a scene's truth."""

from typing import NamedTuple

import numpy as np

from scoring.scenes import Scene, Truth

ROW = np.dtype([("seconds", "f8"), ("track", "i8"), ("bin", "f8"), ("coasting", "i8")])
_STEP = 0.2  # seconds between a track's rows, unless a frame is longer


class Held(NamedTuple):
    confirmed: float  # seconds after the target came; infinite if never
    share: float  # of its time with a track on it
    n_tracks: int


class Outcome(NamedTuple):
    targets: list[Held]
    n_false: int
    seconds: float


def rows_of(table: np.ndarray) -> np.ndarray:
    return np.array(table[list(ROW.names)].tolist(), ROW)


def _is_on(rows: np.ndarray, truth: Truth) -> np.ndarray:
    during = (rows["seconds"] >= truth.seconds[0]) & (rows["seconds"] <= truth.seconds[-1] + 1)
    miss = rows["bin"] - np.interp(rows["seconds"], truth.seconds, truth.bins)
    return during & (np.abs(miss) <= truth.reach)


def judge(rows: np.ndarray, scene: Scene) -> Outcome:
    """A track is a target's if it is on it in a third of the rows in which it is not coasting.

    A target is held while one of its tracks is on it, even if that coasts.
    """
    numbers, which = np.unique(rows["track"], return_inverse=True)
    seen, owned, targets = rows["coasting"] == 0, np.zeros(len(numbers), bool), []
    step = max(_STEP, 10 / scene.prf)
    for truth in scene.truths:
        on = _is_on(rows, truth)
        counts = [np.bincount(which[part], minlength=len(numbers)) for part in (on & seen, seen)]
        own = 3 * counts[0] >= np.maximum(counts[1], 1)
        times = np.unique(rows["seconds"][on & own[which]])
        start, stop = truth.seconds[[0, -1]]
        covered = np.minimum(np.diff(times.clip(max=stop), append=stop), 1.1 * step).sum()
        first = times[0] - start if len(times) else np.inf
        targets.append(Held(float(first), float(covered / (stop - start)), int(own.sum())))
        owned |= own
    return Outcome(targets, int((~owned).sum()), scene.seconds)
