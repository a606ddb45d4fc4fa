"""The cells under test and their training cells, as a detector is shown them.

It gets many tests at once, and their arrays are made only if it asks for them.
"""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.arrays import Array, adjoint
from streamproc.errors import StreamprocError
from streamproc.kernels import scatter, statistics
from streamproc.kernels.matrices import Matrices, Operands
from streamproc.kernels.swath import Tones, WhitenedSwath
from streamproc.model.laws.null_law import Form
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.setup import Setup
from streamproc.model.subspaces import complement


@dataclass(frozen=True)
class Model:
    """What a detector knows besides its data, with the interference already projected out.

    Vectors have n = N − q entries: they are `basis`ᴴ times the pulses. With no interference, the
    basis is the identity.
    """

    signal: Array  # Φ (n, p)
    prior: Array | None  # Σ (n, n); a Bayesian detector always gets it
    eta: float | None  # η, likewise
    basis: Array  # (N, n)
    n_channels: int = 1  # N counts the pulses of them all, one channel after another


@dataclass(frozen=True)
class Hypotheses:
    """The models of several hypotheses at once."""

    signals: Array  # (hypotheses, n, p)
    prior: Array | None
    eta: float | None
    basis: Array
    bounded: bool = False  # whether the cells, whitened by the prior, are all short
    n_channels: int = 1

    @cached_property
    def tones(self) -> Tones | None:
        """The signals for the single-precision kernel, or None if that is not exact enough."""
        if not self.bounded or self.signals.shape[2] > 1 or self.prior is None or not self.eta:
            return None
        return Tones(self.signals[:, :, 0], self.prior, self.eta)

    def without(self, interference: Array) -> "Hypotheses":
        """The same in coordinates orthogonal to an interference."""
        basis = complement(interference)
        prior = None if self.prior is None else adjoint(basis) @ self.prior @ basis
        return Hypotheses(adjoint(basis) @ self.signals, prior, self.eta, self.basis @ basis)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False  # every hypothesis sees it
    return array


@dataclass(frozen=True, eq=False)
class Tests:
    """Tests that share their sizes. Every value in them is finite."""

    __test__ = False  # whatever pytest makes of the name

    _bank: Hypotheses
    # (tests, hypotheses): each test's own rows of the bank. None if all tests take the whole bank.
    _choices: Array | None

    def __len__(self) -> int:
        raise NotImplementedError

    def select(self, rows: Array | slice) -> Self:
        """Some of the tests."""
        raise NotImplementedError

    def _operands(self) -> Operands:
        raise NotImplementedError

    @cached_property
    def cells(self) -> Array:
        """The cells under test, (tests, n, K), as the normaliser left them."""
        return _read_only(self._operands().cells.whole())

    @cached_property
    def scatter(self) -> Array:
        """S (tests, n, n): the sum of z zᴴ over the training cells, with any weights."""
        return _read_only(self._operands().scatter.hermitian())

    @property
    def raw_cells(self) -> Array:
        """The cells under test before normalisation."""
        return self.cells

    @property
    def training(self) -> Array:
        """The training cells one by one, (tests, n, L), as the normaliser left them."""
        raise StreamprocError(
            "This detector looks at its training cells one by one, and streamproc.statistic has "
            "only their scatter matrix. Use streamproc.detect."
        )

    @property
    def raw_training(self) -> Array:
        """The training cells before normalisation."""
        return self.training

    @property
    def looks(self) -> Array:
        """(tests, pulses, K): the latest pulses of the bins under test, not normalised.

        Several channels give a column for each bin in each channel.
        """
        return self._as_pulses(self.raw_cells[:, None])

    @property
    def training_looks(self) -> Array:
        """(tests, pulses, L): the same of the nearest other bins."""
        return self._as_pulses(self.raw_training[:, None])

    def _as_pulses(self, cells: Array) -> Array:
        """From cells (tests, frames, n, columns)."""
        count, n_frames, size, n_columns = cells.shape
        pulses = cells if size == len(self.basis) else self.basis @ cells
        by_channel = np.stack(np.split(pulses, self.n_channels, axis=2), axis=3)
        n_pulses = n_frames * len(self.basis) // self.n_channels
        return by_channel.reshape(count, n_pulses, self.n_channels * n_columns)

    @property
    def frames(self) -> Array:
        """(tests,): the frame of each, in which its look ends."""
        return np.zeros(len(self), int)

    @property
    def bins(self) -> Array:
        """(tests,): the number of its first bin, from 1."""
        return np.ones(len(self), int)

    @property
    def n_hypotheses(self) -> int:
        return len(self._bank.signals) if self._choices is None else self._choices.shape[1]

    @property
    def signals(self) -> Array:
        """Φ (tests, hypotheses, n, p). In a search, each test has Dopplers of its own."""
        signals = self._bank.signals
        if self._choices is None:
            return np.broadcast_to(signals, (len(self), *signals.shape))
        return signals[self._choices.astype(int)]

    @property
    def prior(self) -> Array | None:
        return self._bank.prior

    @property
    def eta(self) -> float | None:
        return self._bank.eta

    @property
    def basis(self) -> Array:
        return self._bank.basis

    @property
    def n_channels(self) -> int:
        return self._bank.n_channels

    def project(self, vectors: Array) -> Array:
        """ΦᴴV (tests, hypotheses, p, columns), for columns V (tests, n, columns)."""
        signals = adjoint(self._bank.signals if self._choices is None else self.signals)
        outputs = signals.reshape(*signals.shape[:-3], -1, signals.shape[-1]) @ vectors
        return outputs.reshape(len(self), self.n_hypotheses, -1, vectors.shape[2])

    def with_signal(self, signal: Array) -> Self:
        """The same tests under one other hypothesis, Φ (n, p)."""
        bank = dataclasses.replace(self._bank, signals=signal[None])
        return dataclasses.replace(self, _bank=bank, _choices=None)

    def by_model(self) -> list[tuple[Any, ...]]:
        """Each signal's model, with the rows and columns of a result that it gives."""
        known = (self.prior, self.eta, self.basis, self.n_channels)
        models = [Model(signal, *known) for signal in self._bank.signals]
        if self._choices is None:
            return [(model, slice(None), column) for column, model in enumerate(models)]
        chosen = np.unique(self._choices)
        return [(models[int(at)], *np.nonzero(self._choices == at)) for at in chosen]

    def compare(self, form: Form, bayesian: bool) -> Array:
        """Compiled: a statistic of X and Y (tests, hypotheses), whitened by S + ηΣ or S."""
        signals, loading = self._bank.signals, None
        if bayesian:
            assert self.eta is not None and self.prior is not None
            loading = self.eta * self.prior
        arrays = (loading, signals, self._interference(), self._choices)
        return statistics.score(form, self._operands(), *arrays)

    def _interference(self) -> Array:
        return self._bank.signals[0, :, :0]


