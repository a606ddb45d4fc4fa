"""What stays the same for a whole run: where the pulses come from, and how they are tested."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamproc.model.geometry import Layout, lay_out
from streamproc.model.policy import NAMED, SEARCH, Policy
from streamproc.model.steering import Steering
from streamproc.runtime.messages import Record, expect

Normalisation = Literal["whitened", "power", "none"]
Estimator = Literal["scm", "nscm", "fixed-point"]

_LIGHT = 299_792_458.0  # m/s
_USUAL_STEP = 15.0


@dataclass(frozen=True, eq=False)
class Stream(Record):
    """Where the pulses come from."""

    name: str
    prf: float
    bins: np.ndarray  # rising bin numbers, from 1
    ranges: np.ndarray  # metres
    excluded: tuple[int, ...] = ()  # bins that are tested but never train or calibrate
    n_frames: int | None = None  # where it is known beforehand
    offset: float = 0.0  # seconds of the recording before frame 0
    has_truth: bool = False
    carrier: float | None = None  # Hz, where it is known
    first_frame: int = 0  # of a resumed run, or of a recording whose oldest pieces have gone
    turning: bool = False  # whether the antenna moves

    def __post_init__(self) -> None:
        expect(self.bins, "bins", "i", None)
        expect(self.ranges, "ranges", "f", len(self.bins))

    @property
    def range_step(self) -> float:
        """Metres from one bin to the next. Where the ranges do not tell, it is IPIX's."""
        steps = np.diff(self.ranges) / np.diff(self.bins)
        steps = steps[np.isfinite(steps)]
        return float(np.median(steps) or _USUAL_STEP) if len(steps) else _USUAL_STEP

    def speeds(self, dopplers: np.ndarray) -> np.ndarray:
        """Radial speeds in m/s, with the sign of the Dopplers; NaN without a carrier."""
        return dopplers * _LIGHT / (2 * (self.carrier or np.nan))


@dataclass(frozen=True, eq=False)
class Design(Record):
    """The sizes and subspaces of a test, and how its input is prepared."""

    n_cells: int
    n_training: int
    guard: int
    normalisation: Normalisation
    estimator: Estimator
    signals: np.ndarray  # (hypotheses, N, p)
    dopplers: np.ndarray  # (hypotheses,) in Hz; NaN for a subspace from a file
    interference: np.ndarray  # (N, q)
    # Whether the tests were left to the chain. Each hypothesis is then a Doppler cell to search.
    search: bool = False
    covariance: bool = True  # whether a shape and a prior are learnt

    def __post_init__(self) -> None:
        expect(self.signals, "signals", "c", None, None, None)
        expect(self.dopplers, "dopplers", "f", len(self.signals))
        expect(self.interference, "interference", "c", self.length, None)

    @property
    def length(self) -> int:
        """N: the entries of a cell, and so the size of its matrices."""
        return int(self.signals.shape[1])

    @property
    def steering(self) -> Steering:
        return Steering(self.length)

    @property
    def n_pulses(self) -> int:
        """Those of a frame, which is one coherent processing interval (CPI)."""
        return self.steering.n_pulses

    @property
    def policy(self) -> Policy:
        return SEARCH if self.search else NAMED

    def layout(self, stream: Stream) -> Layout:
        """The windows and training cells of this design on a stream."""
        sizes = (self.n_cells, self.n_training, self.guard, self.policy.reserve)
        return _layout(tuple(stream.bins.tolist()), stream.excluded, *sizes)


@functools.lru_cache(maxsize=8)
def _layout(bins: tuple[int, ...], excluded: tuple[int, ...], *sizes: int) -> Layout:
    """Every stage of a process shares one."""
    return lay_out(np.array(bins), np.array(excluded, int), *sizes)
