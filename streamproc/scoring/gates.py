"""How far each row of a table of tracks is from a target, and whether that is near enough."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.scoring.truth import Truth

# The default gate. The track and the truth may each be off by a resolution cell, and a cell is
# about one and a half range steps deep.
GATE_STEPS = 3.0
GATE_DEG = 10.0  # about half the beamwidth of a small array
USUAL_STEP_M = 15.0  # for tracks of a radar whose range step is not known

GRACE_SECONDS = 1.0  # for which a track may stay on a target whose path has ended
_ROUNDING_M = 1e-9


class Rows(NamedTuple):
    """The columns of a table of tracks that are scored, in order of time."""

    seconds: Array
    track: Array
    range_m: Array
    bearing_deg: Array  # NaN where it is not known
    extent_bins: Array
    seen: Array  # false while the track coasts

    @classmethod
    def of(cls, table: Array) -> "Rows":
        """Take them from a structured array, which needs `seconds`, `track` and `range_m`."""
        order = np.argsort(table["seconds"], kind="stable")

        def column(name: str, default: float) -> Array:
            if name in (table.dtype.names or ()):
                return np.asarray(table[name][order], float)
            return np.full(len(table), default)

        return cls(
            seconds=column("seconds", np.nan),
            track=table["track"][order],
            range_m=column("range_m", np.nan),
            bearing_deg=column("bearing_deg", np.nan),
            extent_bins=np.fmax(column("extent_bins", 1), 1),
            seen=column("coasting", 0) == 0,
        )


class Gated(NamedTuple):
    """The rows that are on one target."""

    during: slice  # all the rows of the target's time, on it or not
    indices: Array
    distance_m: Array
    gate_m: Array


def rows_on(truth: Truth, rows: Rows, range_step: float, gate_m: float | None) -> Gated:
    """Find the rows inside a target's gate.

    A gate in metres is a circle. The default is an ellipse, which is GATE_STEPS range steps plus
    half the track's or the target's extent deep. It is as wide as that, or as GATE_DEG if more.
    """
    first = np.searchsorted(rows.seconds, truth.seconds[0])
    last = np.searchsorted(rows.seconds, truth.seconds[-1] + GRACE_SECONDS, side="right")
    during = slice(first, last)
    ranges = rows.range_m[during]
    true = truth.at(rows.seconds[during])

    # By the law of cosines, the squares of these two add up to that of the distance.
    turn = np.nan_to_num(np.radians(rows.bearing_deg[during] - true.bearing_deg))
    across = 2 * np.sqrt(np.abs(ranges * true.range_m)) * np.sin(turn / 2)
    along = ranges - true.range_m

    if chosen := gate_m or truth.gate_m:
        depth = width = np.full(len(ranges), chosen + _ROUNDING_M)
    else:
        extents = np.maximum(range_step * (rows.extent_bins[during] - 1), truth.extent_m)
        depth = range_step * GATE_STEPS + extents / 2
        width = np.maximum(depth, true.range_m * np.radians(GATE_DEG))
    inside = np.hypot(along / depth, across / width) <= 1
    distances = np.hypot(along, across)
    return Gated(during, first + np.flatnonzero(inside), distances[inside], depth[inside])
