"""What a detector plugin is: a function of arrays. The framework supplies the rest."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.cells import Model, Tests
from streamproc.detection.examples import Examples
from streamproc.errors import StreamprocError
from streamproc.settings import Settings as BaseSettings


class Sizes(NamedTuple):
    """All that a threshold depends on when the clutter follows the paper's model."""

    n_pulses: int  # N
    n_cells: int  # K
    n_training: int  # L
    signal_rank: int  # p
    interference_rank: int  # q
    eta: float | None  # None for a detector that takes no prior


class Threshold(NamedTuple):
    value: float
    error: float  # standard error
    method: str


class Detector:
    """Subclass this, and write `statistic` or `score_all`."""

    plugin_kind = "detector"
    Settings: ClassVar[type[BaseSettings]] = BaseSettings

    bayesian = False  # whether it uses the prior, and so works with fewer than N training cells
    needs_covariance = True  # without one, frames may have up to 1,024 pulses
    needs_amplitude = False  # whether it is to get cells that are not normalised
    by_doppler = True  # or else it gives one value for a window, whatever the Doppler
    assisted = False  # whether a search makes the filter and amplitude tests beside it
    look_seconds: float | None = None  # how much of its bins' history it is to get, as `looks`

    def __init__(self, **settings: Any) -> None:
        if settings:
            self.settings = self.Settings.parse(settings, type(self).__name__)

    @functools.cached_property
    def settings(self) -> Any:
        return self.Settings.parse({}, type(self).__name__)

    def statistic(self, cells: Array, scatter: Array, model: Model) -> Array:
        """From cells (tests, n, K) and scatter (tests, n, n): (tests,), larger for a target.

        The input is always finite. The output is not negative, or is NaN to skip a test.
        """
        raise NotImplementedError(f"{type(self).__name__} defines neither statistic nor score_all")

    def score_all(self, tests: Tests) -> Array:
        """The same for every hypothesis at once, (tests, hypotheses), with more to look at."""
        out = np.empty((len(tests), tests.n_hypotheses))
        for model, rows, columns in tests.by_model():
            cells = tests.cells[rows]
            values = self.statistic(cells, tests.scatter[rows], model)
            out[rows, columns] = checked_result(self, "statistic", values, len(cells))
        return out

    def learn(self, clutter: Examples) -> None:
        """Called before any scoring with the calibration's clutter, a piece at a time."""

    def look_pulses(self, n_pulses: int, prf: float) -> int:
        """The length of its looks, where a frame has some pulses. It is asked before `learn`."""
        return round(self.look_seconds * prf) if self.look_seconds else n_pulses

    def min_training(self, n_pulses: int) -> int:
        """The fewest training cells that it works with."""
        return 0 if self.bayesian or not self.needs_covariance else n_pulses

    def null_thresholds(self, pfas: Sequence[float], sizes: Sizes) -> list[Threshold] | None:
        """Thresholds from the statistic's null law, if known. Otherwise they are simulated."""
        return None


def overrides(detector: type[Detector], method: str) -> bool:
    return getattr(detector, method) is not getattr(Detector, method)


def checked_result(detector: Detector, method: str, values: Any, *shape: int) -> Array:
    values = np.asarray(values)
    if values.shape != shape or values.dtype.kind not in "fiu":
        raise StreamprocError(
            f"{type(detector).__name__}.{method} must return one real number for each test"
            f"{' and hypothesis' * (len(shape) - 1)}, shape {shape}; it returned {values.dtype} "
            f"{values.shape}."
        )
    return values


def scored(detector: Detector, tests: Tests) -> Array:
    """Its statistics (tests, hypotheses); NaN for a test whose matrix is singular."""
    shape = (len(tests), tests.n_hypotheses)
    try:
        values = detector.score_all(tests) if len(tests) else np.empty(shape)
    except np.linalg.LinAlgError:
        # NumPy gives up on a whole stack for one singular matrix; halve until it is alone.
        if len(tests) == 1:
            return np.full(shape, np.nan)
        halves = (slice(len(tests) // 2), slice(len(tests) // 2, None))
        return np.concatenate([scored(detector, tests.select(half)) for half in halves])
    return checked_result(detector, "score_all", values, *shape)


def check_training(name: str, detector: Detector, n_pulses: int, n_training: int) -> None:
    """Refuse a detector that has too few training cells."""
    needed = detector.min_training(n_pulses)
    if n_training < needed:
        raise StreamprocError(
            f"{name} needs at least {needed} training cells for N = {n_pulses} pulses, and "
            f"L = {n_training}. Raise n_training, or use a Bayesian detector such as b-rao-i."
        )