@dataclass(frozen=True, eq=False)
class GivenTests(Tests):
    """From a caller's own cells and scatter matrices.

    The compiled path cancels an `interference` by itself. For any other, take it out beforehand.
    """

    operands: Operands
    interference: Array | None = None

    def __len__(self) -> int:
        return len(self.operands)

    def select(self, rows: Array | slice) -> Self:
        return dataclasses.replace(self, operands=self.operands.select(rows))

    def _operands(self) -> Operands:
        return self.operands

    def _interference(self) -> Array:
        return super()._interference() if self.interference is None else self.interference


@dataclass(eq=False)
class CellStore:
    """The cells of a batch, and the numbers of those that train each window."""

    snapshots: Array  # (cells, n)
    scale: Array  # (cells,)
    training: Array  # (windows, L)
    weights: Array | None
    first_frame: int = 0  # of the cells, which lie frame after frame
    numbers: Array | None = None  # of a frame's bins
    _latest: tuple[range, Matrices] | None = field(default=None, init=False)

    @cached_property
    def swath(self) -> WhitenedSwath:
        """For the tests of one prior."""
        return WhitenedSwath(self.snapshots, self.training)

    def scatter(self, windows: Array) -> Matrices:
        """Their scatter matrices. The latest are kept, since their one-cell tests come next."""
        wanted = range(int(windows.min()), int(windows.max()) + 1)
        if (latest := self._latest) is None or latest[0] != wanted:
            rows = slice(wanted.start, wanted.stop)
            weights = None if self.weights is None else self.weights[rows]
            self._latest = latest = (
                wanted,
                scatter.packed(self.snapshots, self.training[rows], weights),
            )
        return latest[1].select(windows - wanted.start)


class Looks(NamedTuple):
    """Where the looks of some tests lie in the cells (frames, bins, n) of the latest frames."""

    n_pulses: int
    cells: Array
    ends: Array  # (tests, 1): the frame after the last of each
    bins: Array  # (tests, K)
    training_cells: Array
    training_ends: Array
    training_bins: Array

    def select(self, rows: Array | slice) -> "Looks":
        names = ("ends", "bins", "training_ends", "training_bins")
        return self._replace(**{name: getattr(self, name)[rows] for name in names})


