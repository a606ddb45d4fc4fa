"""The false-alarm monitor: whether a detector crosses its thresholds at the design rate.

Targets cross too. So a window is left out of a second in which it crosses often, and a rate counts
as high only if it is so in the quietest third of a zone's windows. Real seas come and go by a
factor of two or three in any one Doppler cell, and the limits leave room for that. The sectors of a
turning antenna differ far more, so its rate is taken over whole turns.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.extraction import exceeds
from streamproc.detection.plots.records import FramePlots
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span

SUBJECT = "The crossing rate"  # of its notices

_STEP_SECONDS, _FEWEST_FRAMES = 1.0, 20
_FEWEST_STEPS, _MOST_STEPS = 4, 120  # over which a rate is taken
_OFTEN, _EVERYWHERE = 0.1, 0.85  # shares of a step's frames, and of a zone's windows
_ENOUGH = 80  # expected crossings, to call a rate low
_ERRORS = 5.0
# Limits on the rate over the design rate, in a whole zone and in one of its Doppler cells.
_ZONE, _CELL = (0.3, 2.0), (0.1, 4.0)
# A rate counts as low only if the statistics' upper tenth has thinned to this share of itself too.
_LEAST_TENTH, _EVERY = 0.3, 10  # that is counted in one frame of so many
_CALM_STEPS = 5  # within the limits, before the rate is first said to be back
_COUNT = np.uint32  # a running total may wrap round, since only differences are used


class RateSample(NamedTuple):
    """The crossings of about a second or of whole turns, over the whole swath."""

    frame: int  # its first
    expected: float  # crossings, in all Doppler cells
    quiet_expected: float  # the same without the windows that seem to hold or touch a target
    crossings: int
    quiet_crossings: int


class _Crossings(NamedTuple):
    crossings: Array  # (windows, Doppler cells)
    expected: Array  # (windows,): in each Doppler cell
    upper_tenth: Array  # as the crossings, for the level that a tenth of the clutter passed


class FalseAlarmMonitor:
    """Compares the crossings of each range zone with the design. `problem` is what is wrong now."""

    def __init__(self, setup: Setup) -> None:
        self._length = _step_frames(setup)
        self._shape = (len(setup.first_bins), len(setup.design.signals))
        self._totals: deque[_Crossings] = deque(maxlen=_MOST_STEPS + 1)  # running, after each step
        self._calm = 0
        self._calm_needed = _CALM_STEPS
        self._first_frame = 0  # of the present step
        self.problem: str | None = None

    def _begin(self, number: int) -> None:
        self._number, self._n_frames = number, 0
        self._crossings, self._tests = np.zeros(self._shape, _COUNT), np.zeros(self._shape[0])
        self._upper_tenth = np.zeros(self._shape, _COUNT)

    def arm(self, armed: Armed) -> None:
        """Start the counts afresh, since there are new thresholds."""
        self._pfa, self._overlap, self._ordinary = armed.pfa, armed.overlap, armed.ordinary
        self._begin(-1)
        self._totals.clear()
        self._totals.append(
            _Crossings(self._crossings.copy(), self._tests.copy(), self._upper_tenth.copy())
        )

    def add(self, plots: FramePlots, setup: Setup) -> Iterator[RateSample | str]:
        """Yields each step that a batch completes, and what there is to tell.

        Steps are counted without the idle frames, so that a pause never cuts one short.
        """
        length, idle = self._length, plots.span.idle
        span = Span(plots.span.first_frame - idle, plots.span.n_frames)
        first, tested = span.first_frame, ~np.isnan(plots.scores.statistic[:, :, 0])
        for low, high in span.pieces(length):
            if low // length != self._number:
                self._begin(low // length)
                self._first_frame = low // length * length + idle
            own = slice(*plots.frames.searchsorted([low - first, high - first]))
            np.add.at(self._crossings, (plots.windows[own], plots.hypotheses[own]), _COUNT(1))
            self._tests += tested[low - first : high - first].sum(axis=0)
            some = plots.scores.statistic[-low % _EVERY + low - first : high - first : _EVERY]
            if self._ordinary is not None and len(some):
                self._upper_tenth += exceeds(some, self._ordinary).sum(axis=0, dtype=_COUNT)
            self._n_frames += high - low
            if high % length == 0:
                yield self._close(self._first_frame, setup)
                yield from self._tell(high + idle, self._judge(setup))

    def _close(self, frame: int, setup: Setup) -> RateSample:
        crossings, expected = self._crossings, self._pfa * self._tests
        often = crossings > max(_OFTEN, 5 * self._pfa) * self._n_frames + 1
        quiet: Array = ~np.any(often, axis=1, keepdims=True)
        for _, zone in setup.zones:
            quiet[zone] |= len(often[zone]) >= 3 and often[zone].mean(axis=0).max() > _EVERYWHERE
        own = _Crossings(crossings * quiet, expected * quiet[:, 0], self._upper_tenth * quiet)
        self._totals.append(_Crossings(*map(np.add, self._totals[-1], own)))
        # A target spills into the next window, which spoils a sum but not the quietest third.
        beside = np.pad(quiet[:, 0], 1, constant_values=True)
        clear, n_cells = beside[:-2] & quiet[:, 0] & beside[2:], self._shape[1]
        return RateSample(
            frame,
            n_cells * expected.sum(),
            n_cells * expected[clear].sum(),
            int(crossings.sum()),
            int(crossings[clear].sum()),
        )

    def _judge(self, setup: Setup) -> str | None:
        if len(self._totals) <= _FEWEST_STEPS:
            return self.problem
        for own, zone in setup.zones:
            bins = own.first_bins[[0, -1]] + [0, setup.design.n_cells - 1]
            place = f" in bins {bins[0]}-{bins[1]}" * (len(setup.zones) > 1)
            crossings, expected, _ = self._latest(zone, _ENOUGH / self._shape[1])
            total = crossings.sum(axis=1, keepdims=True)
            whole = _Crossings(total, expected * self._shape[1], 0 * total)
            for counts, limits in ((self._latest(zone, _ENOUGH), _CELL), (whole, _ZONE)):
                if (found := _departure(counts, limits, self._overlap)) is None:
                    continue
                cell, ratio = found
                hertz = setup.design.dopplers[cell]
                if limits is _CELL and self._shape[1] > 1:
                    place += f" of signal {cell + 1}" if np.isnan(hertz) else f" at {hertz:g} Hz"
                meaning = "Targets may be missed" if ratio < 1 else "Reports may be false"
                return f"{SUBJECT}{place} is {_times(ratio)} the design rate. {meaning}."
        return None

    def _latest(self, zone: slice, expected: float) -> _Crossings:
        """Summed over the fewest steps that should have so many crossings in a Doppler cell."""
        totals = self._totals
        each = (totals[-1].expected - totals[0].expected)[zone].sum() / (len(totals) - 1)
        wanted = np.ceil(1.1 * expected * self._overlap / max(each, 1e-9))
        then = totals[-1 - int(np.clip(wanted, _FEWEST_STEPS, len(totals) - 1))]
        since = _Crossings(
            *(now[zone] - old[zone] for now, old in zip(totals[-1], then, strict=True))
        )
        return since._replace(upper_tenth=since.upper_tenth * (10 * _EVERY * self._pfa))

    def _tell(self, frame: int, problem: str | None) -> Iterator[str]:
        """A rate that soon leaves its limits again must stay within them for longer each time."""
        if problem and not self.problem and self._calm >= self._calm_needed + _MOST_STEPS:
            self._calm_needed = _CALM_STEPS
        self._calm = 0 if problem else self._calm + 1
        if problem and not self.problem:
            yield f"At frame {frame}: {problem}"
        if self.problem and self._calm == self._calm_needed:
            self.problem = None
            self._calm_needed = min(2 * self._calm_needed, _MOST_STEPS)
            yield f"At frame {frame}: {SUBJECT} is back at the design rate."
        self.problem = problem or self.problem


def _step_frames(setup: Setup) -> int:
    """Return the frames of a step, without the idle ones where the antenna turns."""
    stream = setup.stream
    n_frames = max(round(_STEP_SECONDS / setup.frame_period), _FEWEST_FRAMES)
    if not stream.rpm:
        return n_frames
    turn_frames = stream.revisit_seconds * stream.duty / setup.frame_period
    return round(math.ceil(n_frames / turn_frames) * turn_frames)


def _departure(
    counts: _Crossings, limits: tuple[float, float], overlap: int
) -> tuple[int, float] | None:
    """The column that is furthest beyond its limits, if any, and its rate over the design."""
    crossings, expected, upper_tenth = (part[counts.expected > 0] for part in counts)
    if not len(expected):
        return None
    ratios = crossings.sum(axis=0) / expected.sum()
    if len(expected) >= 3:
        quietest = np.sort(crossings / expected[:, None], axis=0)[: len(expected) // 3].mean(axis=0)
        error = np.sqrt(3 * overlap / expected.sum())
        if quietest.max() > max(limits[1], 1 + _ERRORS * error):
            return (cell := int(quietest.argmax())), float(ratios[cell])
    # Where crossings come in rare bursts there may be none for long, and the rest is as ever.
    ratios[upper_tenth.sum(axis=0) > _LEAST_TENTH * expected.sum()] = 1
    if expected.sum() >= _ENOUGH * overlap and ratios.min() < limits[0]:
        return int(ratios.argmin()), float(ratios.min())
    return None


def _times(ratio: float) -> str:
    return f"{ratio:.0f} times" if ratio >= 10 else f"{ratio:.2g} times"
