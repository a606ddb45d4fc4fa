"""The base of a user's own tracker, which then needs to know only of plots and tracks."""

import math
import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from streamproc.errors import StreamprocError, choices
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import TRACK_COLUMNS, plain, utc
from streamproc.model.stage import Context
from streamproc.runtime.messages import Span
from streamproc.tracking.inbox import Delivery, PlotListener, last_frames

Row = dict[str, Any]


class TrackerStage(PlotListener):
    """A stage that stands in the place of the chain's tracker. Subclass this, and write `step`.

    It takes the `Plots` of every source of evidence, and gives `Tracks`. It waits for the slowest
    source, and cuts their plots into even steps, which do not depend on where batches are cut.

    Attributes
    ----------
    step_seconds : float
        The length of a step. It is rounded to whole frames, and is at least one.
    """

    step_seconds = 0.2

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        self._previous: Span | None = None
        self._waiting: list[Plots] = []
        self._caveats: dict[str, str | None] = {}
        self._track_numbers: dict[Hashable, int] = {}
        self._n_numbered = 0
        if context.resumed and not context.resumed.lead_in:
            self._n_numbered = context.resumed.n_tracks

    def step(self, seconds: float, batches: list[Plots]) -> Iterable[Mapping[str, Any]]:
        """Take the plots of one step, and give a row for each confirmed track.

        Parameters
        ----------
        seconds : float
            The time of the step's last frame, as in the column `seconds`.
        batches : list of Plots
            The scans that ended in the step, source by source. A source may have several batches
            here, or none.

        Returns
        -------
        iterable of dict
            Each has `range_m`, and under `track` any name that is the track's own. It may have
            other columns of tracks.csv, such as `coasting`. The tracks are numbered, and the times
            and bins are filled in. A track that is left out has ended.
        """
        raise StreamprocError(f"{type(self).__name__} must define step(seconds, batches).")

    def _deliver(self, delivery: Delivery) -> Iterator[Tracks]:
        span = delivery.span
        self._waiting += delivery.batches
        self._caveats |= {batch.evidence: batch.caveat for batch in delivery.batches}
        n_frames = max(round(self.step_seconds / self.setup.frame_period), 1)
        rows = []
        for stop in span.step_stops(n_frames, self._previous):
            rows += self._rows_of(stop, span.epoch)
        self._previous = span
        yield Tracks(
            span,
            rows,
            np.empty((len(rows), 0), np.complex64),
            caveat="; and ".join(filter(None, self._caveats.values())) or None,
            present=list(self._track_numbers.values()),
        )

    def _rows_of(self, stop: int, epoch: float) -> list[Row]:
        frame = stop - 1
        elapsed = frame * self.setup.frame_period
        seconds = round(self.setup.stream.offset + elapsed, 6)
        when = {"time": utc(epoch + elapsed), "seconds": seconds, "frame": frame}

        rows = []
        present = {}
        for given in self.step(seconds, self._plots_of(stop)) or ():
            _check_row(given, type(self).__name__)
            if given["track"] in present:
                name = type(self).__name__
                raise StreamprocError(f"{name} gave the track {given['track']!r} twice in a step.")
            number = self._track_numbers.get(given["track"])
            if number is None:
                self._n_numbered += 1
                number = self._n_numbered
            present[given["track"]] = number
            rows.append(_completed({**given, **when, "track": number}, self.setup))
        self._track_numbers = present
        return sorted(rows, key=lambda row: row["track"])

    def _plots_of(self, stop: int) -> list[Plots]:
        """Cut out the scans that ended before a frame, and keep the rest for later steps."""
        later = []
        batches = []
        for batch in sorted(self._waiting, key=lambda batch: batch.evidence):
            chosen = last_frames(batch, self.setup) < stop
            if chosen.any():
                batches.append(batch.of_scans(chosen))
            if not chosen.all():
                later.append(batch.of_scans(~chosen))
        self._waiting = later
        return batches


def _check_row(row: Mapping[str, Any], tracker: str) -> None:
    for name in row:
        if name not in TRACK_COLUMNS:
            known = choices(str(name), TRACK_COLUMNS)
            raise StreamprocError(f"{tracker} gave a row with the unknown column {name}. {known}")
    range_m = row.get("range_m")
    is_placed = isinstance(range_m, numbers.Real) and math.isfinite(range_m)
    if not (is_placed and "track" in row and isinstance(row["track"], Hashable)):
        raise StreamprocError(
            f"{tracker} gave the row {row!r:.200}. Each needs a track and a finite range_m."
        )


def _completed(row: Row, setup: Setup) -> Row:
    """Return a row with every column, as plain values. What is not known is None."""
    stream = setup.stream
    known: Row = {}
    for name, value in row.items():
        kind = TRACK_COLUMNS[name]
        if value is None or (kind in (int, float) and not math.isfinite(value)):
            continue
        known[name] = kind(value) if kind in (int, float) else str(value)

    ranges = np.array([known.pop("range_m")])
    angles = None
    if "bearing_deg" in known:
        angles = np.array([known.pop("bearing_deg") - (stream.bearing or 0.0)])
    bins = np.interp(stream.places_at(ranges), np.arange(len(stream.bins)), stream.bins)
    derived = {"bin": plain(bins, 2), **stream.placed(ranges, angles)}

    whole: Row = dict.fromkeys(TRACK_COLUMNS)
    whole |= {"extent_bins": 1, "coasting": 0, "evidence": "", "detector": ""}
    whole |= {name: values[0] for name, values in derived.items()}
    return whole | known
