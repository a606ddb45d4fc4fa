"""The scans of a stream's sources, each waiting for the step in which it ends.

Steps end on fixed frame numbers. So the tracks depend neither on where batches are cut nor on
which source is heard first.
"""

import functools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.tracking.constants import MAX_SPEED
from streamproc.tracking.inbox import last_frames
from streamproc.tracking.records import Scan
from streamproc.tracking.streams import records_of
from streamproc.tracking.tracker import Coverage


class Source(NamedTuple):
    """Scans of one kind. Those of one stage are of several kinds if they differ much in length."""

    evidence: str
    octave: int


class Waiting(NamedTuple):
    last_frame: int
    scan: Scan
    coverage: Coverage | None
    detector: str


class Schedule:
    """Cuts batches of plots into scans, and gives those out when they are due."""

    def __init__(self, setup: Setup, max_speed: float | None) -> None:
        self._stream = setup.stream
        self._setup = setup
        self._max_speed = max_speed
        self._queues: dict[Source, deque[Waiting]] = {}
        self._latest_seconds: dict[Source, float] = {}

    def add(self, batch: Plots) -> None:
        """Take in a batch. Raises StreamprocError if it is of another swath."""
        self._check(batch)
        limits = [limit for limit in (self._max_speed, batch.max_speed_m_s) if limit]
        max_speed = float(min(limits, default=MAX_SPEED))
        columns = zip(
            last_frames(batch, self._setup).tolist(),
            batch.scan_seconds.tolist(),
            batch.scan_durations.tolist(),
            batch.miss_log_ratios.tolist(),
            records_of(batch, abs(self._stream.range_step)),
            self._coverages(batch),
            [()] * len(batch.scan_seconds) if batch.arcs_deg is None else batch.arcs_deg.tolist(),
            strict=True,
        )
        for last_frame, seconds, duration, miss_log_ratio, plots, coverage, arc in columns:
            source = Source(batch.evidence, 0 if arc else round(math.log2(duration)))
            interval = seconds - self._latest_seconds.get(source, math.inf)
            self._latest_seconds[source] = seconds
            interval = interval if interval > 0 else duration
            if arc:
                interval = max(interval, self._stream.revisit_seconds)
            scan = Scan(seconds, duration, interval, miss_log_ratio, max_speed, plots, *arc)
            waiting = Waiting(last_frame, scan, coverage, batch.detector)
            queue = self._queues.setdefault(source, deque())
            # Two stages may give evidence of one name, and then their scans come out of order.
            position = len(queue)
            while position and queue[position - 1].scan.seconds > seconds:
                position -= 1
            queue.insert(position, waiting)

    def due(self, stop: int) -> Iterator[tuple[Source, Waiting]]:
        """Yield the scans that end before some frame."""
        for source in sorted(self._queues):
            queue = self._queues[source]
            while queue and queue[0].last_frame < stop:
                yield source, queue.popleft()

    def _check(self, batch: Plots) -> None:
        n_bins = len(self._stream.bins)
        for name in ("seen", "fixed_echoes"):
            array = getattr(batch, name)
            if array is not None and array.shape[-1] != n_bins:
                raise StreamprocError(
                    f"The plots of '{batch.evidence}' have {array.shape[-1]} bins in `{name}`, "
                    f"and the swath has {n_bins}."
                )

    def _coverages(self, batch: Plots) -> list[Coverage | None]:
        coverages: list[Coverage | None] = [None] * len(batch.scan_seconds)
        if batch.seen is not None:
            for index in np.flatnonzero(~batch.seen.all(axis=1)):
                coverages[index] = functools.partial(self._was_seen, batch.seen[index].copy())
        return coverages

    def _was_seen(self, seen: Array, ranges_m: Array) -> Array:
        return np.asarray(seen[self._stream.places_at(ranges_m).round().astype(int)])
