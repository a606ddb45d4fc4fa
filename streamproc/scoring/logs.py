"""A log of the truth, put on a run's clock and into its radar's ranges and bearings."""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.geodesy import bearings_and_distances
from streamproc.scoring.cells import parse_degrees, parse_time
from streamproc.scoring.headings import Column, columns_of
from streamproc.scoring.serial_dates import spell_out_serial_dates
from streamproc.scoring.tables import Row, Table
from streamproc.scoring.truth import Truth
from streamproc.scoring.unit_rows import apply_unit_row
from streamproc.text import parse_number

# Under the heading `time`, numbers above these count seconds and milliseconds from 1970.
_UNIX_SECONDS = 1e8
_UNIX_MILLISECONDS = 1e11
_MOST_SECONDS = 1e11
_MOST_METRES = 1e9
_WHOLE_NUMBER = re.compile(r"(\d{1,18})([.,]0*)?")


@dataclass(frozen=True)
class Clock:
    """Some moments of a run, as seconds since 1970 and as its column `seconds` has them.

    The two run in step, except where a live stream has started again.
    """

    times: Array
    seconds: Array

    @property
    def second_zero(self) -> datetime:
        """The moment from which the first of those seconds count."""
        return datetime.fromtimestamp(self.times[0] - self.seconds[0], UTC)

    def seconds_at(self, time: float) -> float:
        """Convert seconds since 1970."""
        last = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        return round(float(time - self.times[last] + self.seconds[last]), 6)


@dataclass(frozen=True)
class Radar:
    """What a log is read against."""

    clock: Clock | None
    site: tuple[float, float] | None
    knows_north: bool  # whether its tracks' bearings are from north
    same_place_m: float  # within which two rows of one target and time are averaged
    span: tuple[float, float] = (-math.inf, math.inf)  # the run's first and last second


class _Point(NamedTuple):
    seconds: float
    place: tuple[float, float]  # a range and a bearing, or a latitude and a longitude
    where: str


def truths_of(table: Table, radar: Radar) -> list[Truth]:
    """Give each target's path. Rows with no position are passed over, as a logger had no fix."""
    table, columns = apply_unit_row(table, columns_of(list(table.rows[0].cells)))
    for name in ("seconds", "range_m", "bearing_deg", "target"):
        if name in columns and _is_spare(name, columns, table):
            del columns[name]
    if radar.clock:
        spell_out_serial_dates(table, columns, radar.clock.second_zero, radar.span)
    geodetic = "range_m" not in columns
    if geodetic and radar.site is None:
        raise StreamprocError(
            f"{table.name} has latitudes and longitudes, but the run has no site. Run it again "
            "with source.latitude and source.longitude, or give the truth as range_m."
        )

    points: dict[str, list[_Point]] = defaultdict(list)
    spellings: dict[str, str] = {}  # the first of each name, whatever its case
    read_place = _coordinates if geodetic else _range_and_bearing
    for row in table.rows:
        if place := read_place(row, columns):
            point = _Point(_seconds(row, columns, radar.clock), place, row.where)
            name = _target(row, columns)
            folded = unicodedata.normalize("NFKC", name).casefold()
            points[spellings.setdefault(folded, name)].append(point)
    if not points:
        raise StreamprocError(f"{table.name} has no row with a position.")

    numbered = all(_WHOLE_NUMBER.fullmatch(name) for name in points)
    names: list[int | str] = [*sorted(map(int, points))] if numbered else [*points]
    return [_path(name, points[str(name)], geodetic, radar) for name in names]


def _is_spare(name: str, columns: dict[str, Column], table: Table) -> bool:
    """Whether a column says nothing, and the log can do without it."""
    cells = [row.cells[columns[name].heading] for row in table.rows]
    if name == "target" and columns[name].heading.lower() in ("id", "name", "label"):
        names = [cell for cell in cells if cell]
        return len(set(names)) == len(names)  # these name the points, and not a target
    stand_ins = {"seconds": {"time"}, "range_m": {"latitude", "longitude"}}
    return not any(cells) and stand_ins.get(name, set()) <= columns.keys()


def _filled(row: Row, column: Column) -> str:
    if not (cell := row.cells[column.heading]):
        raise StreamprocError(f"{row.where}: there is no value under {column.heading}.")
    return cell


