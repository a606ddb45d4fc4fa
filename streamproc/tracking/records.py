"""The records that the tracker's roles share. What is not known is NaN."""

from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import routine
from streamproc.tracking import constants

PLOT = np.dtype(
    [
        ("range_m", "f8"),
        ("extent_m", "f8"),
        ("doppler_hz", "f8"),
        ("doppler_error_hz", "f8"),
        ("bearing_deg", "f8"),
        ("bearing_error_deg", "f8"),
        ("power", "f8"),
        ("clutter_db", "f8"),  # the level of the clutter around it
        ("log_ratio", "f8"),
        ("worth", "f8"),
        ("path_log_ratio", "f8"),
        ("rate_m_s", "f8"),
        ("rate_error_m_s", "f8"),
        ("fixed_since", "f8"),
    ]
)

TRACK = np.dtype(
    [
        ("seconds", "f8"),  # to which it has been predicted
        ("range", "f8", 2),  # in metres, and its rate
        ("range_covariance", "f8", (2, 2)),
        ("jitter_m", "f8"),  # the most by which a plot has lately missed it
        ("bearing_deg", "f8"),
        ("across", "f8", 2),  # metres clockwise of that bearing, which are 0, and their rate
        ("across_covariance", "f8", (2, 2)),
        ("doppler_hz", "f8"),
        ("doppler_variance", "f8"),
        ("doppler_error_hz", "f8"),  # of its latest plot
        ("extent_m", "f8"),
        ("power", "f8"),
        ("peak_power", "f8"),
        ("clutter_db", "f8"),
        ("n_plots", "f8"),  # each counted by the chance that it was the target's
        ("first_seconds", "f8"),
        ("first_range_m", "f8"),
        ("doppler_cycles", "f8"),  # the integral of its Doppler since then
        ("score", "f8"),
        ("penalty", "f8"),  # taken from its score so far, for not moving as its Doppler says
        ("worth", "f8"),  # of its latest plot
        ("gain_rate", "f8"),  # the score that it has lately gained in a second, while it was held
        ("doubt", "f8"),  # the evidence so far that `held` should change
        ("held", "?"),  # whether it is confirmed, and its plots have not since failed
        ("confirmed", "?"),
        ("plot_seconds", "f8"),  # of the latest plot while it was held or tentative
        ("look_seconds", "f8"),  # of the latest pass of a turning beam over it
        ("duration", "f8"),  # of that plot's scan
        ("source", "i8"),
        ("number", "i8"),  # of the target that it has been fused into, or 0
    ],
    align=True,
)

Record = Any  # one element of an array of such records


class Radar(NamedTuple):
    """What the tracker knows of the radar. A figure that is not known is 0."""

    cell_m: float
    nearest_m: float
    furthest_m: float
    prf: float = 0.0  # by which Dopplers fold
    half_wavelength_m: float = 0.0  # a speed over its Doppler
    spread_hz: float = 0.0  # within which two Dopplers may be one target's
    sidelobe_power: float = 0.0  # of a compressed pulse's highest far sidelobe, over its peak
    sidelobe_reach_m: float = 0.0
    revisit_seconds: float = 0.0  # for which it leaves a place unseen
    beamwidth_deg: float = 0.0  # of an antenna that turns


class Scan(NamedTuple):
    """One look of a source of evidence. The fields are those of `streamproc.Plots`."""

    seconds: float
    duration: float
    interval: float  # since the source last looked at the same places
    miss_log_ratio: float
    max_speed_m_s: float
    plots: Array  # records of PLOT, in the order of their ranges
    from_deg: float = np.nan  # The arc that it swept, if the antenna turns.
    to_deg: float = np.nan


class Association(NamedTuple):
    """What a scan says of each track. Every array but the last is (tracks,)."""

    plots: Array  # the position of its likeliest plot in the scan, or −1
    beliefs: Array  # the chance that this plot is its target's
    log_ratios: Array  # the log likelihood ratio of the whole scan, for its target against clutter
    taken: Array  # (plots,): whether a track accounts for each


@routine
def wrapped(value: float, period: float) -> float:
    """Return a Doppler or an angle within half a period of zero. A period of 0 is none."""
    if period == 0:
        return value
    return value - period * np.floor(value / period + 0.5)


@routine
def range_variance(extent_m: float, cell_m: float) -> float:
    """Return the variance of the measured range of a target of some length."""
    of_point = constants.RANGE_ERROR * cell_m
    of_length = constants.EXTENT_ERROR * (extent_m - cell_m)
    return of_point**2 + of_length**2


@routine
def across_variance(plot: Record, cell_m: float) -> float:
    """Return the variance of a plot's place across the line of sight, in square metres."""
    return (max(plot.range_m, cell_m) * np.radians(plot.bearing_error_deg)) ** 2


@routine
def metres_across(range_m: float, bearing_deg: float, from_bearing_deg: float) -> float:
    """Return how far a place lies clockwise of some bearing, along the arc at its range."""
    return range_m * np.radians(wrapped(bearing_deg - from_bearing_deg, 360.0))
