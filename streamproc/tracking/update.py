"""Kalman filters for a track: a constant velocity in the plane, and a wandering Doppler.

The state is kept along the line of sight and across it, since a plot's errors are independent in
those axes. They turn as the target goes by. A track with no bearing has only the first.

The Doppler does not steer the range. It may be folded, a receiver may have its sign reversed, and
the carrier may be unknown. `folds.py` holds the two against each other.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.constants import (
    DOPPLER_WANDER,
    GATE,
    MANOEUVRE,
    MANOEUVRE_SHARE,
    MAX_SPEED,
    MEMORY,
    SHORTEST_WANDER,
    X_BAND_M,
)
from streamproc.tracking.records import (
    Association,
    Radar,
    Record,
    Scan,
    across_variance,
    metres_across,
    range_variance,
    wrapped,
)


@kernel
def start(tracks: Array, scan: Scan, chosen: Array, radar: Radar) -> None:
    """Give blank tracks the states of some plots, which are chosen by their positions."""
    for position, track in enumerate(tracks):
        plot = scan.plots[chosen[position]]
        track.seconds = scan.seconds
        track.range[0] = plot.range_m
        track.range_covariance[0, 0] = range_variance(plot.extent_m, radar.cell_m)
        rate_error = scan.max_speed_m_s / GATE
        if not math.isnan(plot.rate_m_s + plot.rate_error_m_s):
            track.range[1] = plot.rate_m_s
            rate_error = min(plot.rate_error_m_s, rate_error)
        track.range_covariance[1, 1] = rate_error**2
        track.bearing_deg = math.nan
        track.doppler_hz = math.nan
        track.power = math.nan
        track.clutter_db = math.nan
        _correct_bearing(track, plot, 1.0, scan, radar)
        _correct_doppler(track, plot, 1.0, radar)
        _average_echo(track, plot, 1.0, scan)


@kernel
def predict(tracks: Array, scan: Scan, radar: Radar) -> None:
    """Carry each track forward to the time of a scan."""
    # A scan shows only targets that keep their speed to within a cell during it.
    most_noise = radar.cell_m**2 / scan.duration**3
    wander = DOPPLER_WANDER / max(scan.duration, SHORTEST_WANDER, radar.revisit_seconds)
    for track in tracks:
        elapsed = max(scan.seconds - track.seconds, 0.0)
        track.seconds += elapsed
        speed = math.hypot(credible_rate(track), credible_cross_rate(track))
        noise = min(manoeuvre_noise(speed), most_noise)
        _predict_axis(track.range, track.range_covariance, elapsed, noise)
        if not math.isnan(track.bearing_deg):
            _predict_axis(track.across, track.across_covariance, elapsed, noise)
            _turn_axes(track)
        if not math.isnan(track.doppler_hz):
            track.doppler_cycles += elapsed * wrapped(track.doppler_hz, radar.prf)
        track.doppler_variance += elapsed * wander * track.doppler_error_hz**2
        was_missed = track.seconds - track.plot_seconds > radar.revisit_seconds + scan.duration
        if track.confirmed and radar.beamwidth_deg and was_missed:  # It may have altered course.
            track.doppler_variance += elapsed * noise / (radar.half_wavelength_m or X_BAND_M) ** 2


@kernel
def update(tracks: Array, scan: Scan, found: Association, radar: Radar) -> None:
    """Correct each track by its plot, as far as that plot is believed."""
    for position, track in enumerate(tracks):
        belief = found.beliefs[position]
        if belief <= 0 or found.plots[position] < 0:
            continue
        plot = scan.plots[found.plots[position]]
        error = range_variance(max(track.extent_m, plot.extent_m), radar.cell_m)
        miss = plot.range_m - track.range[0]
        track.jitter_m = max(track.jitter_m * math.exp(-scan.interval / MEMORY), belief * abs(miss))
        _correct_axis(track.range, track.range_covariance, miss, error, belief)
        _correct_bearing(track, plot, belief, scan, radar)
        _correct_doppler(track, plot, belief, radar)
        _average_echo(track, plot, belief, scan)
        if track.n_plots < 3:  # Any two plots lie on a line, so its path starts only now.
            track.first_seconds = scan.seconds
            track.first_range_m = track.range[0]
            track.doppler_cycles = 0


@routine
def credible_rate(track: Record) -> float:
    """Return a track's range rate, which is positive going away."""
    return _credible(track.range[1], track.range_covariance[1, 1])


@routine
def credible_cross_rate(track: Record) -> float:
    """Return a track's speed across the line of sight, which is positive clockwise."""
    return _credible(track.across[1], track.across_covariance[1, 1])


