"""The track score: the log likelihood ratio of a target on a track's path against the sea.

One test on it confirms a track at a level, and drops it at zero. It is held under twice the level,
so that a target which has gone is soon dropped. See Blackman and Popoli, Design and Analysis of
Modern Tracking Systems, chapter 6.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.filter import predict
from streamproc.tracking.state import FRAMES, N_KINDS, POWER, Radar, Track

CEILING = 2.0  # in levels
# The sea's scores have a longer tail than a true ratio's would. So the level is this many times
# the logarithm of the tries in an hour, and rises by this much for each e-fold fewer false tracks.
_CAUTION, _TAIL, _LEAST_LEVEL = 1.3, 2.0, 5.0
_BURST_SECONDS = 4.6  # the longest breaker of the Dartmouth seas gives plots for about 3.5 s
_MOST_CREDIT = 0.5  # levels, that plots may make up after a pause
# The least in which a score falls from its ceiling to zero: for plots, and for a line. A float can
# hide behind the waves for long.
_COAST_SECONDS, _FADE_SECONDS = 5.0, 12.0
_HANDICAP = 3.0  # for a kind of evidence that has not been the track's best
_USUAL_SECONDS = 4.0  # over which the best kind is chosen
_PRESENCE = 6.0  # a fall by this much makes a track coast, and a rise ends that
_WAVE_SECONDS = 2.0  # a wave's bursts give at most a level in this time, or in one bin
_SLOWEST_WAVE_M_S = 1.0
_PEAK_SECONDS = 2.0  # for which a fading target's peak explains its sidelobes


def level_for(false_per_hour: float, n_bins: int, prf: float) -> float:
    """A likelihood ratio passes exp(level) once in as many tries, and each sample is a try."""
    hourly = _CAUTION * math.log(2 * n_bins * prf * 3600)
    return max(hourly - _TAIL * math.log(false_per_hour), _LEAST_LEVEL)


@kernel
def settle(tracks: Array, seconds: float, step: float, level: float, radar: Radar) -> None:
    """Add the evidence of a step, which ends at some time, to each track's score."""
    for track in tracks:
        predict(track, seconds, radar)
        gains, best = track.gains, track.kind
        # Plots could be a burst's, unless they are steady in Doppler or go on for long.
        track.credit += level * step / _BURST_SECONDS
        gains[FRAMES] = min(gains[FRAMES], track.credit + max(track.steadiness, 0.0))
        track.credit = min(max(track.credit - gains[FRAMES], 0.0), _MOST_CREDIT * level)
        gain = gains[best]
        for kind in range(N_KINDS):
            outlasts_plots = best == FRAMES and radar.lagging[kind]
            if kind != POWER and not outlasts_plots:
                gain = max(gain, gains[kind] - _HANDICAP)
        if track.number:
            _note_presence(track, gain if gain > 0 else gains[best])
        coast = _COAST_SECONDS if best in (FRAMES, POWER) else _FADE_SECONDS * radar.slowness
        most_loss = CEILING * level * step / coast
        gain = max(gain, -most_loss) - (0.0 if track.number else _wave_toll(track, level, radar))
        track.score = min(track.score + gain, CEILING * level)

        weight = step / min(seconds - track.first_seconds + step, _USUAL_SECONDS + step)
        for kind in range(N_KINDS):
            if not track.coasting and (track.number or POWER not in (best, kind)):
                track.usual[kind] += weight * (gains[kind] / step - track.usual[kind])
            gains[kind] = 0
        track.kind = _best_kind(track, radar)
        track.steadiness = 0
        track.peak += (track.power - track.peak) * min(step / _PEAK_SECONDS, 1.0)
        if not -1 < track.motion[0] < radar.n_bins:
            track.score = 0


@routine
def _best_kind(track: Track, radar: Radar) -> int:
    """Return the kind of evidence that has lately shown a track best.

    Power counts only if it has shown the track at all.
    """
    best = -1
    for kind in range(N_KINDS):
        counts = radar.in_use[kind] and (kind != POWER or track.usual[POWER] > 0)
        counts &= kind != FRAMES or track.usual[FRAMES] != 0
        if counts and (best < 0 or track.usual[kind] > track.usual[best]):
            best = kind
    return track.kind if best < 0 else best


@routine
def _note_presence(track: Track, gain: float) -> None:
    """`presence` is how far the score has fallen from its peak or, in a coast, risen again."""
    track.presence = max(track.presence + (gain if track.coasting else -gain), 0.0)
    if track.presence > _PRESENCE:
        track.coasting, track.presence = not track.coasting, 0.0


@routine
def _wave_toll(track: Track, level: float, radar: Radar) -> float:
    """A wave's bursts travel several times faster than their Doppler says, and a target does not.

    So a path that neither stays nor follows its Doppler must show more than a wave would.
    """
    moved, age = track.motion[0] - track.first_place, track.seconds - track.first_seconds
    allowed = max(track.extent / 2, _SLOWEST_WAVE_M_S * age / abs(radar.range_step))
    astray = min(abs(moved), abs(moved - track.travel)) - allowed
    due = level * min(astray, age / _WAVE_SECONDS)
    toll, track.toll = max(due - track.toll, 0.0), max(due, track.toll)
    return toll
