"""The compiled hot path: every statistic of the paper from one small Cholesky factorisation.

In the paper's letters, with cells Z, signal Φ and interference Υ whitened by M = scatter + loading:

    X = I + Zᴴ P⊥[Υ] Z        Y = I + Zᴴ P⊥[Φ Υ] Z        X − Y = UᴴU

where U (p × K) holds the coordinates of the whitened cells in the signal subspace.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import (
    LANES,
    WIDEST_BUNDLE,
    abs2,
    bundled,
    conj,
    gather_complex,
    kernel,
    lane_tests,
    lift,
    real,
    routine,
    spread,
    sqrt,
    tile,
    tiles,
    unless_below,
    width,
    workspace,
    zero,
)
from streamproc.kernels.lookahead import Lookahead, aim_at, fetch_ahead, lookahead
from streamproc.kernels.matrices import Matrices, Operands, load_cells, load_scatter
from streamproc.kernels.projection import OrderedBasis, ordered_basis, project, project_hermitian

EPSILON = float(np.finfo(np.float64).eps)


RAO, DETERMINANT_RATIO, ENERGY = range(3)
FORMS = {"rao": RAO, "determinant-ratio": DETERMINANT_RATIO, "energy": ENERGY}
_SHARED = frozen(np.empty((0, 0)), np.int32)


def score(
    form: str,
    operands: Operands,
    loading: Array | None,
    signals: Array,
    interference: Array,
    choices: Array | None = None,
) -> Array:
    """The statistic of each test under each of the signals (H, N, p), as (tests, H).

    With `choices` (tests, H), each test has its own H of the signals. A test whose M is
    singular, or whose input is not finite, gives NaN.
    """
    n_hypotheses, n_pulses, rank = signals.shape
    size = max(n_pulses, operands.cells.entries.shape[1])
    added = frozen(np.zeros((n_pulses,) * 2) if loading is None else loading, np.complex128)
    # Numba is quick to recognise a plain tuple, and slow with a named one.
    inputs = map(tuple, (operands.cells, operands.scatter, lookahead(operands)))
    common = (FORMS[form], *inputs, added, loading is None)
    if rank == 1 and interference.shape[1] == 0:
        out = np.empty((len(operands), n_hypotheses if choices is None else choices.shape[1]))
        tones = frozen(signals[:, :, 0], np.complex128).reshape(-1).view(np.float64)
        own = _SHARED if choices is None else frozen(choices, np.int32)
        work = workspace(5, size, max(size, WIDEST_BUNDLE))
        _score_bank(*common, tones, own, out.shape[1], work, out.reshape(-1))
        return out
    if choices is not None:
        out = np.empty((len(choices), choices.shape[1]))
        for chosen in np.unique(choices):
            rows, columns = np.nonzero(choices == chosen)
            signal = signals[int(chosen)][None]
            out[rows, columns] = score(form, operands.select(rows), loading, signal, interference)[
                :, 0
            ]
        return out
    out, work = np.empty((n_hypotheses, len(operands))), workspace(5, size, size + 1)
    for signal, row in zip(signals, out, strict=True):
        _score_subspace(*common, ordered_basis(signal, interference), rank, work, row)
    return out.T


@routine
def _factorise(m: Any, size: int, may_be_singular: bool, spare: Any) -> None:
    """Replace M by its Cholesky factor, or by NaN where it is singular."""
    for i in range(size if may_be_singular else 0):
        spare[i, i] = sqrt(real(m[i, i]))
    tiles.cholesky(m, size, False)
    if may_be_singular:
        tiles.spoil_if_singular(m, size, spare)


@kernel
def _score_subspace(
    form: int,
    cell_parts: tuple,
    scatter_parts: tuple,
    ahead_parts: tuple,
    loading: Array,
    may_be_singular: bool,
    basis: OrderedBasis,
    rank: int,
    work: Array,
    out: Array,
) -> None:
    """One signal subspace. In the ordered basis Q, V = chol(QᴴMQ)⁻¹ QᴴZ ends with the rows U."""
    cells, scatter, ahead = Matrices(*cell_parts), Matrices(*scatter_parts), Lookahead(*ahead_parts)
    n_cells, size = cells.entries.shape[1], len(basis.counts)
    v, m, spare = tile(work, 0), tile(work, 1), tile(work, 2)
    others = (m, spare, tile(work, 3), tile(work, 4))
    tests, starts = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for first in range(0, len(out), LANES):
        lane_tests(first, len(out), 1, tests)
        aim_at(ahead, first + LANES)
        load_cells(cells, tests, basis.places, starts, v)
        load_scatter(scatter, loading, tests, basis.places, starts, m)
        project(basis, bundled(v), n_cells)
        project_hermitian(basis, m, ahead)
        fetch_ahead(ahead)
        _factorise(m, size, may_be_singular, spare)
        fetch_ahead(ahead)
        tiles.whiten(m, size, bundled(v), n_cells)
        fetch_ahead(ahead)
        spread(out, tests, 0, _compare(form, v, size, rank, n_cells, others, ahead))


@routine
def _compare(
    form: int, v: Any, size: int, rank: int, n_cells: int, work: tuple, ahead: Lookahead
) -> Any:
    """The statistic, from whitened cells V whose last `rank` rows are U."""
    x, y, by_x, by_y = work
    total = real(0.0)
    if form == ENERGY:
        for row in range(size - rank, size):
            for k in range(n_cells):
                total += abs2(v[row, k])
        return total
    tiles.identity_plus_gram(v, size, n_cells, x)
    fetch_ahead(ahead)
    tiles.identity_plus_gram(v, size - rank, n_cells, y)
    tiles.cholesky(x, n_cells, True)
    fetch_ahead(ahead)
    tiles.cholesky(y, n_cells, True)
    fetch_ahead(ahead)
    if form == DETERMINANT_RATIO:
        root = real(1.0)
        for k in range(n_cells):
            root *= real(y[k, k]) / real(x[k, k])  # the diagonals are reciprocals
        return root * root
    # tr[U Y⁻¹ X⁻¹ Uᴴ] keeps its digits when the signal is weak, where tr Y⁻¹ − tr X⁻¹ cancels.
    for k in range(n_cells):
        for j in range(rank):
            by_x[k, j] = by_y[k, j] = conj(v[size - rank + j, k])
    tiles.solve(x, n_cells, bundled(by_x), rank)
    if rank < size:  # or else Y is the identity
        tiles.solve(y, n_cells, bundled(by_y), rank)
    for k in range(n_cells):
        for j in range(rank):
            total += real(conj(by_y[k, j]) * by_x[k, j])
    return total


@kernel
def _score_bank(
    form: int,
    cell_parts: tuple,
    scatter_parts: tuple,
    ahead_parts: tuple,
    loading: Array,
    may_be_singular: bool,
    tones: Array,
    choices: Array,
    n_hypotheses: int,
    work: Array,
    out: Array,
) -> None:
    """Many rank-one signals on one factorisation of M."""
    cells, scatter, ahead = Matrices(*cell_parts), Matrices(*scatter_parts), Lookahead(*ahead_parts)
    n_tests, (size, n_cells) = len(cells.starts), cells.entries.shape
    v, m, w, x, u = tile(work, 0), tile(work, 1), tile(work, 2), tile(work, 3), tile(work, 4)
    tests, starts = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    step, in_order = width(bundled(w)), np.arange(size)
    for first in range(0, n_tests, LANES):
        lane_tests(first, n_tests, 1, tests)
        aim_at(ahead, first + LANES)
        load_cells(cells, tests, in_order, starts, v)
        load_scatter(scatter, loading, tests, in_order, starts, m)
        fetch_ahead(ahead)
        _factorise(m, size, may_be_singular, x)
        fetch_ahead(ahead)
        tiles.whiten(m, size, v, n_cells)
        fetch_ahead(ahead)
        factorise_cells(form, v, size, n_cells, x)
        fetch_ahead(ahead)
        for low in range(0, n_hypotheses, step):
            for column in range(step):
                h = min(low + column, n_hypotheses - 1)
                _load_tone(tones, size, choices, tests, h, starts, w, column)
            compare_tones(form, m, size, v, n_cells, x, bundled(w), bundled(u))
            lane_tests(first, n_tests, n_hypotheses, starts)
            for h in range(low, min(low + step, n_hypotheses)):
                spread(out, starts, h, real(w[0, h - low]))


@routine
def factorise_cells(form: int, v: Any, size: int, n_cells: int, x: Any) -> None:
    """The Cholesky factor of X, which all tones share."""
    if form != ENERGY:
        tiles.identity_plus_gram(v, size, n_cells, x)
        tiles.cholesky(x, n_cells, True)


@routine
def compare_tones(
    form: int, factor: Any, size: int, v: Any, n_cells: int, x: Any, w: Any, u: Any
) -> None:
    """Replace the first entry of a steering vector `w` by its statistic.

    With w whitened and u = Vᴴw / |w|, Y = X − u uᴴ. So det Y / det X = 1 − uᴴX⁻¹u, and Rao's
    statistic is |X⁻¹u|² over that.
    """
    tiles.whiten(factor, size, w, 1)
    scale = 1.0 / tiles.energy(w, size, 0)
    for k in range(n_cells):
        entry = lift(zero(w))
        for i in range(size):
            entry += conj(v[i, k]) * w[i, 0]
        u[k, 0] = entry
    if form != ENERGY:
        tiles.whiten(x, n_cells, u, 1)
    statistic = tiles.energy(u, n_cells, 0) * scale
    if form != ENERGY:
        statistic = 1.0 / unless_below(1.0 - statistic, EPSILON, EPSILON)
    if form == RAO:
        tiles.back_substitute(x, n_cells, u, 1)
        statistic *= tiles.energy(u, n_cells, 0) * scale
    w[0, 0] = statistic


@routine
def _load_tone(
    tones: Array,
    size: int,
    choices: Array,
    tests: Array,
    h: int,
    starts: Array,
    w: Any,
    column: int,
) -> None:
    """Put each test's steering vector for hypothesis h in a column of `w`."""
    if len(choices):
        for lane in range(LANES):
            starts[lane] = 2 * size * choices[tests[lane], h]
        for i in range(size):
            w[i, column] = gather_complex(tones, starts, 2 * i)
    else:
        for i in range(size):
            w[i, column] = complex(tones[2 * (h * size + i)], tones[2 * (h * size + i) + 1])
