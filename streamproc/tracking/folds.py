"""Unfolding a target's Doppler f by its motion. Its range rate is −(λ/2)(f + k · PRF).

The fold k is a part of the target's state. It changes only when the range has gone further astray
from the Doppler's path than any error of measurement could take it, and by about a whole fold.
"""

import math

from streamproc.kernels.lanes import routine
from streamproc.tracking.constants import (
    BODY,
    FOLD_MEMORY,
    GATE,
    MANOEUVRE,
    RANGE_ERROR,
    RATE_SLACK,
)
from streamproc.tracking.records import Radar, Record, wrapped


@routine
def follow_doppler(
    target: Record, track: Record, moved_m: float, elapsed: float, was_lost: bool, radar: Radar
) -> None:
    """Give a target a track's Doppler, and unfold it by how far it has moved in some time.

    A Doppler that runs on smoothly keeps its fold. One that has jumped unseen starts afresh.
    """
    if math.isnan(track.doppler_hz):
        if not math.isnan(target.doppler_hz):
            target.last_doppler_hz = target.doppler_hz
        target.doppler_hz = math.nan
        return
    if math.isnan(target.doppler_hz):  # It has been led by a track that measures none.
        target.doppler_hz = target.last_doppler_hz
        was_lost = True
    change_hz = wrapped(track.doppler_hz - target.doppler_hz, radar.prf)
    has_jumped = was_lost and abs(change_hz) > radar.prf / 4
    target.doppler_error_hz = track.doppler_error_hz
    if has_jumped or math.isnan(change_hz):
        target.doppler_hz = _first_doppler(track, radar)
        target.astray_m = 0
        target.astray_seconds = 0
    else:
        target.doppler_hz += change_hz
    if radar.half_wavelength_m and not has_jumped:
        _unfold(target, moved_m, elapsed, _range_error(track, radar), radar)


@routine
def _first_doppler(track: Record, radar: Radar) -> float:
    """Return a track's Doppler in the fold that its range rate shows, or else in the first."""
    doppler_hz = wrapped(track.doppler_hz, radar.prf)
    fold_m_s = radar.half_wavelength_m * radar.prf
    if fold_m_s**2 > GATE**2 * track.range_covariance[1, 1]:
        unexplained_m_s = track.range[1] + radar.half_wavelength_m * doppler_hz
        folds = round(unexplained_m_s / fold_m_s)
        if abs(unexplained_m_s - folds * fold_m_s) < fold_m_s / 4:
            doppler_hz -= folds * radar.prf
    return doppler_hz


@routine
def _range_error(track: Record, radar: Radar) -> float:
    """Return how far a track's range may be from its target's.

    Plots that step by a whole cell at once show that they know it no better than that. A long
    target's brightest part moves along it.
    """
    by_jitter = max(BODY * track.jitter_m, RANGE_ERROR * radar.cell_m)
    return max(by_jitter, track.extent_m - 1.5 * radar.cell_m)


@routine
def _unfold(target: Record, moved_m: float, elapsed: float, error_m: float, radar: Radar) -> None:
    """Correct the fold. Where Doppler and motion agree, the Doppler gives the more exact rate."""
    fold_m_s = radar.half_wavelength_m * radar.prf
    kept = math.exp(-elapsed * fold_m_s / (FOLD_MEMORY * max(error_m, BODY * radar.cell_m)))
    target.astray_m = kept * target.astray_m + moved_m - elapsed * _doppler_rate(target, radar)
    target.astray_seconds = kept * target.astray_seconds + elapsed

    if fold_m_s and abs(target.astray_m) > error_m:
        fold_m = fold_m_s * target.astray_seconds
        folds = round(target.astray_m / fold_m)
        left_m = target.astray_m - folds * fold_m
        if abs(left_m) < fold_m / 4 + RATE_SLACK * abs(target.rate_m_s) * target.astray_seconds:
            target.doppler_hz -= folds * radar.prf
            target.astray_m = left_m

    rate_m_s = _doppler_rate(target, radar)
    slack_m_s = RATE_SLACK * abs(rate_m_s)
    agrees = (
        abs(target.astray_m) < max(error_m, BODY * radar.cell_m) + slack_m_s * target.astray_seconds
    )
    is_plausible = (rate_m_s - target.rate_m_s) ** 2 < GATE**2 * target.rate_variance
    if agrees and (target.astray_seconds or is_plausible):
        target.rate_m_s = rate_m_s
        target.rate_variance = min(target.rate_variance, slack_m_s**2 + MANOEUVRE**2)


@routine
def _doppler_rate(target: Record, radar: Radar) -> float:
    return -radar.half_wavelength_m * target.doppler_hz
