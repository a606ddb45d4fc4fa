"""The default tests, which leave no Doppler and no extent uncovered.

In each Doppler cell a bank of fixed filters picks the likeliest frequency and angle. There the
detector tests the whole window. Each bin is tested by itself too: by the filters beside an assisted
detector, and else by the detector. Every test's value becomes evidence on one scale, learnt from
the clutter, and a cell's statistic is the largest. So they all share one false-alarm rate.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.detection.cells import StreamTests
from streamproc.detection.clipping import ClippedCells, ClippingLaw, strengths_db
from streamproc.detection.scorer import Scored, Scorer
from streamproc.errors import StreamprocError
from streamproc.kernels.filters import CellsUnderTest, Filters, Outputs
from streamproc.kernels.logarithm import logarithm
from streamproc.kernels.weighing import Best, EvidenceCurve, Strongest, best_of
from streamproc.model.geometry import own_cells
from streamproc.model.laws.evidence import TailMargin, ceiling_scale, evidence_thresholds, fit_scale
from streamproc.model.laws.tails import FEWEST_TESTS
from streamproc.model.messages.batches import FOUND_BY, Windows
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Design, Stream

_DETECTOR, _FILTER, _AMPLITUDE, _CLIPPING = range(len(FOUND_BY))
# The filter has no training cells to tell it of a burst, so it is the first to be fooled by one,
# and most of all in a single bin.
_FILTER_OF_WINDOW, _FILTER_OF_BIN = TailMargin(2.0, 2.0), TailMargin(2.0, 0.25, 0.8)
# About the filter's slope on noise, times its dimensions. A sea gives less only under the loading.
_NOISE_SLOPE = 0.3


class _WindowsAndBins(NamedTuple):
    """The tests that a batch allows: of whole windows, and of the bins that those windows own."""

    windows: StreamTests
    bins: StreamTests
    owned: Array  # (windows + 1,): where each window's bins start
    places: Array  # (bins,): in their window


class _Measured(NamedTuple):
    """Each statistic's code and values (Doppler cells, tests): for windows, and for their bins."""

    statistics: list[list[tuple[int, Array]]]
    n_windows: int  # the skipped ones too
    made: Array
    owned: Array
    places: Array
    clipped: ClippedCells


class _Scales(NamedTuple):
    """What turns each test's value into evidence."""

    curves: list[list[EvidenceCurve]]  # in the order of the statistics
    clipping: ClippingLaw


_NONE_CLIPPED = ClippedCells(np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty((0, 2)))


@functools.lru_cache(maxsize=64)
def _own_bins(
    stream: Stream, design: Design, tested: tuple[int, int] | None, whole: Stream
) -> tuple[Array, Array]:
    """The window of each bin that is tested by itself, and its place in it."""
    firsts = design.layout(stream).firsts[slice(*tested or [None])]
    return own_cells(stream.bins[firsts], design.n_cells, whole.bins)


def _bins_of(setup: Setup) -> tuple[Array, Array]:
    return _own_bins(setup.stream, setup.design, setup.owned, setup.whole or setup.stream)


