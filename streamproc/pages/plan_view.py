"""The live page's plan view: the present tracks with their trails, and the latest turn's echoes."""

import threading
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamproc.model.messages.batches import Scores, Tracks
from streamproc.model.messages.setup import Setup
from streamproc.pages.circle import Circle
from streamproc.pages.pooling import Rows

_TRAIL_POINTS = 60
_TRAIL_STEP_SECONDS = 2.0
_MOST_TRAILS = 100  # Further tracks are sent as a place alone.

Row = Mapping[str, Any]


class PlanView:
    """The chain's thread fills it, and the server's reads it."""

    def __init__(self, setup: Setup) -> None:
        stream = setup.stream
        self._circle: Circle | None = None
        if stream.rpm:
            rows = Rows(stream.bins, stream.ranges)
            self._circle = Circle(rows, stream.range_step, stream.rpm, setup.frame_period)
        self._azimuth: float | None = None
        self._latest: dict[int, Row] = {}
        self._trails: dict[int, deque[tuple[float, float, float]]] = {}  # seconds, range, bearing
        self._lock = threading.Lock()

    def add_scores(self, scores: Scores) -> None:
        span = scores.span
        if not (self._circle and span.azimuths):
            return
        frames = np.arange(span.first_frame, span.stop)
        with self._lock:
            self._circle.sweep(frames, np.array(span.azimuths), scores.picture.power)
            self._azimuth = span.azimuths[-1]

    def add_tracks(self, tracks: Tracks) -> None:
        with self._lock:
            for row in tracks.rows:
                if row.get("bearing_deg") is not None:
                    self._follow(row)
            if tracks.present is not None:
                for ended in self._latest.keys() - set(tracks.present):
                    del self._latest[ended], self._trails[ended]

    def _follow(self, row: Row) -> None:
        self._latest[row["track"]] = row
        trail = self._trails.setdefault(row["track"], deque(maxlen=_TRAIL_POINTS))
        is_due = not trail or row["seconds"] - trail[-1][0] >= _TRAIL_STEP_SECONDS
        if is_due and not row["coasting"]:
            trail.append((row["seconds"], row["range_m"], row["bearing_deg"]))

    def since(self, previous: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a page needs that has had the `previous` answer, or {} if it has had none."""
        first_unseen = previous["echoes"]["stop"] if previous.get("echoes") else 0
        with self._lock:
            rows = enumerate(self._latest.values())
            return {
                "tracks": [self._drawn(row, index < _MOST_TRAILS) for index, row in rows],
                "echoes": self._circle.packed(first_unseen) if self._circle else None,
                "azimuth": self._azimuth,
            }

    def _drawn(self, row: Row, with_trail: bool) -> dict[str, Any]:
        trail = [point[1:] for point in self._trails[row["track"]]] if with_trail else []
        return {
            "track": row["track"],
            "trail": [*trail, (row["range_m"], row["bearing_deg"])],
            "course": row.get("course_deg"),
            "speed": row.get("ground_speed_m_s"),
            "coasting": row["coasting"],
        }
