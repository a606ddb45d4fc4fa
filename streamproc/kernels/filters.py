"""A bank of fixed filters, and the statistics that a search takes straight from it.

A filter's output y is the part of a cell's whitened energy t that lies along its tone, and y / t is
its share. With the level τ of the sea around a window:

    filter      −Σ ln(1 − y / (t + ν τ)), over the cells. This is the likelihood ratio for a texture
                with an inverse-gamma law. It goes by amplitude in a calm, and by share in a spike.
    amplitude   y / τ
"""

from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels import blocks
from streamproc.kernels.blocks import BLOCK
from streamproc.kernels.lanes import (
    LANES,
    abs2,
    if_above,
    if_equal,
    kernel,
    load_run,
    paired,
    routine,
    store_run,
    tile,
    unless_below,
    workspace,
    zero,
)

# ν, for each dimension of a cell: the sea around it has about as much say as the cell itself.
_NEIGHBOURS_WEIGHT = 1.5
_LEAST_REST = 1e-6  # of a cell's energy that its best tone leaves


class CellsUnderTest(NamedTuple):
    """Tests of some cells each, in rising order."""

    firsts: Array
    levels: Array  # τ


class Outputs(NamedTuple):
    """For each Doppler cell and test, in single precision."""

    choices: Array  # the filter with the largest share
    rest: Array  # ∏ (1 − y / (t + ν τ)) at that filter
    amplitude: Array  # y / τ likewise, for single cells only


class Filters:
    """`weights` give the outputs, and the lower triangular `whitener` the energy.

    A filter that is matched to a subspace has `rank` rows of weights, and adds up their outputs.
    """

    def __init__(self, weights: Array, whitener: Array, rank: int = 1) -> None:
        self._whitener = frozen(whitener, np.complex128)
        w = np.linalg.solve(whitener.T, weights.T).T.reshape(-1, rank, len(whitener))
        # With these, Gauss's way of multiplying takes three real products in place of four.
        self._weights = frozen(np.stack([w.real, w.imag - w.real, w.imag + w.real], 3), np.float32)

    def _bank(self, snapshots: Array) -> tuple:
        """What a kernel needs to filter a block. The last has the shares of two, and energies."""
        (count, _, size, _), cells = self._weights.shape, frozen(snapshots, np.complex128)
        memory = (workspace(1, size, 1), blocks.planes(3 * size, 0), blocks.planes(count + 1, 0))
        return (cells.reshape(-1).view(np.float64), self._whitener, self._weights, *memory)

    def shares(self, snapshots: Array, starts: Array) -> Array:
        """The largest share (cells, groups) among the filters from each of `starts` to the next."""
        out = blocks.planes(len(starts) - 1, len(snapshots))
        _shares(self._bank(snapshots), len(snapshots), frozen(starts, np.int64), out)
        return out[:, : len(snapshots)].T

    def inspect(self, snapshots: Array, limits: Array) -> tuple[Array, Array]:
        """Which cells (..., n) have a share over its limit, and their texture without their best
        tone."""
        shape, count = snapshots.shape[:-1], snapshots.size // snapshots.shape[-1]
        out = blocks.planes(2, count)
        _inspect(self._bank(snapshots), count, frozen(limits, np.float32), out)
        return out[0, :count].reshape(shape) > 0, out[1, :count].reshape(shape).astype(float)

    def steer(
        self, snapshots: Array, scale: Array, starts: Array, n_cells: int, *looks: CellsUnderTest
    ) -> tuple[Outputs, Outputs]:
        """Look at windows of `n_cells` of some cells (count, n), and then at single ones."""
        outs = [np.empty((3, len(starts) - 1, len(own.firsts)), np.float32) for own in looks]
        firsts = [frozen(own.firsts, np.int64) for own in looks]
        gains = [
            _gains(frozen(scale, np.float64), cells, frozen(own.levels, np.float64), count)
            for own, cells, count in zip(looks, firsts, (n_cells, 1), strict=True)
        ]
        tests = zip(firsts, gains, (out.reshape(-1) for out in outs), strict=True)
        _steer(self._bank(snapshots), frozen(starts, np.int64), tuple(tests))
        return Outputs(*outs[0]), Outputs(*outs[1])


@routine
def _apply(bank: tuple, block: int, starts: Array, at: int) -> None:
    """Put every filter's share of a block's cells in the bank, from column `at`."""
    snapshots, whitener, weights, work, white, out = bank
    (count, rank, size, _), stride, step = weights.shape, out.shape[1], white.shape[1]
    blocks.whiten(snapshots, whitener, block * BLOCK, tile(work, 0), starts, white, 0)
    energy = nothing = zero(load_run(white, 0))
    for i in range(size):
        x, y = load_run(white, 2 * i * step), load_run(white, (2 * i + 1) * step)
        energy += x * x + y * y
        store_run(white, (2 * size + i) * step, x + y)
    store_run(out, count * stride + at, energy)
    reciprocal = 1.0 / energy
    for first in range(0, count, 2):
        second = min(first + 1, count - 1)
        output = next_output = nothing
        for row in range(rank):
            one, other = weights[first, row], weights[second, row]
            a = b = c = d = e = f = nothing
            for i in range(size):
                x, y = load_run(white, 2 * i * step), load_run(white, (2 * i + 1) * step)
                both = load_run(white, (2 * size + i) * step)
                a, b, c = a + both * one[i, 0], b + x * one[i, 1], c + y * one[i, 2]
                d, e, f = d + both * other[i, 0], e + x * other[i, 1], f + y * other[i, 2]
            output += abs2(paired(a - c, a + b))
            next_output += abs2(paired(d - f, d + e))
        store_run(out, first * stride + at, output * reciprocal)
        store_run(out, second * stride + at, next_output * reciprocal)


