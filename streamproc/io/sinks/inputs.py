"""The sink's account of the frames that one stage has given it."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from streamproc.model.messages.events import Armed
from streamproc.runtime.losses import FrameCount, Passed
from streamproc.runtime.messages import End, Span

KEPT = 200  # the summary lists this many of the latest notices, gaps and resumptions


@dataclass
class InputCounts(FrameCount):
    armed: Armed | None = None  # announced, and waiting for its first frame
    tally: tuple[str, str, float] | None = None  # the stage, detector and Pfa in force
    end: End | None = None
    gaps: deque[list[int]] = field(default_factory=lambda: deque(maxlen=KEPT))

    def count(self, span: Span) -> Passed:
        expected = self.position
        passed = super().count(span)
        if passed.lost:
            self.gaps.append([expected, passed.lost])
        return passed

    def reach(self, frame: int) -> None:
        if frame > self.position:
            self.gaps.append([self.position, frame - self.position])
            self.position = frame

    def state(self) -> dict[str, Any]:
        counts = {"position": self.position, "frames": self.frames}
        counts |= {"idle_frames": self.idle_frames, "latest_idle": self.latest_idle}
        return counts | {"tally": self.tally, "gaps": list(self.gaps)}

    def restore(self, state: dict[str, Any]) -> None:
        self.position, self.frames = state["position"], state["frames"]
        self.idle_frames = state.get("idle_frames", 0)
        self.latest_idle = state.get("latest_idle", 0)
        self.tally = state["tally"] and tuple(state["tally"])
        self.gaps.extend(state["gaps"])
