"""Gains that make one set of thresholds right at every range of a swath with zones.

The evidence of one zone has a heavier tail than another's, by Doppler cell. And clutter goes on
changing inside a zone, so its tests fit its middle better than its ends. Both are measured on the
calibration's clutter, as the evidence that is reached at some small rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array
from streamproc.model.laws.evidence import evidence_thresholds
from streamproc.model.medians import known_quantile

_DOPPLER_RATE = 4e-3  # of a zone's Doppler cell
_WINDOW_RATE = 1e-2  # of a window, which has fewer tests
_WIDEST_FACTOR = 1.25  # along a zone, so that a wide target cannot hide itself
_FEWEST_CROSSINGS = 40  # of a window, for which the rate is raised if there are few frames
_SMOOTHED_WINDOWS = 11  # A running median keeps a slope, and loses a target that was not censored.


class Gains(NamedTuple):
    """A factor for each window and Doppler cell of the calibration's swath."""

    first_bins: Array
    factors: Array

    def at(self, first_bins: Array) -> Array:
        """Return the factors of some windows. One beyond the swath has those of its end."""
        rows = np.searchsorted(self.first_bins, first_bins).clip(max=len(self.first_bins) - 1)
        return np.asarray(self.factors[rows])


def level(zones: list[Array], first_bins: Array) -> Gains:
    """Fit the gains to each zone's evidence (frames, windows, Doppler cells) on the clutter."""
    reached = []
    for evidence in zones:
        along_range = _along_range(evidence)[:, None]
        by_doppler = evidence_thresholds(evidence / along_range, _DOPPLER_RATE).thresholds
        reached.append(along_range * by_doppler)
    levels = np.concatenate(reached)
    return Gains(first_bins, (levels.mean(axis=0) / levels).astype(np.float32))


def _along_range(evidence: Array) -> Array:
    """Return how high each window's evidence reaches, relative to that of the usual window."""
    by_window = evidence.swapaxes(0, 1).reshape(evidence.shape[1], -1)
    n_tests = np.count_nonzero(~np.isnan(by_window), axis=1)
    rate = min(max(_WINDOW_RATE, _FEWEST_CROSSINGS / n_tests.max()), 0.5)
    levels = known_quantile(by_window, 1 - rate, axis=1)
    known = np.flatnonzero(2 * n_tests > n_tests.max())
    smooth = ndimage.median_filter(levels[known], _SMOOTHED_WINDOWS, mode="nearest")
    factors = (smooth / np.median(smooth)).clip(1 / _WIDEST_FACTOR, _WIDEST_FACTOR)
    return np.asarray(np.interp(np.arange(len(levels)), known, factors))
