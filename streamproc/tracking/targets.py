"""The record of a target, which is a numbered track, and how a source's track lies against it."""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.constants import (
    BEAMS,
    BODY,
    GATE,
    MIRROR,
    RETURN_GATE,
    SIDEBAND,
    SIDELOBE,
    TURN,
)
from streamproc.tracking.records import Radar, Record, metres_across, wrapped
from streamproc.tracking.update import manoeuvre_noise

TARGET = np.dtype(
    [
        ("number", "i8"),
        ("source", "i8"),  # of the track that leads it
        ("seconds", "f8"),  # at which the rest was last measured
        ("range_m", "f8"),
        ("rate_m_s", "f8"),  # positive going away
        ("rate_variance", "f8"),
        ("extent_m", "f8"),
        ("bearing_deg", "f8"),
        ("across_variance", "f8"),  # of its place across the line of sight, in square metres
        ("east_m_s", "f8"),  # its smoothed velocity over the ground
        ("north_m_s", "f8"),
        ("velocity_variance", "f8"),  # along the axis that is less well known
        ("doppler_hz", "f8"),  # unfolded
        ("last_doppler_hz", "f8"),  # the latest that was known, while that is not
        ("doppler_error_hz", "f8"),
        ("strength_db", "f8"),
        ("peak_power", "f8"),
        ("score", "f8"),
        ("gain_rate", "f8"),
        ("astray_m", "f8"),  # how far it has lately gone beyond where its Doppler would take it
        ("astray_seconds", "f8"),  # in how long
        ("coasting", "?"),
        ("was_seen", "?"),  # in the step before
        ("plot_seconds", "f8"),  # of the latest plot that held it
        ("longest_scan", "f8"),  # the seconds of the longest that has held it
        ("end_seconds", "f8"),  # when it ends, unless it is measured again
        ("forget_seconds", "f8"),  # until when its number is kept for it after a break
    ],
    align=True,
)


@routine
def separation(target: Record, track: Record, radar: Radar) -> float:
    """Return how far a track is from a target. Up to 1, it may be in the same place.

    The longer the target has not been measured, the further it may have gone.
    """
    elapsed = abs(track.seconds - target.seconds)
    drift = target.rate_variance * elapsed**2 + manoeuvre_noise(target.rate_m_s) * elapsed**3 / 3
    unsure_m = math.sqrt(drift) if target.coasting else 0.0
    bodies_m = (target.extent_m + track.extent_m) / 2 + BODY * radar.cell_m
    reach_m = math.hypot(bodies_m, RETURN_GATE * unsure_m)
    apart = _metres_apart(target, track) / reach_m

    across_m = _metres_across(target, track)
    if not math.isnan(across_m):
        errors_m = math.sqrt(track.across_covariance[0, 0] + target.across_variance)
        apart = max(apart, across_m / math.hypot(reach_m, GATE * errors_m))
    return apart


@routine
def place_at(target: Record, seconds: float) -> tuple[float, float]:
    """Return a target's range and bearing at some time, if it keeps its velocity."""
    elapsed = seconds - target.seconds
    along_m = target.range_m + target.rate_m_s * elapsed
    bearing = math.radians(target.bearing_deg)
    cross_rate = target.east_m_s * math.cos(bearing) - target.north_m_s * math.sin(bearing)
    if not cross_rate**2 > target.velocity_variance:
        return along_m, target.bearing_deg
    across_m = cross_rate * elapsed
    turn_deg = math.degrees(math.atan2(across_m, along_m))
    return math.hypot(along_m, across_m), (target.bearing_deg + turn_deg) % 360


@kernel
def places_at(targets: Array, seconds: float) -> tuple[Array, Array]:
    """Return the ranges and the bearings of some targets at some time."""
    ranges_m = np.empty(len(targets))
    bearings_deg = np.empty(len(targets))
    for position, target in enumerate(targets):
        ranges_m[position], bearings_deg[position] = place_at(target, seconds)
    return ranges_m, bearings_deg


@routine
def moves_alike(target: Record, track: Record, radar: Radar) -> bool:
    """Say whether a track has a target's Doppler or, if either has none, its range rate."""
    apart_hz = abs(wrapped(track.doppler_hz - target.doppler_hz, radar.prf))
    if not math.isnan(apart_hz):
        unsure_hz = GATE * math.hypot(target.doppler_error_hz, track.doppler_error_hz)
        return apart_hz < max(unsure_hz, radar.spread_hz)
    variance = target.rate_variance + track.range_covariance[1, 1]
    return (target.rate_m_s - track.range[1]) ** 2 < GATE**2 * variance


@routine
def _copies_doppler(track: Record, target: Record, sign: float, radar: Radar) -> bool:
    """Say whether a track's Doppler, times a sign, may copy a target's. An unknown one may."""
    apart_hz = abs(wrapped(sign * track.doppler_hz - target.doppler_hz, radar.prf))
    return not apart_hz > max(2 * track.doppler_error_hz, radar.spread_hz)


@routine
def is_ghost(track: Record, target: Record, radar: Radar) -> bool:
    """Say whether a track is weak enough to be a target's range sidelobe, image or sideband.

    A phase code's far sidelobes do not fall with distance, as a plain pulse's do.
    """
    is_image = _copies_doppler(track, target, -1.0, radar) and not radar.beamwidth_deg
    if not (is_image or _shares_bearing(track, target, radar)):  # An array mirrors that too.
        return False
    beyond_m = _metres_apart(target, track) - (target.extent_m - radar.cell_m) / 2
    cells = max(beyond_m / radar.cell_m, 1.0)
    share = SIDELOBE / cells**2
    if beyond_m <= radar.sidelobe_reach_m + BODY * radar.cell_m:
        share = max(share, 4 * SIDELOBE * radar.sidelobe_power)
    if cells < 1 + BODY and track.power < SIDEBAND * target.peak_power:
        return True
    if track.seconds - target.plot_seconds > TURN + radar.revisit_seconds:
        return False  # An echo that has gone has no sidelobes.
    if _copies_doppler(track, target, 1.0, radar):
        return track.power < share * target.peak_power
    if _copies_doppler(track, target, -1.0, radar):
        return track.power < MIRROR * share * target.peak_power
    return False


@routine
def _shares_bearing(track: Record, target: Record, radar: Radar) -> bool:
    """Say whether a track may lie at a target's bearing, or in the skirts of a turning beam."""
    beam_m = track.range[0] * math.radians(radar.beamwidth_deg)
    errors_m = math.sqrt(track.across_covariance[0, 0] + target.across_variance)
    return not _metres_across(target, track) > BEAMS * beam_m + GATE * errors_m


@routine
def outshines(track: Record, target: Record, radar: Radar) -> bool:
    """Say whether a target has held only the image or a sideband of a track's echo.

    Those may lie where there is no clutter, and so be seen first.
    """
    share = MIRROR if _copies_doppler(track, target, -1.0, radar) else SIDEBAND
    return target.peak_power < share * track.power


@routine
def _metres_apart(target: Record, track: Record) -> float:
    expected_m, _ = place_at(target, track.seconds)
    return abs(track.range[0] - expected_m)


@routine
def _metres_across(target: Record, track: Record) -> float:
    """Return how far a track is from a target across the line of sight, or NaN."""
    _, expected_deg = place_at(target, track.seconds)
    return abs(metres_across(track.range[0], track.bearing_deg, expected_deg))
