"""Tracking a bare table of plots, which says nothing of its radar, its scans or its clutter."""

import math
from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Array
from streamproc.model.geodesy import destination
from streamproc.model.rows import TRACK_COLUMNS, plain
from streamproc.model.waveform import LIGHT_SPEED
from streamproc.tracking import constants
from streamproc.tracking.picture import TrackPicture
from streamproc.tracking.records import PLOT, Radar, Scan
from streamproc.tracking.rows import Row, measured_columns, rows_of
from streamproc.tracking.score import level_for
from streamproc.tracking.settings import TrackerSettings
from streamproc.tracking.survey import (
    PlotTable,
    Rhythm,
    clutter_densities,
    range_error_m,
    rhythm_of,
)
from streamproc.tracking.targets import places_at

_DETECTION_CHANCE = 0.8  # of a target, each time that the radar looks its way
_MOST_LOG_RATIO = 8.0  # However empty a table is, a track takes three or four plots.
_LEAST_CLUTTER = 0.1  # The clutter around a plot is at least this share of the table's mean.
_USUAL_CELL_M = 15.0
_FEWEST_CELLS = 25  # The usual cell is made finer or coarser, to have so many out to the furthest
_MOST_CELLS = 2000  # plot, and no more than so many.
_MOST_REFINING = 3.0  # Plots that show a small error make it finer still, by up to this factor.
_BEARING_ERROR_DEG = 1.0  # A quarter of a small radar's beamwidth.
_DOPPLER_SHARE = 0.03  # of the span of the Dopplers: the error of each
_MOST_TARGETS = 2.0  # in a look, whose plots are not counted as clutter


def usual_cell_m(table: PlotTable) -> float:
    """Return the resolution in range that is assumed for a table."""
    furthest_m = float(table.range_m.max()) or _USUAL_CELL_M
    return float(np.clip(_USUAL_CELL_M, furthest_m / _MOST_CELLS, furthest_m / _FEWEST_CELLS))


def follow_table(
    table: PlotTable,
    settings: TrackerSettings,
    *,
    carrier: float | None,
    prf: float | None,
    range_step: float | None,
    site: tuple[float, float] | None,
) -> list[Row]:
    """Return the rows of a table's tracks, with None in the columns that it cannot fill."""
    cell_m = range_step or usual_cell_m(table)
    max_speed = settings.max_speed or constants.MAX_SPEED
    rhythm = rhythm_of(table, cell_m, max_speed)
    if not range_step:
        cell_m = _refined_cell_m(table, cell_m, rhythm, max_speed)
    plots, n_cells = _records_of(table, cell_m, prf, rhythm)
    if "coast_seconds" not in settings.model_fields_set:
        longest = constants.MOST_MISSES * rhythm.revisit_seconds
        settings = settings.model_copy(update={"coast_seconds": max(constants.COAST, longest)})

    half_wavelength_m = LIGHT_SPEED / (2 * carrier) if carrier else 0.0
    radar = Radar(cell_m, -cell_m, math.inf, prf or 0.0, half_wavelength_m)
    level = level_for(settings.false_per_hour, n_cells / rhythm.revisit_seconds, caution=1.0)
    picture = TrackPicture(radar, level, settings)
    rows = []
    for scan in _scans(table.seconds, plots, rhythm, max_speed):
        picture.add("table", scan)
        picture.fuse(scan.seconds, scan.seconds)
        rows += _rows(picture, scan.seconds, site)
    return rows


def _refined_cell_m(table: PlotTable, usual_m: float, rhythm: Rhythm, max_speed: float) -> float:
    """Return the resolution that the errors of a table's ranges suggest."""
    error_m = range_error_m(table, rhythm, usual_m + max_speed * rhythm.revisit_seconds / 2)
    if error_m is None:
        return usual_m
    return float(np.clip(error_m / constants.RANGE_ERROR, usual_m / _MOST_REFINING, usual_m))


