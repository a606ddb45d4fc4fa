"""Scoring a run from its files: where and when it looked, and against which truth."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.io.sinks.synthetic_score import SyntheticScore
from streamproc.io.sources.paths import SyntheticPaths
from streamproc.io.storage import runs
from streamproc.io.storage.growing import Place, numbered
from streamproc.io.storage.rows import Moment, row_blocks
from streamproc.model.messages.stream import Stream
from streamproc.pages.reading import Datasets
from streamproc.scoring.coverage import Coverage
from streamproc.scoring.figures import Score
from streamproc.scoring.gates import GATE_STEPS, USUAL_STEP_M
from streamproc.scoring.logs import Clock, Radar, truths_of
from streamproc.scoring.score import check_gate, score_tracks
from streamproc.scoring.tables import table_of
from streamproc.scoring.truth import Truth

Window = tuple[Moment | None, Moment | None]  # the start and the stop that a run was opened with
WHOLE: Window = (None, None)


class RunScorer:
    """Scores the tracks of one run. Without a run.h5, all of a target's time counts."""

    def __init__(
        self, summary: dict[str, Any], places: Mapping[str, Place], rows: Array, window: Window
    ) -> None:
        if not summary.get("tracking"):
            raise StreamprocError(
                "The run has no tracks to score: it had no tracker, or it ended before its first "
                "frame. Run it again with tracks.enabled = true."
            )
        self._summary = summary
        self._places = places
        self._rows = rows
        self._window = window
        self._radar = summary.get("radar") or {}
        self._coverage: Coverage | None = None
        self._config: dict[str, Any] = {}
        if runs.STATISTICS in places:
            with Datasets(places[runs.STATISTICS]) as data:
                self._config = json.loads(data.read("config"))
                self._coverage = _coverage_of(data)
        self._clock = self._read_clock()

    def against_source(self, gate_m: float | None) -> Score:
        """Score a synthetic run against its own targets."""
        check_gate(gate_m)
        if gate_m is None and self._window == WHOLE and self._summary.get("score"):
            return Score.from_dict(self._summary["score"])
        coverage = self._coverage
        paths = SyntheticPaths.of(self._config, coverage.stream) if coverage else None
        if coverage is None or paths is None:
            raise StreamprocError(
                "Only a run of the synthetic source knows its own truth. Give this one a log of "
                "where its targets were: --truth FILE, or in Python score(truth)."
            )
        start, stop = self._span()
        score = SyntheticScore(paths, coverage, start, gate_m)
        score.add(self._rows)
        score.reach(stop)
        return score.tally.score()

    def against_log(self, truth: object, gate_m: float | None) -> Score:
        """Score the run against a file or a table."""
        check_gate(gate_m)
        table = table_of(truth)
        range_step = self._radar.get("range_step")
        swath_m = None
        if self._coverage:
            range_step = self._coverage.stream.range_step
            swath_m = self._coverage.swath_m
        site = None
        if self._radar.get("latitude") is not None:
            site = (self._radar["latitude"], self._radar["longitude"])
        rows = self._rows
        knows_north = "latitude" in (rows.dtype.names or ()) and np.isfinite(rows["latitude"]).any()
        same_place_m = GATE_STEPS * abs(range_step or USUAL_STEP_M)
        radar = Radar(self._clock, site, bool(knows_north), same_place_m, self._span())
        truths = truths_of(table, radar)

        score = score_tracks(
            rows,
            truths,
            range_step=range_step,
            gate_m=gate_m,
            span=radar.span,
            swath_m=swath_m,
            partial=True,
        )
        if np.isnan(score.targets["held"]).all():
            raise StreamprocError(f"{table.name} {self._why_no_overlap(truths)}")
        return score

    def _read_clock(self) -> Clock | None:
        """The tracks' rows tell the time, or else the first detections do."""
        rows: Any = self._rows
        if not len(rows) or "time" not in rows.dtype.names:
            columns = {"time": datetime, "seconds": float}
            blocks = row_blocks(self._places.get(runs.DETECTIONS), columns)
            rows = next((block for block in blocks if len(block["time"])), None)
        if rows is None:
            return None
        times = (rows["time"] - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        times, firsts = np.unique(times, return_index=True)
        return Clock(times, rows["seconds"][firsts])

    def _span(self) -> tuple[float, float]:
        """The first and the last second of which the rows are at hand."""
        start = self._seconds_at(self._window[0], -math.inf)
        stop = self._seconds_at(self._window[1], math.inf)
        if self._coverage:
            first = self._summary.get("first_frame", 0)
            last = runs.end_frame(self._summary)
            start = max(start, self._coverage.seconds_of(first))
            stop = min(stop, self._coverage.seconds_of(last))
        pieces = numbered(self._places.get(runs.TRACKS))
        if pieces and pieces[0][0] > 0 and len(self._rows):  # a disk bound has deleted the oldest
            start = max(start, self._rows["seconds"][0])
        return start, stop

    def _seconds_at(self, moment: Moment | None, default: float) -> float:
        if not isinstance(moment, datetime):
            return default if moment is None else moment
        time = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return self._clock.seconds_at(time) if self._clock else default

    def _why_no_overlap(self, truths: list[Truth]) -> str:
        lasting = [truth for truth in truths if len(truth.seconds) > 1]
        if not lasting:
            return "has only one time for each target. A path needs two or more."
        start, stop = self._span()
        during = [
            truth for truth in lasting if truth.seconds[0] < stop and truth.seconds[-1] > start
        ]
        if during and self._coverage:
            ranges = np.concatenate([t.at(t.seconds.clip(start, stop)).range_m for t in during])
            swath = self._coverage.swath_m
            guessed = " The run's ranges are a guess: set source.first_range and source.range_step."
            return (
                f"does not overlap the run in range. Its targets are at {ranges.min():,.0f} to "
                f"{ranges.max():,.0f} m, and the swath is {swath.min():,.0f} to "
                f"{swath.max():,.0f} m.{guessed if self._radar.get('assumed_ranges') else ''}"
            )
        first = min(truth.seconds[0] for truth in lasting)
        last = max(truth.seconds[-1] for truth in lasting)
        hint = "The run has no date, so give the truth in seconds, or set source.start_time."
        if self._clock and self._radar.get("dated", True):
            zero = self._clock.second_zero
            hint = f"Second 0 is {zero:%Y-%m-%d %H:%M:%S} UTC. A time with no zone is read as UTC."
        return (
            f"does not overlap the run in time. It goes from {first:,.1f} to {last:,.1f} s, and "
            f"the run from {start:,.1f} to {stop:,.1f} s. {hint}"
        )


def _coverage_of(data: Datasets) -> Coverage | None:
    if "model/first_bins" not in data.shapes:
        return None
    prf = float(data.read("stream/prf"))
    bins = data.read("stream/bins")
    offset = float(data.read("stream/offset"))
    stream = Stream("run", prf, bins, data.read("stream/ranges"), offset=offset)
    return Coverage(stream, data.n_pulses / prf)
