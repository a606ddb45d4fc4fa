"""A run's results, as Python sees them."""

import functools
import html
import numbers
import os
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.arrays import Array
from streamproc.chain.python import for_python, in_memory
from streamproc.chain.scoring import WHOLE, RunScorer, Window
from streamproc.errors import StreamprocError, as_path, require
from streamproc.io.storage import runs
from streamproc.io.storage.growing import Place
from streamproc.io.storage.pieces import pieces_of
from streamproc.io.storage.rows import Moment, read_rows, within
from streamproc.model.rows import DETECTION_COLUMNS, TRACK_COLUMNS
from streamproc.pages.answer import Answer, Units, answer
from streamproc.pages.reading import Datasets, DetectionFile
from streamproc.scoring.figures import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from streamproc.detection.choice import Given


_MOST_TRACKS = 20


class Result:
    """What `detect`, `track` and `open_run` return. In a notebook it draws itself."""

    def __init__(
        self, summary: dict[str, Any], places: Mapping[str, Place], window: Window = WHOLE
    ) -> None:
        self.summary = summary
        self._places = places
        self._window = window
        self._keep = within(*window)

    @functools.cached_property
    def detections(self) -> Array:
        """The rows of detections.csv, as a structured array."""
        return read_rows(self._places.get(runs.DETECTIONS), DETECTION_COLUMNS, self._keep)

    @functools.cached_property
    def tracks(self) -> Array:
        """The rows of tracks.csv, likewise."""
        return read_rows(self._places.get(runs.TRACKS), TRACK_COLUMNS, self._keep)

    @property
    def notices(self) -> list[str]:
        """What the chain had to assume, and what happened on the way."""
        return [for_python(notice["text"]) for notice in self.summary["notices"]]

    def score(self, truth: Any = None, *, gate_m: float | None = None) -> Score:
        """Hold the tracks against the truth.

        Parameters
        ----------
        truth : path, structured array, dict of columns or DataFrame, optional
            A log of where the targets were, which is interpolated. It has `seconds` or `time`,
            and `range_m` with perhaps `bearing_deg`, or else `latitude` and `longitude`. Several
            targets need a column `target`. A run of the synthetic source needs no log.
        gate_m : float, optional
            The distance in metres within which a track is on a target. By default it is three
            range steps plus half the track's extent, and at least 10° in bearing.

        Returns
        -------
        Score
            Its `targets` is a structured array with a row for each target: `target`,
            `seconds_to_confirm` (infinite if never), `held` (a share of its time in the swath),
            `tracks` and `rms_m`. Its `false_tracks` counts the tracks that are of no target.

        Raises
        ------
        StreamprocError
            If the truth cannot be read or does not overlap the run, or the run had no tracker.
        """
        scorer = RunScorer(self.summary, self._places, self.tracks, self._window)
        if truth is None:
            return scorer.against_source(gate_m)
        return scorer.against_log(truth, gate_m)

    def plot(self) -> "Figure":
        """Range against time, with what was found. Of a turning antenna, it is the plan view."""
        require("matplotlib", "plots", "A plot")
        from streamproc.pages import look
        from streamproc.pages.circle import stored_circle
        from streamproc.pages.plan_figure import draw_plan
        from streamproc.pages.range_time import draw_lane
        from streamproc.pages.timeline import Timeline
        from streamproc.pages.tracks import read_courses

        if not self.summary["frames"] or {runs.STATISTICS, runs.DETECTIONS} - self._places.keys():
            raise StreamprocError("The run's files hold no frames, so there is nothing to draw.")
        with Datasets(self._places[runs.STATISTICS]) as data:
            if circle := stored_circle(data, self.summary.get("radar") or {}):
                with look.house_style():
                    return draw_plan(circle, self._places.get(runs.TRACKS), Units(self.summary))
            timeline = Timeline(data, DetectionFile(self._places[runs.DETECTIONS]), self.summary)
        courses = read_courses(self._places.get(runs.TRACKS), timeline.step)
        with look.house_style():
            return draw_lane(timeline, next(iter(timeline.lanes.values())), 10, courses)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result of {summary['source']}: {summary['frames']:,} frames, "
            f"{len(summary.get('tracks', ()))} tracks, "
            f"{summary['detections']:,} detections, {len(summary['notices'])} notices>"
        )

    def _answer(self) -> Answer:
        return answer(self.summary, _MOST_TRACKS)

    def _repr_html_(self) -> str:
        try:
            figure = self.plot()
        except StreamprocError as error:
            picture = f"<p>{html.escape(str(error))}</p>"
        else:
            from streamproc.pages.look import data_url

            picture = f'<img src="{data_url(figure)}" alt="What was found" style="max-width:100%">'
        notices = "".join(f"<li>{html.escape(notice)}</li>" for notice in self.notices)
        headline, warning, headings, tracks, legend, note = self._answer()
        rows = [headings, *tracks] if tracks else []
        table = "".join(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>" for cells in rows)
        said = f"<p><b>{_text(headline)}</b> {_text(warning)} {note}</p><table>{table}</table>"
        return f"{said}<p>{_text(for_python(legend))}</p>{picture}<ul>{notices}</ul>"


def _text(words: str) -> str:
    """Escape words that may hold the name of a user's plugin."""
    return html.escape(words, quote=False)


def detect(
    samples: "ArrayLike",
    prf: float | None = None,
    *,
    times: "ArrayLike | None" = None,
    azimuths: "ArrayLike | None" = None,
    ranges: "ArrayLike | None" = None,
    detector: "Given" = "b-rao-i",
    pfa: float = 1e-3,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Run the whole chain on an array, in this process. No file is written.

    samples     complex (pulses, bins) or (pulses, channels, bins), taken as they are
    prf         pulses a second; it may be left out if there are times
    times       seconds, one for each pulse, which show any bursts and gaps; UTC gives the date too
    azimuths    degrees clockwise from north, one for each pulse, of an antenna that may turn
    ranges      metres, one for each bin
    detector    a name, a class or an instance
    overrides   any other settings, such as {"model.n_pulses": 16}
    """
    if (prf is None and times is None) or isinstance(prf, bool | str):
        raise StreamprocError(
            f"prf must be a number of pulses a second, not {prf!r}, unless times are given."
        )
    tables = {"source": {"type": "array", "correction": "raw"}}
    given: dict[str, Any] = {"source.samples": samples, "source.prf": prf, "source.ranges": ranges}
    given |= {"source.times": times, "source.azimuths": azimuths}
    given |= {"detector.name": detector, "detector.pfa": pfa}
    return Result(*in_memory(tables, given, overrides))


def open_run(
    folder: str | os.PathLike[str],
    *,
    start: "Moment | str | np.datetime64 | None" = None,
    stop: "Moment | str | np.datetime64 | None" = None,
) -> Result:
    """The results in a run's folder, as far as they have been written.

    `detections` and `tracks` hold only the rows from `start` up to `stop`. Each is a number, as in
    the column `seconds`, or a date and time, in UTC unless it has a zone.
    """
    path = as_path("folder", folder)
    window = (_moment("start", start), _moment("stop", stop))
    names = (runs.DETECTIONS, runs.TRACKS, runs.STATISTICS)
    places = {name: path / name for name in names if pieces_of(path / name)}
    return Result(runs.read_summary(path), places, window)


def _moment(name: str, given: object) -> Moment | None:
    if given is None or isinstance(given, datetime):
        return given
    if isinstance(given, numbers.Real):
        return float(given)
    try:
        return datetime.fromisoformat(str(given))
    except ValueError:
        raise StreamprocError(
            f"{name} must be seconds into the run, or a time such as 2026-03-01T12:00, not "
            f"{given!r:.60}."
        ) from None