def _records_of(
    table: PlotTable, cell_m: float, prf: float | None, rhythm: Rhythm
) -> tuple[Array, float]:
    """Return a table as records of PLOT, and the number of cells in the space that it covers.

    A plot's likelihood ratio is the chance of a detection over that of clutter in its cell.
    """
    plots = np.full(len(table.seconds), np.nan, PLOT)
    plots["range_m"] = table.range_m
    plots["extent_m"] = cell_m
    plots["bearing_deg"] = table.bearing_deg
    plots["doppler_hz"] = table.doppler_hz
    plots["power"] = 10 ** (table.strength_db / 10)
    plots["clutter_db"] = 0
    plots["worth"] = 1

    error_m = constants.RANGE_ERROR * cell_m
    across_deg = np.degrees(error_m / table.range_m.clip(cell_m))
    plots["bearing_error_deg"] = np.hypot(across_deg, _BEARING_ERROR_DEG)
    doppler_error_hz = _DOPPLER_SHARE * max(prf or _span(table.doppler_hz), 100.0)
    plots["doppler_error_hz"] = doppler_error_hz

    widths = constants.PLOT_WIDTH * np.array([error_m, doppler_error_hz])
    n_cells = np.full(len(plots), max(_span(table.range_m) / widths[0], 1.0))
    n_dopplers = max(_span(table.doppler_hz) / widths[1], 1.0)
    n_bearings = _sector_deg(table.bearing_deg) / constants.PLOT_WIDTH / plots["bearing_error_deg"]
    n_cells *= np.where(np.isnan(table.doppler_hz), 1, n_dopplers)
    n_cells *= np.where(np.isnan(table.bearing_deg), 1, n_bearings.clip(1))

    n_looks = _span(table.seconds) / rhythm.revisit_seconds + 1
    in_a_look = len(plots) / n_looks
    clutter = max(in_a_look - min(rhythm.linked_share * in_a_look, _MOST_TARGETS), 1 / n_looks)
    in_a_cell = clutter / n_cells
    if not np.isnan(table.bearing_deg).any():
        across_m = constants.PLOT_WIDTH * np.radians(plots["bearing_error_deg"]) * table.range_m
        nearby = clutter_densities(table, rhythm) * widths[0] * across_m / n_dopplers
        in_a_cell = np.maximum(nearby, _LEAST_CLUTTER * in_a_cell)
    plots["log_ratio"] = np.log(_DETECTION_CHANCE / in_a_cell).clip(max=_MOST_LOG_RATIO)
    return plots, float(n_cells.mean())


def _span(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.ptp(known)) if len(known) else 0.0


def _sector_deg(bearings_deg: Array) -> float:
    """Return the width of the narrowest sector that holds some bearings."""
    known = np.sort(bearings_deg[~np.isnan(bearings_deg)] % 360)
    return 360 - float(np.diff(known, append=known[:1] + 360).max(initial=0))


def _scans(seconds: Array, plots: Array, rhythm: Rhythm, max_speed: float) -> Iterator[Scan]:
    """Yield a scan for each time. A track that has no plot in it pays for the time since the last.

    Its duration is such that a track coasts as soon as it has missed one look.
    """
    revisit = rhythm.revisit_seconds
    duration = (0.9 if rhythm.is_stepped else 1.3) * revisit / constants.PATIENCE
    plots = plots[np.lexsort((plots["range_m"], seconds))]
    times, firsts = np.unique(seconds, return_index=True)
    intervals = np.diff(times, prepend=times[0] - revisit)
    for time, interval, of_scan in zip(times, intervals, np.split(plots, firsts[1:]), strict=True):
        # A longer silence may be the radar's, and says no more against a track.
        miss = math.log(1 - _DETECTION_CHANCE) * min(interval / revisit, constants.MOST_MISSES)
        yield Scan(float(time), duration, float(interval), miss, max_speed, of_scan)


def _rows(picture: TrackPicture, seconds: float, site: tuple[float, float] | None) -> list[Row]:
    targets = picture.targets
    if not len(targets):
        return []
    ranges_m, bearings_deg = places_at(targets, seconds)
    ranges_m = ranges_m.clip(0)
    bearings_deg %= 360
    columns = measured_columns(targets, picture)
    columns["range_m"] = plain(ranges_m, 2 if picture.radar.cell_m >= 0.1 else 5)
    columns["bearing_deg"] = plain(bearings_deg, 2)
    if site:
        latitudes, longitudes = destination(*site, bearings_deg, ranges_m)
        columns["latitude"] = plain(latitudes, 7)
        columns["longitude"] = plain(longitudes, 7)
    return rows_of(dict.fromkeys(TRACK_COLUMNS) | {"seconds": seconds}, columns)
