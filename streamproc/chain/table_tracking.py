"""The tracker alone, on anyone's table of plots."""

import logging
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc import settings
from streamproc.arrays import Array
from streamproc.chain.documents import Document
from streamproc.chain.result import Result
from streamproc.chain.scoring import WHOLE
from streamproc.chain.table_reading import read_plots
from streamproc.errors import StreamprocError, choices, require
from streamproc.io.sinks.track_list import TrackList
from streamproc.model.rows import TRACK_COLUMNS, utc
from streamproc.pages.answer import Answer, counted
from streamproc.runtime.messages import Notice
from streamproc.tracking.settings import TrackerSettings
from streamproc.tracking.survey import PlotTable
from streamproc.tracking.table import follow_table, usual_cell_m

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_log = logging.getLogger("streamproc")


class RadarSettings(settings.Settings):
    """The keys of [source] that say something of a table of plots."""

    carrier: float | None = Field(default=None, gt=0, description="in Hz")
    prf: float | None = Field(default=None, gt=0, description="in Hz")
    range_step: float | None = Field(default=None, gt=0, description="metres between range bins")
    latitude: settings.Latitude | None = None
    longitude: settings.Longitude | None = None

    @property
    def site(self) -> tuple[float, float] | None:
        return settings.site_of(self.latitude, self.longitude)

    @model_validator(mode="after")
    def _whole_site(self) -> Self:
        settings.site_of(self.latitude, self.longitude)
        return self


class TableResult(Result):
    """The result of `track`. It has no files, and its `detections` are the plots that it read."""

    def __init__(self, summary: dict[str, Any], table: PlotTable, rows: list[Row]) -> None:
        times = table.seconds.tolist()
        super().__init__(summary, {}, (times[0], times[-1]) if times else WHOLE)
        self.detections = _structured(table._asdict())
        self.tracks = _structured({name: _column(rows, name) for name in TRACK_COLUMNS})

    def plot(self) -> "Figure":
        """Draw the plots and the tracks over time and, where they have bearings, from above."""
        require("matplotlib", "plots", "A plot")
        from streamproc.chain.table_picture import draw_table

        return draw_table(self.detections, self.tracks)

    def __repr__(self) -> str:
        counts = [
            counted(len(self.detections), "plot"),
            counted(len(self.summary["tracks"]), "track"),
            counted(len(self.summary["notices"]), "notice"),
        ]
        return f"<Result of {self.summary['source']}: {', '.join(counts)}>"

    def _answer(self) -> Answer:
        note = f"The table has {counted(len(self.detections), 'plot')}."
        said = super()._answer()
        if len(said.rows) < len(self.summary["tracks"]):
            note = f"The latest {len(said.rows)} are listed. {note}"
        return said._replace(warning="", note=note)  # A table has no tests that could be blind.


