"""Signal and interference subspaces, and the bases in which interference cancels exactly."""

import numpy as np

from streamproc.arrays import Array, adjoint
from streamproc.errors import StreamprocError

# Unit columns this close to dependent leave fewer than six good digits in a statistic.
DEPENDENT = 1e-10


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


def same_span(first: Array, second: Array) -> bool:
    """Whether two sets of columns are bases of one subspace."""
    if first.shape != second.shape:
        return False
    left, right = np.linalg.qr(first)[0], np.linalg.qr(second)[0]
    return bool(np.allclose(left @ adjoint(left), right @ adjoint(right), atol=1e-6))
