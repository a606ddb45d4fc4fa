"""Signal and interference subspaces, and the bases in which interference cancels exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import StreamprocError
from streamproc.maths.arrays import Array, adjoint

# Unit columns this close to dependent leave fewer than six good digits in a statistic.
DEPENDENT = 1e-10


def steering(frequencies: ArrayLike, n_pulses: int) -> Array:
    """One column exp(2πi f t) for each frequency f, in cycles per pulse."""
    return np.exp(2j * np.pi * np.outer(np.arange(n_pulses), np.asarray(frequencies, float)))


def independent(columns: Array) -> bool:
    """Whether the columns have full rank, whatever their lengths."""
    lengths = np.linalg.norm(columns, axis=0)
    if columns.shape[1] > columns.shape[0] or not np.all((lengths > 0) & np.isfinite(lengths)):
        return False
    return bool(np.all(np.linalg.svd(columns / lengths, compute_uv=False) > DEPENDENT))


def check_ranks(n_pulses: int, signal_rank: int, interference_rank: int) -> None:
    """Refuse subspaces that cannot fit side by side."""
    if signal_rank + interference_rank > n_pulses:
        raise StreamprocError(
            f"p + q > N: a signal subspace of rank {signal_rank} and an interference subspace of "
            f"rank {interference_rank} do not fit in {n_pulses} pulses. Lower a rank or raise "
            "n_pulses."
        )


def check_subspaces(signal: Array, interference: Array) -> None:
    """Refuse subspaces in which a target cannot be told from interference."""
    check_ranks(len(signal), signal.shape[1], interference.shape[1])
    if independent(np.hstack([signal, interference])):
        return
    for name, columns in (("signal", signal), ("interference", interference)):
        if not independent(columns):
            raise StreamprocError(
                f"The columns of the {name} subspace are not finite and independent. Remove the "
                "repeated one; Doppler frequencies that differ by the PRF are the same."
            )
    raise StreamprocError(
        "The signal and interference subspaces overlap, so a target there would be cancelled "
        "with the interference. Remove the shared Doppler frequency or column from one of them."
    )


def complement(columns: Array) -> Array:
    """An orthonormal basis (N, N − q) of all that is orthogonal to q columns."""
    if columns.shape[1] == 0:
        return np.eye(len(columns), dtype=np.complex128)
    return np.linalg.qr(columns.astype(np.complex128), mode="complete")[0][:, columns.shape[1] :]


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


def same_span(first: Array, second: Array) -> bool:
    """Whether two sets of columns are bases of one subspace."""
    if first.shape != second.shape:
        return False
    left, right = np.linalg.qr(first)[0], np.linalg.qr(second)[0]
    return bool(np.allclose(left @ adjoint(left), right @ adjoint(right), atol=1e-6))
