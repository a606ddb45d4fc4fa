"""A stream and its `Plots`, put into the tracker's own terms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.slowness import slowness_of, swing_hz
from streamproc.tracking.constants import BEARING_ERROR, LIMBS
from streamproc.tracking.records import PLOT, Radar
from streamproc.tracking.score import level_for
from streamproc.tracking.targets import TARGET

_MOST_LOG_RATIO = 100.0  # More confirms a track no sooner, and could overflow.


def radar_of(setup: Setup) -> Radar:
    """Return what the tracker needs to know of a stream."""
    stream = setup.stream
    cell_m = abs(stream.range_step)
    ends_m = stream.metres_at(np.array([0, len(stream.bins) - 1]))
    half_wavelength_m = float(np.nan_to_num(stream.speeds(np.ones(()))))
    spread_hz = float(swing_hz(slowness_of(setup), stream.prf))
    if half_wavelength_m:
        spread_hz = max(spread_hz, LIMBS / half_wavelength_m)
    return Radar(
        cell_m=cell_m,
        nearest_m=float(ends_m.min() - cell_m),
        furthest_m=float(ends_m.max() + cell_m),
        prf=float(stream.prf),
        half_wavelength_m=half_wavelength_m,
        spread_hz=spread_hz,
        sidelobe_power=float(stream.sidelobe_power),
        sidelobe_reach_m=stream.sidelobe_bins * cell_m,
        revisit_seconds=stream.revisit_seconds,
        beamwidth_deg=(stream.rpm and stream.beamwidth) or 0.0,
    )


def level_of(stream: Stream, false_per_hour: float) -> float:
    """Return the score that confirms a track. Each I and each Q of the stream is one try.

    Under a turning antenna, each pass of the beam over a bin is.
    """
    if stream.rpm and stream.beamwidth:
        beams_a_second = 360 / stream.beamwidth / stream.revisit_seconds
        return level_for(false_per_hour, len(stream.bins) * beams_a_second, caution=1.0)
    return level_for(false_per_hour, 2 * len(stream.bins) * stream.prf * stream.duty)


def records_of(batch: Plots, cell_m: float) -> Iterator[Array]:
    """Yield the plots of each of a batch's scans, as records of PLOT in the order of range."""

    def column(values: Array | None) -> Array:
        return np.full(len(batch.scan), np.nan) if values is None else values

    def positive(values: Array | None, otherwise: Array | float) -> Array:
        return np.where(column(values) > 0, column(values), otherwise)

    plots = np.zeros(len(batch.scan), PLOT)
    if len(plots):
        strengths = column(batch.strength_db)
        powers = strengths if batch.power_db is None else batch.power_db
        resolutions_hz = 1 / batch.scan_durations[batch.scan]
        plots["range_m"] = batch.range_m
        plots["extent_m"] = np.fmax(column(batch.extent_m), cell_m)
        plots["doppler_hz"] = column(batch.doppler_hz)
        plots["doppler_error_hz"] = positive(batch.doppler_error_hz, resolutions_hz)
        plots["bearing_deg"] = column(batch.bearing_deg)
        plots["bearing_error_deg"] = positive(batch.bearing_error_deg, BEARING_ERROR)
        plots["power"] = 10 ** (powers / 10)
        plots["clutter_db"] = powers - strengths
        plots["log_ratio"] = batch.log_ratio.clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        plots["worth"] = np.fmin(column(batch.worth), 1)
        plots["path_log_ratio"] = column(batch.path_log_ratio)
        plots["rate_m_s"] = column(batch.rate_m_s)
        plots["rate_error_m_s"] = positive(batch.rate_error_m_s, np.nan)
        plots["fixed_since"] = column(batch.fixed_since)
        plots = plots[np.lexsort((plots["range_m"], batch.scan))]

    first = 0
    for count in np.bincount(batch.scan, minlength=len(batch.scan_seconds)).tolist():
        yield plots[first : first + count]
        first += count


def targets_of(rows: Sequence[dict[str, Any]], stream: Stream) -> Array:
    """Return the targets of some rows of tracks.csv, as far as the rows tell of them."""

    def column(name: str) -> Array:
        return np.array([row.get(name) for row in rows], float)

    targets = np.zeros(len(rows), TARGET)
    targets["number"] = column("track")
    targets["seconds"] = column("seconds")
    places = np.interp(column("bin"), stream.bins, np.arange(len(stream.bins)))
    targets["range_m"] = stream.metres_at(places)
    targets["rate_m_s"] = np.nan_to_num(column("range_rate_m_s"))
    targets["extent_m"] = np.fmax(column("extent_bins"), 1) * abs(stream.range_step)
    targets["doppler_hz"] = column("doppler_hz")
    targets["last_doppler_hz"] = np.nan
    targets["bearing_deg"] = column("bearing_deg") if stream.rpm else np.nan
    courses = np.radians(column("course_deg"))
    targets["east_m_s"] = column("ground_speed_m_s") * np.sin(courses)
    targets["north_m_s"] = column("ground_speed_m_s") * np.cos(courses)
    targets["peak_power"] = np.nan
    return targets
