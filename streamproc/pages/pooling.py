"""Any number of frames and bins, pooled into the few columns and rows that a screen can show."""

import math

import numpy as np

from streamproc.arrays import Array

MOST_ROWS = 256
_MOST_TICKS = 8


class Rows:
    """The range axis of a picture.

    A height on it is an index into the bins that were read, so a bin that was not takes no room.
    """

    def __init__(self, bins: Array, ranges: Array) -> None:
        self.bins, self.ranges = bins, ranges
        self.step = math.ceil(len(bins) / MOST_ROWS)
        self.starts = np.arange(0, len(bins), self.step)

    def __len__(self) -> int:
        return len(self.starts)

    def of(self, bins: Array) -> Array:
        """The row that holds each of these bin numbers."""
        return np.searchsorted(self.bins, bins).clip(max=len(self.bins) - 1) // self.step

    def halves(self, firsts: Array, lasts: Array) -> Array:
        """The half row that holds the middle of each of these spans of bin numbers."""
        return self.of(firsts) + self.of(lasts)

    def centres(self, halves: Array) -> Array:
        """The height of each of these half rows."""
        heights = (halves * self.step + self.step - 1) / 2
        return np.minimum(heights, len(self.bins) - 1)

    def breaks(self) -> Array:
        """The heights at which bins were left out, unless there are too many to draw."""
        heights = np.flatnonzero(np.diff(self.bins) > 1) + 0.5
        return heights if len(heights) <= 2 * _MOST_TICKS else heights[:0]

    def ticks(self) -> Array:
        """The heights to label: round bin numbers if none is missing, or else evenly spaced."""
        count = len(self.bins)
        if self.bins[-1] - self.bins[0] >= count:
            return np.arange(0, count, math.ceil(count / _MOST_TICKS))
        steps = (digit * 10**exponent for exponent in range(7) for digit in (1, 2, 5))
        step = next(step for step in steps if count <= step * _MOST_TICKS)
        return np.arange(-self.bins[0] % step, count, step)


def totals(columns: Array, values: Array, starts: Array) -> tuple[Array, Array]:
    """Pool values (frames, bins) into the frames' rising `columns` and the rows at `starts`.

    Returns the columns that have frames, and for each cell (columns, rows, 2) the sum and the count
    of its finite values. Those add up from batch to batch, as a mean would not.
    """
    filled, firsts = np.unique(columns, return_index=True)
    finite = np.isfinite(values)
    pooled = [
        np.add.reduceat(np.add.reduceat(part, starts, axis=1, dtype=float), firsts)
        for part in (np.where(finite, values, 0), finite)
    ]
    return filled, np.stack(pooled, axis=-1)


def mean(sums_and_counts: Array) -> Array:
    """The means that `totals` come to, with NaN where there was nothing."""
    sums, counts = np.moveaxis(sums_and_counts, -1, 0)
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def decibels(power: Array) -> Array:
    """10 log₁₀, with NaN where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))
