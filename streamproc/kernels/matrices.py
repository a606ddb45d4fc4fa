"""Many tests' cells and scatter matrices, described where they lie instead of being copied."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.kernels.lanes import LANES, gather_complex, gather_real, prefetch, routine
from streamproc.maths.arrays import Array, frozen


class Matrices(NamedTuple):
    """Entry (i, j) of test t is the float pair at `flat[starts[t] + entries[i, j]]`."""

    flat: Array
    starts: Array
    entries: Array

    @classmethod
    def of(cls, array: Array, starts: Array, entries: Array) -> Self:
        kind = np.complex128 if np.iscomplexobj(array) else np.float64
        flat = frozen(array, kind).reshape(-1).view(np.float64)
        return cls(flat, frozen(starts.reshape(-1), np.int64), frozen(entries, np.int64))

    @classmethod
    def dense(cls, matrices: Array, leading: tuple[int, ...]) -> Self:
        """A stack of whole matrices, broadcast to the shape `leading`."""
        *own, n_rows, n_columns = matrices.shape
        size = 2 * n_rows * n_columns
        starts = np.broadcast_to(np.arange(0, 2 * matrices.size, size).reshape(own), leading)
        entries = np.arange(0, size, 2).reshape(n_rows, n_columns)
        return cls.of(matrices.astype(np.complex128, copy=False), starts, entries)

    def select(self, rows: Array | slice) -> Self:
        return self._replace(starts=frozen(self.starts[rows], np.int64))

    def whole(self) -> Array:
        """A copy as one array (tests, rows, columns)."""
        return self.flat.view(np.complex128)[(self.starts[:, None, None] + self.entries) // 2]

    def hermitian(self) -> Array:
        """The same from the lower triangles alone."""
        flat, starts, entries = self
        at = starts[:, None, None] + np.tril(entries) + np.tril(entries, -1).T
        sign = np.sign(np.subtract.outer(*[np.arange(len(entries))] * 2))
        return flat[at] + 1j * sign * flat[at + abs(sign)]


@dataclass(frozen=True)
class Operands:
    """The input of a statistic. Of each scatter matrix only the lower triangle is read."""

    cells: Matrices
    scatter: Matrices

    @classmethod
    def from_arrays(cls, cells: Array, scatter: Array) -> Self:
        """From cells (..., N, K) and scatter (..., N, N), whose leading axes broadcast."""
        leading = np.broadcast_shapes(cells.shape[:-2], scatter.shape[:-2])
        return cls(Matrices.dense(cells, leading), Matrices.dense(scatter, leading))

    def select(self, rows: Array | slice) -> "Operands":
        """Some of the tests."""
        return Operands(self.cells.select(rows), self.scatter.select(rows))

    def __len__(self) -> int:
        return len(self.cells.starts)


def cache_lines(entries: Array) -> Array:
    """An offset in each cache line that some entries may lie in."""
    used = np.bincount(entries.ravel() // 8)
    return 8 * np.flatnonzero(np.convolve(used, [1, 1]))


@routine
def load(
    cells: Matrices, scatter: Matrices, loading: Array, tests: Array, z: Any, m: Any, starts: Array
) -> None:
    """Fill the tiles of Z and of M's lower triangle with the given tests."""
    n_pulses, n_cells = cells.entries.shape
    for lane in range(LANES):
        starts[lane] = cells.starts[tests[lane]]
    for i in range(n_pulses):
        for k in range(n_cells):
            z[i, k] = gather_complex(cells.flat, starts, cells.entries[i, k])
    for lane in range(LANES):
        starts[lane] = scatter.starts[tests[lane]]
    for i in range(n_pulses):
        for j in range(i):
            m[i, j] = gather_complex(scatter.flat, starts, scatter.entries[i, j]) + loading[i, j]
        m[i, i] = gather_real(scatter.flat, starts, scatter.entries[i, i]) + loading[i, i].real


@routine
def fetch_ahead(ahead: tuple, part: int, n_parts: int) -> None:
    """Ask for a part of the next tests' input, which then arrives during the arithmetic."""
    first, inputs = ahead
    for (flat, starts, _), lines in inputs:
        for line in range(part * len(lines) // n_parts, (part + 1) * len(lines) // n_parts):
            for test in range(first, min(first + LANES, len(starts))):
                prefetch(flat, starts[np.uint64(test)] + lines[line])