@dataclass(frozen=True, eq=False)
class StreamTests(Tests):
    """Tests whose cells stay where they lie in a batch, and are named by number."""

    store: CellStore
    windows: Array  # (tests,): the row of the store that trains each
    firsts: Array  # (tests,): its first cell
    n_cells: int
    history: Looks | None = None  # if they look further back than their frame

    @classmethod
    def of_windows(cls, batch: Windows, setup: Setup, bank: Hypotheses) -> Self:
        """The windows of a batch that can be tested. They are numbered frame by frame."""
        n_frames, n_bins, size = batch.snapshots.shape
        firsts, n_cells = setup.layout.firsts, setup.design.n_cells
        rows = (batch.span.n_frames * len(firsts), batch.cells.shape[2])
        store = CellStore(
            batch.snapshots.reshape(-1, size),
            np.ones(n_frames * n_bins) if batch.scale is None else batch.scale.reshape(-1),
            batch.cells.reshape(rows),
            None if batch.weights is None else batch.weights.reshape(rows),
            batch.span.stop - n_frames,
            setup.stream.bins,
        )
        frames = np.arange(n_frames - batch.span.n_frames, n_frames)
        cells = (frames[:, None] * n_bins + firsts).ravel()
        usable = np.isfinite(store.snapshots[:, 0].real)
        if usable.all() and store.training[:, :1].min(initial=0) >= 0:
            return cls(bank, None, store, np.arange(len(cells)), cells, n_cells)
        spoilt = np.concatenate([[0], np.cumsum(~usable)])
        trained = (store.training[:, :1] >= 0).all(axis=1)
        windows = np.flatnonzero((spoilt[cells + n_cells] == spoilt[cells]) & trained)
        return cls(bank, None, store, windows, cells[windows], n_cells)

    @classmethod
    def of_trials(cls, trials: Array, n_cells: int, bank: Hypotheses) -> Self:
        """From (tests, K + L, n): the cells under test, and then those that train them."""
        count, both, size = trials.shape
        cells = np.arange(count * both).reshape(count, both)
        store = CellStore(trials.reshape(-1, size), np.ones(cells.size), cells[:, n_cells:], None)
        return cls(bank, None, store, np.arange(count), cells[:, 0], n_cells)

    def __len__(self) -> int:
        return len(self.windows)

    def select(self, rows: Array | slice) -> Self:
        choices = None if self._choices is None else self._choices[rows]
        places: dict[str, Any] = {"windows": self.windows[rows], "firsts": self.firsts[rows]}
        history = self.history and self.history.select(rows)
        return dataclasses.replace(self, _choices=choices, history=history, **places)

    @property
    def frames(self) -> Array:
        if (numbers := self.store.numbers) is None:
            return super().frames
        return self.store.first_frame + self.firsts // len(numbers)

    @property
    def bins(self) -> Array:
        if (numbers := self.store.numbers) is None:
            return super().bins
        return np.asarray(numbers[self.firsts % len(numbers)])

    @cached_property
    def looks(self) -> Array:
        if not (own := self.history):
            return super().looks
        return self._looked_up(own.cells, own.ends, own.bins, own.n_pulses)

    @cached_property
    def training_looks(self) -> Array:
        if not (own := self.history):
            return super().training_looks
        return self._looked_up(
            own.training_cells, own.training_ends, own.training_bins, own.n_pulses
        )

    def _looked_up(self, cells: Array, ends: Array, bins: Array, n_pulses: int) -> Array:
        frames = ends + np.arange(-n_pulses * self.n_channels // len(self.basis), 0)
        pulses = self._as_pulses(cells[frames[:, :, None], bins[:, None]].swapaxes(2, 3))
        return _read_only(pulses[:, -n_pulses:])

    def in_single(self, bayesian: bool) -> Tones | None:
        """The tones with which `compare` would work in single precision, if it would."""
        return self._bank.tones if bayesian and self.store.weights is None else None

    def compare(self, form: Form, bayesian: bool) -> Array:
        if tones := self.in_single(bayesian):
            where = self.windows, self.firsts, self.n_cells
            return self.store.swath.score(form, tones, *where, self._choices)
        return super().compare(form, bayesian)

    def steered(self, choices: Array) -> Self:
        return dataclasses.replace(self, _choices=choices)

    def narrowed(self, rows: Array, places: Array) -> Self:
        """Tests of one cell each, at some places in some of these windows, trained as those are."""
        firsts = self.firsts[rows] + places
        return dataclasses.replace(
            self, _choices=None, windows=self.windows[rows], firsts=firsts, n_cells=1
        )

    def _operands(self) -> Operands:
        size = self.store.snapshots.shape[1]
        entries = 2 * (np.arange(size)[:, None] + size * np.arange(self.n_cells))
        cells = Matrices.of(self.store.snapshots, 2 * size * self.firsts, entries)
        return Operands(cells, self.store.scatter(self.windows))

    def _gather(self, cells: Array, raw: bool) -> Array:
        vectors = self.store.snapshots[cells]
        if raw:
            vectors *= self.store.scale[cells][:, :, None]
        return _read_only(np.ascontiguousarray(vectors.swapaxes(1, 2)))

    @cached_property
    def cells(self) -> Array:
        return self._gather(self.firsts[:, None] + np.arange(self.n_cells), raw=False)

    @cached_property
    def raw_cells(self) -> Array:
        return self._gather(self.firsts[:, None] + np.arange(self.n_cells), raw=True)

    @cached_property
    def training(self) -> Array:
        return self._gather(self.store.training[self.windows], raw=False)

    @cached_property
    def raw_training(self) -> Array:
        return self._gather(self.store.training[self.windows], raw=True)
