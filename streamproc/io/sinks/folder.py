"""The sink that writes a run's folder."""

import contextlib
import dataclasses
import json
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import Field

from streamproc import settings
from streamproc.detection.plots.records import FramePlots
from streamproc.errors import StreamprocError
from streamproc.io.sinks.false_alarms import FalseAlarmMonitor
from streamproc.io.sinks.inputs import KEPT
from streamproc.io.sinks.run_counts import RunCounts
from streamproc.io.sinks.state_files import SavedCounts, StateFiles
from streamproc.io.sinks.statistics import Statistics
from streamproc.io.sinks.track_echoes import TrackEchoes
from streamproc.io.storage import runs
from streamproc.io.storage.checkpoints import Way
from streamproc.io.storage.growing import COMMIT_SECONDS, MemoryFile, Place
from streamproc.io.storage.pieces import files_of
from streamproc.io.storage.rolling import RollingCsv
from streamproc.io.storage.track_pulses import MOST_TRACKS, TrackPulses
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.rows import DETECTION_COLUMNS, TRACK_COLUMNS
from streamproc.model.stage import Context, Stage
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import Batch, End, Message, Notice

_PULSES_SECONDS = 10.0  # between two savings of the tracks' pulses


class Sink(Stage):
    """Writes a run's files as it goes, for one detector or several."""

    takes = (FramePlots, Tracks)
    many_inputs = True

    class Settings(settings.Settings):
        statistics: bool = Field(
            default=True, description="keep every statistic, and the picture, in run.h5"
        )

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._run = RunCounts(context)
        self._notices: deque[Notice] = deque(maxlen=KEPT)
        self._pulses = TrackPulses(context.bound.pulses_bytes if context.bound else None)
        self._committed = self._pulses_saved = time.monotonic()
        self._echoes: TrackEchoes | None = None
        self._monitors: dict[str, FalseAlarmMonitor] = {}
        self._state_files = StateFiles(context.folder, context.bound)
        self._unsaved: Calibration | None = None
        self._coming: Calibration | None = None
        self._complete = False
        self._problem: str | None = None
        self._statistics_end: int | None = None
        self._open_files = contextlib.ExitStack()

    def files(self) -> list[Path]:
        folder = self.context.folder
        growing = (runs.DETECTIONS, runs.STATISTICS, runs.TRACKS)
        whole = (runs.SUMMARY, runs.CALIBRATION, runs.REPORT, runs.TRACK_PULSES, runs.CHECKPOINT)
        pieces = [path for name in growing for path in files_of(folder / name)]
        return pieces + [folder / name for name in whole]

    def _place(self, name: str) -> Place:
        return self.context.folder / name

    def open(self) -> None:
        self._started, context = time.monotonic(), self.context
        if context.resumed:
            self._recall()
        how = (context.bound, bool(context.resumed))
        self._csv = RollingCsv(self._place(runs.DETECTIONS), DETECTION_COLUMNS, *how)
        self._open_files.callback(self._csv.close)
        self._tracks = RollingCsv(self._place(runs.TRACKS), TRACK_COLUMNS, *how)
        self._open_files.callback(self._tracks.close)
        self._save_state()
        self._open_files.callback(self._save_state)
        self._open_files.callback(self._save_pulses)
        self._h5 = Statistics(self._place(runs.STATISTICS), context, self.settings.statistics)
        self._open_files.callback(self._close_data)

    def _recall(self) -> None:
        """What a run can be resumed without. The summary has notices that no sink hears."""
        with contextlib.suppress(StreamprocError, KeyError, TypeError):
            summary = runs.read_summary(self.context.folder)
            self._notices.extend(Notice(**notice) for notice in summary["notices"])
            self._started -= summary["wall_seconds"]
        with contextlib.suppress(StreamprocError):
            self._pulses.restore(self.context.folder / runs.TRACK_PULSES)

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        source = self._run.inputs[sender]
        known = isinstance(message, Batch) and message.span.stop <= source.position
        if known and self.context.resumed:
            return []  # this input had got further than another
        told: list[str] = []
        if isinstance(message, FramePlots):
            told = self._add_plots(message, sender)
        elif isinstance(message, Tracks):
            self._add_tracks(message, sender)
        elif isinstance(message, Sensitivity):
            self._run.sensitivity = dataclasses.asdict(message)
        elif isinstance(message, Armed):
            source.armed = message
        elif isinstance(message, Notice) and message not in self._notices:
            self._notices.append(message)
        elif isinstance(message, Setup) and not self._run.setup:
            self._begin(message)
        elif isinstance(message, Recalibration):
            self._coming = message.calibration
        elif isinstance(message, End):
            source.end = message
            source.reach(message.n_frames)
            self._h5.commit()  # while a failure can still be told
        self._write_rows()
        told += self._tell_of_failure(source.position)
        self._notices.extend(Notice(text, self.context.name, time.time()) for text in told)
        return map(Notice, told)

    def _begin(self, setup: Setup) -> None:
        self.setup, resumed = setup, self.context.resumed
        self._calibration = setup.calibration
        if not (resumed and resumed.stream) or resumed.way is Way.AFRESH:
            self._save_first(setup.calibration)
        self._run.begin(setup)
        if len(self.context.through) < len(self.context.inputs):  # One of them gives tracks.
            self._echoes = TrackEchoes(setup.step_frames)
        self._h5.describe(setup)
        self._save_state()

    def _add_plots(self, plots: FramePlots, stage: str) -> list[str]:
        """Returns what there is to tell."""
        armed, scores = self._run.inputs[stage].armed, plots.scores
        idle_before = self._run.inputs[stage].idle_frames
        strongest = self._run.add_plots(stage, plots)
        self._h5.add(stage, scores, armed, self._run.inputs[stage].idle_frames - idle_before)
        if self._echoes and stage == self.context.inputs[0]:
            self._echoes.add_scores(scores)
            self._keep_pulses(self._echoes)
        if strongest is not None:
            self._h5.add_strongest(plots, strongest)
        if stage == self.context.inputs[0] and self.setup.calibration != self._calibration:
            self._recalibrate(scores.span.first_frame, accepted=not (armed and armed.stale))
        if armed:
            self._monitors.setdefault(stage, FalseAlarmMonitor(self.setup)).arm(armed)
        if armed and not armed.renewed:
            self._commit()  # so that rows which outlive the checkpoint are of a detector it knows
            self._state_files.wait()
        told = []
        for found in self._monitors[stage].add(plots, self.setup):
            if isinstance(found, str):
                told.append(self._of(stage, found))
            else:
                self._h5.add_rate(stage, found)
        return told

    def _of(self, stage: str, text: str) -> str:
        return f"[{stage}] {text}" if len(self._monitors) > 1 else text

    def _recalibrate(self, frame: int, accepted: bool) -> None:
        """The latest that the detector has accepted is kept, and a resumed run goes on with it."""
        self._calibration = self.setup.calibration
        self._unsaved = self._calibration if accepted else self._unsaved
        self._h5.add_calibration(self.setup, frame)
        self._run.n_recalibrations += 1

    def _add_tracks(self, tracks: Tracks, stage: str) -> None:
        if rows := self._run.add_tracks(stage, tracks):
            self._tracks.append(rows)
        if self._echoes:
            self._echoes.add_rows(rows, tracks.span.stop)
            self._keep_pulses(self._echoes)

    def _keep_pulses(self, echoes: TrackEchoes) -> None:
        kept = None
        for rows, pulses in echoes.matched(self.setup):
            kept = kept or self._run.tracks.strongest(MOST_TRACKS)
            for row, of_row in zip(rows, pulses, strict=True):
                self._pulses.add(row["track"], row["frame"], of_row, kept)
            self._pulses.spectra.add(rows, pulses, self.setup.design.n_pulses)
            self._pulses.changed = True

    def _write_rows(self, closing: bool = False) -> None:
        if rows := self._run.ready(closing):
            self._csv.append_lines(rows)
            self._run.release(len(rows))

    def _tell_of_failure(self, frame: int) -> list[str]:
        if self._problem or not self._h5.failure:
            return []
        self._problem, self._statistics_end = self._h5.failure, frame
        return [f"{self._problem} Detection goes on."]

    def health_problems(self) -> list[str]:
        monitors = list(self._monitors.items())
        rates = [self._of(stage, problem) for stage, own in monitors if (problem := own.problem)]
        return [self._problem, *rates] if self._problem else rates

    def idle(self) -> None:
        if time.monotonic() - self._committed >= COMMIT_SECONDS:
            self._state_files.wait()
            self._commit()
            if coming := self._coming:
                self._coming = None
                in_background(lambda: coming.clutter_power)  # which its first report will need
        if time.monotonic() - self._pulses_saved > _PULSES_SECONDS:
            self._save_pulses()

    def _commit(self) -> None:
        self._h5.commit()
        self._start_saving()
        self._committed = time.monotonic()

    def _close_data(self) -> None:
        self._h5.close()
        self._write_rows(closing=True)
        self._complete = all(source.end for source in self._run.inputs.values())

    def close(self) -> None:
        self._open_files.close()

    def _save_pulses(self) -> None:
        self._pulses_saved = time.monotonic()
        if self._pulses.changed and not self._h5.failure:
            self._pulses.save(self.context.folder / runs.TRACK_PULSES)

    def _save_first(self, calibration: Calibration) -> None:
        self._state_files.begin(calibration)

    def _save_state(self) -> None:
        self._start_saving()
        self._state_files.wait()

    def _start_saving(self) -> None:
        calibration, self._unsaved = self._unsaved, None
        if calibration and self._h5.failure:
            calibration = None  # what is left of the disk is for the detections
        self._state_files.replace(calibration, self._counts())

    def _counts(self) -> SavedCounts | None:
        setup, resumed = self._run.setup, self.context.resumed
        if resumed and resumed.stream and not setup:
            return None  # the earlier counts are not all restored yet
        checkpoint = self._run.state() | {
            "config": json.loads(self.context.provenance),
            "stream": runs.stream_facts(setup.stream) if setup else None,
            "marks": [self._csv.mark, self._tracks.mark],
            "saved": time.time(),
        }
        return SavedCounts(checkpoint, self.summary())

    def summary(self) -> dict[str, Any]:
        return {
            "version": runs.SUMMARY_VERSION,
            "complete": self._complete,
            **self._run.summary(),
            "statistics_stopped": self._statistics_end,
            "wall_seconds": round(time.monotonic() - self._started, 3),
            "notices": [vars(notice) for notice in self._notices],
        }


class MemorySink(Sink):
    """The same, but the files stay in `places` and nothing reaches the disk."""

    def __init__(self, settings: Sink.Settings, context: Context) -> None:
        super().__init__(settings, context)
        self.places: dict[str, Place] = defaultdict(MemoryFile)

    def _place(self, name: str) -> Place:
        return self.places[name]

    def _save_first(self, calibration: Calibration) -> None: ...

    def _start_saving(self) -> None: ...

    def _save_pulses(self) -> None: ...
