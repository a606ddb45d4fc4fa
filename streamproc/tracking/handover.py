"""Handover: a target that was tracked up to a break in the stream keeps its number after it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.tracking.state import Radar

_LONGEST_SECONDS = 60.0  # from a track's last row to the confirmation of its successor
_LATEST_SECONDS = 1.0  # before the break: an older row is of a track that had ended
_GATE_BINS = 2.0
_DRIFT_M_S = 1.0  # by which a range rate may be wrong over the break

_LOST = np.dtype([(name, "f8") for name in ("number", "seconds", "place", "rate", "doppler")])


class Handover:
    """Each number goes to the first new track that lies where its old one was heading."""

    def __init__(self, radar: Radar) -> None:
        self._radar, self._lost = radar, np.zeros(0, _LOST)

    def note_break(self, rows: Sequence[dict[str, Any]], bins: Array, frame: int) -> None:
        """`rows` are the last that were written before the stream broke off at a frame."""
        radar = self._radar
        lost = [
            (
                row["track"],
                row["frame"] * radar.period,
                np.interp(row["bin"], bins, np.arange(len(bins))),
                (row.get("range_rate_m_s") or 0.0) / radar.range_step,
                np.nan if row["doppler_hz"] is None else row["doppler_hz"],
            )
            for row in rows
            if (frame - row["frame"]) * radar.period <= _LATEST_SECONDS
        ]
        earlier = self._lost[~np.isin(self._lost["number"], [row["track"] for row in rows])]
        self._lost = np.concatenate([earlier, np.array(lost, _LOST)])

    def number_for(self, track: Any, in_use: Array) -> int:
        """That of its predecessor, or 0 if it has none."""
        radar = self._radar
        ages = track["seconds"] - self._lost["seconds"]
        lost, ages = self._lost[ages < _LONGEST_SECONDS], ages[ages < _LONGEST_SECONDS]
        gate = _GATE_BINS + track["extent"] / 2 + _DRIFT_M_S * ages / abs(radar.range_step)
        apart = np.abs(track["motion"][0] - lost["place"] - lost["rate"] * ages) / gate
        hertz = (track["doppler"] - lost["doppler"] + radar.prf / 2) % radar.prf - radar.prf / 2
        distances = np.fmax(apart, np.abs(hertz) / radar.swing_hz)
        distances[np.isin(lost["number"], in_use)] = np.inf
        self._lost = lost
        if not len(lost) or distances.min() > 1:
            return 0
        self._lost = np.delete(lost, nearest := distances.argmin())
        return int(lost["number"][nearest])

    def __bool__(self) -> bool:
        return bool(len(self._lost))
