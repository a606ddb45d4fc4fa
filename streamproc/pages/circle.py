"""The echoes of a turning antenna by azimuth and range, in a fixed amount of memory."""

import base64
import math
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.pages.pooling import Rows, decibels, mean, totals
from streamproc.pages.reading import Datasets

_MOST_SECTORS = 720
_SLACK = 1.1  # A sector is this much wider than a frame's sweep, so that no turn skips one.
_MOST_VALUES = 1 << 24  # of a stored run's powers, from its end
_BLOCK_VALUES = 1 << 20
_NO_LEVEL = -(1 << 15)
_STORED = ("picture/frame", "picture/azimuth", "picture/power")


class Circle:
    """The mean power in each sector and row. The sectors run clockwise from north."""

    def __init__(self, rows: Rows, range_step: float, rpm: float, frame_period: float) -> None:
        self._rows = rows
        self._frame_period = frame_period
        self._turn_frames = 60 / abs(rpm) / frame_period
        self.n_sectors = int(np.clip(self._turn_frames / _SLACK, 1, _MOST_SECTORS))
        self._power = np.zeros((self.n_sectors, len(rows), 2))
        self._swept_at = np.full(self.n_sectors, -1)  # the latest frame in each sector
        self._n_frames = 0

        ranges = np.nan_to_num(rows.ranges)
        self.near_m = np.minimum.reduceat(ranges, rows.starts) - abs(range_step) / 2
        self.far_m = np.maximum.reduceat(ranges, rows.starts) + abs(range_step) / 2

    @property
    def seconds(self) -> float:
        """The time for which it has been given frames."""
        return self._n_frames * self._frame_period

    def add(self, frames: Array, azimuths: Array, power: Array) -> None:
        """Add the powers (frames, bins) of some frames to their sectors."""
        sectors = self._sectors_of(azimuths)
        order = np.argsort(sectors, kind="stable")
        filled, pooled = totals(sectors[order], power[order], self._rows.starts)
        self._power[filled] += pooled
        np.maximum.at(self._swept_at, sectors, frames)
        self._n_frames += len(frames)

    def sweep(self, frames: Array, azimuths: Array, power: Array) -> None:
        """Add consecutive frames, and wipe what earlier turns left in their sectors."""
        half_turn = math.ceil(self._turn_frames / 2)
        for start in range(0, len(frames), half_turn):
            part = slice(start, start + half_turn)
            sectors = self._sectors_of(azimuths[part])
            is_old = frames[part] - self._swept_at[sectors] > half_turn
            self._power[sectors[is_old]] = 0
            self.add(frames[part], azimuths[part], power[part])

    def _sectors_of(self, azimuths: Array) -> Array:
        return np.floor(azimuths / 360 * self.n_sectors).astype(int) % self.n_sectors

    def levels(self) -> Array:
        """Return the decibels (sectors, rows), with NaN where there is no data."""
        return decibels(mean(self._power))

    def packed(self, since: int = 0) -> dict[str, Any]:
        """Return the sectors that have been swept since a frame, for a page's script.

        Their `levels` are tenths of a decibel, as little-endian 16-bit integers in base 64.
        """
        sectors = np.flatnonzero(self._swept_at >= since)
        tenths = (10 * decibels(mean(self._power[sectors]))).round()
        levels = np.where(np.isfinite(tenths), tenths, _NO_LEVEL).astype("<i2")
        return {
            "n_sectors": self.n_sectors,
            "near": self.near_m.round(6).tolist(),
            "far": self.far_m.round(6).tolist(),
            "sectors": sectors.tolist(),
            "levels": base64.b64encode(levels.tobytes()).decode(),
            "stop": int(self._swept_at.max()) + 1,
        }


def stored_circle(data: Datasets, radar: dict[str, Any]) -> Circle | None:
    """Return the circle of a run's latest frames, or None if it kept no azimuths.

    An even sample of a long run could fall in step with the antenna, and miss whole sectors.
    """
    if not (radar.get("rpm") and data.length(*_STORED)):
        return None
    rows = Rows(data.read("stream/bins"), data.read("stream/ranges"))
    frame_period = data.n_pulses / float(data.read("stream/prf"))
    circle = Circle(rows, radar["range_step"], radar["rpm"], frame_period)
    turn_frames = math.ceil(60 / abs(radar["rpm"]) / frame_period)
    n_wanted = max(_MOST_VALUES // len(rows.bins), turn_frames)
    block_frames = max(_BLOCK_VALUES // len(rows.bins), 1)
    for piece in reversed(data.pieces):
        length = piece.length(*_STORED)
        first = max(length - n_wanted, 0)
        n_wanted -= length - first
        for start in range(first, length, block_frames):
            part = slice(start, min(start + block_frames, length))
            frames, azimuths, power = (piece.read(name, part) for name in _STORED)
            if (is_known := np.isfinite(azimuths)).any():
                circle.add(frames[is_known], azimuths[is_known], power[is_known])
    return circle
