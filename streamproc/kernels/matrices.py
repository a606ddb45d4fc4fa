"""Many tests' cells and scatter matrices, described where they lie instead of being copied."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import LANES, conj, gather_complex, gather_real, routine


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


@routine
def load_cells(cells: Matrices, tests: Array, places: Array, starts: Array, z: Any) -> None:
    """Fill a tile with the given tests' Z. Row i goes to row `places[i]`."""
    n_pulses, n_cells = cells.entries.shape
    for lane in range(LANES):
        starts[lane] = cells.starts[tests[lane]]
    for i in range(n_pulses):
        for k in range(n_cells):
            z[places[i], k] = gather_complex(cells.flat, starts, cells.entries[i, k])


@routine
def load_scatter(
    scatter: Matrices, loading: Array, tests: Array, places: Array, starts: Array, m: Any
) -> None:
    """Likewise the lower triangle of M = scatter + loading, whose columns move as its rows do."""
    flat, _, entries = scatter
    for lane in range(LANES):
        starts[lane] = scatter.starts[tests[lane]]
    for i, row in enumerate(places):
        for j in range(i):
            entry = gather_complex(flat, starts, entries[i, j]) + loading[i, j]
            if places[j] < row:
                m[row, places[j]] = entry
            else:
                m[places[j], row] = conj(entry)
        m[row, row] = gather_real(flat, starts, entries[i, i]) + loading[i, i].real
