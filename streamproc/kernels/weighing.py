"""The strongest evidence among the tests of each window and of its own bins."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel


class Best(NamedTuple):
    """Arrays (windows, Doppler cells), as in a Scores message."""

    evidence: Array
    found_by: Array
    focus: Array


class EvidenceCurve(NamedTuple):
    """A scale of evidence: a line through the first knot, and a bend at each later one."""

    start: float
    knots: Array  # (Doppler cells, 3)
    bends: Array

    @classmethod
    def through(cls, knots: Array, levels: Array) -> "EvidenceCurve":
        bends = np.diff(np.diff(levels) / np.diff(knots, axis=1), prepend=0)
        return cls(float(levels[0]), frozen(knots[:, :-1], np.float32), frozen(bends, np.float32))


class Strongest:
    """Of some tests (Doppler cells, tests), the largest evidence and which statistic gave it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.evidence, self.codes = np.full(shape, -np.inf, np.float32), np.zeros(shape, np.int8)

    def weigh(self, code: int, values: Array, line: EvidenceCurve) -> None:
        """NaN spreads to the test."""
        _weigh(code, frozen(values, np.float32), *line, self.evidence, self.codes)


def best_of(
    n_windows: int, made: Array, windows: Strongest, bins: Strongest, owned: Array, places: Array
) -> Best:
    """`made` numbers the windows that were tested. Each has the bins from `owned` to the next.

    The bins of a window share its part of the false alarms.
    """
    shape = (n_windows, len(windows.evidence))
    best = Best(np.empty(shape, np.float32), np.zeros(shape, np.int8), np.zeros(shape, np.int8))
    if len(made) < n_windows:
        best.evidence.fill(np.nan)
    indices = (frozen(array, np.int64) for array in (made, owned, places))
    _merge(windows.evidence, windows.codes, bins.evidence, bins.codes, *indices, *best)
    return best


@kernel
def _weigh(
    code: int, values: Array, start: float, knots: Array, bends: Array, best: Array, codes: Array
) -> None:
    nothing, first, own = np.float32(0), np.float32(start), np.int8(code)
    for cell in range(len(values)):
        (a, b, c), (slope, second, third) = knots[cell], bends[cell]
        for at in range(values.shape[1]):
            value, old = values[cell, at], best[cell, at]
            weight = first + (value - a) * slope
            weight += second * max(value - b, nothing) + third * max(value - c, nothing)
            wins = (weight > old) | (weight != weight)
            # Written as choices, these become masked stores, which AVX2 lacks for bytes.
            best[cell, at] = np.maximum(weight, old)
            codes[cell, at] += np.int8(wins) * (own - codes[cell, at])


@kernel
def _merge(
    windows: Array,
    window_codes: Array,
    bins: Array,
    bin_codes: Array,
    made: Array,
    owned: Array,
    places: Array,
    evidence: Array,
    found_by: Array,
    focus: Array,
) -> None:
    one, two, (n_cells, n_tests), run = np.float32(1), np.float32(2), windows.shape, 256
    values, codes, looks = np.empty(run, np.float32), np.empty(run, np.int8), np.empty(run, np.int8)
    low = 0
    while low < n_tests:
        # A run of windows that own a bin each, or else one window.
        count, first, n_bins = 1, owned[low], owned[low + 1] - owned[low]
        while n_bins < 2 and count < min(run, n_tests - low):
            if owned[low + count + 1] - owned[low + count] != n_bins:
                break
            count += 1
        handicap, start = np.float32(np.log(max(n_bins, 1))), np.uint64(low)
        for cell in range(np.uint64(n_cells)):
            for at in range(np.uint64(count)):
                values[at], codes[at] = windows[cell, start + at], window_codes[cell, start + at]
                looks[at] = -1
            for bin_ in range(np.uint64(first), np.uint64(first + n_bins)):
                for at in range(np.uint64(count)):
                    weight = bins[cell, bin_ + at] - handicap
                    wins = np.int8((weight > values[at]) | (weight != weight))
                    values[at] = weight if wins else values[at]
                    codes[at] += wins * (bin_codes[cell, bin_ + at] - codes[at])
                    looks[at] += wins * (np.int8(places[bin_ + at]) - looks[at])
            for at in range(np.uint64(count)):  # under 1 it levels off, and so is never negative
                values[at] = one / (two - values[at]) if values[at] < one else values[at]
            for at in range(np.uint64(count)):
                row = np.uint64(made[start + at])
                evidence[row, cell], found_by[row, cell] = values[at], codes[at]
                focus[row, cell] = looks[at]
        low += count
