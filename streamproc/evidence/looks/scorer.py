"""A detector made ready for long looks: it has learnt, it has a scale, and it has been probed.

A statistic is turned into a rarity: −ln of the chance that a cell of white noise gives as much. So
any detector speaks on one scale. The clutter map then learns how far the sea departs from that.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal, power
from streamproc.detection.choice import Choice
from streamproc.detection.detector import overrides, scored
from streamproc.detection.examples import Examples, LaidTargets
from streamproc.detection.probes import PROBE_DB
from streamproc.errors import StreamprocError, describe
from streamproc.evidence.looks.cells import SIGNAL, SIZE, normalised
from streamproc.evidence.looks.tests import LookTests, Trainer
from streamproc.kernels.lanes import kernel
from streamproc.runtime.progress import note_progress

RARITY_STEP = 0.5
N_RARITIES = 64  # The steps above zero.
_BOOSTS = (0.0, 0.3, 1.5, 8.0)  # The powers of the signals that are added to the trials' noise.
_TRIALS = 1024  # for each of those
_PROBES = 32
_FOUND_RARITY = 3.0  # A probe is found if it is this rare. Dice find one in twenty.
_TESTS_AT_ONCE = 1 << 13
_TRAINED_AT_ONCE = 1 << 9


class _Trials(NamedTuple):
    """Simulated cells, and the share of white noise that each one stands for."""

    cells: Array
    weights: Array


class LookScorer:
    """Scores the cells of long looks with one detector.

    Making one raises StreamprocError if the detector cannot score such cells at all.
    """

    def __init__(self, choice: Choice) -> None:
        self.choice = choice
        self._detector = choice.make()
        try:
            self.n_training = self._training_cells_needed()
            if overrides(choice.plugin, "learn"):
                self._detector.learn(Examples(self._clean_examples, self._paired_examples))
            self._ladder = self._fit_ladder()
            self.finds_probes = self.probe()
        except (Exception, SystemExit) as error:
            raise StreamprocError(describe(error)) from error

    def rarities(self, tests: LookTests) -> Array:
        """Return the rarity of each test's statistic. It is zero for a test that is skipped."""
        rarities = np.empty(len(tests), np.float32)
        _climb(self._statistics(tests), self._ladder, rarities)
        return rarities

    def probe(self) -> bool:
        """Say whether it finds most of some strong targets."""
        rng = np.random.default_rng(1)
        amplitudes = np.full(_PROBES, 10 ** (PROBE_DB / 20))
        cells = complex_normal(rng, _PROBES, SIZE) + _targets(rng, amplitudes)
        found = self.rarities(self._simulated(cells)) >= _FOUND_RARITY
        return bool(found.mean() > 0.5)

    def _training_cells_needed(self) -> int:
        """A Bayesian detector has the prior, which stands for the whole zone, and needs no more."""
        least = self._detector.min_training(SIZE)
        if self._detector.bayesian and not least:
            return 0
        return max(2 * SIZE, least)

    def _statistics(self, tests: LookTests) -> Array:
        statistics = np.empty(len(tests))
        for rows in self._pieces(len(tests)):
            statistics[rows] = scored(self._detector, tests.select(rows))[:, 0]
            note_progress()
        return statistics

    def _pieces(self, count: int) -> Iterator[slice]:
        length = _TRAINED_AT_ONCE if self.n_training else _TESTS_AT_ONCE
        return (slice(first, first + length) for first in range(0, count, length))

    def _simulated(self, cells: Array) -> LookTests:
        """Make tests of some cells, with white noise for their training cells."""
        trainer: Trainer | None = None
        if self.n_training:
            trainer = functools.partial(_noise_to_train, self.n_training)
        return LookTests.of(normalised(cells), trainer)

    def _fit_ladder(self) -> Array:
        """Return the least statistic of each step of rarity, or infinity where there is none."""
        trials = _trials()
        statistics = np.nan_to_num(self._statistics(self._simulated(trials.cells)), nan=-np.inf)
        values, which = np.unique(statistics, return_inverse=True)
        chances = np.bincount(which, trials.weights)[::-1].cumsum()[::-1]
        steps = RARITY_STEP * np.arange(1, N_RARITIES + 1)
        return np.append(values, np.inf)[np.searchsorted(-np.log(chances), steps)]

    def _clean_examples(self) -> Iterator[Any]:
        tests = self._simulated(complex_normal(np.random.default_rng(2), _TRIALS, SIZE))
        return map(tests.select, self._pieces(len(tests)))

    def _paired_examples(self, targets: LaidTargets) -> Iterator[Any]:
        rng = np.random.default_rng(3)
        noise = complex_normal(rng, _TRIALS, SIZE)
        amplitudes = 10 ** (rng.uniform(*targets.scr_db, _TRIALS) / 20)
        without = self._simulated(noise)
        with_targets = self._simulated(noise + _targets(rng, amplitudes))
        for rows in self._pieces(_TRIALS):
            yield without.select(rows), with_targets.select(rows)


def _targets(rng: np.random.Generator, amplitudes: Array) -> Array:
    """Return steady tones (count, n) with random phases."""
    phases = np.exp(2j * np.pi * rng.random(len(amplitudes)))
    return np.outer(amplitudes * phases, SIGNAL[:, 0])


def _noise_to_train(n_training: int, rows: Array) -> Array:
    rng = np.random.default_rng([4, *rows[:1]])
    cells = complex_normal(rng, len(rows) * n_training, SIZE)
    return normalised(cells).reshape(len(rows), n_training, SIZE)


@functools.cache
def _trials() -> _Trials:
    """Draw cells of white noise by importance sampling, so that rare ones are well represented.

    The direction of a Gaussian vector z of covariance R has the density 1 / (det R · (zᴴR⁻¹z)ⁿ).
    """
    rng = np.random.default_rng(0)
    covariances = [np.eye(SIZE) + boost * SIGNAL @ adjoint(SIGNAL) for boost in _BOOSTS]
    roots = [np.linalg.cholesky(covariance) for covariance in covariances]
    cells = np.concatenate([complex_normal(rng, _TRIALS, SIZE) @ root.T for root in roots])
    densities = []
    for root in roots:
        lengths = power(np.linalg.solve(root, cells.T)).sum(axis=0)
        densities.append(1 / (power(np.diag(root)).prod() * lengths**SIZE))
    weights = densities[0] / np.sum(densities, axis=0)
    return _Trials(cells, weights / weights.sum())


@kernel
def _climb(statistics: Array, ladder: Array, out: Array) -> None:
    for index in range(len(statistics)):
        statistic = statistics[index]
        steps = 0
        for step in range(N_RARITIES):
            steps += statistic >= ladder[step]
        out[index] = RARITY_STEP * steps