def track(plots: Any, *, overrides: Mapping[str, Any] | None = None) -> Result:
    """Run the tracker alone on a table of plots, in this process. No file is written.

    Parameters
    ----------
    plots : structured array, dict of columns, DataFrame, or the path of a CSV file
        One row for each plot, in order of time. It needs the columns `seconds` and `range_m`. It
        may have `bearing_deg`, `doppler_hz` (positive when approaching) and `strength_db` (over
        the clutter), in which NaN or an empty cell means that the value is not known. Other
        columns are ignored, so the `detections` of a `Result` go in as they are.
    overrides : dict, optional
        The tracker's settings, such as ``{"tracks.false_per_hour": 0.1}``, and what is known of
        the radar: `source.carrier` and `source.prf` in Hz, `source.range_step` in metres, and
        `source.latitude` with `source.longitude` in degrees.

    Returns
    -------
    Result
        Its `tracks` have the columns of tracks.csv, with rows at least at each time that has
        plots while a track lasts. What a table cannot tell, such as `bin`, is NaN, and `time`
        counts the seconds from 1970. Its `detections` are the five columns that were read.
        An empty table gives no track.

    Raises
    ------
    StreamprocError
        If a column is missing, the columns differ in length, the times go back, or a value is not
        a number or is absurd. The error names the row, counted from 0, or the file's line.
        Also if `overrides` has a wrong value, or any other key.

    Examples
    --------
    >>> seconds = np.arange(30.0)
    >>> result = track({"seconds": seconds, "range_m": 900 - 4 * seconds})
    >>> len(result.summary["tracks"])
    1
    """
    tracker, radar = _settings_of(overrides)
    name, table, notices = read_plots(plots)
    notices += _radar_notices(table, radar)
    for notice in notices:
        _log.warning("%s", notice)

    rows = []
    if len(table.seconds):
        rows = follow_table(
            table,
            tracker,
            carrier=radar.carrier,
            prf=radar.prf,
            range_step=radar.range_step,
            site=radar.site,
        )
    times = np.unique(table.seconds)
    rows = [_completed(row, times) for row in rows]
    tracks = TrackList()
    tracks.add(rows)
    summary = {
        "source": name,
        "complete": True,
        "tracking": True,
        "frames": len(times),
        "dropped_frames": 0,
        "detections": len(table.seconds),
        "tracks": tracks.tracks(),
        "caveat": _caveat(len(times)),
        "radar": radar.model_dump(exclude_none=True) | {"dated": False},
        "notices": [vars(Notice(notice, "tracks")) for notice in notices],
    }
    return TableResult(summary, table, rows)


def _settings_of(overrides: Mapping[str, Any] | None) -> tuple[TrackerSettings, RadarSettings]:
    document = Document("track", {"tracks": {}, "source": {}})
    document.override_all(overrides)
    of_radar = [f"source.{key}" for key in RadarSettings.model_fields]
    of_tracker = [f"tracks.{key}" for key in TrackerSettings.model_fields]
    for key in overrides or ():
        if key not in of_radar and not key.startswith("tracks."):
            known = choices(key, of_radar + of_tracker)
            raise StreamprocError(f"{key} is not a setting of the tracker alone. {known}")
    tracker = document.parse(TrackerSettings, document.tables["tracks"], "tracks")
    if not tracker.enabled:
        raise StreamprocError("tracks.enabled = false would leave nothing to run. Leave it out.")
    return tracker, document.parse(RadarSettings, document.tables["source"], "source")


def _radar_notices(table: PlotTable, radar: RadarSettings) -> Iterator[str]:
    if radar.range_step is None and len(table.seconds):
        cell_m = usual_cell_m(table)
        yield f"The resolution in range is taken to be {cell_m:.3g} m. source.range_step gives it."
    if radar.carrier is None and np.isfinite(table.doppler_hz).any():
        yield "The Dopplers give no speed, since source.carrier is not given."
    if radar.site and len(table.seconds) and np.isnan(table.bearing_deg).all():
        yield "Tracks get no latitude or longitude, since the plots have no bearing_deg."


def _caveat(n_times: int) -> str | None:
    """Say why the table could not have given a track."""
    if n_times == 0:
        return "the table has no plots"
    if n_times == 1:
        return "the plots all have one time, and a track needs several"
    return None


def _completed(row: Row, times: Array) -> Row:
    """Fill in the columns that cannot hold NaN. Each of the plots' times counts as a frame."""
    defaults = {
        "time": utc(row["seconds"]),
        "frame": int(np.searchsorted(times, row["seconds"], side="right")) - 1,
        "extent_bins": 1,
        "evidence": "",
        "detector": "",
    }
    return row | {name: value for name, value in defaults.items() if row[name] is None}


def _column(rows: list[Row], name: str) -> Array:
    values = [row[name] for row in rows]
    if TRACK_COLUMNS[name] is datetime:
        return np.array([value.removesuffix("Z") for value in values], "datetime64[us]")
    return np.array(values, TRACK_COLUMNS[name])


def _structured(columns: Mapping[str, Array]) -> Array:
    kinds = [(name, column.dtype) for name, column in columns.items()]
    table = np.empty(len(columns["seconds"]), kinds)
    for name, column in columns.items():
        table[name] = column
    return table
