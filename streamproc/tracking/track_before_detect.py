"""Track-before-detect: the long looks' evidence, summed in every bin along any wandering Doppler.

This is the Shiryaev–Roberts recursion A ← Λ (1 + T A). Λ is a look's likelihood ratio, and T lets
the Doppler move a little. A is then the likelihood ratio of a line that began at any earlier look.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel
from streamproc.kernels.lines import Look, measure_line

CUE = np.dtype([("bin", "i8"), ("cell", "i8"), ("score", "f8"), ("spent", "?")], align=True)
WANDER_CELLS = 0.65  # the deviation of a line's move in Doppler from one look to the next
_MOST = np.float32(1e30)
_SPENT_CELLS, _SPENT_SHARE = 3, 0.02  # a spent cue's sums are cut to this share of a cue's least


class LineSearch:
    """The sums A of one length of look, for each bin and Doppler cell."""

    def __init__(self, n_bins: int, n_cells: int, least_score: float) -> None:
        self._sums = np.zeros((n_bins, n_cells), np.float32)
        moves = np.exp(-0.5 * (np.arange(3) / WANDER_CELLS) ** 2)
        self._moves = tuple((moves / (2 * moves.sum() - 1)).astype(np.float32))
        self._least = np.float32(math.exp(least_score))
        self._cues = np.empty(4 * n_bins, CUE)

    def add(self, look: Look) -> Array:
        """Returns the peaks of the sums that pass the least score, as cues.

        One whose line is stronger in a bin nearby is a skirt of that, and is marked as spent.
        """
        return self._cues[: _advance(self._sums, look, self._moves, self._least, self._cues)]

    def forget(self, cues: Array) -> None:
        """Cut back the sums of those that are spent, so that they outlast no target."""
        _forget(self._sums, cues, _SPENT_SHARE * self._least)


@kernel
def _advance(sums: Array, look: Look, moves: tuple, least: np.float32, cues: Array) -> int:
    (n_bins, n_cells), (stay, one, two) = sums.shape, moves
    around, n_cues = np.empty(n_cells + 4, np.float32), 0
    for bin_ in range(n_bins):
        row, ratios, passed = sums[bin_], look.ratios[bin_], np.int32(0)
        for cell in range(n_cells):
            around[cell + 2] = row[cell]
        around[0], around[1], around[-2], around[-1] = row[-2], row[-1], row[0], row[1]
        for cell in range(n_cells):
            near, far = around[cell + 1] + around[cell + 3], around[cell] + around[cell + 4]
            before = stay * around[cell + 2] + one * near + two * far
            value = ratios[cell] * (np.float32(1) + before)
            row[cell] = value if value < _MOST else _MOST
            passed += np.int32(value > least)
        for cell in range(n_cells if passed else 0):
            peak = row[cell - 1] <= row[cell] >= row[(cell + 1) % n_cells]
            if row[cell] > least and peak and n_cues < len(cues):
                cue, n_cues = cues[n_cues], n_cues + 1
                cue.bin, cue.cell, cue.score = bin_, cell, math.log(row[cell])
                cue.spent = measure_line(look, bin_, cell)[2] > look.powers[bin_, cell]
    return n_cues


@kernel
def _forget(sums: Array, cues: Array, most: float) -> None:
    for cue in cues:
        if cue.spent:
            row = sums[cue.bin]
            for cell in range(cue.cell - _SPENT_CELLS, cue.cell + _SPENT_CELLS + 1):
                row[cell % len(row)] = min(row[cell % len(row)], most)
