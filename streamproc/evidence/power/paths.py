"""Straight paths through range and time, and two kinds of sum along them.

One is the Shiryaev–Roberts sum of the steps' likelihood ratios, A ← Λ (1 + A), which finds a
target and its range rate. The other sums the clutter's own departures, and so measures for how long
a burst of it stays on a path of each rate. That is longest for a path that travels with the waves.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel
from streamproc.model.medians import known_quantiles

# In bins a step. Each is about 1.5 times the one before, so some path stays on any straight target.
_SPEEDS = np.array([0.02, 0.04, 0.065, 0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1, 1.3, 1.7, 2.2, 3, 4])
RATES = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])

_MOST_LOG_SUM = 80.0
_STEPS_BETWEEN_MEASURES = 4
_MOST_DEPARTURE = 99.0
_Q = (0.16, 0.5)
_SUM_STEPS = 128.0  # over which the departures are summed. No burst is measured as much longer.
_MEMORY_STEPS = 250
_ZONE_BINS = 128


def shifts_at(index: int) -> Array:
    """Return the whole bins by which each path moves in the step of some number."""
    return np.asarray(np.floor(RATES * (index + 1) + 0.5) - np.floor(RATES * index + 0.5), np.int64)


class PathSums:
    """The logarithm of A for each rate and bin."""

    def __init__(self, n_bins: int) -> None:
        self.log_sums = np.zeros((len(RATES), n_bins))

    def add(self, log_ratios: Array, shifts: Array) -> None:
        """Take in a step's log likelihood ratios (bins,)."""
        _add_ratios(self.log_sums, log_ratios, shifts)


class BurstMeter:
    """Measures the clutter's correlation time τ in steps, for each range zone and rate.

    A sum of correlated values varies τ times as much as one of independent values. That variance
    is taken from the lower half of a zone's paths, so that the few which hold targets do not count.
    """

    def __init__(self, n_bins: int) -> None:
        n_zones = max(n_bins // _ZONE_BINS, 1)
        self._zones = np.arange(n_bins) * n_zones // n_bins
        self._members = np.linspace(0, n_bins - 1, n_zones * min(n_bins, _ZONE_BINS)).astype(int)
        self._sums = np.zeros((len(RATES), n_bins))
        self._counts = np.zeros((len(RATES), n_bins))
        self._usual = np.zeros((len(RATES), n_zones))
        self._steps = self._usual
        self._n_steps = 0

    def add(self, departures: Array, shifts: Array) -> None:
        """Take in a step's departures (bins,), in units of the clutter's swing."""
        _add_departures(self._sums, self._counts, departures.clip(max=_MOST_DEPARTURE), shifts)
        self._n_steps += 1
        if self._n_steps % _STEPS_BETWEEN_MEASURES == 0:
            with np.errstate(invalid="ignore"):
                scaled = (self._sums / np.sqrt(self._counts))[:, self._members]
            low, middle = known_quantiles(scaled.reshape(self._usual.size, -1), _Q)
            latest = np.nan_to_num((middle - low) ** 2).reshape(self._usual.shape)
            weight = _STEPS_BETWEEN_MEASURES / min(self._n_steps, _MEMORY_STEPS)
            self._usual += weight * (latest - self._usual)
            self._steps = np.maximum(self._usual, latest)

    def steps_at(self, bins: Array) -> Array:
        """Return τ (bins, rates) at some bins."""
        return np.asarray(self._steps[:, self._zones[bins]].T)


@kernel
def _shift(row: Array, shift: int) -> None:
    """Move some values along by a number of bins, and put zeros where they come from."""
    n_bins = len(row)
    if shift > 0:
        for position in range(n_bins - 1, -1, -1):
            row[position] = row[position - shift] if position >= shift else 0.0
    elif shift < 0:
        for position in range(n_bins):
            row[position] = row[position - shift] if position - shift < n_bins else 0.0


@kernel
def _add_ratios(log_sums: Array, log_ratios: Array, shifts: Array) -> None:
    """The largest term stands for the sum, so ln(1 + A) is ln A or else 0."""
    for rate, row in enumerate(log_sums):
        _shift(row, shifts[rate])
        for position in range(len(row)):
            row[position] = min(max(row[position], 0.0) + log_ratios[position], _MOST_LOG_SUM)


@kernel
def _add_departures(sums: Array, counts: Array, departures: Array, shifts: Array) -> None:
    """`counts` are the variances that the sums would have if the departures were independent."""
    kept = math.exp(-1 / _SUM_STEPS)
    for rate in range(len(sums)):
        _shift(sums[rate], shifts[rate])
        _shift(counts[rate], shifts[rate])
        for position, departure in enumerate(departures):
            if not math.isnan(departure):
                sums[rate, position] = kept * sums[rate, position] + departure
                counts[rate, position] = kept**2 * counts[rate, position] + 1
