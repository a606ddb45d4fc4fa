"""How rare a peak of some height is, among the peaks of its kind of clutter."""

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array

_HEIGHTS_DB = np.arange(0, 50, 0.25)
_RATES = 0.1 / 4.0 ** np.arange(4)  # of peaks in a gate, at which the tail is measured
_FEWEST_PEAKS = 8.0  # A rate at which fewer are expected cannot be measured.
_LEAST_SLOPE_DB = 0.6  # Noise falls by a factor of e in about this.
_POOLED_GATES = 1000.0  # Each kind also counts so many gates of the mean of all.
_STEPS_IN_A_GATE = 5  # of Doppler
_MEMORY_PEAKS = 500.0
_POOLED_PEAKS = 50.0  # Each kind also counts so many of the mean of all.
_OWN_PEAKS = 4.0  # So many of those in a peak's gate may be its own target's, from earlier turns.


class Tails:
    """Counts the heights of peaks, and extends each stretch of their tail as a line in decibels.

    The tails of the K and the log-normal laws bend down, so any such line overstates them. Targets
    flatten the furthest stretch, so the line that makes a peak rarest is taken.
    """

    def __init__(self, n_kinds: int, memory_gates: float) -> None:
        """Each kind remembers about `memory_gates` of its clutter."""
        self._counts = np.zeros((n_kinds, len(_HEIGHTS_DB)))
        self._gates = np.zeros(n_kinds)
        self._memory_gates = memory_gates

    def learn(self, kinds: Array, heights_db: Array, gates: Array) -> None:
        """Take in some peaks, which were found in so many gates (kinds,) of each kind."""
        kept = np.exp(-gates / self._memory_gates)
        self._counts *= kept[:, None]
        self._gates = kept * self._gates + gates
        np.add.at(self._counts, (kinds, _HEIGHTS_DB[1:].searchsorted(heights_db)), 1)

    def rarities(self, kinds: Array, heights_db: Array) -> Array:
        """Return −ln of the chance that a gate of clutter has a peak as high as each of some."""
        n_pooled = max(self._gates.sum(), 1.0)
        counts = self._counts + self._counts.sum(axis=0) * (_POOLED_GATES / n_pooled)
        gates = self._gates + _POOLED_GATES
        above = counts[:, ::-1].cumsum(axis=1) / gates[:, None]
        reached_db = np.array([np.interp(_RATES, row, _HEIGHTS_DB[::-1]) for row in above])
        slopes_db = (np.diff(reached_db) / -np.diff(np.log(_RATES))).clip(_LEAST_SLOPE_DB)

        beyond_db = heights_db[:, None] - reached_db[kinds, 1:]
        lines = beyond_db / slopes_db[kinds] - np.log(_RATES[1:])
        is_measured = np.minimum(gates, n_pooled)[kinds, None] * _RATES[1:] >= _FEWEST_PEAKS
        is_measured[:, 0] = True
        return np.asarray(lines.max(axis=1, where=is_measured, initial=-np.inf))


class DopplerShares:
    """Counts how the high peaks of some kinds of clutter are spread over the Dopplers."""

    def __init__(self, n_kinds: int, prf: float, gate_hz: float) -> None:
        self._prf = prf
        n_steps = max(round(_STEPS_IN_A_GATE * prf / gate_hz), _STEPS_IN_A_GATE)
        self._counts = np.zeros((n_kinds, n_steps))

    def shares(self, kinds: Array, dopplers_hz: Array) -> Array:
        """Return the share of its kind that lies within a gate of each peak, and count the peaks.

        It is 1 for a peak whose Doppler is not known.
        """
        n_kinds, n_steps = self._counts.shape
        is_known = ~np.isnan(dopplers_hz)
        steps = (np.nan_to_num(dopplers_hz) / self._prf * n_steps).round().astype(int) % n_steps
        n_new = np.bincount(kinds[is_known], minlength=n_kinds)
        self._counts *= np.exp(-n_new[:, None] / _MEMORY_PEAKS)
        np.add.at(self._counts, (kinds[is_known], steps[is_known]), 1)
        in_gates = ndimage.convolve1d(self._counts, np.ones(_STEPS_IN_A_GATE), mode="wrap")
        pooled = (in_gates.sum(axis=0)[steps] + 1) / (self._counts.sum() + 1)
        own = np.maximum(in_gates[kinds, steps] - _OWN_PEAKS, 0)
        shares = (own + _POOLED_PEAKS * pooled) / (self._counts.sum(axis=1)[kinds] + _POOLED_PEAKS)
        return np.where(is_known, shares, 1.0)
