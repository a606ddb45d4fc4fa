"""The tracker of one source of evidence: its roles put together, and run a scan at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.kernels.lanes import kernel
from streamproc.tracking import update
from streamproc.tracking.constants import GATE, MOST_MISSES, PATIENCE
from streamproc.tracking.records import TRACK, Association, Radar, Scan
from streamproc.tracking.roles import TrackRoles

_MOST_TRACKS = 16_384  # of one source, with the tentative ones
_WHOLE_TRACK = f"V{TRACK.itemsize}"  # NumPy copies bytes far sooner than fields.
_EVERYWHERE = np.ones(_MOST_TRACKS, bool)

Coverage = Callable[[Array], Array]  # says whether a scan looked at each of some ranges


class SourceTracker:
    """Keeps the tentative and the confirmed tracks of one source."""

    def __init__(self, roles: TrackRoles, source: int, coast_seconds: float) -> None:
        self._roles = roles
        self._is_bundled = type(roles) is TrackRoles
        self._source = source
        self._coast_seconds = coast_seconds
        self._pool = np.zeros(_MOST_TRACKS, TRACK)
        self._bytes = self._pool.view(_WHOLE_TRACK)
        self._count = 0

    @property
    def tracks(self) -> Array:
        return self._pool[: self._count]

    def advance(self, scan: Scan, coverage: Coverage | None = None) -> None:
        """Take in a scan, which looked everywhere unless its coverage is given."""
        if not (self._count or len(scan.plots)):
            return
        roles = self._roles
        tracks = self.tracks
        roles.predict(tracks, scan)
        found = roles.associate(tracks, scan)
        if not self._is_bundled:
            found = _checked(found, len(tracks), len(scan.plots))
        roles.update(tracks, scan, found)
        looked = coverage(tracks["range"][:, 0]) if coverage else _EVERYWHERE[: len(tracks)]
        if not math.isnan(scan.from_deg):
            looked = looked & _passed_over(tracks, scan, found)
        roles.score(tracks, scan, found, looked)
        self._count = _delete(tracks, scan.seconds, self._coast_seconds, roles.radar)
        if len(scan.plots):
            self._initiate(scan, found)

    def sort(self) -> Array:
        """Put the tracks in the order in which they choose plots, and return the serious ones.

        The confirmed ones come first, and each lot is in the order of its scores. A tentative one
        is serious from half the level on.
        """
        tracks = self.tracks
        order = np.lexsort((-tracks["score"], ~tracks["confirmed"]))
        self._bytes[: self._count] = self._bytes[order]
        is_serious = tracks["confirmed"] | (tracks["score"] > self._roles.level / 2)
        return tracks[: np.count_nonzero(is_serious)]

    def _initiate(self, scan: Scan, found: Association) -> None:
        scores = _as_column(self._roles.initiate(scan), float, len(scan.plots), "initiate")
        chosen = np.flatnonzero((scores > 0) & ~found.taken)[: _MOST_TRACKS - self._count]
        if not len(chosen):
            return
        new = slice(self._count, self._count + len(chosen))
        self._count = new.stop
        self._pool[new].view(np.uint8).fill(0)
        update.start(self._pool[new], scan, chosen, self._roles.radar)
        _open(self._pool[new], scan, chosen, scores, self._source)


def _as_column(given: Any, kind: type, length: int, method: str) -> Array:
    """Return what a role gave as an array that is safe to hand to compiled code."""
    column = np.asarray(given)
    if column.shape != (length,) or column.dtype.kind not in "biuf":
        raise StreamprocError(
            f"tracks.roles: {method} gave {given!r:.60} where {length} numbers are needed."
        )
    return np.ascontiguousarray(column, kind)


def _checked(found: Any, n_tracks: int, n_plots: int) -> Association:
    """Return a user's association, or raise StreamprocError if it does not fit the scan."""
    if not (isinstance(found, tuple) and len(found) == len(Association._fields)):
        fields = ", ".join(Association._fields)
        raise StreamprocError(f"tracks.roles: associate must return a tuple of {fields}.")
    plots = _as_column(found[0], np.int64, n_tracks, "associate")
    if ((plots < -1) | (plots >= n_plots)).any():
        raise StreamprocError(f"tracks.roles: associate named a plot beyond the scan's {n_plots}.")
    return Association(
        plots=plots,
        beliefs=_as_column(found[1], float, n_tracks, "associate") * (plots >= 0),
        log_ratios=_as_column(found[2], float, n_tracks, "associate"),
        taken=_as_column(found[3], bool, n_plots, "associate"),
    )


@kernel
def _open(tracks: Array, scan: Scan, chosen: Array, scores: Array, source: int) -> None:
    """Open the accounts of new tracks."""
    for position, track in enumerate(tracks):
        track.score = scores[chosen[position]]
        track.worth = scan.plots[chosen[position]].worth
        track.first_seconds = scan.seconds
        track.first_range_m = track.range[0]
        track.plot_seconds = scan.seconds
        track.look_seconds = scan.seconds
        track.duration = scan.duration
        track.source = source


@kernel
def _passed_over(tracks: Array, scan: Scan, found: Association) -> Array:
    """Say which tracks a turning beam has just dealt with.

    It has given them a plot, or else has left their gates behind with none on this pass.
    """
    swept_deg = scan.to_deg - scan.from_deg
    direction = math.copysign(1.0, swept_deg)
    passed = np.zeros(len(tracks), np.bool_)
    for position, track in enumerate(tracks):
        gate_m = GATE * math.sqrt(track.across_covariance[0, 0])
        far_edge_deg = track.bearing_deg + direction * math.degrees(
            math.atan2(gate_m, track.range[0])
        )
        is_swept = direction * (far_edge_deg - scan.from_deg) % 360 < abs(swept_deg)
        is_due = scan.seconds - track.look_seconds > scan.interval / 2
        if found.beliefs[position] > 0.5 or (is_swept and is_due):
            passed[position] = True
            track.look_seconds = scan.seconds
    return passed


@kernel
def _delete(tracks: Array, seconds: float, coast_seconds: float, radar: Radar) -> int:
    """Move the tracks that go on to the front, and return their count."""
    count = 0
    coast_seconds = max(coast_seconds, MOST_MISSES * radar.revisit_seconds)
    for position, track in enumerate(tracks):
        is_recent = seconds - track.plot_seconds <= coast_seconds + PATIENCE * track.duration
        is_inside = radar.nearest_m < track.range[0] < radar.furthest_m
        if track.score > 0 and is_recent and is_inside:
            if count < position:
                tracks[count] = track
            count += 1
    return count
