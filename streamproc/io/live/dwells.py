"""Cutting a producer's messages into dwells, by their times or else by the settings."""

import itertools
from collections.abc import Iterator

import numpy as np

from streamproc.io.live.framing import LONGEST_GAP_SECONDS
from streamproc.io.live.pauses import Hole, Pause, Piece, Rhythm
from streamproc.io.live.reports import Reports
from streamproc.io.live.spacing import Spacing
from streamproc.model.messages.outside import Pulses

_LONGEST_BURST_SECONDS = 2.0  # a longer train has holes, unless they come at equal distances
_SAME_LENGTH = 0.01
_FIRST_PAUSE_SECONDS = 10.0  # that a producer which may be sending bursts is waited for

UNEVEN = "the pulses are unevenly spaced"


class DwellCutter:
    """Positions are in the producer's count of pulses."""

    def __init__(self, n_pulses: int, prf: float, rhythm: Rhythm | None, reports: Reports) -> None:
        self._n_pulses = n_pulses
        self._prf = prf
        self._rhythm = rhythm
        self._reports = reports
        self._longest_train = 0  # pulses
        self._dwell_seconds = 0.0  # the longest so far, from one start to the next
        self._restart(0)

    def _restart(self, first_pulse: int) -> None:
        self._spacing = Spacing(self._prf)
        self._latest: tuple[int, float] | None = None  # the latest pulse with a time, and that time
        self._start = first_pulse  # of the present train
        self._saw_start = first_pulse == 0
        self._length: int | None = None  # of the latest train that was seen whole

    @property
    def dwell_seconds(self) -> float:
        """How long the producer is known to stay silent in good health."""
        return max(self._dwell_seconds, self._rhythm.dwell_seconds if self._rhythm else 0.0)

    @property
    def patience(self) -> float:
        """The same, but longer while a short train may yet turn out to be the first burst."""
        if self._latest and not self.dwell_seconds and self._is_short(self._latest[0] + 1):
            return _FIRST_PAUSE_SECONDS
        return self.dwell_seconds

    @property
    def is_uneven(self) -> bool:
        return self._spacing.stagger is not None

    @property
    def problem(self) -> str | None:
        if self._spacing.stagger:
            shortest, longest = self._spacing.stagger
            return (
                f"The pulses are unevenly spaced, from {1000 * shortest:.4g} to "
                f"{1000 * longest:.4g} ms apart. They are not tested, since a staggered PRF "
                "would give false Dopplers."
            )
        if self._length is not None and self._length < self._n_pulses:
            return (
                f"A dwell of {self._length} pulses is shorter than a frame of {self._n_pulses}, "
                "so it cannot be tested. Lower model.n_pulses."
            )
        return None

    def cut(self, pulses: Pulses, next_pulse: int | None) -> Iterator[Piece]:
        """`next_pulse` is the one that was expected, or None if the count begins anew."""
        if next_pulse is None:
            self._restart(pulses.first_pulse)
        if pulses.times is not None and len(pulses.times):
            yield from self._cut_by_times(pulses, pulses.times)
        elif self._rhythm and not self._latest:
            yield from self._rhythm.cut(pulses, next_pulse)
        else:
            yield Piece(pulses)

    def _cut_by_times(self, pulses: Pulses, times: np.ndarray) -> Iterator[Piece]:
        first = pulses.first_pulse
        latest_pulse, latest_time = self._latest or (first - 1, np.nan)
        n_skipped = first - latest_pulse - 1
        steps = np.diff(times, prepend=latest_time + n_skipped * self._spacing.usual)
        was_uneven = self.is_uneven
        is_break = self._spacing.breaks(steps)
        self._latest = (first + len(times) - 1, float(times[-1]))
        if self.is_uneven and not was_uneven:
            self._reports.add("uneven_pulses", str(self.problem))

        edges = sorted({0, len(times), *np.flatnonzero(is_break).tolist()})
        for start, stop in itertools.pairwise(edges):
            after = None
            if is_break[start]:
                seconds = float(steps[start]) - self._spacing.usual
                after = self._break(first + start, 0 if start else n_skipped, seconds)
            yield Piece(pulses.part(start, stop), after)

    def _break(self, pulse: int, n_skipped: int, seconds: float) -> Pause | Hole | None:
        """Say what it means that a pulse came so many seconds late, after some were skipped."""
        length = pulse - self._start
        if not 0 < seconds < LONGEST_GAP_SECONDS:  # The clock was set, and is followed.
            if not self._dwell_seconds:
                return None
            self._reports.add(
                "warnings", f"The producer's times jump by {seconds:+.3f} s at its pulse {pulse}."
            )
            self._start = pulse
            return Pause(pulse, 0.0, measured=True)
        if n_skipped and self._dwell_seconds and self._length and length >= self._length:
            return self._pause_in_gap(pulse, n_skipped, seconds, self._length)

        earlier = self._length or 0
        is_pause = self._is_short(pulse) or abs(length - earlier) <= _SAME_LENGTH * length
        self._longest_train = max(self._longest_train, length)
        if self._saw_start and not n_skipped:
            self._length = length
        self._start = pulse
        self._saw_start = not n_skipped
        if not (is_pause or self._rhythm):
            self._length = max(length, self._n_pulses)  # A hole may leave any length.
            return Hole(round(seconds * self._prf))
        if self._length == length < self._n_pulses:
            self._reports.add("short_dwells", str(self.problem))
        self._dwell_seconds = max(self._dwell_seconds, length / self._prf + seconds)
        return Pause(pulse, seconds, measured=True)

    def _pause_in_gap(self, pulse: int, n_skipped: int, seconds: float, length: int) -> Pause:
        """The dwells that skipped pulses hide are taken to be as long as the latest whole one."""
        end = max(self._start + length, pulse - n_skipped)
        pause = Pause(end, seconds, (pulse - end) // length, length, measured=True)
        self._start = pause.next_start
        return pause

    def _is_short(self, stop: int) -> bool:
        """Whether no train has been too long for a burst, with the present one up to a pulse."""
        return max(self._longest_train, stop - self._start) <= _LONGEST_BURST_SECONDS * self._prf
