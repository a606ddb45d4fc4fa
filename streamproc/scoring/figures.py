"""The figures that scoring gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.arrays import Array


class TargetFigures(NamedTuple):
    """One row of `Score.targets`."""

    target: int | str
    seconds_to_confirm: float
    held: float
    tracks: int
    rms_m: float


@dataclass(frozen=True, eq=False)
class Score:
    """How well some tracks follow the truth.

    Attributes
    ----------
    targets : structured array of shape (targets,)
        `target` is the name. `seconds_to_confirm` is the time from its coming to its first track,
        and is infinite if it had none. `held` is the share of its time, from 0 to 1, with a track
        on it. `tracks` counts its tracks, and `rms_m` is their error in metres, or NaN with no
        track. A target that was never in the swath has NaN for its time and its share too.
    false_tracks : int
        The number of tracks that are of no target.
    """

    targets: Array
    false_tracks: int

    @classmethod
    def of(cls, targets: Sequence[TargetFigures], false_tracks: int) -> Self:
        """Put the targets' figures into a table."""
        names = np.array([figures.target for figures in targets] or [0])
        kinds = (names.dtype, float, float, int, float)
        columns = list(zip(TargetFigures._fields, kinds, strict=True))
        return cls(np.array([tuple(figures) for figures in targets], columns), false_tracks)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `as_dict`."""
        targets = []
        for row in plain["targets"]:
            known = {name: row[name] for name in TargetFigures._fields if row[name] is not None}
            unknown: dict[str, Any] = dict.fromkeys(TargetFigures._fields, math.nan)
            if "held" in known:
                unknown["seconds_to_confirm"] = math.inf
            targets.append(TargetFigures(**unknown | known))
        return cls.of(targets, plain["false_tracks"])

    def as_dict(self) -> dict[str, Any]:
        """Give the figures as a summary has them, with None for any that is not finite."""
        targets = [
            dict(zip(TargetFigures._fields, map(_for_json, row), strict=True))
            for row in self.targets.tolist()
        ]
        return {"targets": targets, "false_tracks": self.false_tracks}


def _for_json(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
