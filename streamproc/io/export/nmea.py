"""NMEA 0183: TTM gives a target's range, bearing, course and speed, and TLL its position.

The closest approach is left empty, and so are a course and a speed that are not known.
"""

import functools
import operator
from collections.abc import Iterator

from streamproc.io.export.updates import NAUTICAL_MILE, Pace, Update, seconds_of_day

_KNOT = NAUTICAL_MILE / 3600
# OpenCPN adds to a trail only when its clock, of whole seconds, has moved on by more than two.
_USUAL_INTERVAL = 3.0


class Nmea:
    n_numbers = 100

    def __init__(self, interval: float | None = None) -> None:
        self._pace = Pace(_USUAL_INTERVAL if interval is None else interval)

    def encode(self, update: Update) -> Iterator[bytes]:
        """Yield a track's sentences if they are due. A coasting row is no measurement to send.

        A plotter places a TTM from its own ship. So the TLL comes last, and its position stands.
        """
        number, row, last = update
        if last:
            self._pace.forget(row)
        elif row["coasting"] or not self._pace.admits(row):
            return
        target = f"{number:02d}"
        name = str(row["track"])
        status = "L" if last else "T"
        minutes, hundredths = divmod(int(round(100 * seconds_of_day(row), 3)), 6000)
        time = f"{minutes // 60:02d}{minutes % 60:02d}{hundredths / 100:05.2f}"

        polar = (f"{row['range_m'] / NAUTICAL_MILE:.4f}", _direction(row["bearing_deg"]), "T")
        speed = row.get("ground_speed_m_s")
        knots = "" if speed is None else f"{speed / _KNOT:.1f}"
        motion = (knots, _direction(row.get("course_deg")), "T", "", "", "N")
        yield _sentence("RATTM", target, *polar, *motion, name, status, "", time, "A")
        place = (*_angle(row["latitude"], 2, "NS"), *_angle(row["longitude"], 3, "EW"))
        yield _sentence("RATLL", target, *place, name, time, status, "")


def _direction(degrees: float | None) -> str:
    return "" if degrees is None else f"{round(degrees, 1) % 360:.1f}"


def _angle(degrees: float, digits: int, signs: str) -> tuple[str, str]:
    """As degrees and decimal minutes, with the hemisphere."""
    whole, rest = divmod(round(abs(degrees) * 6_000_000), 6_000_000)
    return f"{whole:0{digits}d}{rest / 100_000:08.5f}", signs[degrees < 0]


def _sentence(*fields: str) -> bytes:
    body = ",".join(fields).encode("ascii")
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))
