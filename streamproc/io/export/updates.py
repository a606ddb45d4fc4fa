"""What NMEA and ASTERIX share: a track's updates, under a number that fits the format."""

import math
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from streamproc.errors import StreamprocError

Row = Mapping[str, Any]
NAUTICAL_MILE = 1852.0
_FIRST_REAL_YEAR = 1975  # a stream with no date counts from 1970
NO_DATE = (
    "Give the time of its first pulse with source.start_time, which is --start-time in a replay."
)


def check_site(radar: Mapping[str, Any], what: str) -> None:
    """Refuse a stream whose tracks have no place on a map."""
    if missing := [key for key in ("latitude", "longitude", "bearing") if radar.get(key) is None]:
        *first, last = (f"source.{key}" for key in missing)
        names = " and ".join(filter(None, [", ".join(first), last]))
        raise StreamprocError(
            f"{what} has no site, so its tracks have no place on a map. Run it with {names}. In a "
            f"replay, give {' '.join(f'--{key}' for key in missing)}."
        )


def is_dated(row: Row) -> bool:
    return datetime.fromisoformat(row["time"]).year >= _FIRST_REAL_YEAR


def timestamp(row: Row) -> float:
    """Return a row's UTC time in seconds since 1970."""
    return datetime.fromisoformat(row["time"]).timestamp()


def seconds_of_day(row: Row) -> float:
    time = datetime.fromisoformat(row["time"])
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


class Pace:
    """Keeps the reports of each track some seconds apart."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._sent_at: dict[int, float] = {}

    def admits(self, row: Row, wait: float = 0.0) -> bool:
        """Say whether a row is to be sent. The one before must also be `wait` seconds old."""
        age = abs(row["seconds"] - self._sent_at.get(row["track"], -math.inf))
        if round(age, 6) < max(self._interval, wait):
            return False
        self._sent_at[row["track"]] = row["seconds"]
        return True

    def forget(self, row: Row) -> None:
        self._sent_at.pop(row["track"], None)


class Update(NamedTuple):
    number: int  # in the format
    row: Row
    last: bool = False  # whether the track has ended; the row is then its latest measurement


class Numbering:
    """A track keeps its own number, modulo the format's count, unless that is taken."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[int, Update] = {}
        self._taken: set[int] = set()
        self.left_out = 0  # rows for which no number was free

    def updates(self, rows: list[Row], present: Collection[int]) -> Iterator[Update]:
        """Those of one step. A track that is not `present` after it has ended."""
        stepped = {row["track"] for row in rows}
        yield from self._end(self._latest.keys() - stepped - set(present))
        for row in rows:
            if (known := self._latest.get(row["track"])) is None:
                if len(self._taken) == self._count:
                    self.left_out += 1
                    continue
                numbers = ((row["track"] + step) % self._count for step in range(self._count))
                known = Update(next(own for own in numbers if own not in self._taken), row)
                self._taken.add(known.number)
            self._latest[row["track"]] = known if row["coasting"] else known._replace(row=row)
            yield known._replace(row=row)

    def _end(self, tracks: Collection[int]) -> Iterator[Update]:
        for track in sorted(tracks):
            update = self._latest.pop(track)
            self._taken.remove(update.number)
            yield update._replace(last=True)
