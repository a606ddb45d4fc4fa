"""Where the antenna points: from a recording's azimuths, or from the settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata import angles
from streamproc_replay.metadata.catalogue import Catalogue
from streamproc_replay.metadata.quantities import Quantity, named
from streamproc_replay.metadata.timeline import Segment, seconds_of
from streamproc_replay.metadata.units import ANGLE, size_of
from streamproc_replay.metadata.vectors import Vector, as_vector
from streamproc_replay.options import ReadOptions

AZIMUTHS = Quantity("(antenna)?(az|azim|azimuths?)(angles?)?", ANGLE)
_GLANCE = 1 << 14  # azimuths, which are enough to show that an antenna stares
_MOST_KEPT = 1 << 18  # of more, one in every few is kept
_LONGEST_STRIDE = 0.02  # seconds between those, however many that makes
_BLOCK = 1 << 16
_STILL = 1.0  # degrees: an antenna that moves less than a beamwidth stares
_SLOWEST_RPM = 1.0  # 60 turns a minute in radians would pass for this
_FASTEST_RPM = 600.0
_MOST_CORRUPT = 0.25  # a larger share cannot be mended


class Azimuths(NamedTuple):
    """A recording's azimuths as they are stored, for each pulse or for each burst."""

    name: str
    vector: Vector
    unit: float | None = None  # in degrees, if it is stated
    are_bearings: bool = True  # whether they can be believed to say where a still antenna points
    are_needed: bool = False  # whether it is an error if they are of no use


@dataclass(frozen=True)
class Antenna:
    """An antenna that stares, one that turns, or one that moves in some way that is not known."""

    bearing: float | None = None
    turning: bool = False
    rpm: float | None = None
    # Gives degrees, which may be of any turn, for seconds into the recording.
    azimuths: Callable[[np.ndarray], np.ndarray] | None = None


def find_azimuths(
    catalogue: Catalogue, near: str, shape: tuple[int, int], is_ipix: bool
) -> Azimuths | None:
    """Find the azimuths of the samples in the variable `near`, which are (frames, pulses)."""
    for name, unit in named(catalogue, AZIMUTHS, near):
        if vector := as_vector(catalogue.arrays.get(name), shape):
            # Those of IPIX are often corrupt, and McMaster's loader calls them azim.
            are_bearings = not (is_ipix or name == "azim")
            return Azimuths(name, vector, size_of(unit, ANGLE), are_bearings)
    return None


class Pulses(NamedTuple):
    """When the pulses of a recording were sent."""

    segments: Sequence[Segment]
    prf: float
    frame_pulses: int | None  # if they are stored as a cube
    in_bursts: bool


def find_antenna(
    azimuths: Azimuths | None, pulses: Pulses, options: ReadOptions, notices: list[str]
) -> Antenna:
    """Follow the azimuths if they show a turning antenna, and otherwise the settings."""
    antenna = Antenna()
    if azimuths:
        antenna = _Reading(azimuths, bool(options.rpm), notices).antenna(pulses)
    if antenna.rpm:
        if options.rpm and abs(options.rpm / antenna.rpm - 1) > 0.05:
            notices.append(
                f"The azimuths turn at {antenna.rpm:.3g} rpm. They were followed, and not "
                f"--rpm {options.rpm:g}."
            )
        if options.bearing:
            notices.append("The azimuths say where the antenna points, so --bearing is not used.")
        return antenna
    if rpm := options.rpm:
        first = options.bearing or 0.0
        return Antenna(0.0, True, rpm, lambda seconds: first + 6 * rpm * seconds)
    if options.beamwidth:
        notices.append("Only a turning antenna has a use for --beamwidth. Give --rpm too.")
    bearing = antenna.bearing if options.bearing is None else options.bearing
    return Antenna(bearing, antenna.turning)


