"""How a target takes its state from the one of its tracks that leads it."""

import math
from typing import NamedTuple

from streamproc.kernels.lanes import routine, subroutine
from streamproc.tracking.constants import CLEAR_GAIN, PATIENCE, SETTLING
from streamproc.tracking.folds import follow_doppler
from streamproc.tracking.records import Radar, Record
from streamproc.tracking.update import credible_rate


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
    if not math.isnan(track.bearing[0]):
        target.bearing_deg = track.bearing[0] + track.bearing[1] * (moment.now - track.seconds)
        target.bearing_variance = track.bearing_covariance[0, 0]
    follow_doppler(target, track, moved_m, elapsed, was_lost, radar)

    target.strength_db = 10 * math.log10(track.power) - track.clutter_db
    faded = target.peak_power * math.exp(-abs(elapsed) / moment.coast_seconds)
    target.peak_power = faded if faded > track.peak_power else track.peak_power
    target.score = track.score
    target.gain_rate = track.gain_rate
    _prolong(target, track, moment)


@routine
def clearness(target: Record) -> float:
    """Return how clearly a target was last held, from 0 to 1."""
    return min(max(target.gain_rate / CLEAR_GAIN, 0.0), 1.0)


@routine
def _prolong(target: Record, track: Record, moment: Moment) -> None:
    """Mark a target as seen, and set when it ends unless it is seen again."""
    target.coasting = False
    target.plot_seconds = track.plot_seconds
    target.longest_scan = max(target.longest_scan, track.duration)
    by_setting = moment.coast_seconds * (1 - clearness(target) / 2)
    by_scans = 2 * PATIENCE * target.longest_scan
    target.end_seconds = track.plot_seconds + max(by_setting, by_scans)
    target.forget_seconds = -math.inf


@routine
def _range_at(track: Record, seconds: float) -> float:
    return track.range[0] + credible_rate(track) * (seconds - track.seconds)
