"""Scatter matrices, kept as their factors until the moment that they are used.

A matrix takes n² numbers. Naming its L training cells takes L small ones, since the snapshots are
there anyway, and forming it beside the detector costs less than fetching it would. Each one is
summed afresh and nothing is ever subtracted, so no return, however strong, leaves a trace once it
has left the window.
"""

import functools

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import LANES, aligned, kernel, load_run, real, routine, store_run
from streamproc.kernels.matrices import Matrices

_RUN = 4 * LANES  # numbers summed at once: enough independent additions to keep a core busy


def packed(snapshots: Array, cells: Array, weights: Array | None) -> Matrices:
    """For each window, S = Σ w z zᴴ over its cells z and their weights w.

    `cells` (windows, L) are rows of `snapshots` (cells, n), or −1 for a matrix of NaN.
    """
    size, (count, n_training) = snapshots.shape[1], cells.shape
    cells = frozen(cells, np.int32)
    weights = frozen(np.ones((1, n_training)) if weights is None else weights, np.float64)
    products = aligned(1 << _widest_span(cells).bit_length(), -(-(size**2) // _RUN) * _RUN)
    products[:, size**2 :] = 0
    owners = np.full(len(products), -1)
    out = np.empty(count * size**2 + _RUN)  # each matrix runs over into the next
    _form(frozen(snapshots, np.complex128), cells, weights, products, owners, out)
    return Matrices.of(out, np.arange(count) * size**2, _packing(size))


def in_full(snapshots: Array, cells: Array, weights: Array | None) -> Array:
    """The same as whole matrices, for cells (frames, windows, L) of snapshots (frames, bins, n)."""
    size, rows = snapshots.shape[2], (len(cells) * cells.shape[1], cells.shape[2])
    weights = None if weights is None else weights.reshape(rows)
    matrices = packed(snapshots.reshape(-1, size), cells.reshape(rows), weights).hermitian()
    return matrices.reshape(*cells.shape[:2], size, size)


@functools.cache
def _packing(size: int) -> Array:
    """Where each entry starts: the real diagonal first, then the lower triangle as pairs."""
    entries = np.diag(np.arange(size))
    entries[np.tril_indices(size, -1)] = size + 2 * np.arange(size * (size - 1) // 2)
    return frozen(entries, np.int64)


@kernel
def _widest_span(cells: Array) -> int:
    widest = 0
    for test in range(len(cells) if cells.shape[1] else 0):
        low = high = cells[test, 0]
        for k in range(cells.shape[1]):
            low, high = min(low, cells[test, k]), max(high, cells[test, k])
        widest = max(widest, high - low)
    return widest


@kernel
def _form(
    snapshots: Array,
    cells: Array,
    weights: Array,
    products: Array,
    owners: Array,
    out: Array,
) -> None:
    """Each cell's z zᴴ is formed once and shared among the windows that it trains.

    They are kept in a ring longer than any window's span, so a window's own never collide.
    """
    size, n_training = snapshots.shape[1], cells.shape[1]
    ring, stride = products.shape
    flat, rows = products.reshape(-1), np.empty(n_training, np.int64)
    for test in range(len(cells)):
        initial = 0.0
        for k in range(n_training):
            cell = cells[test, k]
            slot = cell & (ring - 1)
            if cell < 0:
                initial = np.nan
            elif owners[slot] != cell:
                owners[slot] = cell
                _outer(snapshots, cell, products, slot)
            rows[k] = slot * stride
        own = min(test, len(weights) - 1)
        for offset in range(0, stride, _RUN):
            a = b = c = d = real(initial)
            for k in range(n_training):
                at, weight = rows[k] + offset, weights[own, k]
                a += load_run(flat, at) * weight
                b += load_run(flat, at + LANES) * weight
                c += load_run(flat, at + 2 * LANES) * weight
                d += load_run(flat, at + 3 * LANES) * weight
            at = test * size * size + offset
            store_run(out, at, a)
            store_run(out, at + LANES, b)
            store_run(out, at + 2 * LANES, c)
            store_run(out, at + 3 * LANES, d)


@routine
def _outer(snapshots: Array, cell: int, products: Array, slot: int) -> None:
    # Unsigned indices spare Numba's check for negative ones.
    row, place, one = np.uint64(cell), np.uint64(slot), np.uint64(1)
    at = size = np.uint64(snapshots.shape[1])
    for i in range(size):
        z = snapshots[row, i]
        products[place, i] = z.real * z.real + z.imag * z.imag
        for j in range(i):
            product = z * snapshots[row, j].conjugate()
            products[place, at], products[place, at + one] = product.real, product.imag
            at += one + one
