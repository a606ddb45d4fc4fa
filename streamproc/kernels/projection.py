"""Tiles taken, in place, into an ordered basis Q, in which the interference has cancelled.

Their rows are in the basis's order. There Q is lower triangular, so an entry is replaced only when
nothing needs it any more.
"""

from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint
from streamproc.kernels.lanes import bundled, conj, routine, width
from streamproc.kernels.lookahead import Lookahead, fetch_ahead


class OrderedBasis(NamedTuple):
    """Q (N, N − q), orthogonal to the interference and, but for p last columns, to the signal.

    The statistics do not need Q to be orthonormal, and an echelon form is far cheaper to apply.
    With each row r moved to `places[r]`, column i is 1 in row i, `weights[i, k]` in row N − 1 − k
    for k < `counts[i]`, and 0 elsewhere.
    """

    places: Array
    weights: Array
    counts: Array


def ordered_basis(signal: Array, interference: Array) -> OrderedBasis:
    spanning = np.linalg.qr(np.hstack([interference, signal]).astype(np.complex128))[0]
    (n_pulses, both), rank = spanning.shape, interference.shape[1]
    # Partial pivoting on orthonormal columns keeps the weights small.
    pivots, rest = [], spanning.copy()
    for column in range(both):
        pivots.append(row := int(np.abs(rest[:, column]).argmax()))
        rest -= np.outer(rest[:, column] / rest[row, column], rest[row])
    order = np.array([row for row in range(n_pulses) if row not in pivots] + pivots[::-1])
    own = order[: n_pulses - rank]
    counts = np.repeat([both, rank], [n_pulses - both, both - rank])
    weights = np.zeros((len(own), both), np.complex128)
    for count in (rank, both):
        columns = counts == count
        block, rows = spanning[pivots[:count], :count], spanning[own[columns], :count]
        weights[columns, :count] = -adjoint(np.linalg.solve(block.T, rows.T))
    return OrderedBasis(np.argsort(order), weights, counts)


@routine
def project(basis: OrderedBasis, vectors: Any, n_vectors: int) -> None:
    """Replace V by QᴴV."""
    for column in range(0, n_vectors, width(vectors)):
        _project_column(basis, vectors, column, 0)


@routine
def project_hermitian(basis: OrderedBasis, matrix: Any, ahead: Lookahead) -> None:
    """Replace the lower triangle of M by that of QᴴMQ."""
    places, weights, counts = basis
    size, last = len(counts), len(places) - 1
    for row in range(last + 1):  # MQ needs M's last columns whole
        for column in range(max(row, last - counts[0]) + 1, last + 1):
            matrix[row, column] = conj(matrix[column, row])
    for row in range(0, last + 1, 2):  # MQ, of which two rows share their loads
        below = min(row + 1, last)
        for column in range(min(below + 1, size)):
            fetch_ahead(ahead)
            a, b = matrix[row, column], matrix[below, column]
            for k in range(counts[column]):
                a += matrix[row, last - k] * weights[column, k]
                b += matrix[below, last - k] * weights[column, k]
            matrix[row, column], matrix[below, column] = a, b
    for column in range(0, size, width(bundled(matrix))):
        fetch_ahead(ahead)
        _project_column(basis, bundled(matrix), column, column)


@routine
def _project_column(basis: OrderedBasis, vectors: Any, column: int, first_row: int) -> None:
    places, weights, counts = basis
    last = len(places) - 1
    for row in range(first_row, len(counts)):
        entry = vectors[row, column]
        for k in range(counts[row]):
            entry += vectors[last - k, column] * weights[row, k].conjugate()
        vectors[row, column] = entry
