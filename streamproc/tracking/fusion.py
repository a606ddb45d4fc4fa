"""Track-to-track fusion: the confirmed tracks of all sources become one numbered target each.

The sources see the same samples, so their scores are not added. A target takes its state from the
one of its tracks that gains score fastest, and coasts while none of them holds it.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.constants import BODY, CLEAR_GAIN, PATIENCE, SIDEBAND, TURN
from streamproc.tracking.folds import unfold
from streamproc.tracking.records import Radar, Record, wrapped
from streamproc.tracking.targets import is_ghost, moves_alike, outshines, range_at, separation
from streamproc.tracking.update import credible_rate


@routine
def is_seen(track: Record, since: float) -> bool:
    """Say whether a track has held its target at some time after `since`."""
    return track.held and track.score > 0 and track.plot_seconds + PATIENCE * track.duration > since


@kernel
def follow(
    targets: Array, tracks: Array, order: Array, owners: Array, since: float, now: float, coast: float, radar: Radar
) -> None:
    """Bring each target up to date from its own tracks, and drop those that have strayed from it.

    `owners` (tracks,) has the position of each track's target, or −1. `order` has the positions
    of the tracks, from the highest gain down.
    """
    for target in targets:
        target.was_seen = not target.coasting
        target.coasting = True
    for position in order:
        track = tracks[position]
        if owners[position] < 0 or not is_seen(track, since):
            continue
        target = targets[owners[position]]
        goes_on = target.coasting and target.was_seen and track.source == target.source
        if not (goes_on or _may_be_of(track, target, now, radar)):
            track.score = 0
        elif not target.coasting:
            target.peak_power = max(target.peak_power, track.peak_power)
            target.longest_scan = max(target.longest_scan, track.duration)
        elif goes_on or _may_lead(track, target):
            _take_state(target, track, now, coast, radar)


@kernel
def adopt(
    targets: Array, count: int, tracks: Array, order: Array, since: float, now: float, coast: float, radar: Radar
) -> int:
    """Give each track that has no target to one, or make a new target of it, or drop it as a ghost.

    `order` has the positions of the tracks, from the strongest down. `targets` holds `count`, and
    then blank records with their numbers. Returns the new count, with any that lacked room.
    """
    for index in order:
        track = tracks[index]
        if track.number or not is_seen(track, since):
            continue
        if _may_be_sideband(track, tracks, radar):
            continue
        position = _owner_of(track, targets[:count], now, radar)
        if position >= 0:
            target = targets[position]
            takes_over = outshines(track, target, radar)
            if takes_over:
                _drop_tracks_of(target, tracks)
            if takes_over or target.coasting:
                _take_state(target, track, now, coast, radar)
            track.number = target.number
        elif _is_explained(track, targets[:count], now, radar):
            track.score = 0
        elif count >= len(targets):
            count += 1
        else:
            target = targets[count]
            count += 1
            track.number = target.number
            target.seconds = track.first_seconds
            target.range_m = track.first_range_m
            target.doppler_hz = math.nan
            target.bearing_deg = math.nan
            _take_state(target, track, now, coast, radar)
    return count


@routine
def _drop_tracks_of(target: Record, tracks: Array) -> None:
    for index in range(len(tracks)):
        if tracks[index].number == target.number:
            tracks[index].score = 0


@routine
def _owner_of(track: Record, targets: Array, now: float, radar: Radar) -> int:
    """Return the position of the nearest target that a track may be of, or −1.

    A target that is seen goes before any that coasts.
    """
    nearest = -1
    least = math.inf
    for position in range(len(targets)):
        target = targets[position]
        if _may_be_of(track, target, now, radar):
            apart = separation(target, track, radar) + target.coasting
            if apart < least:
                nearest = position
                least = apart
    return nearest


@routine
def _may_be_of(track: Record, target: Record, now: float, radar: Radar) -> bool:
    """Say whether a track lies where a target may be, and moves as it may move."""
    if separation(target, track, radar) > 1:
        return False
    if moves_alike(target, track, radar) or outshines(track, target, radar):
        return True
    is_just_lost = target.coasting and now <= min(target.end_seconds, target.plot_seconds + TURN)
    return is_just_lost and not is_ghost(track, target, radar)


@routine
def _may_lead(track: Record, target: Record) -> bool:
    """A long scan may show a lost target only because it reaches back to before the loss."""
    is_news = track.plot_seconds - track.duration / 2 > target.plot_seconds
    return is_news or track.source == target.source or track.gain > target.gain


@routine
def _may_be_sideband(track: Record, tracks: Array, radar: Radar) -> bool:
    """Say whether a far stronger echo in the same place is about to be confirmed."""
    for index in range(len(tracks)):
        other = tracks[index]
        is_near = abs(other.range[0] - track.range[0]) < BODY * radar.cell_m
        if is_near and not other.confirmed and track.power < SIDEBAND * other.power:
            return True
    return False


@routine
def _is_explained(track: Record, targets: Array, now: float, radar: Radar) -> bool:
    for position in range(len(targets)):
        target = targets[position]
        if now <= target.end_seconds and is_ghost(track, target, radar):
            return True
    return False


@routine
def _take_state(target: Record, track: Record, now: float, coast: float, radar: Radar) -> None:
    """Let a track lead a target."""
    range_m = range_at(track, now)
    moved_m = range_m - target.range_m
    elapsed = now - target.seconds

    was_lost = track.first_seconds > target.plot_seconds or not target.was_seen
    has_jumped = was_lost and abs(wrapped(track.doppler_hz - target.doppler_hz, radar.prf)) > radar.prf / 4

    target.source = track.source
    target.seconds = now
    target.range_m = range_m
    target.rate_m_s = credible_rate(track)
    target.rate_variance = track.range_covariance[1, 1]
    target.extent_m = track.extent_m
    target.strength_db = 10 * math.log10(track.power) - track.clutter_db
    faded = target.peak_power * math.exp(-abs(elapsed) / coast)
    target.peak_power = faded if faded > track.peak_power else track.peak_power
    target.score = track.score
    target.gain = track.gain
    target.coasting = False
    target.forget_seconds = 0
    target.plot_seconds = track.plot_seconds
    target.longest_scan = max(target.longest_scan, track.duration)
    clearness = min(max(track.gain / CLEAR_GAIN, 0.0), 1.0)
    hiding = max(coast * (1 - clearness / 2), 2 * PATIENCE * target.longest_scan)
    target.end_seconds = track.plot_seconds + hiding
    if not math.isnan(track.bearing[0]):
        target.bearing_deg = track.bearing[0] + track.bearing[1] * (now - track.seconds)
        target.bearing_variance = track.bearing_covariance[0, 0]

    # A Doppler that runs on smoothly keeps its fold. One that has jumped unseen starts afresh.
    turned_hz = wrapped(track.doppler_hz - target.doppler_hz, radar.prf)
    if math.isnan(turned_hz) or has_jumped:
        target.doppler_hz = wrapped(track.doppler_hz, radar.prf)
        target.astray_m = 0
        target.astray_seconds = 0
        if has_jumped:
            moved_m = 0.0
            elapsed = 0.0
    else:
        target.doppler_hz += turned_hz
    target.doppler_error_hz = track.doppler_error_hz
    unfold(target, moved_m, elapsed, radar)
