"""Dropping ghosts: tracks on another target's range sidelobe or mirror image, and second tracks."""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.state import (
    POWER,
    Radar,
    Track,
    folded,
    rate_of,
    rate_variance,
)

_BODY_BINS = 1.2  # how far past its measured ends a faint target may reach
_SIDEBANDS = 0.03  # the most that a target spreads of its power to any other Doppler
_YOUNG_SECONDS = 5.0  # By then a target is confirmed, if its sideband is.
_MIRROR = 0.1  # the most that a receiver's image at the opposite Doppler has of the power


@routine
def _gap_between(track: Track, place: float, extent: float) -> float:
    """The bins between its end and another's, less what its place is unsure by."""
    unsure = min(2 * math.sqrt(track.covariance[0, 0]), 2.0)
    return abs(place - track.motion[0]) - (track.extent + extent) / 2 - unsure


@routine
def _shares_doppler(track: Track, doppler: float, radar: Radar) -> bool:
    unsure = 2 * math.sqrt(track.doppler_variance + track.scatter)
    swing = 2 * radar.swing_hz if track.coasting else radar.swing_hz
    return abs(folded(doppler - track.doppler, radar.prf)) < max(unsure, swing)


@routine
def is_part_of(track: Track, place: float, extent: float, doppler: float, radar: Radar) -> bool:
    """Whether an echo lies so near a track that it is the same target's."""
    return _gap_between(track, place, extent) < _BODY_BINS and _shares_doppler(
        track, doppler, radar
    )


@routine
def is_ghost_of(track: Track, place: float, doppler: float, power: float, radar: Radar) -> bool:
    """Whether an echo is weak enough to be a track's range sidelobe, mirror image or sideband.

    The sidelobes of an unweighted pulse have at most 1 / (2d)² of the power, d bins away. The
    powers are rough, so four times that is allowed. A phase code's do not fall with distance.
    """
    distance = max(abs(place - track.motion[0]) - (track.extent - 1) / 2, 1.0)
    if _shares_doppler(track, doppler, radar):
        in_reach = distance <= radar.sidelobe_bins + _BODY_BINS
        of_pulse = radar.sidelobe_power if in_reach else 0.0
        return power < 4 * max(0.25 / distance**2, of_pulse) * track.peak
    if _shares_doppler(track, -doppler, radar):
        return power * distance**2 < _MIRROR * track.peak
    sidebands = 1.0 if track.kind == POWER else _SIDEBANDS  # a broad echo has every Doppler
    return distance < 1 + _BODY_BINS and power < sidebands * track.peak


@routine
def _succeed(new: Track, old: Track, level: float) -> None:
    """A tentative track carries on a confirmed one that has lost its target, or holds its skirt.

    It must first reach the level by itself, or any burst of the sea could lead the old one away.
    """
    if not (old.coasting or new.power > 4 * old.peak):
        new.score = 0
    elif new.score >= level:
        new.number = old.number
        new.score = max(new.score, old.score)
        old.score = 0


@routine
def _is_early_sideband(old: Track, new: Track, radar: Radar) -> bool:
    """Say whether a young track holds a sideband of a target that is only now being confirmed.

    A sideband may lie where there is no sea, and so be seen first.
    """
    is_young = old.seconds - old.first_seconds < _YOUNG_SECONDS * radar.slowness
    is_in_body = abs(old.motion[0] - new.motion[0]) < _BODY_BINS
    return is_young and is_in_body and old.peak < _SIDEBANDS * new.power


@routine
def _are_twins(one: Track, other: Track, radar: Radar) -> bool:
    """Targets that only cross have different rates."""
    apart = (rate_of(one) - rate_of(other)) ** 2
    near = abs(one.motion[0] - other.motion[0]) < (one.extent + other.extent) / 2
    turned = folded(one.doppler - other.doppler, radar.prf)
    alike = turned**2 < one.doppler_variance + other.doppler_variance + (radar.swing_hz / 8) ** 2
    return near and alike and apart < 9 * (rate_variance(one) + rate_variance(other))


@kernel
def drop_explained(tracks: Array, least_score: float, level: float, radar: Radar) -> None:
    """Set to zero the score of each track that is explained. Confirmed ones stand first."""
    serious, count = np.empty(len(tracks), np.int64), 0
    for at in range(len(tracks)):
        serious[count] = at
        count += tracks[at].number > 0 or tracks[at].score > least_score
    serious = serious[:count]
    for index in serious:
        track = tracks[index]
        place, doppler, power = track.motion[0], track.doppler, track.power
        for other_index in serious:
            other = tracks[other_index]
            if track.score <= 0:
                break
            if other_index == index or other.score <= 0:
                continue
            if not (track.number or other.number) and POWER in (
                track.kind,
                other.kind,
            ):
                continue  # either may yet come to nothing
            if track.number:
                if 0 < other.number < track.number and _are_twins(track, other, radar):
                    other.score, track.score = max(other.score, track.score), 0
            elif is_part_of(other, place, track.extent, doppler, radar):
                if other.number:
                    _succeed(track, other, level)
                elif other.score >= track.score:
                    track.score = 0
            elif is_ghost_of(other, place, doppler, power, radar):
                track.score = 0
            elif other.number and _is_early_sideband(other, track, radar):
                _succeed(track, other, level)
