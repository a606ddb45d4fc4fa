"""NMEA 0183: TLL gives a target's position, and TTM its range and bearing.

One beam knows only the radial speed, so the speed, the course and the closest approach are empty.
"""

import functools
import operator
from collections.abc import Iterator

from streamproc.io.export.updates import NAUTICAL_MILE, Update, seconds_of_day


class Nmea:
    n_numbers = 100

    def encode(self, update: Update) -> Iterator[bytes]:
        """Nothing is sent of a track while it coasts, since that would not be a measurement."""
        number, row, last = update
        if row["coasting"] and not last:
            return
        target, name, status = f"{number:02d}", str(row["track"]), "L" if last else "T"
        minutes, hundredths = divmod(int(round(100 * seconds_of_day(row), 3)), 6000)
        time = f"{minutes // 60:02d}{minutes % 60:02d}{hundredths / 100:05.2f}"
        place = (*_angle(row["latitude"], 2, "NS"), *_angle(row["longitude"], 3, "EW"))
        yield _sentence("RATLL", target, *place, name, time, status, "")
        polar = (
            f"{row['range_m'] / NAUTICAL_MILE:.4f}",
            f"{round(row['bearing_deg'], 1) % 360:.1f}",
        )
        motion = ("", "", "T", "", "")
        yield _sentence("RATTM", target, *polar, "T", *motion, "N", name, status, "", time, "A")


def _angle(degrees: float, digits: int, signs: str) -> tuple[str, str]:
    """As degrees and decimal minutes, with the hemisphere."""
    whole, rest = divmod(round(abs(degrees) * 6_000_000), 6_000_000)
    return f"{whole:0{digits}d}{rest / 100_000:08.5f}", signs[degrees < 0]


def _sentence(*fields: str) -> bytes:
    body = ",".join(fields).encode("ascii")
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))
