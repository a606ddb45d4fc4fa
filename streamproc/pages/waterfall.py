"""The latest half minute of a stream, in a fixed amount of memory."""

import threading
from collections import deque
from typing import Any

import numpy as np

from streamproc.detection.plots.records import FramePlots
from streamproc.io.storage.runs import radar_facts
from streamproc.model.messages.setup import Setup
from streamproc.pages.answer import Units
from streamproc.pages.pooling import Rows, decibels, mean, totals
from streamproc.runtime.losses import FrameCount
from streamproc.runtime.messages import Span

N_COLUMNS = 600
_COLUMN_SECONDS = 0.05
_MOST_MARKS = 200
_MOST_POINTS = 5000


class Waterfall:
    """A ring of columns, which the chain's thread fills and the server's reads."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._rows = Rows(setup.stream.bins, setup.stream.ranges)
        self._step = max(round(_COLUMN_SECONDS / setup.frame_period), 1)  # frames in a column
        self._columns = np.full(N_COLUMNS, -1)  # which column each slot of the ring holds
        self._power = np.zeros((N_COLUMNS, len(self._rows), 2))
        self._hits = np.zeros((N_COLUMNS, 2 * len(self._rows)), bool)
        self._marks: deque[tuple[str, float, float]] = deque(maxlen=_MOST_MARKS)
        self._latest: Span | None = None
        self._count = FrameCount(setup.first_frame)
        self._units = Units({"radar": radar_facts(setup.stream)})
        self._points: deque[tuple[int, float, float]] = deque(maxlen=_MOST_POINTS)
        self._lock = threading.Lock()

    def add(self, plots: FramePlots, swapped: bool) -> None:
        span, scores = plots.span, plots.scores
        columns = np.arange(span.first_frame, span.stop) // self._step
        shown = columns > columns[-1] - N_COLUMNS  # a long batch would lap the ring
        filled, power = totals(columns[shown], scores.picture.power[shown], self._rows.starts)
        visible, bins = shown[plots.target_frames], self._rows.bins
        halves = self._rows.halves(bins[plots.targets.firsts], bins[plots.targets.lasts])
        hit_slots = columns[plots.target_frames[visible]] % N_COLUMNS
        slots = filled % N_COLUMNS
        with self._lock:
            stale = slots[self._columns[slots] != filled]
            self._power[stale], self._hits[stale], self._columns[slots] = 0, False, filled
            self._power[slots] += power
            self._hits[hit_slots, halves[visible]] = True
            self._bridge(span)
            self._mark(span, swapped)

    def add_tracks(self, rows: list[dict[str, Any]]) -> None:
        bins = self._rows.bins
        heights = np.interp([row["bin"] for row in rows], bins, np.arange(len(bins)))
        with self._lock:
            for row, height in zip(rows, heights.round(2).tolist(), strict=True):
                if not row["coasting"]:
                    self._points.append((row["track"], row["frame"] / self._step, height))

    def _bridge(self, span: Span) -> None:
        """Draw the end of the last burst on through the pause before this one."""
        if not self._latest or span.idle == self._latest.idle:
            return
        last = (self._latest.stop - 1) // self._step
        if span.loses_nothing_since(self._latest) and self._columns[last % N_COLUMNS] == last:
            newest = (span.stop - 1) // self._step
            idle = np.arange(max(last, newest - N_COLUMNS) + 1, span.first_frame // self._step)
            slots = idle % N_COLUMNS
            self._power[slots] = self._power[last % N_COLUMNS]
            self._hits[slots] = False
            self._columns[slots] = idle

    def _mark(self, span: Span, swapped: bool) -> None:
        start = span.first_frame / self._step
        position = self._count.position
        if n_lost := self._count.count(span).lost:
            self._marks.append(("drop", position / self._step, (position + n_lost) / self._step))
        if self._latest and span.stretch != self._latest.stretch:
            self._marks.append(("restart", start, start))
        if self._latest and swapped:
            self._marks.append(("swap", start, start))
        self._latest = span

    def since(self, first: int) -> dict[str, Any]:
        """What a page needs that has the columns before `first`. The `latest` may yet grow."""
        with self._lock:
            latest = max(self._count.position - 1, 0) // self._step
            wanted = self._columns >= max(first, latest - N_COLUMNS + 1)
            columns, power, hits = self._columns[wanted], self._power[wanted], self._hits[wanted]
            marks, points = list(self._marks), list(self._points)
        courses: dict[int, list[tuple[float, float]]] = {}
        for track, column, height in points:
            if column > latest - N_COLUMNS:
                courses.setdefault(track, []).append((column, height))
        levels = decibels(mean(power)).round(1)
        rows, ticks = self._rows, self._rows.ticks()
        return {
            "latest": latest,
            "courses": list(courses.items()),
            "marks": marks,
            "has_pauses": self._count.idle_frames > 0,
            "columns": columns.tolist(),
            "levels": np.where(np.isfinite(levels), levels, None).tolist(),  # type: ignore[call-overload]
            "hits": [rows.centres(np.flatnonzero(column)).tolist() for column in hits],
            "axes": {
                "n_columns": N_COLUMNS,
                "column_seconds": self._step * self._setup.frame_period,
                "offset": self._setup.stream.offset,
                "n_bins": len(rows.bins),
                "range_heading": self._units.range_heading,
                "n_rows": len(rows),
                "row_bins": rows.step,
                "breaks": rows.breaks().tolist(),
                "ticks": [
                    (int(at), int(rows.bins[at]), self._units.metres(rows.ranges[at]))
                    for at in ticks
                ],
            },
        }
