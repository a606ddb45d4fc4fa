"""Linear algebra on tiles: small matrices whose every entry is a set of lanes.

Hermitian matrices are kept as their lower triangle. A Cholesky factor keeps the reciprocal of its
diagonal, so that solving needs no division.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import (
    abs2,
    conj,
    lift,
    real,
    routine,
    sqrt,
    unless_below,
    width,
    zero,
)

# A pivot that has lost this much of its diagonal entry is rounding error: the matrix is singular.
SINGULAR = 1e-13


@routine
def cholesky(matrix: Any, size: int, above_identity: bool) -> None:
    """Replace a Hermitian matrix by C, with C Cᴴ = matrix. Singular lanes become NaN.

    A matrix known to be `above_identity` has no pivot under 1, however rounding makes it look.
    """
    for column in range(size):
        diagonal = real(matrix[column, column])
        pivot = diagonal
        for k in range(column):
            pivot -= abs2(matrix[column, k])
        if above_identity:
            pivot = unless_below(pivot, 1.0, 1.0)
        else:
            pivot = unless_below(pivot, diagonal * SINGULAR, np.nan)
        reciprocal = 1.0 / sqrt(pivot)
        matrix[column, column] = reciprocal
        for row in range(column + 1, size, 2):  # two rows share their loads
            below = min(row + 1, size - 1)
            a, b = matrix[row, column], matrix[below, column]
            for k in range(column):
                other = conj(matrix[column, k])
                a -= matrix[row, k] * other
                b -= matrix[below, k] * other
            matrix[row, column], matrix[below, column] = a * reciprocal, b * reciprocal


@routine
def spoil_if_singular(factor: Any, size: int, roots: Any) -> None:
    """Turn a factor to NaN where its matrix M is singular but for rounding.

    Rounding can leave every pivot of such a matrix well above zero. The trace of the inverse of M,
    scaled to a unit diagonal, always shows it. `roots` has √M on its diagonal, and is overwritten.
    """
    trace = real(0.0)
    for column in range(size):
        for row in range(column, size):
            entry = roots[row, row] if row == column else lift(0.0)
            for k in range(column, row):
                entry -= factor[row, k] * roots[k, column]
            roots[row, column] = entry = entry * real(factor[row, row])
            trace += abs2(entry)
    verdict = unless_below(1.0 / trace, SINGULAR, np.nan)
    factor[0, 0] = factor[0, 0] * (verdict / verdict)


@routine
def whiten(factor: Any, size: int, vectors: Any, n_vectors: int) -> None:
    """Replace each column v of `vectors` by C⁻¹ v."""
    for row in range(size):
        reciprocal = real(factor[row, row])
        for column in range(0, n_vectors, width(vectors)):
            entry = vectors[row, column]
            for k in range(row):
                entry -= factor[row, k] * vectors[k, column]
            vectors[row, column] = entry * reciprocal


@routine
def solve(factor: Any, size: int, vectors: Any, n_vectors: int) -> None:
    """Replace each column v of `vectors` by (C Cᴴ)⁻¹ v."""
    whiten(factor, size, vectors, n_vectors)
    back_substitute(factor, size, vectors, n_vectors)


@routine
def back_substitute(factor: Any, size: int, vectors: Any, n_vectors: int) -> None:
    """Replace each column v of `vectors` by C⁻ᴴ v."""
    for row in range(size - 1, -1, -1):
        reciprocal = real(factor[row, row])
        for column in range(0, n_vectors, width(vectors)):
            entry = vectors[row, column]
            for k in range(row + 1, size):
                entry -= conj(factor[k, row]) * vectors[k, column]
            vectors[row, column] = entry * reciprocal


@routine
def project(basis: Array, vectors: Any, n_vectors: int, out: Any) -> None:
    """QᴴV, for one matrix Q that all lanes share."""
    n_pulses, size = basis.shape
    for i in range(size):
        for column in range(n_vectors):
            entry = lift(0.0)
            for k in range(n_pulses):
                entry += vectors[k, column] * basis[k, i].conjugate()
            out[i, column] = entry


@routine
def identity_plus_gram(vectors: Any, n_rows: int, n_vectors: int, out: Any) -> None:
    """I + VᴴV, over the first `n_rows` rows of V."""
    for i in range(n_vectors):
        for j in range(i):
            entry = lift(zero(vectors))
            for row in range(n_rows):
                entry += conj(vectors[row, i]) * vectors[row, j]
            out[i, j] = entry
        out[i, i] = 1.0 + energy(vectors, n_rows, i)


@routine
def energy(vectors: Any, n_rows: int, column: int) -> Any:
    """The squared length of one column."""
    total = zero(vectors)
    for row in range(n_rows):
        total += abs2(vectors[row, column])
    return total
