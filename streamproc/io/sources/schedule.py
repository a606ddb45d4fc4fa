"""When a simulated radar sends each frame, and where its antenna then points."""

import bisect
from dataclasses import replace

import numpy as np

from streamproc.errors import StreamprocError
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span


class Schedule:
    """Gives the frames that are sent their spans. An index counts those frames and no idle ones.

    A span's epoch is that of a clock which starts at 0.
    """

    def __init__(self, stream: Stream, n_pulses: int, first_azimuth: float) -> None:
        _check_dwells(stream, n_pulses)
        self._stream = stream
        self._n_pulses = n_pulses
        self._first_azimuth = first_azimuth
        self._period = n_pulses / stream.prf

    def span(self, index: int, most: int) -> Span:
        """Return the span of up to `most` frames from an index on. It ends where its dwell does."""
        stream = self._stream
        span = Span(index, most)
        if stream.dwell_pulses and stream.dwell_seconds:
            dwell_frames = stream.dwell_pulses // self._n_pulses
            dwell, within = divmod(index, dwell_frames)
            began = dwell * stream.dwell_seconds
            first = max(round(began / self._period), dwell * dwell_frames)
            span = Span(
                first_frame=first + within,
                n_frames=min(most, dwell_frames - within),
                epoch=round(began - first * self._period, 12),
                dwell=dwell,
                idle=first - dwell * dwell_frames,
            )
        if not stream.rpm:
            return span
        starts = span.epoch + np.arange(span.first_frame, span.stop) * self._period
        middles = starts + (self._n_pulses - 1) / 2 / stream.prf
        degrees = (self._first_azimuth + 6 * stream.rpm * middles).round(9) % 360
        return replace(span, azimuths=tuple(degrees.tolist()))

    def n_sent(self, seconds: float) -> int:
        """Return how many frames are sent in the first seconds."""
        n_numbers = round(seconds * (self._stream.prf / self._n_pulses))
        if not self._stream.dwell_pulses:
            return n_numbers
        return bisect.bisect(range(n_numbers), n_numbers, key=lambda at: self.span(at, 1).stop)


def _check_dwells(stream: Stream, n_pulses: int) -> None:
    pulses, seconds = stream.dwell_pulses, stream.dwell_seconds
    if not (pulses and seconds):
        if pulses or seconds:
            raise StreamprocError("Bursts need both source.dwell_pulses and source.dwell_seconds.")
        return
    if pulses < n_pulses:
        raise StreamprocError(
            f"source.dwell_pulses is {pulses}, and a frame needs {n_pulses}. Lower model.n_pulses."
        )
    if pulses - seconds * stream.prf > 1e-6:
        raise StreamprocError(
            f"A burst of {pulses:,} pulses at {stream.prf:g} Hz lasts {pulses / stream.prf:g} s, "
            f"which is longer than source.dwell_seconds = {seconds:g}."
        )
