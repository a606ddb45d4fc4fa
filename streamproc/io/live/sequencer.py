"""A producer's pulses on their way to the buffer, with each break in their count reported."""

import dataclasses

import numpy as np

from streamproc.io.live.buffer import FrameBuffer
from streamproc.io.live.dwells import DwellCutter
from streamproc.io.live.framing import Framer
from streamproc.io.live.pauses import Hole, Pause, Piece
from streamproc.io.live.reports import Reports
from streamproc.model.messages.outside import Pulses
from streamproc.runtime.messages import Notice

_UNSET_SECONDS = 365 * 86_400


class Sequencer:
    """A message that breaks the count waits for the next, which shows if its number was wrong."""

    def __init__(
        self, framer: Framer, cutter: DwellCutter, buffer: FrameBuffer, reports: Reports
    ) -> None:
        self._cutter = cutter
        self._framer, self._buffer, self._reports = framer, buffer, reports
        self._doubted: Pulses | None = None
        self._outage = 0.0
        self.begun = self._told_of_date = self._told_of_leftover = False

    def add(self, pulses: Pulses, silence: float) -> None:
        """Take pulses that came after `silence` seconds of none."""
        doubted, expected = self._doubted, self._framer.next_pulse
        if doubted and expected and pulses.first_pulse == expected + len(doubted.samples):
            self._doubted = dataclasses.replace(doubted, first_pulse=expected)
            self._reports.add(
                "misnumbered_messages",
                f"A message gave its first pulse as {doubted.first_pulse}, and those around it "
                f"show that it is {expected}.",
            )
        self.flush()
        self._outage = silence
        if self._framer.next_pulse in (None, pulses.first_pulse) or not len(pulses.samples):
            self._frame(pulses)
        else:
            self._doubted = pulses

    def flush(self) -> None:
        """No next message is to be waited for."""
        doubted, self._doubted = self._doubted, None
        if doubted:
            self._frame(doubted)

    def restart(self) -> None:
        self.flush()
        self._framer.restart()

    def _frame(self, pulses: Pulses) -> None:
        framer, report = self._framer, self._reports.add
        missing = framer.skipped(pulses.first_pulse)
        if missing is None and not len(pulses.samples):
            return
        if missing is None and self.begun:
            report("restarts", f"The producer has restarted, at frame {framer.n_frames}.")
        elif missing is None and pulses.first_pulse:
            report("warnings", f"Joined the producer at its pulse {pulses.first_pulse}.")
        elif missing:
            self._reports.counts["skipped_pulses"] += missing
            report("gaps", f"{missing} pulses are missing from frame {framer.n_frames} on.")
        self.begun = True
        restarted = missing is None
        for piece in self._cutter.cut(pulses, None if restarted else framer.next_pulse):
            self._pass_break(piece)
            self._frame_dwell(piece.pulses, restarted)
            restarted = False

    def _pass_break(self, piece: Piece) -> None:
        framer = self._framer
        pulses, after = piece
        if isinstance(after, Hole):
            self._reports.counts["skipped_pulses"] += after.n_pulses
            self._reports.add(
                "gaps",
                f"{after.n_pulses} pulses are missing from frame {framer.n_frames} on, by the "
                "producer's times.",
            )
            framer.pass_hole(after)
        elif isinstance(after, Pause):
            framer.begin_dwell(after, pulses.first_pulse, pulses.time)
            if framer.n_left_out and not (self._told_of_leftover or self._cutter.problem):
                self._told_of_leftover = True
                text = f"The last {framer.n_left_out} pulses of a dwell fill no frame."
                self._buffer.tell(Notice(f"{text} Such pulses are left out.", minor=True))

    def _frame_dwell(self, pulses: Pulses, restarted: bool) -> None:
        """Frame pulses that all lie in one dwell."""
        framer, report = self._framer, self._reports.add
        frame, rate = framer.n_frames, framer.rate.other
        samples = pulses.samples
        if self._cutter.is_uneven:
            samples = np.full(samples.shape, np.nan)
        frames = framer.add(pulses.first_pulse, samples, pulses.time, pulses.azimuths)
        if frames and (jump := framer.pointing.jump):
            report(
                "corrupt_azimuths",
                f"The azimuths are corrupt near frame {frame}: they jump by {jump:.0f}° from one "
                "pulse to the next. Such frames are not tested.",
            )
        if framer.rate.other and not rate:
            report("prf_changes", f"From frame {frame}: {framer.rate.problem}")
        if pulses.time is not None and pulses.time < _UNSET_SECONDS and not self._told_of_date:
            self._told_of_date = True
            report(
                "warnings",
                "The producer's clock seems to count from its own start, so times are dated "
                "1970. Set that clock to UTC.",
            )
        moved = 0 if framer.rate.other else framer.clock.moved
        # The time that a restart took is no fault of the clock.
        if moved and not (restarted and 0 < moved < self._outage + 1):
            report(
                "clock_changes",
                f"The producer's clock has moved by {moved:+.3f} s, and times follow it from "
                f"frame {frame} on.",
            )
        if frames:
            before = self._buffer.dropped
            self._buffer.put(frames)
            if (dropped := self._buffer.dropped) > before:
                self._reports.happened("overflows")
            if dropped.bit_length() > before.bit_length():
                text = f"The chain is too slow: {dropped} frames dropped so far."
                self._buffer.tell(Notice(text))