class Search(Scorer):
    """Its statistic is the largest evidence among the tests of a window and Doppler cell."""

    thresholds_of = staticmethod(evidence_thresholds)
    telling = 3.0  # Each test of the clutter gives so much evidence once in twenty times.

    def _prepare(self) -> None:
        bank = self._calibration.filters
        assert bank is not None
        self._filters, self._starts = Filters(bank.weights, bank.whitener, bank.rank), bank.starts
        self._limits = bank.limits
        self._least_slope = _NOISE_SLOPE / (bank.filled or len(bank.whitener))
        steering = self._calibration.design.steering
        self._bank = self._bank_of(steering.signals(bank.frequencies, bank.sines))
        self._ready(self._detector, self.sizes.n_cells, lambda: self._steered_clutter(0))
        # What a detector learns of windows need not hold of single bins.
        self._assisted = self.choice.is_assisted(self._detector)
        self._for_bins = None if self._assisted else self.choice.make()
        if self._for_bins and self.sizes.n_cells > 1:
            self._ready(self._for_bins, 1, lambda: self._steered_clutter(1))

    def _steered_clutter(self, which: int) -> Iterator[StreamTests]:
        setup, batches = self._clutter
        for batch in batches:
            tests = self._steered(batch, setup)[0]
            yield from self._pieces(tests.bins if which else tests.windows)

    def _with_bins(self, batch: Windows, setup: Setup) -> _WindowsAndBins:
        windows, (n_frames, n_windows, _) = self._tests(batch, setup), batch.cells.shape
        owners, places = (part[: None if self.sizes.n_cells > 1 else 0] for part in _bins_of(setup))
        parents = (n_windows * np.arange(n_frames)[:, None] + owners).ravel()
        places = np.tile(places, n_frames)
        if len(windows) < n_frames * n_windows:
            rows = np.full(n_frames * n_windows, -1)
            rows[windows.windows] = np.arange(len(windows))
            parents, places = (part[rows[parents] >= 0] for part in (rows[parents], places))
        owned = np.concatenate([[0], np.bincount(parents, minlength=len(windows)).cumsum()])
        return _WindowsAndBins(windows, windows.narrowed(parents, places), owned, places)

    def _steered(
        self, batch: Windows, setup: Setup
    ) -> tuple[_WindowsAndBins, tuple[Outputs, Outputs]]:
        """The tests, each at the frequencies that the filters pick for it."""
        tests = self._with_bins(batch, setup)
        store, n_cells = tests.windows.store, self.sizes.n_cells
        if (levels := batch.levels) is None:  # with no training cells, a window is its own sea
            textures = self._filters.inspect(store.snapshots, self._limits)[1] * store.scale**2
            levels = np.empty(batch.cells.shape[:2]).ravel()
            cells = tests.windows.firsts[:, None] + np.arange(n_cells)
            levels[tests.windows.windows] = textures[cells].mean(axis=1)
        cells_under_test = (
            CellsUnderTest(own.firsts, levels.reshape(-1)[own.windows]) for own in tests[:2]
        )
        outputs = self._filters.steer(
            store.snapshots, store.scale, self._starts, n_cells, *cells_under_test
        )
        windows, bins = (
            own.steered(out.choices.T) for own, out in zip(tests[:2], outputs, strict=True)
        )
        return tests._replace(windows=windows, bins=bins), outputs

    def _measure(self, batch: Windows, setup: Setup) -> _Measured:
        tests, outputs = self._steered(batch, setup)
        detectors = (self._detector, self._for_bins)
        assisted = self._assisted
        statistics = []
        for own, detector, out in zip(tests[:2], detectors, outputs, strict=True):
            measured = [(_DETECTOR, logarithm(self._scored(detector, own).T))] if detector else []
            if assisted:
                measured.append((_FILTER, logarithm(out.rest, -1)))
            if assisted and own.n_cells == 1:
                measured.append((_AMPLITUDE, logarithm(out.amplitude, 10 / np.log(10))))
            statistics.append(measured)
        n_windows = math.prod(batch.cells.shape[:2])
        clipped = _NONE_CLIPPED
        # The clipping test is a part of the assistance. Any other detector scores clipped cells.
        if assisted and (marks := batch.cell_levels.clipped) is not None:
            n_earlier = len(batch.snapshots) - len(marks)
            is_clipped = np.pad(marks, ((n_earlier, 0), (0, 0))).reshape(-1)
            clipped = self._clipped_cells(batch, tests, is_clipped)
            for own, measured in zip(tests[:2], statistics, strict=True):
                is_bent = is_clipped[own.firsts[:, None] + np.arange(own.n_cells)].any(axis=1)
                for _, values in measured:
                    values[:, is_bent] = -np.inf
        made = tests.windows.windows
        return _Measured(statistics, n_windows, made, tests.owned, tests.places, clipped)

    def _clipped_cells(
        self, batch: Windows, tests: _WindowsAndBins, is_clipped: Array
    ) -> ClippedCells:
        """Describe the tested cells that clip. `is_clipped` has a flag for each snapshot."""
        singles = tests.bins if self.sizes.n_cells > 1 else tests.windows
        which = np.flatnonzero(is_clipped[singles.firsts])
        cells = singles.firsts[which]
        windows = singles.windows[which]
        places = tests.places[which] if self.sizes.n_cells > 1 else np.full(len(which), -1)
        tones = self._bank.signals[:, :, 0].conj()
        outputs = power(np.einsum("ci,fi->cf", singles.store.snapshots[cells], tones))
        dopplers = np.searchsorted(self._starts, outputs.argmax(axis=1), side="right") - 1
        strengths = strengths_db(batch, cells, singles.store.training[windows])
        return ClippedCells(windows, places, dopplers, strengths)

    def _fit(self, measured: list[_Measured]) -> _Scales:
        """The scale of each statistic."""
        made = sum((~np.isnan(own.statistics[0][0][1][0])).sum() for own in measured)
        if made < FEWEST_TESTS:
            raise StreamprocError(
                f"The clutter cannot support a Pfa: it gives {made} tests, and any needs "
                f"{FEWEST_TESTS}. Calibrate on more (calibration.seconds, calibration.max_cells)."
            )
        lines: list[list[EvidenceCurve]] = [[], []]
        for which, n_cells in enumerate((self.sizes.n_cells, 1)[: 1 + (self.sizes.n_cells > 1)]):
            for parts in zip(*(own.statistics[which] for own in measured), strict=True):
                code, values = parts[0][0], np.concatenate([part for _, part in parts], axis=1).T
                values[np.isneginf(values)] = np.nan  # a clipped cell says nothing of this test
                if code == _AMPLITUDE:
                    scale = ceiling_scale(values)
                elif code == _FILTER:
                    margin = _FILTER_OF_BIN if n_cells == 1 else _FILTER_OF_WINDOW
                    scale = fit_scale(values, margin, self._least_slope)
                else:
                    scale = fit_scale(values, TailMargin())
                lines[which].append(EvidenceCurve.through(*scale))
        clipped = [own.clipped for own in measured]
        return _Scales(lines, ClippingLaw.fitted(clipped, made, len(self._starts) - 1))

    @cached_property
    def _fitted(self) -> tuple[_Scales, Array]:
        """The scales, and the evidence that the clutter gives."""
        setup, batches = self._clutter
        measured = [self._measure(batch, setup) for batch in batches]
        pairs = zip(measured, batches, strict=True)
        scales = self._fit([own for own, batch in pairs if batch.span.stop > self._learnt_until])
        shape = (-1, len(setup.layout.firsts), len(setup.design.signals))
        return scales, self._unseen(
            [_weighed(own, scales).evidence.reshape(shape) for own in measured]
        )

    @cached_property
    def on_clutter(self) -> Array:
        return self._fitted[1]

    def __call__(self, batch: Windows, setup: Setup) -> Scored:
        found = _weighed(self._measure(batch, setup), self._fitted[0])
        return Scored(*(part.reshape(*batch.cells.shape[:2], -1) for part in found))

    def by_itself(self, batch: Windows, setup: Setup) -> Array:
        measured = self._measure(batch, setup)._replace(clipped=_NONE_CLIPPED)
        for code, values in itertools.chain(*measured.statistics):
            if code != _DETECTOR:
                values.fill(-np.inf)
        evidence = _weighed(measured, self._fitted[0]).evidence
        return np.asarray(evidence.reshape(*batch.cells.shape[:2], -1))


def _weighed(measured: _Measured, scales: _Scales) -> Best:
    both = []
    for statistics, own in zip(measured.statistics, scales.curves, strict=True):
        both.append(strongest := Strongest(statistics[0][1].shape))
        for (code, values), line in zip(statistics, own, strict=False):
            strongest.weigh(code, values, line)
    windows, bins = both
    best = best_of(
        measured.n_windows, measured.made, windows, bins, measured.owned, measured.places
    )
    if len(measured.clipped.windows):
        _add_clipped(best, measured.clipped, scales.clipping.evidence(measured.clipped))
    return best


def _add_clipped(best: Best, clipped: ClippedCells, evidence: Array) -> None:
    """Put the evidence of clipped cells wherever it is the strongest."""
    np.maximum.at(best.evidence, (clipped.windows, clipped.dopplers), evidence.astype(np.float32))
    wins = best.evidence[clipped.windows, clipped.dopplers] == evidence.astype(np.float32)
    at = clipped.windows[wins], clipped.dopplers[wins]
    best.found_by[at] = _CLIPPING
    best.focus[at] = clipped.places[wins]
