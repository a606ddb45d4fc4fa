"""Straight paths through range and time, and two kinds of sum along them.

One is the Shiryaev–Roberts sum of the steps' likelihood ratios, A ← Λ (1 + A), which finds a
target and its range rate. The other sums the clutter's own departures, and so measures for how long
a burst of it stays on a path of each rate. That is longest for a path that travels with the waves.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

# In bins a step. Each is about 1.5 times the one before, so some path stays on any straight target.
_SPEEDS = np.array([0.02, 0.04, 0.065, 0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1, 1.3, 1.7, 2.2, 3, 4])
RATES = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])

_MOST_LOG_SUM = 80.0
_LIT = 1.5  # swings. A cell that departs by more may be a target's, and is left out of the measure.
_SUM_STEPS = 40.0  # over which the departures are summed. No burst is measured as much longer.
_MEMORY_STEPS = 250
_ZONE_BINS = 64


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

    A sum of n correlated values varies τ times as much as one of n independent values.
    """

    def __init__(self, n_bins: int) -> None:
        n_zones = max(n_bins // _ZONE_BINS, 1)
        self._zones = np.arange(n_bins) * n_zones // n_bins
        self._sums = np.zeros((len(RATES), n_bins))
        self._squares = np.zeros((len(RATES), n_bins))
        self._measured = np.zeros((n_zones, len(RATES), 2))
        self._n_steps = 0

    def add(self, departures: Array, shifts: Array) -> None:
        """Take in a step's departures (bins,), in units of the clutter's swing."""
        self._n_steps += 1
        weight = 1 / min(self._n_steps, _MEMORY_STEPS)
        values = _centred(departures, self._zones, len(self._measured))
        _add_departures(self._sums, self._squares, values, shifts, self._zones, weight, self._measured)

    def steps_at(self, bins: Array) -> Array:
        """Return τ (bins, rates) at some bins."""
        measured = self._measured[self._zones[bins]]
        return np.asarray(measured[:, :, 0] / np.maximum(measured[:, :, 1], 1e-9))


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
def _centred(departures: Array, zones: Array, n_zones: int) -> Array:
    """Return the departures less their zone's mean, and 0 for those that are lit or not known."""
    totals = np.zeros(n_zones)
    counts = np.zeros(n_zones)
    for position, departure in enumerate(departures):
        if departure < _LIT:
            totals[zones[position]] += max(departure, -_LIT)
            counts[zones[position]] += 1
    values = np.zeros(len(departures))
    for position, departure in enumerate(departures):
        if departure < _LIT:
            zone = zones[position]
            values[position] = max(departure, -_LIT) - totals[zone] / counts[zone]
    return values


@kernel
def _add_departures(
    sums: Array,
    squares: Array,
    values: Array,
    shifts: Array,
    zones: Array,
    weight: float,
    measured: Array,
) -> None:
    """`measured` (zones, rates, 2) has the mean square of the sums, and that of independent ones."""
    kept = math.exp(-1 / _SUM_STEPS)
    measured *= 1 - weight
    for rate in range(len(sums)):
        _shift(sums[rate], shifts[rate])
        _shift(squares[rate], shifts[rate])
        for position, value in enumerate(values):
            total = kept * sums[rate, position] + value
            square = kept**2 * squares[rate, position] + value**2
            sums[rate, position] = total
            squares[rate, position] = square
            measured[zones[position], rate, 0] += weight * total**2
            measured[zones[position], rate, 1] += weight * square
