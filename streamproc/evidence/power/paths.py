"""Track-before-detect: the sum of the steps' log likelihood ratios along straight paths.

It is Page's recursion S ← max(S, 0) + ln Λ, for each bin and range rate.
"""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

# In bins a step. Each speed is about half as much again as the one before.
_SPEEDS = np.geomspace(0.02, 13, 17)
RATES = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])
_RATE_SHARE = 0.3  # A path's rate is unsure by this share of itself,
_LEAST_RATE_ERROR = 0.1  # and by so many bins a step, however long it is.
_TRUST = 0.3  # Steps are not independent, so a path's lead counts only so much towards its rate.
_MOST_LOG_SUM = 25.0  # times the length of a burst, so that a sum does not long outlast its target


class Paths(NamedTuple):
    """The paths that end in each of some bins."""

    log_sums: Array  # (bins,): of the best
    chances: Array  # (bins, rates): that each is a target's, if one is
    rates: Array  # (bins,): their mean, in bins a step
    rate_errors: Array


class PathSums:
    """The sums S of every rate and bin."""

    def __init__(self, n_bins: int) -> None:
        self._sums = np.zeros((len(RATES), n_bins), np.float32)
        self._latest: float | None = None

    def add(self, log_ratios: Array, burst_steps: Array, now: float) -> None:
        """Take in a step's log likelihood ratios (bins,), and the bursts' lengths (bins,).

        `now` is its time in steps, which goes on during a pause.
        """
        earlier = now - 1 if self._latest is None else self._latest
        self._latest = now
        limits = (_MOST_LOG_SUM * burst_steps).astype(np.float32)
        _advance(
            self._sums, log_ratios.astype(np.float32), limits, RATES, float(earlier), float(now)
        )

    def highest_at(self, bins: Array) -> Array:
        """Return the highest sum in each of some bins."""
        return np.asarray(self._sums[:, bins].max(axis=0))

    def ending_in(self, bins: Array) -> Paths:
        """Return the paths that end in some bins."""
        sums = self._sums[:, bins].T.astype(float)
        highest = sums.max(axis=1)
        chances = np.exp(sums - highest[:, None])
        chances /= chances.sum(axis=1, keepdims=True)
        weights = chances**_TRUST
        weights /= weights.sum(axis=1, keepdims=True)
        rates = weights @ RATES
        spreads = weights @ RATES**2 - rates**2
        variances = spreads + (_RATE_SHARE * rates) ** 2 + _LEAST_RATE_ERROR**2
        return Paths(highest, chances, rates, np.sqrt(variances))


@kernel
def _advance(
    sums: Array, log_ratios: Array, limits: Array, rates: Array, earlier: float, now: float
) -> None:
    """Each path moves by whole bins, as a line on a grid does."""
    n_bins = len(log_ratios)
    before = np.empty(n_bins, np.float32)
    for index, rate in enumerate(rates):
        shift = round(rate * (now + 1)) - round(rate * (earlier + 1))
        row = sums[index]
        for position in range(n_bins):
            before[position] = max(row[position], np.float32(0))
            row[position] = log_ratios[position]
        for position in range(max(shift, 0), n_bins + min(shift, 0)):
            row[position] = min(row[position] + before[position - shift], limits[position])
