"""Track-before-detect: the sum of the steps' log likelihood ratios along straight paths.

It is Page's recursion S ← max(S, 0) + ln Λ, for each bin and range rate.
"""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

# In bins a step. Each is about 1.5 times the one before, so some path stays on any straight target.
_SPEEDS = np.array([0.02, 0.04, 0.065, 0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1, 1.3, 1.7, 2.2, 3, 4])
RATES = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])

_MOST_LOG_SUM = 80.0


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
