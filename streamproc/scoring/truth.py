"""Where a target really was, and when it was there to be seen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array
from streamproc.errors import StreamprocError

# Along a straight line in the plane the range is curved, so each leg is cut into this many parts.
_PARTS_OF_A_LEG = 16


class Places(NamedTuple):
    """Ranges in metres and bearings in degrees. A bearing that is not known is NaN."""

    range_m: Array
    bearing_deg: Array


@dataclass(frozen=True, eq=False)
class Truth:
    """The path of one target, which goes straight and evenly from each point to the next.

    Parameters
    ----------
    target : int or str
        Its name.
    seconds : array of shape (points,)
        Rising times, on the clock of the tracks' column `seconds`.
    range_m : array of shape (points,)
        The range of its middle at those times, in metres.
    bearing_deg : array of shape (points,), optional
        Its bearing in degrees, measured as the tracks' is.
    gate_m : float, optional
        The distance in metres within which a track is on it, in place of the default gate.
    extent_m : float
        The distance from its nearest to its furthest echo. Half of it widens the default gate.

    Raises
    ------
    StreamprocError
        If the arrays are empty, unequal in length or not finite, or the times go back.
    """

    target: int | str
    seconds: Array
    range_m: Array
    bearing_deg: Array | None = None
    gate_m: float | None = None
    extent_m: float = 0.0

    def __post_init__(self) -> None:
        for name in ("seconds", "range_m", "bearing_deg"):
            if getattr(self, name) is None:
                continue
            values = np.asarray(getattr(self, name), float)
            if values.ndim != 1 or not 0 < len(values) == len(self.seconds):
                raise StreamprocError(f"Target {self.target} needs one {name} for each time.")
            if not np.isfinite(values).all():
                raise StreamprocError(f"Target {self.target} has a {name} that is not a number.")
            object.__setattr__(self, name, values)
        if (np.diff(self.seconds) < 0).any():
            raise StreamprocError(f"The times of target {self.target} must rise.")

    def at(self, seconds: Array) -> Places:
        """Where it is at some times. Before and after its path, it is at the path's ends."""
        if self.bearing_deg is None:
            ranges = np.interp(seconds, self.seconds, self.range_m)
            return Places(ranges, np.full(len(seconds), np.nan))
        points = self.range_m * np.exp(1j * np.radians(self.bearing_deg))
        between = np.interp(seconds, self.seconds, points)
        return Places(np.abs(between), np.angle(between, deg=True))

    def spans_within(self, swath_m: ArrayLike | None) -> Array:
        """The first and last second (spans, 2) of each of its stays in a swath, in order.

        The swath is a nearest and a furthest range, or several such pairs if it has holes.
        """
        if swath_m is None:
            return self.seconds[[0, -1]].reshape(1, 2)
        seconds = self.seconds
        if self.bearing_deg is not None:
            legs = np.arange((len(seconds) - 1) * _PARTS_OF_A_LEG + 1)
            shares = legs % _PARTS_OF_A_LEG / _PARTS_OF_A_LEG
            lengths = np.diff(seconds, append=seconds[-1])
            seconds = seconds[legs // _PARTS_OF_A_LEG] + shares * lengths[legs // _PARTS_OF_A_LEG]
        ranges = self.at(seconds).range_m
        parts = [_stays(seconds, ranges, *ends) for ends in np.reshape(swath_m, (-1, 2))]
        spans = np.concatenate(parts)
        return np.asarray(spans[np.argsort(spans[:, 0])])


def _stays(seconds: Array, ranges: Array, near: float, far: float) -> Array:
    """The spans (spans, 2) in which a range that is linear between times lies from near to far."""
    moments = [seconds[[0, -1]]]
    for edge in (near, far):
        beyond = ranges > edge
        legs = np.flatnonzero(beyond[:-1] != beyond[1:])
        shares = (edge - ranges[legs]) / (ranges[legs + 1] - ranges[legs])
        moments.append(seconds[legs] + shares * (seconds[legs + 1] - seconds[legs]))
    cuts = np.unique(np.concatenate(moments))
    spans = np.column_stack([cuts[:-1], cuts[1:]])
    midway = np.interp(spans.mean(axis=1), seconds, ranges)
    return np.asarray(spans[(midway >= near) & (midway <= far)])
