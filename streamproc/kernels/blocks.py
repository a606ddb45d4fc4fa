"""Neighbouring cells of a stream side by side, in single precision.

A block is SINGLE_LANES cells in a row, and a lane does the test that starts at its cell. The cells
that a neighbouring test needs are then neighbours in memory too, and are read in one piece. They
are whitened in double precision first, so that no sea's spectrum is too steep for singles.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import (
    LANES,
    SINGLE_LANES,
    aligned,
    gather_complex,
    imag,
    lift,
    load_run,
    prefetch,
    real,
    routine,
    store_run,
)

BLOCK = SINGLE_LANES
# A kernel goes along more rows than a processor can foresee, and so asks this far ahead.
_AHEAD = 2 * BLOCK


def planes(n_rows: int, length: int) -> Array:
    """Rows of singles with room for a block more. An odd length spreads them over the cache."""
    return aligned(n_rows, ((length // BLOCK + 2) | 1) * BLOCK, dtype=np.float32)


@routine
def whiten(
    snapshots: Array, whitener: Array, first: int, z: Any, starts: Array, out: Array, at: int
) -> None:
    """Put the block from cell `first` in planes, from column `at`: each entry's two parts."""
    for skip in range(0, BLOCK, LANES):
        _whiten_lanes(snapshots, whitener, first + skip, z, starts, out, at + skip)


@routine
def _whiten_lanes(
    snapshots: Array, whitener: Array, first: int, z: Any, starts: Array, out: Array, at: int
) -> None:
    size, stride = len(whitener), out.shape[1]
    for lane in range(LANES):
        starts[lane] = min(2 * size * (first + lane), len(snapshots) - 2 * size)
    for ahead in range(0, 2 * size * LANES, 8):
        prefetch(snapshots, 2 * size * (first + _AHEAD) + ahead)
    for i in range(size):
        z[i, 0] = gather_complex(snapshots, starts, 2 * i)
        entry = lift(0.0)
        for k in range(i + 1):
            entry += z[k, 0] * whitener[np.uint64(i), np.uint64(k)]
        store_run(out, 2 * i * stride + at, real(entry))
        store_run(out, (2 * i + 1) * stride + at, imag(entry))


@routine
def take_tests(firsts: Array, test: int, block: int, lanes: Array) -> int:
    """How many tests in a row, from this one, start in a block. Their lanes go in `lanes`."""
    count, previous = 0, -1
    while test + count < len(firsts):
        lane = firsts[test + count] - block * BLOCK
        if not previous < lane < BLOCK:
            break
        lanes[count] = previous = lane
        count += 1
    return count


@routine
def get(values: Array, at: int, lanes: Array, count: int, spare: Array) -> Any:
    """The numbers of some tests, each in its lane. The other lanes repeat the first."""
    prefetch(values, at + _AHEAD)
    if count == BLOCK:
        return load_run(values, at)
    for lane in range(BLOCK):
        spare[lane] = values[at]
    for index in range(count):
        spare[lanes[index]] = values[at + index]
    return load_run(spare, 0)


@routine
def put(values: Array, at: int, lanes: Array, count: int, spare: Array, value: Any) -> None:
    """The inverse."""
    prefetch(values, at + _AHEAD)
    if count == BLOCK:
        store_run(values, at, value)
    else:
        store_run(spare, 0, value)
        for index in range(count):
            values[at + index] = spare[lanes[index]]
