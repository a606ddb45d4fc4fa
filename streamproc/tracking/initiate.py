"""Tentative tracks: from each plot that no track takes, and from promising paths.

`pool` has room for more tracks than the `count` that it holds. Each function returns the new count.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.explain import is_ghost_of, is_part_of
from streamproc.tracking.filter import correct_echo
from streamproc.tracking.plots import Scan
from streamproc.tracking.state import N_KINDS, POWER, Radar, Track, folded

_FASTEST, _FASTEST_IN_A_FRAME = 15.0, 1.0  # bins a second, and a frame: deviations of a first rate
_BOAT_M_S, _BINS_IN_A_LOOK = 8.0, 0.2  # the same for a line that one bin has held
_FIRST_SCORE, _FIRST_HIT_RATE = 1.5, 0.3  # one plot keeps a track for about a step
_FIRST_SCATTER = 0.25  # Doppler cells
_FIRST_LEAD = 1e-9  # which makes the kind of evidence that began a track its best


@routine
def _begin(track: Track, plot: Track, kind: int, seconds: float, rate: float, radar: Radar) -> None:
    """Clear a record for the target of a plot, whose rate has that deviation."""
    place = plot.place
    extent = plot.width
    doppler = 0.0 if math.isnan(plot.doppler) else plot.doppler
    track.seconds = seconds
    track.number, track.coasting, track.presence, track.toll, track.travel = 0, False, 0, 0, 0
    track.extent, track.credit = extent, 0
    track.motion[0], track.motion[1], track.motion[2] = place, 0, 0
    for row in range(3):
        for column in range(3):
            track.covariance[row, column] = 0
    # It may move as its Doppler says. Receivers differ on the sign.
    doppler, coupling = folded(doppler, radar.prf), radar.bins_per_cycle**2
    track.covariance[0, 0], track.covariance[1, 1] = 0.2 * extent, rate**2 + coupling * doppler**2
    track.covariance[1, 2] = track.covariance[2, 1] = coupling * doppler
    track.covariance[2, 2] = coupling + (4 * rate / radar.prf) ** 2
    track.first_seconds = track.anchor_seconds = track.seconds
    track.doppler = track.first_doppler = track.anchor_doppler = doppler
    track.first_place, track.steadiness, track.lined, track.sea = place, 0, 0, math.nan
    track.power = track.peak = 0
    track.heading = 0
    correct_echo(track, plot, 1.0)
    for other in range(N_KINDS):
        track.gains[other] = track.usual[other] = 0
    track.kind = kind
    track.usual[kind] = _FIRST_LEAD


@kernel
def start_on_plots(
    pool: Array, count: int, plots: Array, kind: int, seconds: float, radar: Radar
) -> int:
    """Start a track on each free plot of a frame, or of a scan of the power."""
    rate = min(_FASTEST, _FASTEST_IN_A_FRAME / radar.period)
    for index in range(len(plots)):
        plot = plots[index]
        is_free = not plot.taken and plot.crowding < 1 and math.isnan(plot.fixed_since)
        if is_free and count < len(pool):
            track = pool[count]
            count += 1
            _begin(track, plot, kind, seconds, rate, radar)
            track.score = _FIRST_SCORE
            track.hit_rate = _FIRST_HIT_RATE
            track.scatter = track.doppler_variance = (_FIRST_SCATTER / radar.period) ** 2
    return count


@kernel
def start_on_paths(pool: Array, count: int, scan: Scan, least_score: float, radar: Radar) -> int:
    """Start a track on each plot whose path has some score, unless a track accounts for it.

    A plot with no path behind it starts one if it says anything at all for a target.
    """
    rate = min(_BINS_IN_A_LOOK / scan.duration, _BOAT_M_S / abs(radar.range_step))
    for plot in scan.plots:
        score = plot.path_log_ratio
        if math.isnan(score):
            score = plot.log_ratio
        elif score < least_score:
            continue
        # A path may have its sum from a target that has since gone.
        score = min(score, least_score + plot.log_ratio)
        if plot.log_ratio <= 0 or not math.isnan(plot.fixed_since) or count == len(pool):
            continue
        if _is_known(pool[:count], plot, score, scan.kind, radar):
            continue
        track = pool[count]
        count += 1
        _begin(track, plot, scan.kind, scan.seconds, rate, radar)
        track.score = score
        track.hit_rate = 0
        track.scatter = 0
        track.doppler_variance = plot.doppler_variance
    return count


@routine
def _is_known(tracks: Array, plot: Track, score: float, kind: int, radar: Radar) -> bool:
    """Say whether a track holds a plot's target already. One that coasts may have lost it."""
    for index in range(len(tracks)):
        track = tracks[index]
        is_rival = track.score + track.gains[kind] > score - 1 and track.kind != POWER
        if not (track.number or is_rival):
            continue
        doppler = track.doppler if math.isnan(plot.doppler) else plot.doppler
        if is_part_of(track, plot.place, plot.width, doppler, radar):
            if not track.coasting:
                return True
        elif track.number and is_ghost_of(track, plot.place, doppler, plot.power, radar):
            return True
    return False
