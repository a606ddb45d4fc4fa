"""The Bayesian statistics of single tones along a swath, in single precision.

In coordinates whitened by the prior, M = S + ηI, and a normalised cell has a bounded length. M is
then so well conditioned that singles keep five digits. Each scatter matrix is summed afresh from
its training cells, and never leaves the cache.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Array, frozen, whitener_of
from streamproc.kernels import blocks, statistics
from streamproc.kernels.blocks import BLOCK
from streamproc.kernels.lanes import (
    REACH,
    WIDEST_BUNDLE,
    abs2,
    bundled,
    conj,
    extremes,
    if_above,
    if_equal,
    imag,
    kernel,
    lift,
    load_run,
    paired,
    picked,
    real,
    routine,
    tile,
    tiles,
    width,
    workspace,
    zero,
)


class Tones:
    """Steering vectors (tones, n), whitened by a prior."""

    def __init__(self, tones: Array, prior: Array, eta: float) -> None:
        self.whitener, self.eta = frozen(whitener_of(prior), np.complex128), float(eta)
        white = tones @ self.whitener.T
        white /= np.linalg.norm(white, axis=1, keepdims=True)
        self.count, self.white = len(white), blocks.planes(2 * len(prior), len(white))
        self.white[:, : self.count] = frozen(white, np.complex64).view(np.float32).T


class WhitenedSwath:
    """Cells (count, n), and the windows (count, L) that they train. Each is whitened once."""

    def __init__(self, snapshots: Array, training: Array) -> None:
        count, size = snapshots.shape
        self._snapshots = frozen(snapshots, np.complex128).reshape(-1).view(np.float64)
        self._training = frozen(training, np.int32)
        self._white = blocks.planes(2 * size, count + 2 * BLOCK)  # with margins
        self._done = np.zeros(count // BLOCK + 1, bool)

    def score(
        self,
        form: str,
        tones: Tones,
        windows: Array,
        firsts: Array,
        n_cells: int,
        choices: Array | None = None,
    ) -> Array:
        """The statistics (tests, hypotheses) of `n_cells` from each of some first cells.

        `windows` has each test's row of training cells, and `choices` its own rows of the tones.
        """
        size, n_training = len(tones.whitener), self._training.shape[1]
        n_hypotheses = tones.count if choices is None else choices.shape[1]
        chosen = frozen(np.empty(0) if choices is None else choices.T, np.float32).ravel()
        out = np.empty((n_hypotheses, len(firsts)), np.float32)
        _score(
            statistics.FORMS[form],
            (self._snapshots, tones.whitener, self._white, self._done, workspace(1, size, 1)),
            self._training,
            (frozen(windows, np.int64), frozen(firsts, np.int64), n_cells, chosen),
            tones.eta,
            tones.white,
            workspace(2, size, max(size, n_training), np.float32),
            workspace(4, max(size, n_cells), max(n_cells, WIDEST_BUNDLE), np.float32),
            out,
        )
        return out.T


@kernel
def _score(
    form: int,
    cells: tuple,
    training: Array,
    tests: tuple,
    eta: float,
    tones: Array,
    large: Array,
    small: Array,
    out: Array,
) -> None:
    windows, firsts, n_cells, chosen = tests
    white, size, (n_hypotheses, n_tests) = cells[2], len(cells[1]), out.shape
    m, trainers = tile(large, 0), tile(large, 1)
    v, w, x, u = tile(small, 0), tile(small, 1), tile(small, 2), tile(small, 3)
    test, step = 0, width(bundled(w))
    lanes, found = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.int64)
    keys, spare = np.empty((training.shape[1], BLOCK), np.float32), np.empty(BLOCK, np.float32)
    while test < n_tests:
        block = firsts[test] // BLOCK
        at, count = (block + 1) * BLOCK, blocks.take_tests(firsts, test, block, lanes)
        low, high = _offsets(training, windows, firsts, test, lanes, count, keys)
        _whiten(cells, low, high, found)
        for k in range(len(keys)):
            _fetch(white, at, keys, k, found, trainers, size)
        _scatter(trainers, size, len(keys), eta, m)
        tiles.cholesky(m, size, False)

        _whiten(cells, firsts[test], firsts[test + count - 1] + n_cells, found)
        for i in range(size):
            for k in range(n_cells):
                v[i, k] = _entry(white, i, at + k)
        tiles.whiten(m, size, v, n_cells)
        statistics.factorise_cells(form, v, size, n_cells, x)
        for lowest in range(0, n_hypotheses, step):
            for column in range(step):
                h = min(lowest + column, n_hypotheses - 1)
                if len(chosen):
                    own = blocks.get(chosen, h * n_tests + test, lanes, count, spare)
                    _choose(tones, own, w, column)
                else:
                    for i in range(size):
                        w[i, column] = complex(tones[2 * i, h], tones[2 * i + 1, h])
            statistics.compare_tones(form, m, size, v, n_cells, x, bundled(w), bundled(u))
            for h in range(lowest, min(lowest + step, n_hypotheses)):
                blocks.put(out[h], test, lanes, count, spare, real(w[0, h - lowest]))
        test += count


@routine
def _offsets(
    training: Array, windows: Array, firsts: Array, test: int, lanes: Array, count: int, keys: Array
) -> tuple[int, int]:
    """How far each training cell lies from its test, as (L, lanes). Returns the cells' span."""
    low = high = firsts[test]
    for index in range(count):
        window, first = np.uint64(windows[test + index]), firsts[test + index]
        lane = np.uint64(lanes[index])
        for k in range(np.uint64(len(keys))):
            cell = training[window, k]
            keys[k, lane] = cell - first
            low, high = min(low, cell), max(high, cell)
    if count < BLOCK:
        index = 0
        for spare in range(BLOCK):
            if index < count and lanes[index] == spare:
                index += 1
            else:
                for k in range(len(keys)):
                    keys[k, spare] = keys[k, lanes[0]]
    return low, high + 1


