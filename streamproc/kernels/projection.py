"""Tiles taken into an ordered basis Q, in which the interference has cancelled."""

from typing import Any

from streamproc.kernels.lanes import bundled, conj, routine, width
from streamproc.kernels.matrices import fetch_ahead
from streamproc.maths.subspaces import OrderedBasis


@routine
def project(basis: OrderedBasis, vectors: Any, n_vectors: int, out: Any) -> None:
    """QᴴV."""
    own, pivots, weights, counts = basis
    for i in range(len(own)):
        for column in range(0, n_vectors, width(vectors)):
            entry = vectors[own[i], column]
            for k in range(counts[i]):
                entry += vectors[pivots[k], column] * weights[i, k].conjugate()
            out[i, column] = entry


@routine
def project_hermitian(
    basis: OrderedBasis, matrix: Any, n_pulses: int, half: Any, out: Any, ahead: tuple, n_parts: int
) -> None:
    """The lower triangle of QᴴMQ, two columns at a time, since they share their loads.

    The later columns of Q are the shorter, so each entry is finished with the later of its two.
    """
    own, pivots, weights, counts = basis
    size, n_pivots, pair = len(own), len(pivots), bundled(half)
    for pivot in pivots:  # the other rows are in order, and need no entry above the diagonal
        for other in range(n_pulses):
            low, high = min(pivot, other), max(pivot, other)
            matrix[low, high] = conj(matrix[high, low])
    for left in range(0, size, 2):
        fetch_ahead(ahead, left // 2, n_parts)
        right = min(left + 1, size - 1)
        for at in range(n_pulses):  # the rows of MQ that are needed: the pivots, and those to come
            row = pivots[at] if at < n_pivots else own[at - n_pivots]
            if n_pivots <= at < n_pivots + left:
                continue
            a, b = conj(matrix[own[left], row]), conj(matrix[own[right], row])
            if at >= n_pivots:
                a, b = matrix[row, own[left]], matrix[row, own[right]]
            for k in range(counts[left]):
                entry = conj(matrix[pivots[k], row])
                a += entry * weights[left, k]
                b += entry * weights[right, k]
            half[row, 0], half[row, 1] = a, b
        for i in range(left, size):
            both = pair[own[i], 0]
            for k in range(counts[i]):
                both += pair[pivots[k], 0] * weights[i, k].conjugate()
            bundled(out)[i, left] = both
