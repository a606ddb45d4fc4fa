"""The non-coherent look, for an echo that is as broad in Doppler as the sea's, such as a person's.

Only its power tells it apart: it stays far over the bins around it for longer than a wave does.
This is an ordered-statistic CFAR along range, on each step's power less its mean.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Array, power
from streamproc.kernels.lanes import kernel
from streamproc.model.medians import range_trend
from streamproc.tracking.filter import correct_place, correct_power, predict
from streamproc.tracking.plots import PLOT
from streamproc.tracking.state import BRIGHT, Radar, best_kind, folded

# A plot, with the variance of its spectrum and how much it counts for.
PEAK = np.dtype(
    [*((name, PLOT[name]) for name in PLOT.names or ()), ("spread", "f8"), ("weight", "f8")],
    align=True,
)
BRIGHT_SECONDS = 5.0  # that confirm a track
# A peak counts from the first contrast, and in full from the second. No wave of the Dartmouth seas
# keeps these up for 4 s and for 2.5 s.
_LEAST_DB, _FULL_DB = 8.0, 12.0
# A peak's rivals are at most this much weaker. It counts in full if a gate so seldom holds one.
_ALIKE_DB, _GATE_BINS, _SURE = 3.0, 8, 0.03
_SWAY = 0.03  # the most that a fixed echo spreads of its power
_FRAMES = 5  # of a step, that are measured
_REACH, _CORE = 2, 0.25  # a peak's bins: how far they lie from it, and their least share of it
_GATE = 3.5  # standard deviations
_PLACE_VARIANCE, _GAIN = 0.5, 0.5  # of a measured place; the way that a Doppler goes to a new one


def bright_plots(cells: Array, prf: float) -> Array:
    """A step's peaks in range, from its cells (frames, bins, N). Dopplers are by pulse pairs."""
    some = cells[:: -(-len(cells) // _FRAMES)]
    with np.errstate(all="ignore"):
        means = some.mean(axis=0).mean(axis=1)
        parts = np.ascontiguousarray(some - means[:, None], np.complex64).view(np.float32)
        powers = np.einsum("fbi,fbi->b", parts, parts) / some[:, 0].size
        decibels = 10 * np.log10(np.where(powers > 0, powers, np.nan))
        contrasts = decibels - range_trend(decibels)
        over = (contrasts > _LEAST_DB) & (powers > _SWAY * power(means))
    if not over.any() or cells.shape[2] < 2:
        return np.zeros(0, PEAK)
    around = sliding_window_view(np.pad(np.where(over, powers, 0), _REACH), 2 * _REACH + 1)
    peaks = np.flatnonzero(over & (around.argmax(axis=1) == _REACH))
    cores = np.where(around[peaks] > _CORE * powers[peaks, None], around[peaks], 0).astype(float)
    plots = np.zeros(len(peaks), PEAK)
    plots["place"] = peaks + cores @ np.arange(-_REACH, _REACH + 1) / cores.sum(axis=1)
    plots["width"], plots["power"] = np.count_nonzero(cores, axis=1), powers[peaks]
    own = np.nan_to_num(cells[:, peaks] - means[peaks, None]).astype(complex)
    pairs = (own[:, :, 1:] * own[:, :, :-1].conj()).mean(axis=(0, 2)) / power(own).mean(axis=(0, 2))
    plots["doppler"] = prf * np.angle(pairs) / (2 * np.pi)
    plots["spread"] = -(prf**2) * np.log(np.abs(pairs).clip(0.1, 1)) / (2 * np.pi**2)
    plots["weight"] = _weights(contrasts[peaks], len(contrasts))
    return plots


def _weights(contrasts: Array, n_bins: int) -> Array:
    """Where many peaks are as strong, a path could go on from one wave to the next."""
    rivals = len(contrasts) - 1 - np.searchsorted(np.sort(contrasts), contrasts - _ALIKE_DB)
    chance = np.clip(_GATE_BINS * rivals / n_bins, _SURE, 1)
    return np.interp(contrasts, (_LEAST_DB, _FULL_DB), (0, 1)) * np.log(chance) / math.log(_SURE)


@kernel
def weigh_bright(tracks: Array, plots: Array, seconds: float, worth: float, radar: Radar) -> None:
    """A track gains some worth from a peak in its gate, and loses as much if there is none.

    A tentative track that other evidence began takes no part: a wave would help it along.
    """
    for track in tracks:
        if not (track.number or best_kind(track) == BRIGHT):
            continue
        predict(track, seconds, radar)
        variance = _PLACE_VARIANCE + (track.extent - 1) ** 2 / 16
        place, nearest = track.motion[0], -1
        least = gate = _GATE * math.sqrt(min(track.covariance[0, 0], 1.0) + variance)
        for index in range(len(plots)):
            miss = abs(plots[index].place - place)
            if miss < least and not plots[index].taken:
                nearest, least = index, miss
            plots[index].taken |= miss < gate
        track.gains[BRIGHT] += worth * plots[nearest].weight if nearest >= 0 else -worth
        if nearest >= 0 and best_kind(track) == BRIGHT:
            plot = plots[nearest]
            correct_place(track, plot.place - place, track.seconds - seconds, variance, 1.0)
            correct_power(track, plot.power, 1.0)
            track.doppler += _GAIN * folded(plot.doppler - track.doppler, radar.prf)
            track.scatter = track.doppler_variance = plot.spread
            track.extent += _GAIN * (plot.width - track.extent)
