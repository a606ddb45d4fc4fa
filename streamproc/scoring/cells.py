"""The times and the coordinates in a log's cells, as people and GPS loggers write them."""

import contextlib
import re
from datetime import UTC, datetime, timedelta

from streamproc.errors import StreamprocError
from streamproc.text import parse_number

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"(?P<date>.*?)[\sT,]*(?<![\d:])(?P<hour>\d\d?)(?P<rest>:\d\d(:\d\d([.,]\d+)?)?)"
    r"\s*(?P<half>[AP]M)?\s*(Z|UTC|GMT)?\s*(?P<zone>[+-]\d\d(:?\d\d)?)?",
    re.IGNORECASE,
)
_SEXAGESIMAL = re.compile(r"[\s°º'′’\"″”:]+")


def parse_time(text: str, near: datetime, where: str) -> float:
    """Give the seconds since 1970 of a date and time, which is in UTC unless it has a zone.

    Where the day and the month could change places, or there is no date, the reading that is
    nearest to `near` is taken. The others are a day or more from the run.
    """
    readings = []
    try:
        readings.append(datetime.fromisoformat(text))
    except ValueError:
        if parts := _DATE_AND_TIME.fullmatch(text):
            hour = int(parts["hour"])
            if parts["half"]:
                hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
            clock = f"{hour:02}{parts['rest']}{parts['zone'] or ''}"
            for date in _dates(parts["date"], near):
                with contextlib.suppress(ValueError):
                    readings.append(datetime.fromisoformat(f"{date}T{clock}"))
    if not readings:
        raise StreamprocError(
            f"{where}: {text[:40]!r} is not a time. Write it like 2026-03-01T12:00:05Z."
        )
    moments = [reading.replace(tzinfo=reading.tzinfo or UTC).timestamp() for reading in readings]
    return min(moments, key=lambda moment: abs(moment - near.timestamp()))


def _dates(text: str, near: datetime) -> list[str]:
    """Each date that some text could mean, in ISO's form. Not all of them need exist."""
    fields = re.findall(r"\d+|[^\W\d]+", text.lower())
    if not fields:
        return [(near + timedelta(days)).date().isoformat() for days in (-1, 0, 1)]
    if len(fields) != 3:
        return []
    first, second, third = (_as_number(field) for field in fields)
    if len(first) == 4:
        return [f"{first}-{second}-{third}"]
    year = str(near.year)[:2] + third if len(third) == 2 else third
    return [f"{year}-{second}-{first}", f"{year}-{first}-{second}"]


def _as_number(field: str) -> str:
    if field[:3] in _MONTHS:
        field = str(_MONTHS.index(field[:3]) + 1)
    return field.zfill(2)


def parse_degrees(text: str, sides: str, where: str) -> float:
    """Give an angle that may have minutes, seconds and a letter, such as 63° 25.8' W.

    `sides` are the letters of the positive and the negative side, such as "EW".
    """
    cell = text.upper().replace("−", "-").strip()
    letters = {cell[:1], cell[-1:]} & set(sides)
    negative = sides[1] in letters or cell.startswith("-")
    fields = _SEXAGESIMAL.split(cell.strip(f"{sides} +-").replace(",", "."))
    try:
        parts = [parse_number(field, where) for field in fields if field]
    except StreamprocError:
        parts = []
    if not 1 <= len(parts) <= 3 or any(not 0 <= part < 60 for part in parts[1:]):
        raise StreamprocError(f"{where}: {text[:40]!r} is not an angle in degrees.")
    degrees = sum(part / 60**index for index, part in enumerate(parts))
    return -degrees if negative else degrees
