"""How often a track's speed is wrong by a fold, which is the speed whose Doppler is the PRF."""

from typing import NamedTuple

import numpy as np

from scoring.scenes import Scene


class Folds(NamedTuple):
    """Counts of the rows that are seen on a target whose speed is known."""

    n_rows: int = 0
    n_wrong: int = 0
    n_unknown: int = 0  # the rows that give no speed


def count_folds(rows: np.ndarray, scene: Scene) -> Folds:
    """Count the rows whose speed is over half a fold from that of every target they are on."""
    if "speed_m_s" not in rows.dtype.names or "source.carrier" not in scene.overrides:
        return Folds()
    seen = rows[rows["coasting"] == 0]
    seconds = seen["seconds"]
    judged = np.zeros(len(seen), bool)
    right = np.zeros(len(seen), bool)
    excused = np.zeros(len(seen), bool)
    for truth in scene.truths:
        during = (seconds >= truth.seconds[0]) & (seconds <= truth.seconds[-1])
        distances = abs(seen["bin"] - np.interp(seconds, truth.seconds, truth.bins))
        on_it = during & (distances <= truth.reach)
        if truth.speeds is None:
            excused |= on_it
            continue
        errors = abs(seen["speed_m_s"] - np.interp(seconds, truth.seconds, truth.speeds))
        judged |= on_it
        right |= on_it & (errors <= scene.speed(scene.prf) / 2)
    judged &= ~excused
    unknown = judged & np.isnan(seen["speed_m_s"])
    wrong = judged & ~right & ~unknown
    return Folds(int(judged.sum()), int(wrong.sum()), int(unknown.sum()))
