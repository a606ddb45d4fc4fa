"""The stage that takes the plots of every source of evidence, and gives tracks."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.events import Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import utc
from streamproc.model.stage import Context
from streamproc.runtime.messages import Message, Notice, Span
from streamproc.tracking.caveats import Caveats
from streamproc.tracking.inbox import Delivery, PlotListener
from streamproc.tracking.picture import MOST_TARGETS, TrackPicture
from streamproc.tracking.records import PLOT, Radar, Scan
from streamproc.tracking.rows import Row, fixed_rows, measured_columns, placed_columns, rows_of
from streamproc.tracking.schedule import Schedule
from streamproc.tracking.settings import TrackerSettings
from streamproc.tracking.streams import level_of, radar_of, targets_of
from streamproc.tracking.targets import places_at


class Tracker(PlotListener):
    """Gives the rows of tracks.csv. It sees only plots, and never a sample."""

    Settings = TrackerSettings

    def __init__(self, settings: TrackerSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._previous: Span | None = None
        self._latest_rows: list[Row] = []
        self._fixed: list[Row] | None = None
        self._origins: dict[Hashable, tuple[str, str]] = {}  # each source's evidence and detector
        self._holders: dict[int, tuple[str, str]] = {}  # what held each target when last seen

    def start(self, setup: Setup) -> Iterable[Message]:
        self._caveats = Caveats(setup)
        resumed = self.context.resumed
        if resumed and not resumed.lead_in:
            self._begin(resumed.n_tracks, resumed.latest_tracks, resumed.positions[0])
        else:
            self._begin(0, [], 0)
        yield setup
        if caveat := self._caveats.foreseen():
            yield Notice(f"Only a clear target can get a track: {caveat}.", minor=True)

    def _begin(self, n_numbered: int, rows: list[Row], frame: int) -> None:
        """Start afresh at a frame. The targets of some earlier rows may get their numbers back."""
        setup = self.setup
        level = level_of(setup.stream, self.settings.false_per_hour)
        self._picture = TrackPicture(radar_of(setup), level, self.settings, n_numbered)
        self._schedule = Schedule(setup, self.settings.max_speed)
        present = [row for row in rows if frame - row["frame"] <= 2 * setup.step_frames]
        self._picture.inherit(targets_of(present, setup.stream))

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        """What would have been found is of interest only while nothing has been."""
        if isinstance(message, Sensitivity) and not self._picture.n_numbered:
            return [message]
        return super().handle(message, sender)

    def _deliver(self, delivery: Delivery) -> Iterator[Message]:
        had_room = not self._picture.overflowed
        rows = self._track(delivery)
        if had_room and self._picture.overflowed:
            yield Notice(
                f"There are over {MOST_TARGETS:,} targets at once, and the rest get no track. "
                "detections.csv still has their reports."
            )
        yield Tracks(
            delivery.span,
            rows,
            np.empty((len(rows), 0), np.complex64),
            fixed_echoes=self._new_fixed_echoes(delivery),
            caveat=self._caveats.after(delivery),
            present=self._picture.targets["number"].tolist(),
        )

    def _track(self, delivery: Delivery) -> list[Row]:
        """Return the rows of the steps that a delivery completes."""
        span = delivery.span
        previous = self._previous
        self._previous = span
        if previous and previous.resumes != span.resumes:
            # The run that made this recording was resumed here, with a new tracker.
            self._begin(self._picture.n_numbered, self._latest_rows, previous.stop)
        elif previous and not span.loses_nothing_since(previous):
            self._picture.note_break()

        for batch in delivery.batches:
            self._schedule.add(batch)
        rows = []
        for stop in span.step_stops(self.setup.step_frames, previous):
            self._step(stop)
            rows += self._rows(stop - 1, span.epoch)
        return rows

    def _step(self, stop: int) -> None:
        """Weigh the scans that end before a frame, and fuse their tracks."""
        coverage = None
        for source, waiting in self._schedule.due(stop):
            coverage = waiting.coverage or coverage
            self._picture.add(source, waiting.scan, waiting.coverage)
            self._origins[source] = (source.evidence, waiting.detector)
        if coverage:
            self._picture.note_break(coverage)
        middle = stop - self.setup.step_frames / 2
        self._picture.fuse(self._seconds_at(middle), self._seconds_at(stop - 0.5))

    def _seconds_at(self, frame: float) -> float:
        return self.setup.stream.offset + frame * self.setup.frame_period

    def _rows(self, frame: int, epoch: float) -> list[Row]:
        """Return a row for each target, at the last frame of a step."""
        picture = self._picture
        targets = picture.targets
        if not len(targets):
            return []
        holders = {}
        for number, source, coasting in targets[["number", "source", "coasting"]].tolist():
            now = self._origins[picture.sources[source]]
            holders[number] = self._holders.get(number, now) if coasting else now
        self._holders = holders

        seconds = self._seconds_at(frame)
        ranges_m, bearings_deg = places_at(targets, seconds)
        columns = measured_columns(targets, picture)
        columns |= placed_columns(ranges_m, bearings_deg, self.setup.stream)
        columns["evidence"] = [evidence for evidence, _ in holders.values()]
        columns["detector"] = [detector for _, detector in holders.values()]
        time = utc(epoch + frame * self.setup.frame_period)
        when = {"time": time, "seconds": round(seconds, 6), "frame": frame}
        self._latest_rows = rows_of(when, columns)
        return self._latest_rows

    def _new_fixed_echoes(self, delivery: Delivery) -> list[Row] | None:
        """Return the list of the fixed echoes, if it has changed."""
        given = [batch.fixed_echoes for batch in delivery.batches if batch.fixed_echoes is not None]
        if not given:
            return None
        picture = self._picture
        rows = fixed_rows(np.max(given, axis=0), picture.targets, self.setup.stream, picture.radar)
        if rows == self._fixed:
            return None
        self._fixed = rows
        return rows


def load_kernels() -> None:
    """Compile the kernels by tracking one point. That takes longer than a batch may."""
    plots = np.full(1, np.nan, PLOT)
    for name in ("range_m", "extent_m", "worth"):
        plots[name] = 1
    plots["log_ratio"] = 10
    picture = TrackPicture(Radar(1.0, 0.0, 2.0), 5.0, TrackerSettings())
    for seconds in (0.0, 1.0):
        picture.add("point", Scan(seconds, 1.0, 1.0, -1.0, 1.0, plots, from_deg=0.0, to_deg=1.0))
        picture.fuse(seconds, seconds)
    places_at(picture.targets, 1.0)
