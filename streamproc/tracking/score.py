"""The track score: the log likelihood ratio of a target on a track's path against clutter.

It is Wald's sequential test, which confirms a track at a level and drops it at zero. Page's test
on the same evidence says whether a confirmed track still holds its target.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.constants import (
    CAUTION,
    CEILING,
    DRIFT,
    LEAST_LEVEL,
    MEMORY,
    PRESENCE,
    TAIL,
    WAVE_TIME,
)
from streamproc.tracking.records import Association, Radar, Record, Scan, wrapped


def level_for(false_per_hour: float, tries_per_second: float, caution: float = CAUTION) -> float:
    """Return the score that confirms a track.

    On clutter, a likelihood ratio passes exp(level) at most once in as many tries. A `caution`
    of 1 suits ratios that rest on a count of the clutter's plots, and not on a model of it.
    """
    for_one_an_hour = caution * math.log(3600 * tries_per_second)
    return max(for_one_an_hour - TAIL * math.log(false_per_hour), LEAST_LEVEL)


@kernel
def score(
    tracks: Array, scan: Scan, found: Association, looked: Array, level: float, radar: Radar
) -> None:
    """Add a scan's evidence to the score of each track that it `looked` at."""
    for position, track in enumerate(tracks):
        if not looked[position] or track.score <= 0:
            continue
        has_plot = found.beliefs[position] > 0.5
        if has_plot:
            track.worth = scan.plots[found.plots[position]].worth
        log_ratio = found.log_ratios[position]
        is_lost = track.confirmed and not track.held
        gain = log_ratio if is_lost and log_ratio < 0 else track.worth * log_ratio
        track.score = min(track.score + gain, CEILING * level)
        if not track.confirmed:
            _penalise_straying(track, level, radar)

        if track.confirmed:
            # The clearer a target has been, the more a miss says against it.
            usual = min(max(track.gain_rate * scan.interval, 0.0), PRESENCE / 3)
            _test_presence(track, log_ratio if has_plot else log_ratio - usual, gain)
        elif track.score >= level:
            track.confirmed = True
            track.held = True

        if track.held or not track.confirmed:
            span = max(min(scan.seconds - track.first_seconds, MEMORY), scan.interval)
            track.gain_rate += (gain - track.gain_rate * scan.interval) / span
            if has_plot:
                track.plot_seconds = scan.seconds
                track.duration = scan.duration


@routine
def _penalise_straying(track: Record, level: float, radar: Radar) -> None:
    """A target moves as its Doppler says, and a pattern of clutter, such as a wave, does not.

    So a track that neither stays nor follows its Doppler must show more than such a pattern would.
    A passing beam measures the Doppler too roughly and too seldom for that.
    """
    folds_finely = 0 < radar.half_wavelength_m * radar.prf < 4 * DRIFT
    if math.isnan(track.doppler_hz) or folds_finely or radar.beamwidth_deg:
        return
    age = track.seconds - track.first_seconds
    moved_m = track.range[0] - track.first_range_m
    due_m = -radar.half_wavelength_m * track.doppler_cycles
    if radar.revisit_seconds:  # In bursts, a folded Doppler's track cannot outrun the penalty.
        due_m = moved_m - wrapped(moved_m - due_m, radar.half_wavelength_m * radar.prf * age)
    allowed_m = max(track.extent_m / 2, DRIFT * age)
    astray_m = min(abs(moved_m), abs(moved_m - due_m)) - allowed_m
    penalty = level * min(astray_m / radar.cell_m, age / WAVE_TIME)
    if penalty > track.penalty:
        track.score -= penalty - track.penalty
        track.penalty = penalty


@routine
def _test_presence(track: Record, log_ratio: float, gain: float) -> None:
    """A miss counts in full against a held track, but one burst is not to bring it back."""
    change = -log_ratio if track.held else gain
    track.doubt = max(track.doubt + change, 0.0)
    if track.doubt > PRESENCE:
        track.held = not track.held
        track.doubt = 0
