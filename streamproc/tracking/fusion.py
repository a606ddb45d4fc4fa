"""Track-to-track fusion: the confirmed tracks of all sources become one numbered target each.

The sources see the same samples, so their scores are not added. A target is led by the one of its
tracks that gains score fastest, and coasts while none of them holds it. A track that is found to
be of no target, or of another, gets a score of 0 and so has to start again.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine, subroutine
from streamproc.tracking.constants import BODY, PATIENCE, SIDEBAND, TURN
from streamproc.tracking.leading import Moment, begin, clearness, lead
from streamproc.tracking.records import Radar, Record
from streamproc.tracking.targets import is_ghost, moves_alike, outshines, separation


@kernel
def follow(
    targets: Array, tracks: Array, order: Array, owners: Array, moment: Moment, radar: Radar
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
        if owners[position] < 0 or not _is_seen(track, moment):
            continue
        target = targets[owners[position]]
        goes_on_leading = target.coasting and target.was_seen
        if not (goes_on_leading or _may_be_of(track, target, moment, radar)):
            track.score = 0
        elif not target.coasting:
            target.peak_power = max(target.peak_power, track.peak_power)
            target.longest_scan = max(target.longest_scan, track.duration)
        elif _may_lead(track, target):
            lead(target, track, moment, radar)


@kernel
def adopt(
    targets: Array, count: int, tracks: Array, order: Array, moment: Moment, radar: Radar
) -> int:
    """Give each track that has no target to one, or make a new target of it, or drop it as a ghost.

    `order` has the positions of the tracks, from the strongest down. `targets` holds `count`, and
    then blank records with their numbers. Returns the new count, with any that lacked room.
    """
    for index in order:
        track = tracks[index]
        if track.number or not _is_seen(track, moment) or _may_be_sideband(track, tracks, radar):
            continue
        position = _owner_of(track, targets[:count], moment, radar)
        if position >= 0:
            _join(track, targets[position], tracks, moment, radar)
        elif _is_explained(track, targets[:count], moment, radar):
            track.score = 0
        else:
            if count < len(targets):
                track.number = targets[count].number
                begin(targets[count], track, moment, radar)
            count += 1
    return count


@routine
def _is_seen(track: Record, moment: Moment) -> bool:
    is_fresh = track.plot_seconds + PATIENCE * track.duration > moment.since
    return track.held and track.score > 0 and is_fresh


@subroutine
def _may_be_of(track: Record, target: Record, moment: Moment, radar: Radar) -> bool:
    """Say whether a track lies where a target may be, and moves as it may move."""
    if separation(target, track, radar) > 1:
        return False
    if moves_alike(target, track, radar) or outshines(track, target, radar):
        return True
    turn_seconds = TURN
    if not math.isnan(track.doppler_hz - target.doppler_hz):
        turn_seconds *= clearness(target) ** 2  # A faint line has more likely faded than moved.
    may_have_turned = moment.now <= min(target.end_seconds, target.plot_seconds + turn_seconds)
    return target.coasting and may_have_turned and not is_ghost(track, target, radar)


@routine
def _may_lead(track: Record, target: Record) -> bool:
    """A long scan may show a lost target only because it reaches back to before the loss."""
    is_news = track.plot_seconds - track.duration / 2 > target.plot_seconds
    return is_news or track.source == target.source or track.gain_rate > target.gain_rate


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
def _owner_of(track: Record, targets: Array, moment: Moment, radar: Radar) -> int:
    """Return the position of the nearest target that a track may be of, or −1.

    A target that is seen goes before any that coasts.
    """
    nearest = -1
    least = math.inf
    for position in range(len(targets)):
        target = targets[position]
        if _may_be_of(track, target, moment, radar):
            apart = separation(target, track, radar) + target.coasting
            if apart < least:
                nearest = position
                least = apart
    return nearest


@routine
def _join(track: Record, target: Record, tracks: Array, moment: Moment, radar: Radar) -> None:
    """Make a track one of a target's. If it outshines the target's others, they are dropped."""
    takes_over = outshines(track, target, radar)
    if takes_over:
        for index in range(len(tracks)):
            if tracks[index].number == target.number:
                tracks[index].score = 0
    if takes_over or target.coasting:
        lead(target, track, moment, radar)
    track.number = target.number


@routine
def _is_explained(track: Record, targets: Array, moment: Moment, radar: Radar) -> bool:
    """Say whether a track is a ghost of some target."""
    for position in range(len(targets)):
        target = targets[position]
        if moment.now <= target.end_seconds and is_ghost(track, target, radar):
            return True
    return False
