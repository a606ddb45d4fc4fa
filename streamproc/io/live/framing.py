"""Pulses as they come, cut into whole frames that never span a gap."""

import math
import time

import numpy as np

from streamproc.arrays import Array
from streamproc.io.live.anchor import Anchor
from streamproc.io.live.clock import StreamClock
from streamproc.io.live.pulse_rate import PulseRate
from streamproc.model.messages.batches import Frames
from streamproc.runtime.messages import Span

# A larger jump in a producer's count is taken for a new count, not for lost pulses.
LONGEST_GAP_SECONDS = 86_400


class Framer:
    """Frame f is pulses fN to fN + N − 1 from the first pulse seen, whether or not they all came.

    So a frame that lost any pulse leaves a hole in the frame numbers, and is counted by it.
    """

    def __init__(
        self, n_pulses: int, prf: float, anchor: Anchor | None = None, n_channels: int = 1
    ) -> None:
        self._n_pulses, self._prf, self._n_channels = n_pulses, prf, n_channels
        self.next_pulse: int | None = None  # in the producer's count
        self._before_gap: int | None = None  # what that was before the latest gap
        self._shift = 0  # from the producer's count to ours
        self._held: list[Array] = []  # the start of an unfinished frame
        self.clock, self.rate, self._stretch = StreamClock(), PulseRate(prf), -1
        self._position = 0  # our count of the next pulse
        self.anchor = anchor or Anchor(None, None, n_pulses, prf)
        if resumed := self.anchor.resumed:
            self._position = resumed.unused_frame * n_pulses
            self.clock.epoch = resumed.epoch or 0.0

    @property
    def n_frames(self) -> int:
        """How many frames have been numbered, lost ones included."""
        return self._position // self._n_pulses

    def skipped(self, first_pulse: int) -> int | None:
        """How many pulses are missing before this one; None if it cannot continue the count."""
        if self.next_pulse is None:
            return None
        missing = first_pulse - self.next_pulse
        return missing if 0 <= missing <= LONGEST_GAP_SECONDS * self._prf else None

    def restart(self) -> None:
        """The next pulse begins a new count. An unfinished frame is lost."""
        self.next_pulse, self._before_gap, self._held = None, None, []
        self._position += -self._position % self._n_pulses
        self.rate.restart()

    def _undoes_gap(self, first_pulse: int) -> bool:
        """Whether the count is back inside the latest gap, which was then a wrong number."""
        if self._before_gap is None or self.next_pulse is None:
            return False
        return self._before_gap <= first_pulse < self.next_pulse

    def add(self, first_pulse: int, pulses: Array, utc: float | None = None) -> Frames | None:
        """The frames that these pulses complete, if any. Each has its channels in turn."""
        now, size = time.time(), self._n_pulses
        missing, shift = self.skipped(first_pulse), self._shift
        gap_undone = missing is None and self._undoes_gap(first_pulse)
        if missing is None:
            self.restart()
            self._stretch += 1
            if self.anchor.resumed:
                self._position, self._stretch, utc = self.anchor.rejoin(first_pulse, utc)
            self._shift = self._position - first_pulse
            self.anchor.tie(self._shift, self._stretch)
        elif missing:
            self._before_gap, self._held = self.next_pulse, []
        if utc is not None:
            self.rate.add(first_pulse, utc)
        elapsed = (first_pulse + self._shift) / self._prf
        if utc is None and gap_undone:
            utc = self.clock.epoch + (first_pulse + shift) / self._prf
        given = None if utc is None else utc - elapsed
        if missing is None:
            self.clock.restart(given, now - len(pulses) / self._prf - elapsed)
        else:
            self.clock.check(given)
        self.next_pulse = first_pulse + len(pulses)
        self._position = self.next_pulse + self._shift

        if self.rate.changed:  # every Doppler would be wrong, and the sea would pass for targets
            pulses = np.full(pulses.shape, np.nan)
        self._held.append(pulses.reshape(len(pulses), math.prod(pulses.shape[1:])))
        first = self._position - sum(map(len, self._held))
        first_frame = -(-first // size)
        count = self._position // size - first_frame
        if count < 1:
            return None
        pulses = np.concatenate(self._held, dtype=np.complex128)[first_frame * size - first :]
        self._held = [pulses[count * size :].copy()]
        span = Span(first_frame, count, self.clock.epoch, self._stretch, now)
        channels = pulses[: count * size].reshape(count, size, self._n_channels, -1).swapaxes(1, 2)
        return Frames(span, channels.reshape(count, self._n_channels * size, -1))
