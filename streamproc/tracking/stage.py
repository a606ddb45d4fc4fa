"""The stage that takes the plots of every source of evidence, and gives tracks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.arrays import Array
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.slowness import slowness_of
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import End, Message, Notice, Opening, Span
from streamproc.tracking.inbox import (
    FRAME_EVIDENCE,
    POWER_EVIDENCE,
    Delivery,
    FrameReports,
    Inbox,
    Origin,
    Report,
    Step,
    StepCutter,
)
from streamproc.tracking.plots import PLOT
from streamproc.tracking.rows import fixed_rows, track_rows
from streamproc.tracking.scales import faint_frames_of, radar_of, step_frames_of
from streamproc.tracking.score import CEILING, level_for
from streamproc.tracking.tracker import MOST_TRACKS, MultiTargetTracker

Row = dict[str, Any]


class Tracker(Stage):
    """Gives the rows of tracks.csv. It sees only plots, and never a sample."""

    takes = Plots
    gives = Tracks
    many_inputs = True

    class Settings(settings.Settings):
        false_per_hour: float = Field(default=1.0, gt=0, le=1e5, description="over the whole swath")
        enabled: bool = Field(default=True, description="false leaves the stage out")

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._inbox = Inbox(context.inputs)
        self._started = False
        self._previous: Span | None = None
        self._latest: list[Row] = []  # the rows of the latest step that had any
        self._holders: dict[int, Origin] = {}  # what held each track when it was last seen
        self._fixed: list[Row] | None = None
        self._caveats: dict[str, str | None] = {}  # by source
        self._n_seen = 0

    def start(self, setup: Setup) -> Iterable[Message]:
        self._started = True
        resumed = self.context.resumed
        if resumed and not resumed.lead_in:
            self._begin(resumed.n_tracks)
            self._tracker.handover.note_break(
                resumed.latest_tracks, setup.stream.bins, resumed.positions[0]
            )
        else:
            self._begin(0)
        yield setup
        if caveat := self._stream_caveat(setup.stream.n_frames or np.inf):
            yield Notice(f"Only a clear target can get a track: {caveat}.", minor=True)

    def _begin(self, n_confirmed: int) -> None:
        setup = self.setup
        slowness = slowness_of(setup)
        radar = radar_of(setup.stream, setup.design.n_pulses, slowness)
        level = level_for(self.settings.false_per_hour, radar.n_bins, radar.prf)
        self._tracker = MultiTargetTracker(radar, level, n_confirmed)
        self._cutter = StepCutter(setup, step_frames_of(radar.period))
        self._faint_frames = faint_frames_of(radar.period, slowness)

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        """Every source passes on what it has heard, so most messages count only from the first."""
        if isinstance(message, Plots):
            self._inbox.add(message, sender)
            return self._deliver()
        if isinstance(message, End):
            self._inbox.end(sender)
            return [*self._deliver(), *[message] * self._inbox.has_ended]
        if isinstance(message, Opening):
            return () if self._started else super().handle(message, sender)
        if isinstance(message, Sensitivity):
            return () if self._tracker.n_confirmed else [message]
        is_its_own = isinstance(message, Notice) and message.stage == sender
        if is_its_own or (sender == self.context.inputs[0] and not isinstance(message, Armed)):
            return [message]
        return ()

    def _deliver(self) -> Iterator[Message]:
        for delivery in self._inbox.deliveries():
            self._note_breaks(delivery.span)
            had_room = not self._tracker.overflowed
            rows = []
            for step in self._cutter.steps(delivery):
                self._tracker.advance(step)
                rows += self._rows(step.stop - 1, delivery.span.epoch)
            if had_room and self._tracker.overflowed:
                yield Notice(
                    f"There are over {MOST_TRACKS:,} targets at once, and the rest get no track. "
                    "detections.csv still has their reports."
                )
            yield Tracks(
                delivery.span,
                rows,
                np.empty((len(rows), 0), np.complex64),
                fixed_echoes=self._new_fixed_echoes(delivery),
                caveat=self._caveat(delivery),
                present=self._tracker.confirmed["number"].tolist(),
            )

    def _note_breaks(self, span: Span) -> None:
        previous = self._previous
        self._previous = span
        if previous and previous.resumes != span.resumes:
            # The run that made this recording was resumed here, with a new tracker.
            self._begin(self._tracker.n_confirmed)
        if previous and not span.follows(previous):
            self._tracker.handover.note_break(self._latest, self.setup.stream.bins, previous.stop)

    def _rows(self, frame: int, epoch: float) -> list[Row]:
        """Return a row for each confirmed track, at the end of a step."""
        tracker = self._tracker
        tracks = tracker.confirmed
        if not len(tracks):
            return []
        tracks = tracks[np.argsort(tracks["number"])]
        ceiling = CEILING * tracker.level
        origins = self._origins(tracks)
        self._latest = track_rows(tracks, origins, self.setup, tracker.radar, ceiling, frame, epoch)
        return self._latest

    def _origins(self, tracks: Array) -> list[Origin]:
        """Say what holds each track. One that coasts keeps what held it last."""
        holders = {}
        for number, kind, coasting in tracks[["number", "kind", "coasting"]].tolist():
            if coasting and number in self._holders:
                holders[number] = self._holders[number]
            else:
                holders[number] = self._tracker.origins[kind]
        self._holders = holders
        return list(holders.values())

    def _new_fixed_echoes(self, delivery: Delivery) -> list[Row] | None:
        """Return the list of the fixed echoes, if it has changed."""
        given = [batch.fixed_echoes for batch in delivery.batches if batch.fixed_echoes is not None]
        if not given:
            return None
        tracker = self._tracker
        rows = fixed_rows(np.max(given, axis=0), tracker.confirmed, self.setup, tracker.radar)
        if rows == self._fixed:
            return None
        self._fixed = rows
        return rows

    def _caveat(self, delivery: Delivery) -> str | None:
        """Say why the stream so far could hold a target that has no track."""
        n_bins = len(self.setup.stream.bins)
        n_seen = delivery.span.n_frames * n_bins
        for batch in delivery.batches:
            self._caveats[batch.evidence] = batch.caveat
            if batch.evidence == FRAME_EVIDENCE and batch.seen is not None:
                n_seen = int(np.count_nonzero(batch.seen))
        self._n_seen += n_seen
        n_cells = (delivery.span.stop - self.setup.first_frame) * n_bins
        of_stream = self._stream_caveat(delivery.span.stop, self._n_seen / max(n_cells, 1))
        return "; and ".join(filter(None, [of_stream, *self._caveats.values()])) or None

    def _stream_caveat(self, n_frames: float, usable: float = 1.0) -> str | None:
        stream = self.setup.stream
        clutter = self.setup.calibration.clutter
        is_short = n_frames < self._faint_frames
        if clutter and clutter.is_block and is_short and stream.n_frames:
            return "the stream is a block or two, which gives plots, and tracks need more"
        if usable < 0.5:
            return f"{100 * (1 - usable):.0f} % of the samples were unusable or lost"
        if stream.turning:
            return "the antenna turns, and tracks need one that stares"
        if is_short:
            needed = self._faint_frames * self.setup.frame_period
            return f"the stream is shorter than the {needed:.0f} s that a faint target needs"
        if len(stream.bins) == 1:
            return "with one range bin, a lasting target looks like the sea"
        return None


def load_kernels() -> None:
    """Compile the kernels on an empty step. That takes longer than a batch may."""
    stream = Stream("empty", 1000.0, np.arange(1, 3), np.arange(2.0))
    seen = np.ones((2, 2), bool)
    plots = np.zeros(0, PLOT)
    frames = FrameReports(Origin(FRAME_EVIDENCE, ""), 0, seen, plots)
    reports = [
        Report(Origin(evidence, ""), 0, 0.01, 0.02, -1.0, seen[0], plots)
        for evidence in ("looks", POWER_EVIDENCE)
    ]
    MultiTargetTracker(radar_of(stream, 10), 5.0).advance(Step(frames, reports))
