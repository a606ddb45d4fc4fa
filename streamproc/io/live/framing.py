"""Pulses as they come, cut into whole frames that never span a gap."""

import dataclasses
import math
import time

import numpy as np

from streamproc.arrays import Array
from streamproc.io.live.anchor import Anchor
from streamproc.io.live.clock import StreamClock
from streamproc.io.live.pauses import Hole, Pause
from streamproc.io.live.pointing import Pointing
from streamproc.io.live.pulse_rate import PulseRate
from streamproc.model.messages.batches import Frames
from streamproc.runtime.messages import Span

# A larger jump in a producer's count is taken for a new count, not for lost pulses.
LONGEST_GAP_SECONDS = 86_400


class Framer:
    """Frame f is pulses fN to fN + N − 1 from the first pulse seen, whether or not they all came.

    So a frame that lost any pulse leaves a hole in the frame numbers, and is counted by it. After a
    pause the count is moved on, so that the next dwell starts with the frame nearest to its time.
    """

    def __init__(
        self,
        n_pulses: int,
        prf: float,
        anchor: Anchor | None = None,
        n_channels: int = 1,
        pointing: Pointing | None = None,
    ) -> None:
        self._n_pulses, self._prf, self._n_channels = n_pulses, prf, n_channels
        self.next_pulse: int | None = None  # in the producer's count
        self._before_gap: int | None = None  # what that was before the latest gap
        self._shift = 0  # from the producer's count to ours
        self._held: list[Array] = []  # the start of an unfinished frame
        self._held_azimuths = np.empty(0)  # of the latest pulses that all had one
        self.pointing = pointing or Pointing(n_pulses, prf)
        self._dwell = self._idle = 0
        self._framed_idle = 0  # what `_idle` was at the latest frame
        self._lateness = 0.0  # of this dwell's first pulse, in seconds after its frame's own time
        self._paused = 0.0  # all the seconds that the producer's count does not show
        self.n_left_out = 0  # the pulses at the end of the latest dwell that filled no frame
        self.clock, self.rate, self._stretch = StreamClock(), PulseRate(prf), -1
        self._position = 0  # our count of the next pulse
        self.anchor = anchor or Anchor(None, None, n_pulses, prf)
        if resumed := self.anchor.resumed:
            self._position = resumed.unused_frame * n_pulses
            self.clock.epoch = resumed.epoch or 0.0
            self._dwell = resumed.dwell

    @property
    def n_frames(self) -> int:
        """How many frames have been numbered, lost ones included."""
        return self._position // self._n_pulses

    @property
    def n_frames_at_end(self) -> int:
        """The same, without the pauses that no span has told of, which would pass for losses."""
        return self.n_frames - (self._idle - self._framed_idle)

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
        self._lateness = 0.0
        self.rate.restart()

    def _undoes_gap(self, first_pulse: int) -> bool:
        """Whether the count is back inside the latest gap, which was then a wrong number."""
        if self._before_gap is None or self.next_pulse is None:
            return False
        return self._before_gap <= first_pulse < self.next_pulse

    def pass_hole(self, hole: Hole) -> None:
        """Count pulses as lost that the producer's own count leaves out."""
        self._held = []
        self._shift += hole.n_pulses
        self._paused += hole.n_pulses / self._prf
        self.anchor.tie(self._shift, self._stretch)

    def begin_dwell(self, pause: Pause, first_pulse: int, utc: float | None) -> None:
        """Number on from the nearest frame. The pulse that comes next may have a time."""
        size = self._n_pulses
        period = size / self._prf
        seconds = pause.seconds
        if utc is not None:
            seconds += self.clock.slip(utc - seconds - (first_pulse + self._shift) / self._prf)
        self._paused += pause.seconds if pause.measured else seconds

        end = pause.end + self._shift
        stop = end // size + pause.n_missed * (pause.missed_pulses // size)
        stop = max(stop, self.n_frames)
        start_seconds = (pause.next_start + self._shift) / self._prf + self._lateness + seconds
        frame = max(round(start_seconds / period), stop)
        lateness = start_seconds - frame * period

        self.n_left_out = end % size if pause.end == self.next_pulse else 0
        self.clock.epoch += lateness - self._lateness
        self._lateness = lateness
        self._dwell += 1 + pause.n_missed
        self._idle += frame - stop
        self._position = frame * size
        self._shift = self._position - pause.next_start
        self.next_pulse, self._before_gap, self._held = pause.next_start, None, []

    def add(
        self,
        first_pulse: int,
        pulses: Array,
        utc: float | None = None,
        azimuths: Array | None = None,
    ) -> Frames | None:
        """The frames that these pulses complete, if any. Each has its channels in turn."""
        now, size = time.time(), self._n_pulses
        missing, shift = self.skipped(first_pulse), self._shift
        gap_undone = missing is None and self._undoes_gap(first_pulse)
        if missing is None:
            self.restart()
            self._stretch += 1
            if resumed := self.anchor.resumed:
                self._position, self._stretch, utc = self.anchor.rejoin(first_pulse, utc)
                self._idle = self._framed_idle = resumed.idle_at(self.n_frames)
            self._shift = self._position - first_pulse
        elif missing:
            self._before_gap, self._held = self.next_pulse, []
        if utc is not None:
            self.rate.add(first_pulse, utc - self._paused)
        elapsed = (first_pulse + self._shift) / self._prf
        if utc is None and gap_undone:
            utc = self.clock.epoch + (first_pulse + shift) / self._prf
        given = None if utc is None else utc - elapsed
        if missing is None:
            self.clock.restart(given, now - len(pulses) / self._prf - elapsed)
            self.anchor.begin(first_pulse, self.clock.epoch + elapsed)
            self.anchor.tie(self._shift, self._stretch)
        else:
            self.clock.check(given)
        self.next_pulse = first_pulse + len(pulses)
        self._position = self.next_pulse + self._shift

        if self.rate.changed:  # every Doppler would be wrong, and the sea would pass for targets
            pulses = np.full(pulses.shape, np.nan)
        self._held.append(pulses.reshape(len(pulses), math.prod(pulses.shape[1:])))
        self._hold_azimuths(azimuths)
        first = self._position - sum(map(len, self._held))
        first_frame = -(-first // size)
        count = self._position // size - first_frame
        if count < 1:
            return None
        pulses = np.concatenate(self._held, dtype=np.complex128)[first_frame * size - first :]
        self._held = [pulses[count * size :].copy()]
        self._framed_idle = self._idle
        span = Span(first_frame, count, self.clock.epoch, self._stretch, now)
        span = dataclasses.replace(span, dwell=self._dwell, idle=self._idle)
        channels = pulses[: count * size].reshape(count, size, self._n_channels, -1).swapaxes(1, 2)
        return self._pointed(span, channels.reshape(count, self._n_channels * size, -1))

    def _hold_azimuths(self, azimuths: Array | None) -> None:
        earlier = self._held_azimuths[-self._n_pulses :]
        self._held_azimuths = earlier[:0] if azimuths is None else np.append(earlier, azimuths)

    def _pointed(self, span: Span, samples: Array) -> Frames:
        """Return the newest frames with their azimuths, and blank where those are corrupt."""
        n_framed = span.n_frames * self._n_pulses
        first = len(self._held_azimuths) - len(self._held[0]) - n_framed
        if first < 0:
            azimuths = self.pointing.by_clock(span, self.anchor.started)
        else:
            given = self._held_azimuths[first : first + n_framed].reshape(span.n_frames, -1)
            azimuths, is_corrupt = self.pointing.by_pulses(span, given)
            samples[is_corrupt] = np.nan
        return Frames(dataclasses.replace(span, azimuths=azimuths), samples)
