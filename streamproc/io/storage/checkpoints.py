"""What a run stores so that it can be resumed, and where it then stands."""

import contextlib
import enum
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.errors import StreamprocError
from streamproc.files import stored_state
from streamproc.io.storage import runs
from streamproc.io.storage.rows import rows_since
from streamproc.model.messages.calibration import Calibration
from streamproc.model.rows import DETECTION_COLUMNS, TRACK_COLUMNS, of_last_frame

_CLOCKS_APART = 86_400  # seconds, beyond which a stream is taken to be on another clock


def state_path(folder: Path, stage: str) -> Path:
    """Where a stage keeps what the sink cannot know of it."""
    return folder / f"checkpoint-{stage}.json"


def origin_of(calibration: Calibration) -> str:
    """The same for two first calibrations that were made alike, from the same clutter."""
    frames = calibration.clutter.frames[[0, -1]].tolist() if calibration.clutter else []
    return f"{calibration.fingerprint} {calibration.eta} {frames}"


class Way(enum.Enum):
    """How a run is carried on. Each is tried where the one before is impossible."""

    AGAIN = enum.auto()  # a replay is run again from its start, and so equals an unbroken one
    KEPT = enum.auto()  # with the latest calibration
    AFRESH = enum.auto()  # with a calibration that is made as the config says


@dataclass(frozen=True)
class Resumption:
    """Where a run stood when it stopped or died."""

    count: int  # how often it has been resumed, this time included
    config: dict[str, Any]
    stream: dict[str, Any] | None  # as `runs.stream_facts` gives; None if it was never armed
    positions: list[int]  # the next frame that each of the sink's inputs was to give, rising
    unused_frame: int  # from this one on, no number is in any result
    n_tracks: int
    stretch: int
    epoch: float | None
    saved: float  # when, on this machine's clock
    sink: dict[str, Any]  # its own state
    # Rows reach their files at once, so a kill leaves some that the checkpoint has not counted.
    late_detections: list[dict[str, Any]]
    late_tracks: list[dict[str, Any]]
    failures: dict[str, str]  # how the run ended, by each stage that hung or crashed
    way: Way = Way.KEPT

    @property
    def lead_in(self) -> int:
        """The frames that go through the stages again, only to put them back as they were."""
        return self.positions[0] if self.way is Way.AGAIN else 0

    @property
    def latest_tracks(self) -> list[dict[str, Any]]:
        """The last rows that were written together."""
        return of_last_frame(self.late_tracks or self.sink.get("latest_tracks", []))

    @property
    def dwell(self) -> int:
        """The number of the latest dwell."""
        return int(self.sink.get("dwell", 0))

    def idle_at(self, frame: int) -> int:
        """Return `Span.idle` for a live frame after the gap.

        The radar is taken to have paused for the same share of the gap as of the run before it.
        """
        furthest = max(self.sink["inputs"].values(), key=lambda counts: counts["position"])
        n_numbered = furthest["position"] - self.sink["first_frame"]
        share = furthest.get("idle_frames", 0) / max(n_numbered, 1)
        return int(furthest.get("latest_idle", 0) + round(share * (frame - furthest["position"])))

    def frame_at(self, utc: float, period: float) -> int:
        """The number of a live frame that starts at that time, after the gap."""
        down = max(time.time() - self.saved, 0)
        frame = self.positions[-1] + down / period
        if self.epoch is not None:
            by_stream = (utc - self.epoch) / period
            if self.unused_frame - 0.5 <= by_stream <= frame + _CLOCKS_APART / period:
                frame = by_stream
        return max(round(frame), self.unused_frame)


def load_resumption(folder: Path) -> Resumption | None:
    """None if the folder has no checkpoint."""
    with stored_state(folder / runs.CHECKPOINT) as state:
        if not state:
            return None
        marks = state["marks"]
        detections = [*rows_since(folder / runs.DETECTIONS, marks[0], DETECTION_COLUMNS)]
        tracks = [*rows_since(folder / runs.TRACKS, marks[1], TRACK_COLUMNS)]
        positions = sorted(int(own["position"]) for own in state["inputs"].values())
        written = [*(row["frame"] for row in detections + tracks), *state["written"].values()]
        return Resumption(
            int(state["count"]) + 1,
            dict(state["config"]),
            state["stream"],
            positions,
            max(positions[-1], max(written, default=-1) + 1),
            max([int(state["n_tracks"]), *(row["track"] for row in tracks)]),
            int(state["stretch"]),
            state["epoch"],
            float(state["saved"]),
            state,
            detections,
            tracks,
            _failures(folder),
        )


def _failures(folder: Path) -> dict[str, str]:
    with contextlib.suppress(StreamprocError):
        summary = runs.read_summary(folder)
        return dict.fromkeys(summary.get("crashed", ()), summary.get("error", ""))
    return {}
