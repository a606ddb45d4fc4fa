"""A stage's own account of its work, in bounded memory."""

import dataclasses
import math
import time
from collections import Counter, deque
from typing import Any

from streamproc.runtime.losses import FrameCount
from streamproc.runtime.messages import Span

RECENT_SECONDS = 10.0  # for which a loss counts against a chain's health
_LATE_SECONDS = 5.0
_RATE_SECONDS = 2.0
_STEPS_PER_OCTAVE = 16  # latencies are counted in bins this fine: about 4 %


class Meter:
    def __init__(self) -> None:
        self._count = FrameCount()
        self._first = 0
        self.busy = 0.0
        self._latency: float | None = None
        self._lost_at = self._counted_at = -math.inf
        self._latencies: Counter[int] = Counter()
        self._marks: deque[tuple[float, int]] = deque([(time.monotonic(), 0)])

    def begin(self, frame: int) -> None:
        """The stream starts at this frame."""
        if not self._count.frames:
            self._count.position = self._first = frame

    def end(self, n_frames: int) -> None:
        """The stream has ended, and had numbered so many frames."""
        self._count.position = max(self._count.position, n_frames)

    def count(self, span: Span) -> None:
        """A batch has been dealt with."""
        self._counted_at = time.monotonic()
        if self._count.count(span).lost:
            self._lost_at = self._counted_at
        if span.arrived is not None:
            self._latency = max(time.time() - span.arrived, 1e-6)
            self._latencies[math.ceil(_STEPS_PER_OCTAVE * math.log2(self._latency))] += (
                span.n_frames
            )

    def reading(self) -> dict[str, Any]:
        now = time.monotonic()
        count = dataclasses.replace(self._count)  # The stage's own thread goes on counting.
        frames = count.frames
        self._marks.append((now, frames))
        while len(self._marks) > 2 and now - self._marks[1][0] > _RATE_SECONDS:
            self._marks.popleft()
        then, before = self._marks[0]
        return {
            "frames": frames,
            "position": count.position,
            "dropped_frames": count.dropped_since(self._first),
            "idle_frames": count.idle_frames,
            "rate": (frames - before) / max(now - then, 1e-9),
            "busy_seconds": self.busy,
            "latency": self._latency,
            "latency_p99": self._percentile(0.99),
        }

    def problems(self) -> list[str]:
        problems, recently = [], time.monotonic() - RECENT_SECONDS
        if self._lost_at > recently:
            problems.append(f"Frames were lost in the last {RECENT_SECONDS:g} s.")
        if self._counted_at > recently and (self._latency or 0) > _LATE_SECONDS:
            problems.append(f"It is more than {_LATE_SECONDS:g} s behind the stream.")
        return problems

    def _percentile(self, share: float) -> float | None:
        steps = sorted(self._latencies.copy().items())
        wanted = share * sum(count for _, count in steps)
        for step, count in steps:
            wanted -= count
            if wanted <= 0:
                return 2 ** (step / _STEPS_PER_OCTAVE)
        return None
