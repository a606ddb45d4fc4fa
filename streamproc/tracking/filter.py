"""Kalman filters for a track's range and Doppler.

A target's range rate follows its Doppler: rate = u + κ (f − f₀). The filter estimates κ beside the
place and u. So it rides through a turn with no carrier given, or with I and Q swapped.
"""

import math

from streamproc.kernels.lanes import routine
from streamproc.tracking.state import Radar, Track, rate_of

_SURGE_M_S = 0.5  # by which a speed changes in a second, unseen in the Doppler
_SURGE_SHARE = 0.15  # and by this share of itself
# A plot moves a track's power, sea and bearing by these shares of the way to its own.
_POWER_GAIN = 0.1
_SEA_GAIN = 0.05
_BEARING_GAIN = 0.05


@routine
def predict(track: Track, seconds: float, radar: Radar) -> None:
    """Carry a track forward to a time. One that is already further stays."""
    step = seconds - track.seconds
    if step <= 0:
        return
    rate, turned = rate_of(track), track.doppler - track.first_doppler
    track.seconds, covariance = seconds, track.covariance
    track.motion[0] += step * rate
    track.travel += step * radar.bins_per_cycle * track.doppler
    for other in range(3):
        covariance[0, other] += step * (covariance[1, other] + turned * covariance[2, other])
    for other in range(3):
        covariance[other, 0] += step * (covariance[other, 1] + turned * covariance[other, 2])
    surge = step * ((_SURGE_M_S / radar.range_step) ** 2 + (_SURGE_SHARE * rate) ** 2)
    covariance[0, 0] += surge * step**2 / 3
    covariance[0, 1] += surge * step / 2
    covariance[1, 0] += surge * step / 2
    covariance[1, 1] += surge
    track.doppler_variance += step * radar.wander[track.kind]


@routine
def correct_place(track: Track, miss: float, lag: float, variance: float, belief: float) -> None:
    """Take in a measurement, `lag` seconds old, that is the target's with the chance `belief`."""
    covariance, turned = track.covariance, track.doppler - track.first_doppler
    shared = (
        covariance[0, 0] - lag * (covariance[0, 1] + turned * covariance[0, 2]),
        covariance[1, 0] - lag * (covariance[1, 1] + turned * covariance[1, 2]),
        covariance[2, 0] - lag * (covariance[2, 1] + turned * covariance[2, 2]),
    )
    weight = belief / (shared[0] - lag * (shared[1] + turned * shared[2]) + variance)
    for row in range(3):
        track.motion[row] += weight * shared[row] * miss
        for column in range(3):
            covariance[row, column] -= weight * shared[row] * shared[column]


@routine
def correct_echo(track: Track, plot: Track, belief: float) -> None:
    """Take in a plot's power, its bearing and the level of the clutter around it."""
    if not track.power > 0:
        track.power = track.peak = plot.power
    elif plot.power > 0:
        track.peak = max(track.peak, track.power + belief * (plot.power - track.power))
        track.power += _POWER_GAIN * belief * (plot.power - track.power)

    if math.isnan(track.sea):
        track.sea = plot.sea
    elif not math.isnan(plot.sea):
        track.sea += _SEA_GAIN * belief * (plot.sea - track.sea)

    if not math.isnan(plot.bearing):
        direction = complex(math.cos(plot.bearing), math.sin(plot.bearing))
        track.heading += _BEARING_GAIN * belief * (direction - track.heading)
