"""The tracker's inbox: it gathers the plots of several sources into steps of time.

Steps end on fixed frame numbers, and a scan belongs to the step in which it ends. So the tracks
depend neither on where batches are cut nor on which source is heard first.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span
from streamproc.tracking.plots import PLOT, records_of

FRAME_EVIDENCE = "frames"
POWER_EVIDENCE = "power"


class Origin(NamedTuple):
    """What some plots came from."""

    evidence: str
    detector: str


class Report(NamedTuple):
    """One scan of a source, as it waits for its step. Its time counts from frame 0."""

    origin: Origin
    last_frame: int
    seconds: float
    duration: float
    miss_log_ratio: float
    seen: Array  # (bins,)
    plots: Array


class FrameReports(NamedTuple):
    """Frames that follow each other with no gap, and the detector's plots in them."""

    origin: Origin | None  # None if the frames are no source of evidence
    first_frame: int
    seen: Array  # (frames, bins)
    plots: Array


class Step(NamedTuple):
    """All that the sources have said of a stretch of frames."""

    frames: FrameReports
    reports: list[Report]  # in the order of their times

    @property
    def stop(self) -> int:
        return self.frames.first_frame + len(self.frames.seen)


class Delivery(NamedTuple):
    """The first source's batch, once every source has reached its end, and the others' latest."""

    span: Span
    batches: list[Plots]


class Inbox:
    """Holds batches until every source has spoken of their frames."""

    def __init__(self, senders: Sequence[str]) -> None:
        self._waiting: dict[str, deque[Plots]] = {sender: deque() for sender in senders}
        self._positions = dict.fromkeys(senders, 0.0)
        self._first = senders[0]

    @property
    def has_ended(self) -> bool:
        return all(map(math.isinf, self._positions.values()))

    def add(self, batch: Plots, sender: str) -> None:
        self._waiting[sender].append(batch)
        self._positions[sender] = batch.span.stop

    def end(self, sender: str) -> None:
        self._positions[sender] = math.inf

    def deliveries(self) -> Iterator[Delivery]:
        """Yield the batches that need wait no longer. The first source sets their spans."""
        leading = self._waiting[self._first]
        while leading and leading[0].span.stop <= min(self._positions.values()):
            span = leading[0].span
            batches = []
            for queue in self._waiting.values():
                while queue and queue[0].span.first_frame < span.stop:
                    batches.append(queue.popleft())
            yield Delivery(span, batches)


class StepCutter:
    """Cuts deliveries into steps of some frames. A gap in the stream cuts a step short."""

    def __init__(self, setup: Setup, step_frames: int) -> None:
        self._stream = setup.stream
        self._period = setup.frame_period
        self._step_frames = step_frames
        self._previous: Span | None = None
        self._parts: list[FrameReports] = []
        self._reports: list[Report] = []

    def steps(self, delivery: Delivery) -> Iterator[Step]:
        """Yield the steps that a delivery completes."""
        span = delivery.span
        if self._parts and not span.follows(self._previous):
            yield self._end_step()
        self._previous = span

        frames = FrameReports(None, span.first_frame, self._all_seen(span.n_frames), _NO_PLOTS)
        for batch in delivery.batches:
            self._check(batch)
            if self._is_of_frames(batch, span):
                frames = self._frames_of(batch)
            else:
                self._reports += self._reports_of(batch)

        for low, high in span.pieces(self._step_frames):
            seen = frames.seen[low - span.first_frame : high - span.first_frame]
            first, stop = frames.plots["scan"].searchsorted([low, high])
            self._parts.append(FrameReports(frames.origin, low, seen, frames.plots[first:stop]))
            if high % self._step_frames == 0:
                yield self._end_step()

    def _check(self, batch: Plots) -> None:
        n_bins = len(self._stream.bins)
        for name in ("seen", "fixed_echoes"):
            array = getattr(batch, name)
            if array is not None and array.shape[-1] != n_bins:
                raise StreamprocError(
                    f"The plots of '{batch.evidence}' have {array.shape[-1]} bins in `{name}`, "
                    f"and the swath has {n_bins}."
                )

    def _is_of_frames(self, batch: Plots, span: Span) -> bool:
        """Say whether a batch is the detector's own, with one scan for each frame of the span."""
        is_whole = batch.span.first_frame == span.first_frame
        is_whole &= len(batch.scan_seconds) == span.n_frames
        return batch.evidence == FRAME_EVIDENCE and is_whole

    def _all_seen(self, n_scans: int) -> Array:
        return np.ones((n_scans, len(self._stream.bins)), bool)

    def _seen_by(self, batch: Plots) -> Array:
        return self._all_seen(len(batch.scan_seconds)) if batch.seen is None else batch.seen

    def _frames_of(self, batch: Plots) -> FrameReports:
        plots = records_of(batch, self._stream)
        plots["scan"] += batch.span.first_frame
        plots["doppler"] = np.nan_to_num(plots["doppler"])  # A hypothesis may have no Doppler.
        origin = Origin(batch.evidence, batch.detector)
        return FrameReports(origin, batch.span.first_frame, self._seen_by(batch), plots)

    def _reports_of(self, batch: Plots) -> Iterator[Report]:
        if not len(batch.scan_seconds):
            return
        origin = Origin(batch.evidence, batch.detector)
        plots = records_of(batch, self._stream)
        edges = plots["scan"].searchsorted(np.arange(len(batch.scan_seconds) + 1))
        seen = self._seen_by(batch)
        for index, duration in enumerate(batch.scan_durations.tolist()):
            seconds = float(batch.scan_seconds[index]) - self._stream.offset
            last_frame = math.ceil((seconds + duration / 2) / self._period - 1e-4) - 1
            miss = float(batch.miss_log_ratios[index])
            of_scan = plots[edges[index] : edges[index + 1]]
            yield Report(origin, last_frame, seconds, duration, miss, seen[index].copy(), of_scan)

    def _end_step(self) -> Step:
        parts = self._parts
        self._parts = []
        seen = np.concatenate([part.seen for part in parts])
        plots = np.concatenate([part.plots for part in parts])
        frames = FrameReports(parts[-1].origin, parts[0].first_frame, seen, plots)
        stop = frames.first_frame + len(seen)
        due = [report for report in self._reports if report.last_frame < stop]
        self._reports = [report for report in self._reports if report.last_frame >= stop]
        due.sort(key=lambda report: (report.seconds, report.duration, report.origin.evidence))
        return Step(frames, due)


_NO_PLOTS = np.zeros(0, PLOT)