class _Reading:
    """Works out what an antenna did from its azimuths, and tells of what was wrong with them."""

    def __init__(self, azimuths: Azimuths, has_rpm: bool, notices: list[str]) -> None:
        self._azimuths = azimuths
        self._has_rpm = has_rpm
        self._notices = notices
        self._subject = f"The values of {azimuths.name}"

    def antenna(self, pulses: Pulses) -> Antenna:
        size = self._azimuths.vector.size
        degrees = self._read(-(-size // _GLANCE))
        if np.isnan(degrees).all():
            return self._of_no_use("are all missing or not numbers", moves=False)
        for chosen in (np.abs(degrees) <= 360, np.isfinite(degrees)):
            if chosen.mean() > _MOST_CORRUPT and angles.spread(degrees[chosen]) < _STILL:
                return self._staring(degrees, chosen)

        stride = 1
        if size == pulses.segments[-1].stop:
            stride = max(min(-(-size // _MOST_KEPT), int(_LONGEST_STRIDE * pulses.prf)), 1)
        seconds = _seconds(np.arange(0, size, stride), size, pulses)
        if seconds is None:
            return self._of_no_use(f"are {size:,}, and not one for each pulse or burst", moves=True)
        degrees = self._read(stride)
        good = np.isfinite(degrees)
        if self._azimuths.unit is None and angles.wrap_as_radians(degrees[good]):
            self._notices.append(f"{self._subject} wrap at 2π, and were taken for radians.")
            degrees = np.degrees(degrees)
        good[good.copy()] = angles.believable(seconds[good], degrees[good])
        if (corrupt := 1 - good.mean()) > _MOST_CORRUPT:
            cause = f"are missing or jump about, {100 * corrupt:.0f} % of them"
            return self._of_no_use(cause, moves=True)
        if angles.spread(degrees[good]) < _STILL:
            return self._staring(degrees, good)
        of_bursts = pulses.in_bursts and size < pulses.segments[-1].stop
        return self._turning(seconds, degrees, good, of_bursts)

    def _read(self, stride: int) -> np.ndarray:
        """Return one in every few, in degrees. Those that cannot be angles become NaN."""
        vector = self._azimuths.vector
        block = max(_BLOCK // stride, 1) * stride
        with np.errstate(invalid="ignore"):
            parts = [
                vector.read(start, start + block)[::stride].astype(float)
                for start in range(0, vector.size, block)
            ]
        values = np.concatenate(parts)
        values[~(np.abs(values) < 1e9)] = np.nan
        return values * (self._azimuths.unit or 1.0)

    def _of_no_use(self, cause: str, moves: bool) -> Antenna:
        finding = f"{self._subject} {cause}"
        if self._has_rpm:
            self._notices.append(f"{finding}, so --rpm was followed.")
        elif self._azimuths.are_needed:
            raise StreamprocError(f"{finding}. Mend them, or give --rpm in their place.")
        elif moves or self._azimuths.are_bearings:
            doubt = "Unless they are corrupt, the antenna moved. " if moves else ""
            self._notices.append(f"{finding}. {doubt}If it turns evenly, give --rpm.")
        return Antenna(turning=moves)

    def _staring(self, degrees: np.ndarray, good: np.ndarray) -> Antenna:
        if self._has_rpm:
            return self._of_no_use("stay put", moves=False)
        if not self._azimuths.are_bearings:
            return Antenna()
        bearing = angles.middle(degrees[good])
        near = np.abs(angles.wrapped(degrees - bearing)) < 5 * _STILL
        self._tell_of(~near, f"The antenna was taken to stare at {bearing:.1f}°.")
        return Antenna(round(bearing, 3) % 360)

    def _turning(
        self, seconds: np.ndarray, degrees: np.ndarray, good: np.ndarray, of_bursts: bool
    ) -> Antenna:
        path, rate = angles.unwrapped(seconds[good], degrees[good])
        rpm = float(f"{rate / 6:.5g}")
        if not 0 < abs(rpm) <= _FASTEST_RPM:
            return self._of_no_use(f"turn at {rpm:g} rpm, which no antenna does", moves=True)
        self._tell_of(~good, "They were replaced from their neighbours.")
        may_be_radians = abs(rpm) < _SLOWEST_RPM or np.abs(path).max() <= 2 * np.pi
        if self._azimuths.unit is None and may_be_radians:
            self._notices.append(
                f"{self._subject} were taken for degrees, and move by only {abs(rate):.3g}° a "
                "second. If they are radians, convert them to degrees."
            )
        path = angles.filled(seconds, seconds[good], path)
        if of_bursts:
            borders = (seconds[1:] + seconds[:-1]) / 2
            return Antenna(0.0, True, rpm, lambda times: path[np.searchsorted(borders, times)])
        knots, path = angles.without_stairs(seconds, path)
        return Antenna(0.0, True, rpm, lambda times: angles.filled(times, knots, path))

    def _tell_of(self, corrupt: np.ndarray, mend: str) -> None:
        if not corrupt.any():
            return
        size = self._azimuths.vector.size
        count = f"{'' if len(corrupt) == size else 'About '}{round(corrupt.mean() * size):,}"
        self._notices.append(
            f"{count} of the values of {self._azimuths.name} are missing or wild. {mend}"
        )


def _seconds(indices: np.ndarray, size: int, pulses: Pulses) -> np.ndarray | None:
    """Return the times of some of `size` azimuths. That of a burst is the burst's middle."""
    segments = pulses.segments
    n_pulses = segments[-1].stop
    if size == n_pulses:
        places = indices.astype(float)
    elif pulses.frame_pulses and size * pulses.frame_pulses == n_pulses:
        places = (indices + 0.5) * pulses.frame_pulses - 0.5
    elif size == len(segments):
        middles = ((each.first + each.stop - 1) / 2 for each in segments)
        places = np.fromiter(middles, float)[indices]
    else:
        return None
    return seconds_of(places, segments, pulses.prf)
