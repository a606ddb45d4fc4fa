"""All that the sink counts: a run's summary, and the state from which a resumed run counts on."""

import operator
from collections import deque
from dataclasses import replace
from typing import Any

from streamproc.detection.plots.records import FramePlots
from streamproc.detection.plots.reports import report_lines
from streamproc.io.sinks.detector_counts import DetectorCounts
from streamproc.io.sinks.inputs import KEPT, InputCounts
from streamproc.io.sinks.synthetic_score import SyntheticScore
from streamproc.io.sinks.track_list import TrackList
from streamproc.io.storage.checkpoints import Resumption, Way, origin_of
from streamproc.io.storage.runs import radar_facts
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import DETECTION_COLUMNS, Line, lines_of, of_last_frame, rows_of
from streamproc.model.scanning import SEEMS_TO_TURN
from streamproc.model.stage import Context
from streamproc.runtime.messages import Span

Row = dict[str, Any]

_TRACKS = ""  # stands for tracks.csv among the names of stages
_FRAME, _STAGE = map(list(DETECTION_COLUMNS).index, ("frame", "stage"))
_OF_STRONGEST = ("frame", "bin", "range_m", "doppler_hz", "bearing_deg")


class RunCounts:
    """The frames of each input, each detector's counts, the tracks, and the rows yet to write.

    A resumed replay may score frames whose rows are in the files. They are not written twice.
    """

    def __init__(self, context: Context) -> None:
        resumed = context.resumed
        self._context = context
        self._score: SyntheticScore | None = None
        self.inputs = {name: InputCounts() for name in context.inputs}
        self.tracks = TrackList()
        self.setup: Setup | None = None
        self._resumed = resumed
        self._tallies: dict[tuple[str, str, float], DetectorCounts] = {}
        self._waiting: list[Line] = []
        self._written: dict[str, int] = {}  # by stage, the last frame that had rows when it resumed
        self._resumes: deque[int] = deque(maxlen=KEPT)
        self._first_frame = self._n_tracks = self._stretch = 0
        self._dwell = resumed.dwell if resumed else 0
        self._epoch: float | None = None
        self._tracking = False
        self._caveat: str | None = None
        self._fixed_echoes: list[Row] = []
        self.sensitivity: Row | None = None
        self._strongest: Row | None = None
        self.n_recalibrations = 0
        self._latest_tracks: list[Row] = []
        # The first calibration's mark, for as long as a replay from it would give this run.
        self._origin: str | None = None
        if resumed:
            self._restore(resumed)

    def _restore(self, resumed: Resumption) -> None:
        state = resumed.sink
        for name, own in self.inputs.items():
            own.restore(state["inputs"][name])
        self.tracks.restore(state["roster"])
        self.tracks.add(resumed.late_tracks)
        self._latest_tracks = resumed.latest_tracks
        self._written, self._strongest = dict(state["written"]), state.get("strongest_plot")
        for row in resumed.late_tracks + resumed.late_detections:
            self._written[row.get("stage", _TRACKS)] = row["frame"]
        self._resumes.extend([*state["resumes"], resumed.positions[0]])
        self.n_recalibrations = state["recalibrations"]
        self._first_frame, self._tracking = state["first_frame"], state["tracking"]
        self._caveat, self._fixed_echoes = state.get("caveat"), state.get("fixed_echoes", [])
        self.sensitivity = state.get("sensitivity")
        self._n_tracks, self._stretch, self._epoch = (
            resumed.n_tracks,
            resumed.stretch,
            resumed.epoch,
        )

    def begin(self, setup: Setup) -> None:
        if not (self._resumed and self._resumed.stream):
            self._origin = origin_of(setup.calibration)
        elif self._resumed.way is Way.AGAIN:
            # This setup has the calibration that is in force now, which may not be the first.
            self._origin = self._resumed.sink["origin"]
        # The clutter is not needed here, and may soon be out of date.
        self.setup = setup = replace(setup, calibration=setup.calibration.but(clutter=None))
        self._score = SyntheticScore.of_run(self._context, setup)
        if not (resumed := self._resumed):
            self._first_frame = setup.first_frame
            for own in self.inputs.values():
                own.position = setup.first_frame
            return
        for key, state in resumed.sink["tallies"]:
            self._tallies[tuple(key)] = DetectorCounts.restored(state, setup)
        for row in resumed.late_detections:
            self._tally(row["stage"]).counts["detections"] += 1
        self._hold(lines_of(resumed.sink["waiting"], DETECTION_COLUMNS))

    def _tally(self, stage: str) -> DetectorCounts:
        key = self.inputs[stage].tally
        assert key is not None
        return self._tallies[key]

    def _count(self, stage: str, span: Span) -> None:
        self.inputs[stage].count(span)
        self._stretch, self._epoch = span.stretch, span.epoch
        self._dwell = max(self._dwell, span.dwell)

    def add_plots(self, stage: str, plots: FramePlots) -> int | None:
        """Returns which of them is the strongest so far, if any is."""
        assert self.setup is not None
        own = self.inputs[stage]
        if armed := own.armed:
            if own.tally not in (None, (stage, armed.label, armed.pfa)):
                self._origin = None
            own.tally, own.armed = (stage, armed.label, armed.pfa), None
            self._tallies.setdefault(own.tally, DetectorCounts.of(stage, armed, self.setup))
        self._count(stage, plots.span)
        self._tally(stage).add(plots)
        self._hold(lines := report_lines(plots, stage))
        seeds = plots.targets.seeds
        margins = plots.values[seeds] / plots.scores.thresholds[plots.hypotheses[seeds]]
        if not lines or margins.max() <= (self._strongest or {}).get("margin", 0):
            return None
        (row,) = rows_of([lines[best := int(margins.argmax())]], DETECTION_COLUMNS)
        self._strongest = {key: row[key] for key in _OF_STRONGEST} | {
            "margin": float(margins[best])
        }
        return best

    def _hold(self, lines: list[Line]) -> None:
        for line in lines:
            if line[_FRAME] > self._written.get(line[_STAGE], -1):
                self._waiting.append(line)
            else:
                self._tally(line[_STAGE]).counts["detections"] -= 1

    def add_tracks(self, stage: str, tracks: Tracks) -> list[Row]:
        """Returns the rows to write."""
        self._count(stage, tracks.span)
        self._tracking, self._caveat = self._tracking | tracks.tracking, tracks.caveat
        if tracks.fixed_echoes is not None:
            self._fixed_echoes = tracks.fixed_echoes
        rows = [row for row in tracks.rows if row["frame"] > self._written.get(_TRACKS, -1)]
        self._n_tracks = max([self._n_tracks, *(row["track"] for row in rows)])
        self.tracks.add(rows)
        if self._score:
            self._score.add(rows)
            self._score.reach_frame(tracks.span.stop)
        if rows:
            self._latest_tracks = of_last_frame(rows)
        return rows

    def ready(self, closing: bool) -> list[Line]:
        """Detections wait for the slowest input, so that the file is in time order."""
        unfinished = [own.position for own in self.inputs.values() if not (own.end or closing)]
        before = min(unfinished, default=float("inf"))
        self._waiting.sort(key=operator.itemgetter(_FRAME, _STAGE))
        return [line for line in self._waiting if line[_FRAME] < before]

    def release(self, count: int) -> None:
        """That many of the detections that were ready have been written."""
        del self._waiting[:count]

    def state(self) -> dict[str, Any]:
        """Like the summary, it shares nothing that will change: another thread writes it out."""
        return {
            "count": self._resumed.count if self._resumed else 0,
            "inputs": {name: own.state() for name, own in self.inputs.items()},
            "tallies": [(key, tally.state()) for key, tally in self._tallies.items()],
            "roster": self.tracks.state(),
            "score": self._score.state() if self._score else None,
            "waiting": rows_of(self._waiting, DETECTION_COLUMNS),
            "written": self._written,
            "resumes": list(self._resumes),
            "first_frame": self._first_frame,
            "tracking": self._tracking,
            "caveat": self._caveat,
            "sensitivity": self.sensitivity,
            "fixed_echoes": self._fixed_echoes,
            "strongest_plot": self._strongest,
            "recalibrations": self.n_recalibrations,
            "n_tracks": self._n_tracks,
            "latest_tracks": self._latest_tracks,
            "origin": self._origin,
            "stretch": self._stretch,
            "dwell": self._dwell,
            "epoch": self._epoch,
        }

    def summary(self) -> dict[str, Any]:
        fewest = min(self.inputs.values(), key=lambda own: own.frames)
        totals = {
            name: sum(tally.counts[name] for tally in self._tallies.values())
            for name in ("tests", "skipped_tests", "crossings", "detections")
        }
        score = None
        if self._score and self._tracking:
            score = self._score.tally.score().as_dict()
        return {
            "stopped": bool(fewest.end and fewest.end.stopped),
            "frames": fewest.frames,
            "dropped_frames": fewest.dropped_since(self._first_frame),
            "idle_frames": fewest.idle_frames,
            **totals,
            "chance_detections": round(sum(t.chance for t in self._tallies.values()), 1),
            "tracking": self._tracking,
            "recalibrations": self.n_recalibrations,
            "tracks": self.tracks.tracks(),
            "score": score,
            "caveat": self._caveat,
            # The sensitivity is that to a target which stays in the beam.
            "sensitivity": None if SEEMS_TO_TURN in (self._caveat or "") else self.sensitivity,
            "fixed_echoes": self._fixed_echoes,
            "strongest_plot": self._strongest,
            "source": self.setup.stream.name if self.setup else None,
            "radar": radar_facts(self.setup.stream) if self.setup else None,
            "eta": self.setup.calibration.eta if self.setup else None,
            "detectors": [tally.summary() for _, tally in sorted(self._tallies.items())],
            "first_frame": self._first_frame,
            "gaps": [{"first_frame": first, "frames": count} for first, count in fewest.gaps],
            "resumes": list(self._resumes),
        }