@routine
def _largest(shares: Array, first: int, stop: int) -> Any:
    best = load_run(shares, first * shares.shape[1])
    for index in range(first + 1, stop):
        share = load_run(shares, index * shares.shape[1])
        best = if_above(share, best, share, best)
    return best


@kernel
def _shares(bank: tuple, n_cells: int, starts: Array, out: Array) -> None:
    lanes = np.empty(LANES, np.int64)
    for at in range(0, n_cells, BLOCK):
        _apply(bank, at // BLOCK, lanes, 0)
        for group in range(len(out)):
            best = _largest(bank[-1], starts[group], starts[group + 1])
            store_run(out, group * out.shape[1] + at, best)


@kernel
def _inspect(bank: tuple, n_cells: int, limits: Array, out: Array) -> None:
    lanes, shares, size = np.empty(LANES, np.int64), bank[-1], len(bank[1])
    for at in range(0, n_cells, BLOCK):
        _apply(bank, at // BLOCK, lanes, 0)
        energy = load_run(shares, len(limits) * shares.shape[1])
        over = zero(energy)
        for index in range(len(limits)):
            over = if_above(load_run(shares, index * shares.shape[1]), limits[index], 1.0, over)
        rest = unless_below(1.0 - _largest(shares, 0, len(limits)), _LEAST_REST, _LEAST_REST)
        store_run(out, at, over)
        store_run(out, out.shape[1] + at, rest * energy * (1.0 / size))


@kernel
def _gains(scale: Array, firsts: Array, levels: Array, n_cells: int) -> Array:
    """Singles could not hold the square of every scale, so they get it over a level."""
    gains = np.empty((n_cells, len(firsts)), np.float32)
    for test in range(len(firsts)):
        reciprocal = 1 / levels[test]
        for k in range(n_cells):
            gains[k, test] = scale[np.uint64(firsts[test] + k)] ** 2 * reciprocal
    return gains


@kernel
def _steer(bank: tuple, starts: Array, tests: tuple) -> None:
    """A window may reach into the next block, so two are at hand."""
    shares, stride = bank[-1], bank[-1].shape[1]
    lanes, gathered = np.empty(BLOCK, np.int64), np.empty(LANES, np.int64)
    spare, taken, ahead = np.empty(BLOCK, np.float32), np.zeros(2, np.int64), -1
    factors = np.empty((2 * len(tests[0][1]), BLOCK), np.float32)
    while True:
        block = -1
        for which in range(2):
            if taken[which] < len(tests[which][0]):
                own = tests[which][0][taken[which]] // BLOCK
                block = own if block < 0 else min(block, own)
        if block < 0:
            return
        if block == ahead:
            for row in range(len(shares)):
                store_run(shares, row * stride, load_run(shares, row * stride + BLOCK))
        else:
            _apply(bank, block, gathered, 0)
        ahead = block + 1
        _apply(bank, ahead, gathered, BLOCK)
        for which in range(2):
            firsts, gains, out = tests[which]
            count = blocks.take_tests(firsts, taken[which], block, lanes)
            if count:
                group = (taken[which], lanes, count, spare)
                _weigh_cells(shares, len(bank[1]), gains, group, factors)
                _look(shares, starts, len(gains), factors, len(firsts), group, out)
                taken[which] += count


@routine
def _weigh_cells(shares: Array, size: int, gains: Array, group: tuple, factors: Array) -> None:
    """For each cell of the tests: t / τ, and t / (t + ν τ)."""
    test, lanes, count, spare = group
    for k in range(len(gains)):
        over = load_run(shares, (len(shares) - 1) * shares.shape[1] + k)
        over = over * blocks.get(gains[k], test, lanes, count, spare)
        over = if_above(over, 1e30, 1e30, over)
        store_run(factors, 2 * k * BLOCK, over)
        store_run(factors, (2 * k + 1) * BLOCK, over / (over + _NEIGHBOURS_WEIGHT * size))


@routine
def _look(
    shares: Array,
    starts: Array,
    n_cells: int,
    factors: Array,
    n_tests: int,
    group: tuple,
    out: Array,
) -> None:
    test, lanes, count, spare = group
    n_dopplers, nothing = len(starts) - 1, zero(load_run(shares, 0))
    for doppler in range(n_dopplers):
        first, stop, stride = starts[doppler], starts[doppler + 1], shares.shape[1]
        largest, choice = nothing - 1.0, nothing + first
        for index in range(first, stop):
            total = load_run(shares, index * stride)
            for k in range(1, n_cells):
                total += load_run(shares, index * stride + k)
            choice = if_above(total, largest, index, choice)
            largest = if_above(total, largest, total, largest)
        rest, amplitude = nothing + 1.0, nothing
        for k in range(n_cells):
            share = largest if n_cells == 1 else load_run(shares, first * stride + k)
            for index in range(first + 1, stop if n_cells > 1 else first):
                share = if_equal(choice, index, load_run(shares, index * stride + k), share)
            amplitude += share * load_run(factors, 2 * k * BLOCK)
            kept = 1.0 - share * load_run(factors, (2 * k + 1) * BLOCK)
            rest = rest * unless_below(kept, _LEAST_REST, _LEAST_REST)
        at, step = doppler * n_tests + test, n_dopplers * n_tests
        blocks.put(out, at, lanes, count, spare, choice)
        blocks.put(out, at + step, lanes, count, spare, rest)
        if n_cells == 1:
            amplitude = unless_below(amplitude, 1e-30, 1e-30)
            blocks.put(out, at + 2 * step, lanes, count, spare, amplitude)
