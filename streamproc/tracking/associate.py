"""Association: what the plots of a scan say of each track.

The tracks choose in turn. Each weighs the free plots in its gate, as in probabilistic data
association (Bar-Shalom and Tse, 1975), and takes the likeliest.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.constants import GATE, PLOT_WIDTH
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
def associate(tracks: Array, scan: Scan, radar: Radar, level: float, found: Association) -> None:
    """Fill in an association.

    A scan's likelihood ratio is the mean of its plots' ratios, each weighed by the chance that the
    target lies there. With the chance that is left, the target has given no plot. A serious track
    keeps tentative ones from all the plots that are probably its target's.
    """
    plots = scan.plots
    longest_m = radar.cell_m
    for plot in plots:
        longest_m = max(longest_m, plot.extent_m)
    claimed = np.zeros(len(plots), np.bool_)
    missed = math.exp(scan.miss_log_ratio)

    for position, track in enumerate(tracks):
        widest = range_variance(max(track.extent_m, longest_m), radar.cell_m)
        reach_m = GATE * math.sqrt(track.range_covariance[0, 0] + widest)
        is_serious = track.held if track.confirmed else track.score > level / 2
        best = -1
        best_likelihood = 0.0
        total_likelihood = 0.0
        total_chance = 0.0
        for index in range(_first_beyond(plots, track.range[0] - reach_m), len(plots)):
            plot = plots[index]
            if plot.range_m > track.range[0] + reach_m:
                break
            is_free = not found.taken[index] and (track.confirmed or not claimed[index])
            if not (is_free and _may_take(track, plot)):
                continue
            chance = _chance_of_lying_at(track, plot, radar)
            claimed[index] |= is_serious and chance > 0.5
            likelihood = chance * math.exp(plot.log_ratio)
            total_likelihood += likelihood
            total_chance += chance
            if likelihood > best_likelihood:
                best = index
                best_likelihood = likelihood

        if total_chance > 1:
            ratio = total_likelihood / total_chance
        else:
            ratio = total_likelihood + (1 - total_chance) * missed
        belief = max(1 - 1 / ratio, 0.0) if best >= 0 else 0.0
        found.plots[position] = best
        found.beliefs[position] = belief
        found.log_ratios[position] = math.log(ratio)
        if belief > 0.5:
            found.taken[best] = True

    for index in range(len(plots)):
        found.taken[index] |= claimed[index]


def blank_association(n_tracks: int, n_plots: int) -> Association:
    """Return an association in which no plot is taken, for `associate` to fill in."""
    return Association(
        plots=np.empty(n_tracks, np.int64),
        beliefs=np.empty(n_tracks),
        log_ratios=np.empty(n_tracks),
        taken=np.zeros(n_plots, bool),
    )


@routine
def _chance_of_lying_at(track: Record, plot: Record, radar: Radar) -> float:
    """Return the chance that a track's target lies where a plot's ratio holds."""
    error = range_variance(max(track.extent_m, plot.extent_m), radar.cell_m)
    miss = plot.range_m - track.range[0]
    distance, share = _along_axis(miss, track.range_covariance[0, 0], error)

    miss = wrapped(plot.doppler_hz - track.doppler_hz, radar.prf)
    if not math.isnan(miss):
        further, part = _along_axis(miss, track.doppler_variance, plot.doppler_error_hz**2)
        distance += further
        share *= part

    miss = metres_across(plot.range_m, plot.bearing_deg, track.bearing_deg)
    if not math.isnan(miss):
        error = across_variance(plot, radar.cell_m)
        further, part = _along_axis(miss, track.across_covariance[0, 0], error)
        distance += further
        share *= part

    if distance > GATE**2:
        return 0.0
    return min(share * math.exp(-distance / 2), 1.0)


@routine
def _along_axis(miss: float, track_variance: float, plot_variance: float) -> tuple[float, float]:
    """Return the squared Mahalanobis distance, and the plot's width times the peak density."""
    variance = track_variance + plot_variance
    return miss**2 / variance, PLOT_WIDTH * math.sqrt(plot_variance / (2 * math.pi * variance))


@routine
def _may_take(track: Record, plot: Record) -> bool:
    """A fixed echo serves only a target that had a track before it came to rest there."""
    if math.isnan(plot.fixed_since):
        return True
    return track.confirmed and plot.fixed_since >= track.first_seconds


@routine
def _first_beyond(plots: Array, range_m: float) -> int:
    """Return the position of the first plot at or beyond a range."""
    low = 0
    high = len(plots)
    while low < high:
        middle = (low + high) // 2
        if plots[middle].range_m < range_m:
            low = middle + 1
        else:
            high = middle
    return low
