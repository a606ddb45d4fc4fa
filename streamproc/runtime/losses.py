"""Telling lost frames from idle ones, among the numbers that a stream passes over."""

from dataclasses import dataclass
from typing import NamedTuple

from streamproc.runtime.messages import Span


class Passed(NamedTuple):
    """The frame numbers between two batches. The lost ones are taken to come first."""

    lost: int
    idle: int


@dataclass
class FrameCount:
    """How far the batches of one link have got."""

    position: int = 0  # the next frame expected
    frames: int = 0  # that have come
    idle_frames: int = 0  # that fell between dwells, since the count began
    latest_idle: int = 0  # as the latest span gave it, which counts from the stream's own start

    def count(self, span: Span) -> Passed:
        """Count a batch, and return what lay between it and the one before."""
        n_passed = max(span.first_frame - self.position, 0)
        n_idle = min(max(span.idle - self.latest_idle, 0), n_passed)
        self.position = span.stop
        self.frames += span.n_frames
        self.idle_frames += n_idle
        self.latest_idle = span.idle
        return Passed(n_passed - n_idle, n_idle)

    def dropped_since(self, first_frame: int) -> int:
        """Return how many frames were lost, if the count began at that frame."""
        return max(self.position - first_frame - self.frames - self.idle_frames, 0)
