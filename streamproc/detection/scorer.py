"""A detector fitted to a calibration. It gives the statistics, and the CFAR thresholds for them."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal
from streamproc.detection.cells import Hypotheses, Looks, StreamTests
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
from streamproc.detection.examples import (
    Examples,
    LaidTargets,
    Pairs,
    Wandering,
    as_signals,
    laid_into,
)
from streamproc.detection.history import LookLength, LookMemory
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
_MOST_AT_ONCE = 256  # hypotheses, whose statistics on the clutter are kept together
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
    # A statistic over this says something for a target, even if it is under the threshold.
    telling = np.inf

    def __init__(
        self,
        choice: Choice,
        calibration: Calibration,
        zone: tuple[Setup, list[Windows]] | None = None,
        *,
        tabled: bool = False,
        prf: float | None = None,
        look: int = 0,
    ) -> None:
        """A range zone is given its own part of the clutter.

        A table's thresholds are for the cells as the normaliser leaves them. Looks need the
        `prf`, and a `look` in pulses overrules the detector's own length.
        """
        design, self._zone = calibration.design, zone
        self.choice, self._calibration, self._tabled = choice, calibration, tabled
        self._detector = choice.make()
        if prf := prf or (calibration.clutter.stream.prf if calibration.clutter else None):
            own = self._detector.look_pulses(design.n_pulses, prf)
            look = look or own
        self.has_amplitudes = calibration.shape is None or (
            self._detector.needs_amplitude and design.gives_amplitudes and not tabled
        )
        self.look = (
            LookLength(look, -(-look // design.n_pulses)) if look > design.n_pulses else None
        )
        self._learnt_until = 0  # the frame of the clutter before which it has seen targets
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

    @property
    def is_capped(self) -> bool:
        """Whether it needs amplitudes, and has been denied them."""
        return self._detector.needs_amplitude and not self.has_amplitudes

    @property
    def why_blind(self) -> str:
        """The likely cause, if it misses strong targets."""
        if self.is_capped:
            return (
                "The normaliser caps a target's amplitude, which it relies on. Leave out "
                "normalise.method and detector.table, or set normalise.method=none."
            )
        if self.has_amplitudes or self.look:
            return "Check that its statistic grows with a target's strength."
        return (
            "Check that its statistic grows with a target's strength. If it relies on amplitudes, "
            "which the normaliser caps, set needs_amplitude = True in its class."
        )

    def _bank_of(self, signals: Array) -> Hypotheses:
        calibration, design = self._calibration, self._calibration.design
        if design.interference.size:
            signals = adjoint(calibration.basis) @ signals
        shape, prior, eta = calibration.shape, calibration.prior, calibration.eta
        bounded = False
        if self.has_amplitudes and shape is not None:
            shape, prior = None, prior if calibration.raw_prior is None else calibration.raw_prior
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
        rng, prior = np.random.default_rng(0), self._bank.prior
        both, step = n_cells + self.sizes.n_training, "to learn from the clutter"
        try:
            if overrides(type(detector), "learn"):
                detector.learn(Examples(clutter, lambda targets: self._pairs(targets, n_cells)))
            step = "a trial batch"
            if prior is None:
                noise = complex_normal(rng, 4, self._bank.signals.shape[1], both)
            else:
                noise = model_trials(
                    rng, prior, None, both, max(min(_TRIAL_SAMPLES // len(prior), 32), 2)
                )
            tests = StreamTests.of_trials(noise.swapaxes(1, 2), n_cells, self._bank)
            values = scored(detector, self._with_noise(tests, rng) if self.look else tests)
        except (Exception, SystemExit) as error:
            raise StreamprocError(f"{self.choice.name} failed {step}: {describe(error)}") from error
        if not np.all(np.isfinite(values) & (values > -1e-9)):
            raise StreamprocError(
                f"{self.choice.name} failed a trial batch: its statistics are negative or not "
                "finite."
            )

    def _tests(self, batch: Windows, setup: Setup) -> StreamTests:
        if self.has_amplitudes and self._calibration.shape is not None:
            batch = batch.unnormalised()
        return StreamTests.of_windows(batch, setup, self._bank)

    def _due(
        self, batch: Windows, setup: Setup, memory: LookMemory, clean: Windows | None = None
    ) -> StreamTests:
        """The tests to make in a batch: all, or those at which a look is due."""
        tests = self._tests(batch, setup)
        return memory.looking(tests, batch, setup, self.look, clean) if self.look else tests

    def _with_noise(self, tests: StreamTests, rng: np.random.Generator) -> StreamTests:
        """Trials, with looks to go with them."""
        assert self.look is not None
        bins = np.arange(tests.n_cells + self.sizes.n_training) + np.zeros((len(tests), 1), int)
        cells = complex_normal(rng, self.look.n_frames, bins.shape[1], self._bank.signals.shape[1])
        ends, own = np.full((len(tests), 1), len(cells)), np.split(bins, [tests.n_cells], axis=1)
        looks = Looks(self.look.n_pulses, cells, ends, own[0], cells, ends, own[1])
        return dataclasses.replace(tests, history=looks)

    def _pairs(self, targets: LaidTargets, n_cells: int) -> Pairs:
        """The first half of the clutter's tests, without a target and with one."""
        (setup, batches), rng = self._clutter, np.random.default_rng(0)
        self._learnt_until, memories = batches[-1].span.stop // 2, (LookMemory(), LookMemory())
        wandering = Wandering(targets, setup, self.look.n_frames, rng) if self.look else None
        for batch in (own for own in batches if own.span.first_frame < self._learnt_until):
            if wandering:
                echoes, rows = wandering.echoes(batch), np.zeros(batch.span.n_frames, int)
            else:
                echoes, rows = as_signals(targets, self._bank, batch, setup, rng)
            laid = laid_into(batch, echoes, self._calibration.shape)
            both = []
            for own, memory in zip((batch, laid), memories, strict=True):
                tests = self._due(own, setup, memory, batch)
                tests = tests.select(tests.frames < self._learnt_until)
                tests = dataclasses.replace(tests, n_cells=n_cells)
                both.append(tests.steered(rows[tests.frames - batch.span.first_frame, None]))
            yield from zip(*map(self._pieces, both), strict=True)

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
        if self.look:
            cells = self.look.n_frames * (self.sizes.n_cells + self.sizes.n_training)
            step = _PIECE_BYTES_OF_CELLS // (16 * size * cells)
        step = max(step // 16, 1) * 16
        return (tests.select(slice(at, at + step)) for at in range(0, len(tests), step))

    def __call__(self, batch: Windows, setup: Setup) -> Scored:
        """NaN where a test is skipped. A look reaches back only to the start of the batch."""
        return self._statistics(batch, setup, LookMemory())

    def by_itself(self, batch: Windows, setup: Setup) -> Array:
        """Return the statistics that the detector gives when no other test helps it."""
        return self(batch, setup).statistic

    def following(
        self, batch: Windows, setup: Setup, memory: LookMemory, clean: Windows | None = None
    ) -> Scored:
        """The same for a batch of a stream. `clean` is the batch before targets were laid in."""
        return self._statistics(batch, setup, memory, clean) if self.look else self(batch, setup)

    def _statistics(
        self, batch: Windows, setup: Setup, memory: LookMemory, clean: Windows | None = None
    ) -> Scored:
        shape = (*batch.cells.shape[:2], len(setup.design.signals))
        if self._detector.by_doppler:
            shape = (*shape[:2], len(self._bank.signals))
        tests = self._due(batch, setup, memory, clean)
        values = self._scored(self._detector, tests)
        kind = np.float32 if values.dtype == np.float32 else float
        statistic = np.empty((shape[0] * shape[1], shape[2]), kind)
        if len(tests) < len(statistic):
            statistic.fill(np.nan)
        statistic[tests.windows if len(tests) < len(statistic) else slice(None)] = values
        statistic = statistic.reshape(shape)
        return Scored(memory.held(statistic, batch.span) if self.look else statistic)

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
        memory = LookMemory()
        for batch in batches:
            yield from self._pieces(self._due(batch, setup, memory))

    @cached_property
    def on_clutter(self) -> Array:
        """Its statistics (frames, windows, hypotheses) on the calibration's clutter."""
        (setup, batches), memory = self._clutter, LookMemory()
        return self._unseen([self.following(batch, setup, memory).statistic for batch in batches])

    def _on_clutter_in_parts(self) -> Iterator[Array]:
        """The same, a few hypotheses at a time where a user has named a great many."""
        signals = self._calibration.design.signals
        divisible = compiled(self._detector) and not (self.look or self._calibration.zones)
        if len(signals) <= _MOST_AT_ONCE or not divisible or "on_clutter" in vars(self):
            yield self.on_clutter
            return
        for first in range(0, len(signals), _MOST_AT_ONCE):
            part = copy.copy(self)
            part._bank = self._bank_of(signals[first : first + _MOST_AT_ONCE])
            # A copy is made as for pickling, which leaves the clutter out.
            part._calibration, part._zone = self._calibration, self._clutter
            yield part.on_clutter

    def _unseen(self, parts: list[Array]) -> Array:
        """Statistics on the clutter, less those of the frames that it has learnt targets from."""
        statistic = np.concatenate(parts)
        statistic[: self._learnt_until] = np.nan
        return statistic

    def arm(self, pfa: float, table: Path | str) -> Armed:
        """Its thresholds for a Pfa."""
        name, settings = self.choice.name, self.choice.values
        if table == "calibrated":
            overlap = self.look.n_frames if self.look else 1
            fit = functools.partial(fit_tail, overlap=overlap) if self.look else self.thresholds_of
            values, errors, methods, ordinary = zip(
                *((*fit(part, pfa), tenths(part)) for part in self._on_clutter_in_parts()),
                strict=True,
            )
            method = methods[0]
            if self._calibration.noise:
                method = method.replace("on clutter", "on simulated noise")
            tail = (np.concatenate(values), np.concatenate(errors), method)
            tenth = np.concatenate(ordinary)
            return Armed(name, pfa, *tail, settings=settings, ordinary=tenth, overlap=overlap)
        if self.look:
            raise StreamprocError(f"{name} takes long looks, so its table must be 'calibrated'.")
        if table == "model":
            found = self._from_model(pfa)
        else:
            found = lookup.look_up(table, self.choice, self.sizes, pfa, self._calibration)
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
