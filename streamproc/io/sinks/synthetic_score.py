"""The score of a synthetic run, which is kept up while it goes."""

import json
from typing import Any, Self

import numpy as np

from streamproc.arrays import Array
from streamproc.io.sources.paths import SyntheticPaths
from streamproc.io.storage import runs
from streamproc.io.storage.growing import numbered
from streamproc.io.storage.rows import rows_since
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import TRACK_COLUMNS
from streamproc.model.stage import Context
from streamproc.scoring.coverage import Coverage
from streamproc.scoring.gates import Rows
from streamproc.scoring.score import ROW_SECONDS
from streamproc.scoring.tally import Rules, Tally

_STRETCH_SECONDS = 60.0  # the most that is scored at once
_COLUMNS = np.dtype(
    [
        ("seconds", float),
        ("track", int),
        ("range_m", float),
        ("bearing_deg", float),
        ("extent_bins", float),
        ("coasting", int),
    ]
)


class SyntheticScore:
    """Holds a run's rows against its source's targets, up to a time that moves on."""

    def __init__(
        self, paths: SyntheticPaths, coverage: Coverage, start: float, gate_m: float | None = None
    ) -> None:
        period = coverage.frame_period
        stream = coverage.stream
        # A row holds a target until the radar next looks at it.
        revisit_seconds = max(stream.dwell_seconds or 0.0, 60 / abs(stream.rpm or np.inf))
        rules = Rules(
            range_step=abs(stream.range_step),
            row_seconds=max(round(ROW_SECONDS / period) * period, period, revisit_seconds),
            swath_m=coverage.swath_m,
            gate_m=gate_m,
        )
        self.tally = Tally(paths.targets, start, rules)
        self._paths = paths
        self._coverage = coverage
        self._reached = start
        self._waiting = np.empty(0, _COLUMNS)  # rows from after that time, in order

    @classmethod
    def of_run(cls, context: Context, setup: Setup) -> Self | None:
        """Give the score as it stands when a sink starts, or None if the run is not synthetic."""
        paths = SyntheticPaths.of(json.loads(context.provenance), setup.stream)
        if paths is None:
            return None
        coverage = Coverage(setup.stream, setup.frame_period)
        resumed = context.resumed
        if resumed is None:
            return cls(paths, coverage, coverage.seconds_of(setup.first_frame))
        if state := resumed.sink.get("score"):
            score = cls(paths, coverage, state["reached"])
            score.tally.restore(state["tally"])
            score._waiting = np.array([tuple(row) for row in state["waiting"]], _COLUMNS)
            score.add(resumed.late_tracks)
            return score

        # An earlier release began the run, so its rows are scored from the file.
        file = context.folder / runs.TRACKS
        rows = list(rows_since(file, (0, 0), TRACK_COLUMNS))
        start = coverage.seconds_of(resumed.sink["first_frame"])
        if rows and numbered(file)[0][0] > 0:
            start = rows[0]["seconds"]
        score = cls(paths, coverage, start)
        score.add(rows)
        score.reach_frame(resumed.positions[0])
        return score

    def add(self, rows: list[dict[str, Any]] | Array) -> None:
        """Take rows of tracks.csv, which follow any that it has had."""
        table = np.empty(len(rows), _COLUMNS)
        for name in _COLUMNS.names or ():
            if isinstance(rows, list):
                table[name] = np.array([row.get(name) for row in rows], float)
            else:
                table[name] = rows[name] if name in (rows.dtype.names or ()) else np.nan
        self._waiting = np.concatenate([self._waiting, table])

    def reach_frame(self, frame: int) -> None:
        """Score up to the start of a frame."""
        self.reach(self._coverage.seconds_of(frame))

    def reach(self, seconds: float) -> None:
        """Score up to a time."""
        while self._reached < seconds:
            stop = min(self._reached + _STRETCH_SECONDS, seconds)
            n_due = np.searchsorted(self._waiting["seconds"], stop)
            truths = self._paths.between(self._reached, stop)
            self.tally.add(Rows.of(self._waiting[:n_due]), truths, stop)
            self._waiting = self._waiting[n_due:]
            self._reached = stop

    def state(self) -> dict[str, Any]:
        """Give what a checkpoint keeps of it."""
        return {
            "reached": self._reached,
            "waiting": self._waiting.tolist(),
            "tally": self.tally.state(),
        }