def _number(row: Row, column: Column) -> float:
    cell = _filled(row, column).removesuffix("°")
    return column.scale * parse_number(cell, f"{row.where}, {column.heading}")


def _target(row: Row, columns: dict[str, Column]) -> str:
    if "target" not in columns:
        return "1"
    name = _filled(row, columns["target"])
    if number := _WHOLE_NUMBER.fullmatch(name):
        return str(int(number[1]))
    return name


def _seconds(row: Row, columns: dict[str, Column], clock: Clock | None) -> float:
    column = columns.get("seconds") or columns["time"]
    cell = _filled(row, column)
    if "seconds" in columns or not re.search(r"\d[:/T-]\d", cell):
        number = _number(row, column)
        if "seconds" not in columns and number > _UNIX_MILLISECONDS:
            number /= 1000
        if abs(number) > _MOST_SECONDS:
            raise StreamprocError(f"{row.where}: {cell[:40]} is too large for a time.")
        if "seconds" in columns or number < _UNIX_SECONDS:
            return number
        return _known(clock, row).seconds_at(number)
    if "date" in columns and re.match(r"\d\d?:", cell):
        cell = f"{_filled(row, columns['date'])} {cell}"
    clock = _known(clock, row)
    began = datetime.fromtimestamp(clock.times[0], UTC)
    return clock.seconds_at(parse_time(cell, began, row.where))


def _known(clock: Clock | None, row: Row) -> Clock:
    if clock is None:
        raise StreamprocError(
            f"{row.where} has a date or a time of day, but the run's files do not say when it "
            "began. Give the truth a column of seconds."
        )
    return clock


def _range_and_bearing(row: Row, columns: dict[str, Column]) -> tuple[float, float] | None:
    if not row.cells[columns["range_m"].heading]:
        return None
    range_m = _number(row, columns["range_m"])
    if not 0 <= range_m < _MOST_METRES:
        raise StreamprocError(f"{row.where}: {range_m:g} m cannot be a range.")
    if "bearing_deg" not in columns:
        return range_m, np.nan
    return range_m, _number(row, columns["bearing_deg"])


def _coordinates(row: Row, columns: dict[str, Column]) -> tuple[float, float] | None:
    if not any(row.cells[columns[name].heading] for name in ("latitude", "longitude")):
        return None
    latitude = _angle(row, columns["latitude"], columns.get("north_south"), "NS")
    longitude = _angle(row, columns["longitude"], columns.get("east_west"), "EW")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise StreamprocError(
            f"{row.where}: there is no place at latitude {latitude:g} and longitude "
            f"{longitude:g}. Give them in degrees."
        )
    if latitude == longitude == 0:  # which a logger writes until it has a fix
        return None
    return latitude, longitude


def _angle(row: Row, column: Column, side: Column | None, sides: str) -> float:
    cell = _filled(row, column)
    if side:
        cell += row.cells[side.heading]
    return column.scale * parse_degrees(cell, sides, f"{row.where}, {column.heading}")


def _path(target: int | str, points: list[_Point], geodetic: bool, radar: Radar) -> Truth:
    """Put a target's points in order, with one for each time."""
    ranges, bearings = np.transpose([point.place for point in points])
    if geodetic and radar.site:
        bearings, ranges = bearings_and_distances(*radar.site, ranges, bearings)
    places = ranges * np.exp(1j * np.radians(np.nan_to_num(bearings)))

    times = [point.seconds for point in points]
    seconds, firsts, groups = np.unique(times, return_index=True, return_inverse=True)
    apart = np.abs(places - places[firsts][groups])
    if apart.max() > radar.same_place_m:
        raise StreamprocError(
            f"{points[apart.argmax()].where}: another row has target {target} at the same time, "
            f"{apart.max():,.0f} m away. Give each target its own name in a column `target`, and "
            "each time its seconds."
        )
    sums = np.bincount(groups, places.real) + 1j * np.bincount(groups, places.imag)
    places = sums / np.bincount(groups)
    if np.isnan(bearings).any() or (geodetic and not radar.knows_north):
        return Truth(target, seconds, np.abs(places))
    return Truth(target, seconds, np.abs(places), np.angle(places, deg=True) % 360)
