"""Which column of a log is which, among the headings that people and GPS loggers give them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# Each list has the best heading first. Case, spaces and punctuation do not count.
_HEADINGS = {
    "target": "target targetid targetname mmsi vessel boat ship object track trackid id name label",
    "seconds": "seconds second secs sec s t elapsed elapsedtime",
    "time": "time datetime timestamp basedatetime utc isotime gpstime unixtime epoch",
    "date": "date day",
    "range_m": "range slantrange distance dist r",
    "bearing_deg": "bearing azimuth az brg",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "north_south": "ns",
    "east_west": "ew",
}


def _spellings(scales: dict[str, float]) -> dict[str, float]:
    return {unit: scale for units, scale in scales.items() for unit in units.split()}


_METRES = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "km kilometres kilometers": 1000.0,
        "nm nmi nauticalmiles": 1852.0,
        "ft feet": 0.3048,
        "yd yards": 0.9144,
    }
)
_SECONDS = _spellings(
    {
        "s sec secs second seconds": 1.0,
        "ms msec milliseconds": 1e-3,
        "min minutes": 60.0,
        "h hours": 3600.0,
    }
)
_DEGREES = _spellings({"deg degree degrees dd": 1.0, "rad radians": 57.29577951308232})
UNITS = {
    "seconds": _SECONDS,
    "time": _SECONDS,
    "range_m": _METRES,
    "bearing_deg": _DEGREES,
    "latitude": _DEGREES,
    "longitude": _DEGREES,
}
REMARKS = {"utc", "gmt", "gps", "iso", "true", "wgs84"}


class Column(NamedTuple):
    """A column of a log, and the factor that takes its numbers to metres, seconds or degrees."""

    heading: str
    scale: float = 1.0
    has_unit: bool = False  # whether the log names the unit


def columns_of(headings: Sequence[str]) -> dict[str, Column]:
    """Find the columns that are to be read, by their names in the manual."""
    columns = {name: found for name in _HEADINGS if (found := _best(name, headings))}

    # A logger's distance and bearing are its own way and course, and its seconds its own clock's.
    has_position = "latitude" in columns and "longitude" in columns
    if has_position and not _is_plainly("range", columns.get("range_m")):
        columns.pop("range_m", None)
        columns.pop("bearing_deg", None)
    if "time" in columns and not _is_plainly("seconds", columns.get("seconds")):
        columns.pop("seconds", None)
    if "date" in columns and "time" not in columns:
        columns["time"] = columns.pop("date")
    return columns


def lacking(headings: Sequence[str]) -> list[str]:
    """Name the columns that a log with these headings would need besides."""
    columns = columns_of(headings)
    missing = []
    if not columns.keys() & {"seconds", "time"}:
        missing.append("seconds (or time)")
    if "range_m" not in columns:
        halves = [name for name in ("latitude", "longitude") if name not in columns]
        missing += halves if len(halves) < 2 else ["range_m (or latitude and longitude)"]
    return missing


def _words(heading: str) -> list[str]:
    words = re.findall(r"[^\W_]+", heading.lower())
    return [word for word in words if word not in REMARKS] or words


def _is_plainly(word: str, column: Column | None) -> bool:
    return column is not None and "".join(_words(column.heading)).startswith(word)


def _best(name: str, headings: Sequence[str]) -> Column | None:
    spelt = {heading: "".join(_words(heading)) for heading in headings}
    for synonym in _HEADINGS[name].split():
        for unit, scale in ({"": 1.0} | UNITS.get(name, {})).items():
            for heading, letters in spelt.items():
                if letters == synonym + unit:
                    return Column(heading, scale, has_unit=bool(unit) or synonym in _SECONDS)
    return None
