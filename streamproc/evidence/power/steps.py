"""Each bin's moving power, step by step. A canceller takes out whatever is fixed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel

_STEP_SECONDS = 0.08  # A car stays in a bin of a metre for about so long.
_FEWEST_PULSES = 2

_SUMS = np.dtype(
    [
        ("power", "f8"),
        ("lagged", "c16"),  # of each pulse times the conjugate of the one before
        ("total", "c16"),
        ("latest", "c16"),
        ("mean", "c16"),  # of the step before
    ]
)


class Step(NamedTuple):
    """What each bin held in one step, in its strongest beam. Arrays are (bins,), with NaN."""

    first_pulse: int  # by the clock, which goes on during a pause
    decibels: Array  # of the power of the pulses, less the mean of the step before
    correlations: Array  # of those from one pulse to the next
    means: Array  # of the pulses as they came


class Pace(NamedTuple):
    """The size of a stream's steps, and how often they come."""

    n_pulses: int  # in a step
    coherent_pulses: int  # of those, in a row
    length: int  # from its first pulse to the end of its last, in pulse intervals
    stride: float  # from one step to the next while they keep coming, likewise
    seconds: float  # from one step to the next on average
    sparseness: float = 1.0  # that time, over what it is in an unbroken stream
    in_a_row: float = math.inf  # the steps from one pause to the next

    @classmethod
    def unbroken(cls, prf: float) -> "Pace":
        n_pulses = step_pulses(prf)
        return cls(n_pulses, n_pulses, n_pulses, n_pulses, n_pulses / prf)

    def steps_in(self, usual_steps: Array) -> Array:
        """Return how many of these steps may fall within so many of an unbroken stream's."""
        unbroken = np.minimum(usual_steps, self.in_a_row)
        return np.asarray(unbroken + (usual_steps - unbroken) / self.sparseness)


def step_pulses(prf: float) -> int:
    """Return the pulses in a step."""
    return max(round(_STEP_SECONDS * prf), _FEWEST_PULSES)


class Canceller:
    """Cuts a stream into steps, and takes the mean of each from the pulses of the next.

    At two pulses a step this is nearly the two-pulse canceller of moving target indication.
    """

    def __init__(self, n_beams: int, n_bins: int, n_pulses: int) -> None:
        self._n_pulses = n_pulses
        self._sums = np.zeros((n_beams, n_bins), _SUMS)
        self._next_pulse = -1
        self._first_whole = 0  # the first pulse of the first step that has a step before it

    def add(self, first_pulse: int, beams: Array, after_gap: bool) -> Iterator[Step]:
        """Take in pulses (beams, frames, bins, N), and yield the steps that they complete."""
        if after_gap or first_pulse != self._next_pulse:
            self._sums[:] = np.zeros(1, _SUMS)
            self._first_whole = first_pulse + self._n_pulses
        beams = frozen(beams, np.complex64)
        self._next_pulse = first_pulse + beams.shape[1] * beams.shape[3]
        low = first_pulse
        while low < self._next_pulse:
            start = low - low % self._n_pulses
            high = min(start + self._n_pulses, self._next_pulse)
            _accumulate(beams, low - first_pulse, high - first_pulse, self._sums)
            low = high
            if high == start + self._n_pulses:
                powers, correlations, means = _finish(self._sums, self._n_pulses)
                if start >= self._first_whole:
                    yield Step(start, 10 * np.log10(powers), correlations, means)


@kernel
def _accumulate(beams: Array, low: int, high: int, sums: Array) -> None:
    """Add the pulses from `low` up to `high`, which count from the first of the first frame."""
    n_beams, _, n_bins, frame_pulses = beams.shape
    for beam in range(n_beams):
        for frame in range(low // frame_pulses, (high - 1) // frame_pulses + 1):
            first = max(low - frame * frame_pulses, 0)
            stop = min(high - frame * frame_pulses, frame_pulses)
            for position in range(n_bins):
                of_bin = sums[beam, position]
                mean = of_bin.mean
                latest = of_bin.latest
                power = of_bin.power
                lagged = of_bin.lagged
                total = of_bin.total
                for pulse in range(first, stop):
                    value = beams[beam, frame, position, pulse]
                    moving = value - mean
                    power += moving.real**2 + moving.imag**2
                    lagged += moving * latest.conjugate()
                    total += value
                    latest = moving
                of_bin.latest = latest
                of_bin.power = power
                of_bin.lagged = lagged
                of_bin.total = total


@kernel
def _finish(sums: Array, n_pulses: int) -> tuple[Array, Array, Array]:
    """Return a step's powers, correlations and means, and clear the sums for the next."""
    n_beams, n_bins = sums.shape
    powers = np.full(n_bins, np.nan)
    correlations = np.zeros(n_bins, np.complex128)
    means = np.zeros(n_bins, np.complex128)
    for beam in range(n_beams):
        for position in range(n_bins):
            of_bin = sums[beam, position]
            mean = of_bin.total / n_pulses
            moving = of_bin.power / n_pulses
            # An echo that has left a bin would show there once more, through the mean of before.
            # So a step has no more than its whole power, which is that with nothing cancelled.
            whole = moving + abs(mean) ** 2 - abs(mean - of_bin.mean) ** 2
            power = min(moving, whole) if moving > 0 else math.nan
            of_bin.mean = mean
            if power > 0 and not powers[position] > power:
                powers[position] = power
                correlations[position] = of_bin.lagged / of_bin.power * n_pulses / (n_pulses - 1)
                means[position] = of_bin.mean
            of_bin.power = 0
            of_bin.lagged = 0
            of_bin.total = 0
            of_bin.latest = 0
    return powers, correlations, means