@routine
def _credible(rate: float, variance: float) -> float:
    """Draw a rate that may be only noise towards ordinary speeds."""
    if rate**2 > GATE**2 * variance:
        return rate
    return rate / (1 + variance * (GATE / MAX_SPEED) ** 2)


@routine
def manoeuvre_noise(rate_m_s: float) -> float:
    """Return the variance that a range rate gains in a second."""
    return MANOEUVRE**2 + (MANOEUVRE_SHARE * rate_m_s) ** 2


@routine
def _turn_axes(track: Record) -> None:
    """Point a track's axes at where it now is, so that its distance across them is zero again.

    The errors along the two axes are taken to stay independent.
    """
    turn = math.atan2(track.across[0], track.range[0])
    cosine = math.cos(turn)
    sine = math.sin(turn)
    track.bearing_deg = (track.bearing_deg + math.degrees(turn)) % 360
    track.range[0] = math.hypot(track.range[0], track.across[0])
    track.across[0] = 0
    rate = track.range[1]
    track.range[1] = cosine * rate + sine * track.across[1]
    track.across[1] = cosine * track.across[1] - sine * rate
    for row in range(2):
        for column in range(2):
            excess = track.across_covariance[row, column] - track.range_covariance[row, column]
            track.range_covariance[row, column] += sine**2 * excess
            track.across_covariance[row, column] -= sine**2 * excess


@routine
def _predict_axis(state: Array, covariance: Array, elapsed: float, noise: float) -> None:
    """Carry a value and its rate forward, under an acceleration that is white noise."""
    state[0] += elapsed * state[1]
    shared = covariance[0, 1] + elapsed * covariance[1, 1]
    covariance[0, 0] += elapsed * (covariance[0, 1] + shared) + noise * elapsed**3 / 3
    covariance[0, 1] = shared + noise * elapsed**2 / 2
    covariance[1, 0] = covariance[0, 1]
    covariance[1, 1] += noise * elapsed


@routine
def _correct_axis(
    state: Array, covariance: Array, miss: float, error: float, belief: float
) -> None:
    """Take in a measurement of the value, which has the variance `error`."""
    of_value = covariance[0, 0]
    shared = covariance[0, 1]
    weight = belief / (of_value + error)
    state[0] += weight * of_value * miss
    state[1] += weight * shared * miss
    covariance[0, 0] -= weight * of_value**2
    covariance[0, 1] -= weight * of_value * shared
    covariance[1, 0] = covariance[0, 1]
    covariance[1, 1] -= weight * shared**2


@routine
def _correct_bearing(track: Record, plot: Record, belief: float, scan: Scan, radar: Radar) -> None:
    if math.isnan(plot.bearing_deg):
        return
    error = across_variance(plot, radar.cell_m)
    if math.isnan(track.bearing_deg):
        track.bearing_deg = plot.bearing_deg
        track.across_covariance[0, 0] = error
        track.across_covariance[1, 1] = (min(scan.max_speed_m_s, MAX_SPEED) / GATE) ** 2
    else:
        miss = metres_across(plot.range_m, plot.bearing_deg, track.bearing_deg)
        _correct_axis(track.across, track.across_covariance, miss, error, belief)
        _turn_axes(track)


@routine
def _correct_doppler(track: Record, plot: Record, belief: float, radar: Radar) -> None:
    if math.isnan(plot.doppler_hz):
        return
    error = plot.doppler_error_hz**2
    track.doppler_error_hz = plot.doppler_error_hz
    if math.isnan(track.doppler_hz):
        track.doppler_hz = plot.doppler_hz
        track.doppler_variance = error
    else:
        gain = belief * track.doppler_variance / (track.doppler_variance + error)
        track.doppler_hz += gain * wrapped(plot.doppler_hz - track.doppler_hz, radar.prf)
        track.doppler_variance *= 1 - gain


@routine
def _average_echo(track: Record, plot: Record, belief: float, scan: Scan) -> None:
    """Take a plot's extent, power and clutter into their running means."""
    track.n_plots += belief
    weight = min(belief * max(1 / track.n_plots, scan.interval / MEMORY), 1.0)
    track.extent_m = _averaged(track.extent_m, plot.extent_m, weight)
    track.power = _averaged(track.power, plot.power, weight)
    track.clutter_db = _averaged(track.clutter_db, plot.clutter_db, weight)
    if plot.power > 0:
        faded = _averaged(track.peak_power, plot.power, weight)
        track.peak_power = max(faded, belief * plot.power)


@routine
def _averaged(mean: float, value: float, weight: float) -> float:
    if math.isnan(mean):
        return value
    if math.isnan(value):
        return mean
    return mean + weight * (value - mean)
