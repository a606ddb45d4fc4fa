"""Units and dates as files spell them. Each table gives the size of a unit in SI."""

import math
import re
from datetime import UTC, datetime, timedelta

Units = dict[str, float]

LIGHT_SPEED = 299_792_458.0


def _table(*rows: tuple[str, float]) -> Units:
    """A spelling of more than two letters may also be plural."""
    return {
        name + ending: size
        for names, size in rows
        for name in names.split()
        for ending in (("", "s") if len(name) > 2 else ("",))
    }


LENGTH = _table(
    ("m meter metre", 1),
    ("km kilometer kilometre", 1e3),
    ("cm centimeter centimetre", 1e-2),
    ("mm millimeter millimetre", 1e-3),
    ("ft foot feet", 0.3048),
    ("yd yard", 0.9144),
    ("mi mile", 1609.344),
    ("nmi nauticalmile", 1852),
)
FREQUENCY = _table(
    ("hz hertz 1/s /s s-1 sec-1 second-1 persecond pps sps", 1),
    ("khz kilohertz", 1e3),
    ("mhz megahertz", 1e6),
    ("ghz gigahertz", 1e9),
)
TIME = _table(
    ("s sec second", 1),
    ("ms msec millisec millisecond", 1e-3),
    ("us µs μs usec microsec microsecond", 1e-6),
    ("ns nsec nanosec nanosecond", 1e-9),
    ("min minute", 60),
    ("h hr hour", 3600),
    ("d day", 86_400),
)
ANGLE = _table(("deg degree °", 1), ("rad radian", 180 / math.pi))  # in degrees
VOLTAGE = _table(("v volt", 1), ("mv millivolt", 1e-3), ("uv µv μv microvolt", 1e-6))
# What people write where a quantity has no unit, or where they do not say it.
NO_UNIT = {"", "-", "--", "---", "–", "—", "−", "_", "?", "/", "none", "n/a", "na", "unitless"}

_DATE = re.compile(
    r"(\d{1,4})[-/](\d\d?)[-/](\d\d?)(?:[T _]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([+-]?)(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


def size_of(unit: str, table: Units) -> float | None:
    """None for a unit that is not in the table."""
    return table.get(re.sub(r"[\s_^*()\[\]]", "", unit.lower()))


def parse_date(text: str) -> float | None:
    """POSIX seconds, from ISO 8601 or the looser form of NetCDF's units. UTC unless it says."""
    try:
        if not (match := _DATE.fullmatch(text.strip())):
            date = datetime.fromisoformat(text.strip())
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
        zone = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0))
        date = datetime(year, month, day, hour, minute, tzinfo=UTC)
        return (date + zone if match[7] == "-" else date - zone).timestamp() + float(match[6] or 0)
    except (ValueError, OverflowError):
        return None