@routine
def _whiten(cells: tuple, first: int, stop: int, starts: Array) -> None:
    snapshots, whitener, white, done, work = cells
    for block in range(first // BLOCK, (stop - 1) // BLOCK + 1):
        if not done[block]:
            done[block], at = True, block * BLOCK
            blocks.whiten(snapshots, whitener, at, tile(work, 0), starts, white, at + BLOCK)


@routine
def _entry(white: Array, i: int, at: int) -> Any:
    stride = white.shape[1]
    return paired(load_run(white, 2 * i * stride + at), load_run(white, (2 * i + 1) * stride + at))


@routine
def _fetch(white: Array, at: int, keys: Array, k: int, found: Array, out: Any, size: int) -> None:
    """Each lane's training cell k. Most lanes have the same offset, and are served by one read."""
    count, previous = 0, np.float32(np.nan)
    for lane in range(BLOCK):
        if keys[k, lane] == previous:
            continue
        previous, new = keys[k, lane], True
        for index in range(count):
            new &= found[index] != previous
        found[count] = np.int64(previous)
        count += new
    own = load_run(keys, k * BLOCK)
    for i in range(size):
        entry = _entry(white, i, at + found[0])
        for index in range(1, count):
            entry = if_equal(own, found[index], _entry(white, i, at + found[index]), entry)
        out[i, k] = entry


@routine
def _scatter(cells: Any, size: int, n_training: int, eta: float, out: Any) -> None:
    """The lower triangle of S + ηI, two rows at a time, which share their loads."""
    for i in range(0, size, 2):
        below = min(i + 1, size - 1)
        for j in range(i):
            a = b = lift(zero(cells))
            for k in range(n_training):
                other = conj(cells[j, k])
                a += cells[i, k] * other
                b += cells[below, k] * other
            out[i, j], out[below, j] = a, b
        first = second = zero(cells) + eta
        between = lift(zero(cells))
        for k in range(n_training):
            first, second = first + abs2(cells[i, k]), second + abs2(cells[below, k])
            between += cells[below, k] * conj(cells[i, k])
        out[below, i] = between
        out[i, i], out[below, below] = first, second


@routine
def _choose(tones: Array, choices: Any, out: Any, column: int) -> None:
    """Put each lane's own tone in a column. They lie close together, so one run mostly has all."""
    low, high = extremes(choices)
    for i in range(len(tones) // 2):
        own = _picked(_entry(tones, i, low), choices - low)
        for first in range(low + REACH, high + 1, REACH):
            places = choices - first
            own = if_above(places, -1.0, _picked(_entry(tones, i, first), places), own)
        out[i, column] = own


@routine
def _picked(run: Any, places: Any) -> Any:
    return paired(picked(real(run), places), picked(imag(run), places))
