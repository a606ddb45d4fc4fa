"""Asking for the next tests' input a part at a time, so that it arrives during the arithmetic.

Asked for at once, it would stall the core. A kernel calls `fetch_ahead` between its steps, as often
as it likes: the input is cut into as many parts as there were calls for the tests before.
"""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import LANES, prefetch, routine
from streamproc.kernels.matrices import Operands

_FIRST_TEST, _N_CALLS, _LINES_A_CALL = range(3)


class Lookahead(NamedTuple):
    inputs: tuple[tuple[Array, Array, Array], ...]  # numbers, each test's start, its cache lines
    progress: Array


def lookahead(operands: Operands) -> Lookahead:
    cells, scatter = operands.cells, operands.scatter
    inputs = (
        (cells.flat, cells.starts, _cache_lines(cells.entries)),
        (scatter.flat, scatter.starts, _cache_lines(np.tril(scatter.entries))),
    )
    return Lookahead(inputs, np.zeros(3, np.int64))


def _cache_lines(entries: Array) -> Array:
    """An offset in each cache line that some entries may lie in."""
    used = np.bincount(entries.ravel() // 8)
    return 8 * np.flatnonzero(np.convolve(used, [1, 1]))


@routine
def aim_at(ahead: Lookahead, first_test: int) -> None:
    """Turn to the LANES tests from this one on, if there are so many."""
    (cells, scatter), progress = ahead
    n_lines, n_calls = len(cells[2]) + len(scatter[2]), progress[_N_CALLS]
    wanted = n_calls and first_test + LANES <= len(cells[1])
    progress[_LINES_A_CALL] = -(-n_lines // n_calls) if wanted else 0
    progress[_FIRST_TEST], progress[_N_CALLS] = first_test, 0


@routine
def fetch_ahead(ahead: Lookahead) -> None:
    """Ask for the next part of their input."""
    (cells, scatter), progress = ahead
    first, count = progress[_FIRST_TEST], progress[_LINES_A_CALL]
    low = progress[_N_CALLS] * count
    progress[_N_CALLS] += 1
    _fetch(cells, first, low, count)
    _fetch(scatter, first, low - len(cells[2]), count)


@routine
def _fetch(source: tuple[Array, Array, Array], first_test: int, low: int, count: int) -> None:
    flat, starts, lines = source
    for line in range(max(low, 0), min(low + count, len(lines))):
        for lane in range(LANES):
            prefetch(flat, starts[np.uint64(first_test + lane)] + lines[np.uint64(line)])
