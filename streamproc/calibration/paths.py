"""The path through range and Doppler with the most evidence, by Viterbi's recursion."""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel, routine


def best_path(gains: Array, tolls: Array) -> tuple[float, Array]:
    """The largest sum of gains (steps, bins, Doppler cells), and its rows of step, bin and cell.

    A path may start and end anywhere. For a move to a neighbouring bin or Doppler cell, it pays the
    higher of the tolls (steps, bins) of its two ends.
    """
    sums, path, tolls = (
        np.empty(gains.shape),
        np.empty((len(gains), 3), np.int64),
        frozen(tolls, float),
    )
    _sums(frozen(gains, float), tolls, sums)
    path[0] = np.unravel_index(sums.argmax(), sums.shape)
    return float(sums.max()), path[: _trace(sums, tolls, path)]


@kernel
def _sums(gains: Array, tolls: Array, sums: Array) -> None:
    n_steps, n_bins, n_cells = gains.shape
    for step in range(n_steps):
        for bin_ in range(n_bins):
            for cell in range(n_cells):
                before = _before(sums, step, bin_, cell, tolls)[0]
                sums[step, bin_, cell] = gains[step, bin_, cell] + before


@kernel
def _trace(sums: Array, tolls: Array, path: Array) -> int:
    length = 1
    while True:
        step, bin_, cell = path[length - 1, 0], path[length - 1, 1], path[length - 1, 2]
        before, bin_, cell = _before(sums, step, bin_, cell, tolls)
        if before <= 0:
            return length
        path[length, 0], path[length, 1], path[length, 2] = step - 1, bin_, cell
        length += 1


@routine
def _before(sums: Array, step: int, bin_: int, cell: int, tolls: Array) -> tuple[float, int, int]:
    """The best sum to come from, or 0, and its place. Doppler wraps round."""
    _, n_bins, n_cells = sums.shape
    best = (0.0, bin_, cell)
    for other in range(max(bin_ - 1, 0), min(bin_ + 2, n_bins) if step else 0):
        toll = max(tolls[step - 1, other], tolls[step, bin_])
        for turn in range(-1, 2):
            near = cell + turn - (n_cells if cell + turn == n_cells else 0)
            total = sums[step - 1, other, near] - toll * (other != bin_ or turn != 0)
            if total > best[0]:
                best = (total, other, near + (n_cells if near < 0 else 0))
    return best
