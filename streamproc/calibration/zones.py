"""Cutting a swath into range zones, as many as its clutter needs and supports.

A stretch of bins is cut where its two sides differ most, if they differ in both halves of the time
and by more than chance, and if each side has enough cells to calibrate on.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Array
from streamproc.calibration.profiles import Profiler, deviation, known_mean, thinned
from streamproc.model.covariance import spread_evenly, tyler
from streamproc.model.steering import Steering

FEWEST_CELLS = 12_000
_FEWEST_BINS, _MOST_ZONES = 16, 16
_NARROWEST_SWATH = 48
_WIDEST_TARGET = 16
_CONTRAST, _ERRORS = 0.25, 3.0
_CELLS = 1 << 15


def find_zones(samples: Array, steering: Steering, basis: Array, usable: Array) -> list[int]:
    """The positions at which the zones start, in samples (frames, N, bins) with targets in them."""
    n_frames, _, n_bins = samples.shape
    least = max(_FEWEST_BINS, math.ceil(FEWEST_CELLS / n_frames), n_bins // _MOST_ZONES)
    if usable.sum() < max(_NARROWEST_SWATH, 2 * least) or n_frames < 2:
        return [0]
    places = np.flatnonzero(usable)
    samples = thinned(samples, max(_CELLS, 2 * n_bins))[:, :, places]
    cells = spread_evenly(samples.swapaxes(1, 2).reshape(-1, len(basis)), 20 * len(basis) + 2000)
    cells = cells[np.isfinite(cells).all(axis=1)] @ basis.conj()
    logs = Profiler(steering, basis, tyler(cells, 0.02, 10))(samples)
    profiles = np.stack([known_mean(half) for half in np.array_split(logs, 2)], axis=1)
    known = ~np.isnan(profiles).any(axis=(1, 2))
    profiles, places = profiles[known], places[known]
    if len(profiles) < _NARROWEST_SWATH:
        return [0]
    # A running median keeps a slope or a step, and loses a target.
    around = sliding_window_view(profiles, 2 * _WIDEST_TARGET + 1, axis=0)
    middles = np.partition(around, _WIDEST_TARGET, axis=-1)[..., _WIDEST_TARGET]
    smooth = np.pad(middles, ((_WIDEST_TARGET,) * 2, (0, 0), (0, 0)), "edge")
    return [0, *places[_cuts(smooth, profiles - smooth, least)].tolist()]


def _cuts(smooth: Array, rest: Array, least: int) -> list[int]:
    """From profiles (bins, halves of the time, tones), and what their smoothing took away."""
    if (count := len(smooth)) < 2 * least:
        return []
    left = np.arange(least, count - least + 1)[:, None]
    sums = smooth.cumsum(axis=0)
    before = sums[left[:, 0] - 1]
    steps = before / left[:, None] - (sums[-1] - before) / (count - left[:, None])
    contrasts = np.abs(steps.mean(axis=1)) * (steps.prod(axis=1) > 0)
    spread = np.sqrt(1 / left + 1 / (count - left))
    errors = 1.25 * deviation(rest.mean(axis=1)) * spread
    merits = np.where(contrasts > np.maximum(_CONTRAST, _ERRORS * errors), contrasts / spread, 0)
    if not merits.any():
        return []
    cut = least + int(merits.max(axis=1).argmax())
    beyond = _cuts(smooth[cut:], rest[cut:], least)
    return [*_cuts(smooth[:cut], rest[:cut], least), cut, *(cut + at for at in beyond)]


def joined(starts: list[int], weights: Array, least: float) -> list[int]:
    """Fewer starts, so that the weights of each zone's bins come to at least so much."""
    before, kept = np.concatenate([[0], np.cumsum(weights)]), [0]
    for start in starts[1:]:
        if min(before[start] - before[kept[-1]], before[-1] - before[start]) >= least:
            kept.append(start)
    return kept
