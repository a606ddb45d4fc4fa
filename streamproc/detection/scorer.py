"""A detector fitted to a calibration. It gives the statistics, and the CFAR thresholds for them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal
from streamproc.detection.cells import Hypotheses, StreamTests
from streamproc.detection.choice import Choice
from streamproc.detection.clutter import clutter_windows
from streamproc.detection.detector import (
    Detector,
    Sizes,
    Threshold,
    check_training,
    overrides,
    scored,
)
from streamproc.detection.subspace import compiled
from streamproc.detection.thresholds import lookup, null_thresholds
from streamproc.errors import StreamprocError, describe
from streamproc.model.covariance import relative_eigenvalues
from streamproc.model.laws.draws import model_trials
from streamproc.model.laws.tails import Tail, fit_tail, tenths
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.runtime.progress import note_progress

_PIECE_BYTES = 1 << 20  # of scatter matrices at a time, so that a detector finds them in the cache
_PIECE_BYTES_OF_CELLS = 8 << 20
_SUBSPACE_PIECES = 16  # a search shares each piece out among its subspaces, so it takes larger ones
_TRIAL_SAMPLES = 512  # so that large cells are tried in fewer tests
_LEAST_LOAD, _MOST_LOAD = 1e-6, 100.0  # the most that cells can add to ηΣ, over it


class Scored(NamedTuple):
    """Arrays (frames, windows, hypotheses), as in a Scores message."""

    statistic: Array
    found_by: Array | None = None
    focus: Array | None = None


class Scorer:
    """Makes just the design's tests, and gives the detector's own statistic.

    Making one checks that the detector starts, fits the sizes, learns and passes a trial batch.
    """

    # From its statistics on clutter, and a Pfa.
    thresholds_of: Callable[[Array, float], Tail] = staticmethod(fit_tail)

    def __init__(
        self,
        choice: Choice,
        calibration: Calibration,
        zone: tuple[Setup, list[Windows]] | None = None,
    ) -> None:
        """A range zone is given its own part of the clutter."""
        design, self._zone = calibration.design, zone
        self.choice, self._calibration = choice, calibration
        self._detector = choice.make()
        if self._detector.needs_covariance and calibration.prior is None:
            raise StreamprocError(
                f"{choice.name} needs a covariance, and none was learnt for frames of "
                f"{design.n_pulses} pulses. Start the chain with it, or lower model.n_pulses."
            )
        check_training(choice.name, self._detector, design.length, design.n_training)
        self._bank = self._bank_of(design.signals[: None if self._detector.by_doppler else 1])
        self.sizes = Sizes(
            design.length,
            design.n_cells,
            design.n_training,
            design.signals.shape[2],
            design.interference.shape[1],
            calibration.eta if self._detector.bayesian else None,
        )
        self._prepare()

    def _bank_of(self, signals: Array) -> Hypotheses:
        calibration, design = self._calibration, self._calibration.design
        if design.interference.size:
            signals = adjoint(calibration.basis) @ signals
        shape, prior, eta = calibration.shape, calibration.prior, calibration.eta
        bounded = False
        if calibration.single and shape is not None and prior is not None:
            longest = len(shape) * relative_eigenvalues(shape, prior).max()
            cells = design.n_training + design.n_cells
            bounded = bool(_LEAST_LOAD < longest * cells / eta < _MOST_LOAD)
        return Hypotheses(signals, prior, eta, calibration.basis, bounded, design.n_channels)

    def _prepare(self) -> None:
        self._ready(self._detector, self.sizes.n_cells, self._clutter_tests)

    def _ready(
        self, detector: Detector, n_cells: int, clutter: Callable[[], Iterator[StreamTests]]
    ) -> None:
        """Let a detector learn, and try it on noise."""
        rng, prior = np.random.default_rng(0), self._calibration.prior
        both, step = n_cells + self.sizes.n_training, "to learn from the clutter"
        try:
            if overrides(type(detector), "learn"):
                detector.learn(_Repeatable(clutter))
            step = "a trial batch"
            if prior is None:
                noise = complex_normal(rng, 4, self._bank.signals.shape[1], both)
            else:
                noise = model_trials(
                    rng, prior, None, both, max(min(_TRIAL_SAMPLES // len(prior), 32), 2)
                )
            values = scored(
                detector, StreamTests.of_trials(noise.swapaxes(1, 2), n_cells, self._bank)
            )
        except (Exception, SystemExit) as error:
            raise StreamprocError(f"{self.choice.name} failed {step}: {describe(error)}") from error
        if not np.all(np.isfinite(values) & (values > -1e-9)):
            raise StreamprocError(
                f"{self.choice.name} failed a trial batch: its statistics are negative or not "
                "finite."
            )

    def _tests(self, batch: Windows, setup: Setup) -> StreamTests:
        return StreamTests.of_windows(batch, setup.layout.firsts, self.sizes.n_cells, self._bank)

    def _scored(self, detector: Detector, tests: StreamTests) -> Array:
        """The statistics (tests, hypotheses)."""
        if not len(tests) or (compiled(detector) and tests.in_single(detector.bayesian)):
            return scored(detector, tests)
        parts = []
        for piece in self._pieces(tests):
            parts.append(scored(detector, piece))
            note_progress()
        return np.concatenate(parts)

    def _pieces(self, tests: StreamTests) -> Iterator[StreamTests]:
        size = self._bank.signals.shape[1]
        step = _PIECE_BYTES_OF_CELLS // (16 * size * (self.sizes.n_cells + self.sizes.n_training))
        if self._detector.needs_covariance:
            step = _PIECE_BYTES // (8 * size**2)
        if self._bank.signals.shape[2] > 1 and self._calibration.filters:
            step *= _SUBSPACE_PIECES
        step = max(step // 16, 1) * 16
        return (tests.select(slice(at, at + step)) for at in range(0, len(tests), step))

    def __call__(self, batch: Windows, setup: Setup) -> Scored:
        """NaN where a test is skipped."""
        shape = (*batch.cells.shape[:2], len(setup.design.signals))
        tests = self._tests(batch, setup)
        values = self._scored(self._detector, tests)
        kind = np.float32 if values.dtype == np.float32 else float
        statistic = np.empty((shape[0] * shape[1], shape[2]), kind)
        if len(tests) < len(statistic):
            statistic.fill(np.nan)
        statistic[tests.windows if len(tests) < len(statistic) else slice(None)] = values
        return Scored(statistic.reshape(shape))

    def some(self, batch: Windows, setup: Setup, frames: Array, windows: Array) -> Array:
        """The statistics (tests, hypotheses) of just some windows of some frames, in order."""
        tests, wanted = self._tests(batch, setup), frames * len(setup.layout.firsts) + windows
        statistic = np.full((len(wanted), len(self._bank.signals)), np.nan)
        for piece in self._pieces(tests.select(np.isin(tests.windows, wanted))):
            statistic[np.searchsorted(wanted, piece.windows)] = scored(self._detector, piece)
        return statistic

    def __getstate__(self) -> dict[str, Any]:
        """What goes to a worker has learnt already, and leaves the clutter behind."""
        left = {"_zone": None, "_calibration": self._calibration.but(clutter=None)}
        return {key: value for key, value in vars(self).items() if key != "_clutter"} | left

    @cached_property
    def _clutter(self) -> tuple[Setup, list[Windows]]:
        if (clutter := self._calibration.clutter) is None:
            raise StreamprocError(
                "This run has no calibration clutter to learn from. Use the table 'model' or a "
                "table file, or start with a calibration."
            )
        whole = Setup(clutter.stream, self._calibration)
        return self._zone or (whole, clutter_windows(self._calibration))

    def _clutter_tests(self) -> Iterator[StreamTests]:
        setup, batches = self._clutter
        for batch in batches:
            yield from self._pieces(self._tests(batch, setup))

    @cached_property
    def on_clutter(self) -> Array:
        """Its statistics (frames, windows, hypotheses) on the calibration's clutter."""
        setup, batches = self._clutter
        return np.concatenate([self(batch, setup).statistic for batch in batches])

    def arm(self, pfa: float, table: Path | str) -> Armed:
        """Its thresholds for a Pfa."""
        name, settings = self.choice.name, self.choice.values
        if table == "calibrated":
            tail, ordinary = self.thresholds_of(self.on_clutter, pfa), tenths(self.on_clutter)
            return Armed(name, pfa, *tail, settings=settings, ordinary=ordinary)
        if table == "model":
            found = self._from_model(pfa)
        else:
            found = lookup.look_up(table, name, self.sizes, pfa, self._calibration)
        values, errors, methods = zip(*found, strict=True)
        arrays = (np.resize(np.array(part, float), self._n_hypotheses) for part in (values, errors))
        return Armed(name, pfa, next(arrays), next(arrays), methods[0], settings=settings)

    @property
    def _n_hypotheses(self) -> int:
        return len(self._calibration.design.signals)

    def _from_model(self, pfa: float) -> list[Threshold]:
        design = self._calibration.design
        if (design.normalisation, design.estimator) != ("none", "scm"):
            raise StreamprocError(
                "The model's thresholds are valid for normalise.method = 'none' and "
                f"training.estimator = 'scm', and this run has '{design.normalisation}' and "
                f"'{design.estimator}'. Set those, or use the table 'calibrated' or 'preset'."
            )
        if not overrides(self.choice.plugin, "null_thresholds"):
            # With no law to say otherwise, it may depend on the subspaces and the prior.
            return null_thresholds.simulate(self._detector, self._bank, pfa, self.sizes)
        return [null_thresholds.null_threshold(self.choice, pfa, self.sizes)]


class _Repeatable:
    """Pieces that can be gone through more than once, and are never all in memory."""

    def __init__(self, pieces: Callable[[], Iterator[StreamTests]]) -> None:
        self._pieces = pieces

    def __iter__(self) -> Iterator[StreamTests]:
        return self._pieces()
