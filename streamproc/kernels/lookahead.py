"""Asking for the next tests' input a part at a time, so that it arrives during the arithmetic.

Asked for at once, it would stall the core. A kernel calls `fetch_ahead` between its steps, as often
as it likes: the input is cut into as many parts as there were calls for the tests before.
"""

from typing import NamedTuple

import numpy as np

from streamproc.kernels.lanes import LANES, prefetch, routine
from streamproc.kernels.matrices import Operands
from streamproc.maths.arrays import Array

_FIRST_TEST, _N_CALLS, _N_PARTS = range(3)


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
    """Turn to the LANES tests from this one on."""
    progress = ahead.progress
    progress[_FIRST_TEST], progress[_N_PARTS] = first_test, progress[_N_CALLS]
    progress[_N_CALLS] = 0


@routine
def fetch_ahead(ahead: Lookahead) -> None:
    """Ask for the next part of their input."""
    inputs, progress = ahead
    first, part, n_parts = progress[_FIRST_TEST], progress[_N_CALLS], progress[_N_PARTS]
    progress[_N_CALLS] += 1
    if part >= n_parts:
        return
    for flat, starts, lines in inputs:
        for line in range(part * len(lines) // n_parts, (part + 1) * len(lines) // n_parts):
            for test in range(first, min(first + LANES, len(starts))):
                prefetch(flat, starts[np.uint64(test)] + lines[line])
