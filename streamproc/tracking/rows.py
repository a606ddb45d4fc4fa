"""Targets and fixed echoes as a user reads them, in the columns of tracks.csv."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.stream import Stream
from streamproc.model.rows import plain
from streamproc.model.scanning import wrapped
from streamproc.tracking.constants import SURE_SHARE, SURE_SPEED
from streamproc.tracking.picture import TrackPicture
from streamproc.tracking.records import Radar

Row = dict[str, Any]
Columns = dict[str, list[Any]]


def measured_columns(targets: Array, picture: TrackPicture) -> Columns:
    """Return the columns that mean the same for any radar."""
    radar = picture.radar
    speeds = targets["doppler_hz"] * (radar.half_wavelength_m or np.nan)
    if radar.half_wavelength_m:
        speeds = np.where(np.isnan(speeds), -targets["rate_m_s"], speeds)
    return {
        "track": targets["number"].tolist(),
        "doppler_hz": plain(_folded(targets["doppler_hz"], radar), 1),
        "speed_m_s": plain(speeds, 2),
        "strength_db": plain(targets["strength_db"], 1),
        "extent_bins": (targets["extent_m"] / radar.cell_m).round().astype(int).tolist(),
        "coasting": targets["coasting"].astype(int).tolist(),
        "confidence": plain(picture.confidences(targets), 2),
        "range_rate_m_s": plain(targets["rate_m_s"], 2),
        **_ground_columns(targets),
    }


def _ground_columns(targets: Array) -> Columns:
    """Return each target's course and speed over the ground, where they are known well enough."""
    speeds = np.hypot(targets["east_m_s"], targets["north_m_s"])
    courses = np.degrees(np.arctan2(targets["east_m_s"], targets["north_m_s"]))
    errors = np.sqrt(targets["velocity_variance"])
    is_under_way = errors < SURE_SHARE * speeds
    return {
        "course_deg": plain(np.where(is_under_way, courses.round(1) % 360, np.nan), 1),
        "ground_speed_m_s": plain(
            np.where(is_under_way | (errors < SURE_SPEED), speeds, np.nan), 2
        ),
    }


def placed_columns(ranges_m: Array, bearings_deg: Array, stream: Stream) -> Columns:
    """Return the columns that say where some targets lie in a stream's swath."""
    places = stream.places_at(ranges_m)
    positions = np.arange(len(stream.bins))
    angles = None
    if not np.isnan(bearings_deg).all():
        angles = wrapped(bearings_deg - (stream.bearing or 0.0))
        if not stream.element_spacing:  # A target of the radar's own lies in its beam.
            angles = np.nan_to_num(angles)
    return {
        "bin": plain(np.interp(places, positions, stream.bins), 2),
        **stream.placed(np.interp(places, positions, stream.ranges), angles),
    }


def rows_of(shared: Mapping[str, Any], columns: Columns) -> list[Row]:
    """Return a row for each entry of some columns, with some values that all rows share."""
    lines = zip(*columns.values(), strict=True)
    return [{**shared, **dict(zip(columns, line, strict=True))} for line in lines]


def fixed_rows(powers: Array, targets: Array, stream: Stream, radar: Radar) -> list[Row]:
    """Return a row for each run of bins that hold a fixed echo, at the range of its strongest.

    A target that has come to rest is still a target, so the bins under its track are left out.
    """
    powers = powers.copy()
    ranges_m = stream.metres_at(np.arange(len(powers)))
    is_still = abs(_folded(targets["doppler_hz"], radar)) < radar.spread_hz / 2
    for target in targets[is_still & ~targets["coasting"]]:
        powers[abs(ranges_m - target["range_m"]) < target["extent_m"] / 2 + radar.cell_m] = 0
    held = np.flatnonzero(powers)
    runs = np.split(held, np.flatnonzero(np.diff(held) > 1) + 1) if len(held) else []
    return [
        {
            "first_bin": int(stream.bins[run[0]]),
            "last_bin": int(stream.bins[run[-1]]),
            "range_m": round(float(stream.ranges[run[powers[run].argmax()]]), 2),
        }
        for run in runs
    ]


def _folded(dopplers_hz: Array, radar: Radar) -> Array:
    if not radar.prf:
        return dopplers_hz
    return np.asarray((dopplers_hz + radar.prf / 2) % radar.prf - radar.prf / 2)
