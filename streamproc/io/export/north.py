"""The moments at which a turning antenna crosses north."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.io.storage import hdf5
from streamproc.io.storage.growing import numbered

_BLOCK_FRAMES = 1 << 16


class Crossing(NamedTuple):
    frame: int  # the first one past north
    time: float  # UTC, in seconds since 1970
    turn_seconds: float  # since the crossing before, or the usual time if that was not seen


class NorthWatch:
    """Finds the crossings between the azimuths of consecutive frames, in the antenna's direction.

    None is found in a gap of half a turn or more, where the antenna may have done anything.
    """

    def __init__(self, rpm: float) -> None:
        self._direction = math.copysign(1, rpm)
        self._usual_seconds = 60 / abs(rpm)
        self._last_time = math.nan
        self._last_angle = math.nan
        self._crossed_at = -math.inf

    def crossings(self, frames: Array, times: Array, azimuths: Array) -> Iterator[Crossing]:
        """Take the next frames, with the UTC time and the azimuth in the middle of each."""
        times = np.append(self._last_time, times)
        angles = np.append(self._last_angle, self._direction * azimuths % 360)
        self._last_time = times[-1]
        self._last_angle = angles[-1]

        steps = np.diff(angles)
        durations = np.diff(times)
        has_wrapped = (steps < -180) & (durations < self._usual_seconds / 2)
        for index in np.flatnonzero(has_wrapped):
            share = (360 - angles[index]) / (360 + steps[index])
            time = float(times[index] + share * durations[index])
            turns = (time - self._crossed_at) / self._usual_seconds
            if 0 <= turns < 0.5:  # An encoder that jitters crosses several times.
                continue
            turn_seconds = self._usual_seconds * (turns if 0 < turns < 1.5 else 1)
            self._crossed_at = time
            yield Crossing(int(frames[index]), time, turn_seconds)


def stored_crossings(path: Path, rpm: float) -> Iterator[Crossing]:
    """Yield the crossings in a run.h5, whole or in pieces, as far as it kept its azimuths."""
    watch = NorthWatch(rpm)
    for _, piece in numbered(path):
        with hdf5.reading(piece, "run") as file:
            if "picture/azimuth" not in file:
                continue
            n_pulses = len(file["model/basis"]) // file["stream/channels"][()]
            half_frame = n_pulses / file["stream/prf"][()] / 2
            datasets = [file[f"picture/{name}"] for name in ("frame", "time", "azimuth")]
            length = min(map(len, datasets))
            for start in range(0, length, _BLOCK_FRAMES):
                rows = slice(start, min(start + _BLOCK_FRAMES, length))
                frames, starts, azimuths = (dataset[rows] for dataset in datasets)
                yield from watch.crossings(frames, starts + half_frame, azimuths)
