"""Where the test windows are, and the one rule that picks their training cells.

A window is the K adjacent cells under test of one frame. Its training cells are the L nearest
usable ones among the bins that are neither in the window, nor among its `guard` cells, nor
excluded: first in its own frame, then in the frame before, and so on. So a lasting target never
trains its own test.
Only where no such bin exists, as in a one-bin series, do the window's own bins train it, from
earlier frames alone.
"""

from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.errors import StreamprocError


@dataclass(frozen=True)
class Layout:
    """The windows of a swath. Bins are given by their position in it, from 0."""

    firsts: Array  # (windows,): the first bin of each
    ages: Array  # (windows, candidates): how many frames back each candidate is, nearest first
    bins: Array  # (windows, candidates): and in which bin
    n_training: int
    n_bins: int  # of the swath

    @property
    def depth(self) -> int:
        """How many earlier frames may be needed."""
        return int(self.ages[:, -1].max())

    def select(self, windows: Array | slice) -> "Layout":
        """The layout of some of the windows."""
        parts = (frozen(part[windows], np.int64) for part in (self.firsts, self.ages, self.bins))
        firsts, ages, bins = parts
        return Layout(firsts, ages, bins, self.n_training, self.n_bins)


def window_firsts(numbers: Array, n_cells: int) -> Array:
    """The positions at which `n_cells` consecutive bin numbers start."""
    firsts = np.arange(max(len(numbers) - n_cells + 1, 0))
    return firsts[numbers[firsts + n_cells - 1] - numbers[firsts] == n_cells - 1]


def lay_out(
    numbers: Array,
    excluded: Array,
    n_cells: int,
    n_training: int,
    guard: int,
    reserve: int = 2,
) -> Layout:
    """Apply the rule to a swath, given its rising bin numbers and the numbers that never train.

    Each window lists `reserve` times L candidates, so that unusable cells can be passed over.
    """
    firsts = window_firsts(numbers, n_cells)
    eligible = np.flatnonzero(~np.isin(numbers, excluded))
    if not len(firsts):
        raise StreamprocError(
            f"A test needs {n_cells} adjacent range bins, and the {len(numbers)} that are read "
            "have no such run. Read more bins or lower model.n_cells."
        )
    if not len(eligible):
        raise StreamprocError("Every range bin is excluded, so none is left to train on.")

    count = max(reserve * n_training, 1)
    low, high = numbers[firsts, None], numbers[firsts, None] + n_cells - 1
    reach = count + n_cells + guard
    nearby = np.searchsorted(eligible, firsts)[:, None] + np.arange(-reach, reach)
    exists = (nearby >= 0) & (nearby < len(eligible))
    nearby = eligible[nearby.clip(0, len(eligible) - 1)]
    distance = np.maximum(low - numbers[nearby], numbers[nearby] - high).clip(0)
    clear = exists & (distance > guard)
    alone = ~clear.any(axis=1, keepdims=True)
    allowed = np.where(alone, exists, clear)

    nearest_first = np.argsort(np.where(allowed, distance, np.inf), axis=1, kind="stable")
    ages, turn = np.divmod(np.arange(count), allowed.sum(axis=1, keepdims=True))
    bins = np.take_along_axis(nearby, np.take_along_axis(nearest_first, turn, axis=1), axis=1)
    return Layout(firsts, ages + alone, bins, n_training, len(numbers)).select(slice(None))


def own_cells(first_bins: Array, n_cells: int, swath: Array) -> tuple[Array, Array]:
    """Share the bins out among the windows, so that each is tested by itself just once.

    A window owns its middle bin, and at an end of the swath those beyond it too. Returns the
    window of each owned bin, and the bin's place in it.
    """
    middle, places = (n_cells - 1) // 2, np.arange(n_cells)
    lowest = np.where(np.isin(first_bins - 1, swath), middle, 0)
    highest = np.where(np.isin(first_bins + n_cells, swath), middle, n_cells - 1)
    windows, places = np.nonzero((places >= lowest[:, None]) & (places <= highest[:, None]))
    return np.ascontiguousarray(windows), np.ascontiguousarray(places)
