"""How a target takes its state from the one of its tracks that leads it."""

import math
from typing import NamedTuple

from streamproc.kernels.lanes import routine, subroutine
from streamproc.tracking.constants import (
    CLEAR_GAIN,
    COURSE_MEMORY,
    MEMORY,
    MOST_MISSES,
    PATIENCE,
    SETTLING,
)
from streamproc.tracking.folds import follow_doppler
from streamproc.tracking.records import Radar, Record
from streamproc.tracking.update import credible_cross_rate, credible_rate, manoeuvre_noise


class Moment(NamedTuple):
    """The time at which tracks are fused."""

    now: float
    since: float  # A target that has not been seen after this time coasts.
    coast_seconds: float


@routine
def begin(target: Record, track: Record, moment: Moment, radar: Radar) -> None:
    """Make a blank target that of a track."""
    if moment.now - track.first_seconds > SETTLING:
        target.seconds = track.first_seconds
        target.range_m = track.first_range_m
    else:
        target.seconds = moment.now
        target.range_m = _range_at(track, moment.now)
    target.doppler_hz = math.nan
    target.last_doppler_hz = math.nan
    target.bearing_deg = math.nan
    target.east_m_s = math.nan
    target.north_m_s = math.nan
    lead(target, track, moment, radar)


@subroutine
def lead(target: Record, track: Record, moment: Moment, radar: Radar) -> None:
    """Give a target the state of a track that holds it."""
    range_m = _range_at(track, moment.now)
    moved_m = range_m - target.range_m
    elapsed = moment.now - target.seconds
    was_lost = not target.was_seen or track.first_seconds > target.plot_seconds

    target.source = track.source
    target.seconds = moment.now
    target.range_m = range_m
    target.rate_m_s = credible_rate(track)
    target.rate_variance = track.range_covariance[1, 1]
    target.extent_m = track.extent_m
    follow_doppler(target, track, moved_m, elapsed, was_lost, radar)
    if not math.isnan(track.bearing_deg):
        _follow_course(target, track, elapsed, radar)

    target.strength_db = 10 * math.log10(track.power) - track.clutter_db
    faded = target.peak_power * math.exp(-abs(elapsed) / moment.coast_seconds)
    target.peak_power = faded if faded > track.peak_power else track.peak_power
    target.score = track.score
    target.gain_rate = track.gain_rate
    _prolong(target, track, moment, radar)


@routine
def _follow_course(target: Record, track: Record, elapsed: float, radar: Radar) -> None:
    """Give a target a track's bearing, and take the track's velocity into its own.

    A filter that is quick enough for a turn has a restless velocity, so that is smoothed again.
    """
    cross_rate = credible_cross_rate(track)
    across_m = cross_rate * (target.seconds - track.seconds)
    target.bearing_deg = track.bearing_deg + math.degrees(math.atan2(across_m, target.range_m))
    target.across_variance = track.across_covariance[0, 0]

    bearing = math.radians(target.bearing_deg)
    east_m_s = target.rate_m_s * math.sin(bearing) + cross_rate * math.cos(bearing)
    north_m_s = target.rate_m_s * math.cos(bearing) - cross_rate * math.sin(bearing)
    memory = min((target.seconds - track.first_seconds) / 3, COURSE_MEMORY)
    if memory > 0 and not math.isnan(target.east_m_s):
        kept = math.exp(-abs(elapsed) / memory)
        east_m_s += kept * (target.east_m_s - east_m_s)
        north_m_s += kept * (target.north_m_s - north_m_s)
    target.east_m_s = east_m_s
    target.north_m_s = north_m_s
    # It is the velocity as last measured, so what the prediction since has added does not count.
    predicted = manoeuvre_noise(math.hypot(east_m_s, north_m_s)) * (
        track.seconds - track.plot_seconds
    )
    variance = max(track.across_covariance[1, 1], target.rate_variance)
    n_averaged = 1 + max(memory, 0.0) / max(radar.revisit_seconds, MEMORY)
    target.velocity_variance = max(variance - predicted, 0.0) / n_averaged


@routine
def clearness(target: Record) -> float:
    """Return how clearly a target was last held, from 0 to 1."""
    return min(max(target.gain_rate / CLEAR_GAIN, 0.0), 1.0)


@routine
def _prolong(target: Record, track: Record, moment: Moment, radar: Radar) -> None:
    """Mark a target as seen, and set when it ends unless it is seen again."""
    target.coasting = False
    target.plot_seconds = track.plot_seconds
    target.longest_scan = max(target.longest_scan, track.duration)
    by_setting = moment.coast_seconds * (1 - clearness(target) / 2)
    by_scans = 2 * PATIENCE * target.longest_scan + MOST_MISSES * radar.revisit_seconds
    target.end_seconds = track.plot_seconds + max(by_setting, by_scans)
    target.forget_seconds = -math.inf


@routine
def _range_at(track: Record, seconds: float) -> float:
    return track.range[0] + credible_rate(track) * (seconds - track.seconds)
