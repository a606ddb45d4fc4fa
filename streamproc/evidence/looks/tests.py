"""The cells of a long look as a detector is shown them: as `Tests`, just as a frame's are."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from streamproc.arrays import Array, adjoint, power
from streamproc.detection.cells import Hypotheses, Tests
from streamproc.evidence.looks.cells import SIGNAL, SIZE
from streamproc.kernels.matrices import Operands
from streamproc.model.laws.null_law import Form

ETA = 40.0  # The weight of the prior, in training cells.
_IDENTITY = np.eye(SIZE, dtype=complex)
_HYPOTHESES = Hypotheses(SIGNAL[None], _IDENTITY, ETA, _IDENTITY)

# Given some rows among all the cells of a look, it returns their training cells (rows, L, n).
Trainer = Callable[[Array], Array]


class Place(NamedTuple):
    """Where the cells of a look lie in the stream."""

    frame: int  # in which the look ends
    numbers: Array  # of the swath's bins
    positions: Array  # of each cell's bin in the swath


@dataclass(frozen=True, eq=False)
class LookTests(Tests):
    """Tests of one normalised cell each. Their training cells are cut only if they are used."""

    snapshots: Array  # (tests, n), in single precision
    rows: Array  # (tests,): where each lies among all the cells of its look
    trainer: Trainer | None  # None if there are no training cells
    place: Place | None  # None for cells that are simulated

    @classmethod
    def of(cls, snapshots: Array, trainer: Trainer | None, place: Place | None = None) -> Self:
        """Make the tests of all the cells of a look."""
        return cls(_HYPOTHESES, None, snapshots, np.arange(len(snapshots)), trainer, place)

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, rows: Array | slice) -> Self:
        return dataclasses.replace(self, snapshots=self.snapshots[rows], rows=self.rows[rows])

    @cached_property
    def cells(self) -> Array:
        return _read_only(self.snapshots[:, :, None])

    @cached_property
    def training(self) -> Array:
        if self.trainer is None:
            return _read_only(np.empty((len(self), SIZE, 0)))
        return _read_only(self.trainer(self.rows).swapaxes(1, 2))

    @cached_property
    def scatter(self) -> Array:
        return _read_only(self.training @ adjoint(self.training))

    @property
    def frames(self) -> Array:
        if self.place is None:
            return super().frames
        return np.full(len(self), self.place.frame)

    @property
    def bins(self) -> Array:
        if self.place is None:
            return super().bins
        return np.asarray(self.place.numbers[self.place.positions[self.rows]])

    def _operands(self) -> Operands:
        return Operands.from_arrays(self.cells, self.scatter)

    def compare(self, form: Form, bayesian: bool) -> Array:
        """With no training cells, M is ηI. X and Y are then numbers, and X is always the same."""
        if self.trainer is not None or not bayesian:
            return super().compare(form, bayesian)
        (signal,) = self._bank.signals
        directions = _DIRECTIONS if self._bank is _HYPOTHESES else _directions_of(signal)
        powers = [power(self.snapshots @ direction) for direction in directions]
        in_signal = sum(powers[1:], powers[0])[:, None] / ETA
        x = 1 + SIZE / ETA
        y = x - in_signal
        if form == "rao":
            return np.asarray(in_signal / (x * y))
        if form == "determinant-ratio":
            return np.asarray(x / y)
        return np.asarray(in_signal)


def _directions_of(signal: Array) -> Array:
    """Return the rows (p, n) that take a cell into an orthonormal basis of a signal (n, p)."""
    return np.asarray(adjoint(np.linalg.qr(signal)[0]), np.complex64)


_DIRECTIONS = _directions_of(SIGNAL)


def _read_only(values: Array) -> Array:
    """Return them as doubles, as a frame's tests have them."""
    array = np.ascontiguousarray(values, complex)
    array.flags.writeable = False
    return array
