"""How rare a peak of some height is, among the clutter's peaks of its sector."""

import numpy as np

from streamproc.arrays import Array

_HEIGHTS_DB = np.arange(0, 40, 0.25)
# The tail is drawn through the heights that so many peaks in a gate reach. Targets are far fewer.
_COMMON = 0.1
_UNCOMMON = 0.02
_LEAST_SLOPE_DB = 0.6  # Noise falls off about this fast.
_POOLED_GATES = 300.0  # Each kind also counts so many gates of the mean of all, to start from.
_TARGET_SPAN_DB = 12.0  # A target's height is taken to be spread over so much.


class Tails:
    """Counts the heights of the peaks of some kinds of clutter, and extends each as an exponential.

    That is in decibels, which is a longer tail than a K or a log-normal law has.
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

    def log_ratios(self, kinds: Array, heights_db: Array) -> Array:
        """Return the log of a target's density over the clutter's, at the heights of some peaks."""
        pooled = self._counts.sum(axis=0) / max(self._gates.sum(), 1.0)
        rates = (self._counts + _POOLED_GATES * pooled) / (self._gates[:, None] + _POOLED_GATES)
        above = rates[:, ::-1].cumsum(axis=1)
        reached_db = [np.interp([_COMMON, _UNCOMMON], row, _HEIGHTS_DB[::-1]) for row in above]
        common_db, uncommon_db = np.transpose(reached_db)[:, kinds]
        slopes_db = np.maximum(
            (uncommon_db - common_db) / np.log(_COMMON / _UNCOMMON), _LEAST_SLOPE_DB
        )
        log_densities = np.log(_UNCOMMON / slopes_db) - (heights_db - uncommon_db) / slopes_db
        return np.asarray(-np.log(_TARGET_SPAN_DB) - log_densities)
