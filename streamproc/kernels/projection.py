"""Tiles taken, in place, into an ordered basis Q, in which the interference has cancelled.

Their rows are in the basis's order. There Q is lower triangular, so an entry is replaced only when
nothing needs it any more.
"""

from typing import Any

from streamproc.kernels.lanes import bundled, conj, routine, width
from streamproc.kernels.lookahead import Lookahead, fetch_ahead
from streamproc.maths.subspaces import OrderedBasis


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
