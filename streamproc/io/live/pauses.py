"""The pauses between a live radar's dwells, and where the settings say that they lie."""

from collections.abc import Iterator
from typing import NamedTuple

from streamproc.model.messages.outside import Pulses


class Pause(NamedTuple):
    """The end of a dwell, in the producer's count of pulses."""

    end: int  # the pulse after the dwell's last
    seconds: float  # that have passed beyond what the count and the PRF account for
    n_missed: int = 0  # whole dwells that were lost after it
    missed_pulses: int = 0  # in each of those
    measured: bool = False  # whether the pulses' own times show it

    @property
    def next_start(self) -> int:
        """The first pulse of the dwell that begins."""
        return self.end + self.n_missed * self.missed_pulses


class Hole(NamedTuple):
    """Pulses that are missing from an unbroken train, which only their times show."""

    n_pulses: int


class Piece(NamedTuple):
    """Pulses of one dwell, and the break that came before them."""

    pulses: Pulses
    after: Pause | Hole | None = None


class Rhythm(NamedTuple):
    """Bursts of one length at a steady rate. The producer's pulse 0 begins one."""

    dwell_pulses: int
    dwell_seconds: float
    prf: float

    @property
    def pause_seconds(self) -> float:
        return self.dwell_seconds - self.dwell_pulses / self.prf

    def paused_before(self, pulse: float) -> float:
        """Return the seconds of all the pauses between pulse 0 and another."""
        return pulse // self.dwell_pulses * self.pause_seconds

    def cut(self, pulses: Pulses, next_pulse: int | None) -> Iterator[Piece]:
        """Cut a message at the start of each dwell. `next_pulse` is the one that was expected."""
        length = self.dwell_pulses
        first = pulses.first_pulse
        n_pulses = len(pulses.samples)
        latest_dwell = (first if next_pulse is None else next_pulse - 1) // length
        if not n_pulses:  # It only says that the pulses before it were lost.
            dwell = (first - 1) // length
            yield Piece(pulses, self._pause(latest_dwell, dwell))
            return
        for dwell in range(first // length, (first + n_pulses - 1) // length + 1):
            start = max(dwell * length - first, 0)
            stop = (dwell + 1) * length - first
            yield Piece(pulses.part(start, stop), self._pause(latest_dwell, dwell))
            latest_dwell = dwell

    def _pause(self, earlier: int, later: int) -> Pause | None:
        """Return what lies between two dwells, which are given by their numbers."""
        if later <= earlier:
            return None
        end = (earlier + 1) * self.dwell_pulses
        seconds = (later - earlier) * self.pause_seconds
        return Pause(end, seconds, later - earlier - 1, self.dwell_pulses)
