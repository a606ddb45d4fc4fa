"""EUROCONTROL's ASTERIX: target reports in category 048, and north markers in category 034."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import Any

from streamproc.io.export.north import Crossing
from streamproc.io.export.updates import NAUTICAL_MILE, Pace, Row, Update, timestamp

_SITE_SECONDS = 10.0  # between the markers of an antenna that stares
_LAG_SECONDS = 0.4  # after the beam has passed a target, in which the tracker takes in its plot
_NORTH_MARKER = b"\x01"  # the one type of message that may carry the site
_EXTENDED = 0x01  # in any byte of an item that may go on
# I048/020. With no type set, there was no detection. The last is in its second byte.
_PRIMARY, _SIMULATED, _HAS_EXTENDED_RANGE = 0x20, 0x10, 0x40
# I048/170: confirmed, a primary track, and no word on whether it climbs. Then the mark of its end.
_STATUS, _ENDED = 0x26, 0x80
_EXTENDED_RANGE = 0x08  # the subfield ERR of the Reserved Expansion Field
_LARGEST = 0xFFFF  # of two bytes


class Asterix:
    """Gives data blocks of one record each, whose items are known by their field numbers."""

    n_numbers = 4096

    def __init__(
        self, radar: Mapping[str, Any], sac: int, sic: int, interval: float | None = None
    ) -> None:
        self._radar = radar
        self._rpm = radar.get("rpm")
        self._source = bytes([sac, sic])
        self._pace = Pace(interval or 0.0)
        self._marked_at = -math.inf
        self._now = 0.0  # the time of the latest row or crossing
        # Until a crossing is seen, any phase of the antenna serves to give a report in each turn.
        self._north = Crossing(0, 0.0, 60 / abs(self._rpm)) if self._rpm else None

    def encode(self, update: Update) -> Iterator[bytes]:
        """Yield a track's report, if one is due."""
        number, row, last = update
        if last:
            self._pace.forget(row)
            yield self._end(number)
            return
        self._now = timestamp(row)
        if not self._rpm and abs(self._now - self._marked_at) >= _SITE_SECONDS:
            self._marked_at = self._now
            yield self._marker({})
        if self._pace.admits(row, self._wait_for_beam(row)):
            yield self._report(number, row)

    def north_marker(self, crossing: Crossing) -> bytes:
        """Return the marker of a turning antenna, with its rotation period if that fits."""
        self._north = crossing
        self._now = crossing.time
        period = round(128 * crossing.turn_seconds)
        return self._marker({5: period.to_bytes(2)} if period <= _LARGEST else {})

    def _wait_for_beam(self, row: Row) -> float:
        """Return how old a track's last report must be for the beam to have passed it since."""
        if not (self._north and self._rpm):
            return 0.0
        turn_seconds = self._north.turn_seconds
        to_target = math.copysign(turn_seconds, self._rpm) * row["bearing_deg"] / 360
        since_pass = (self._now - self._north.time - to_target - _LAG_SECONDS) % turn_seconds
        return since_pass + turn_seconds / 4  # A bearing that moves must not make one pass two.

    def _marker(self, items: dict[int, bytes]) -> bytes:
        needed = {1: self._source, 2: _NORTH_MARKER, 3: _time_of_day(self._now)}
        return _block(34, needed | items | {11: self._site()})

    def _heading(self, number: int, kind: int) -> dict[int, bytes]:
        """Return I048/010, 140, 020 and 161, which every report has."""
        kind |= _SIMULATED * self._radar["simulated"]
        time = _time_of_day(self._now)
        return {1: self._source, 2: time, 3: bytes([kind]), 11: number.to_bytes(2)}

    def _end(self, number: int) -> bytes:
        """Return a track's cancellation, which by note 1 of I048/040 has no position."""
        status = bytes([_STATUS | _EXTENDED, _ENDED])
        return _block(48, self._heading(number, 0) | {14: status})

    def _report(self, number: int, row: Row) -> bytes:
        items = self._heading(number, 0 if row["coasting"] else _PRIMARY)
        items[14] = bytes([_STATUS])

        rho = max(round(256 * row["range_m"] / NAUTICAL_MILE), 0)
        items[4] = min(rho, _LARGEST).to_bytes(2) + _angle(row["bearing_deg"])
        if rho > _LARGEST:  # Note 4 of I048/040 says how to go beyond 256 nautical miles.
            items[3] = bytes([items[3][0] | _EXTENDED, _HAS_EXTENDED_RANGE])
            items[28] = bytes([5, _EXTENDED_RANGE]) + min(rho, 2**24 - 1).to_bytes(3)

        course = row.get("course_deg")
        speed = row.get("ground_speed_m_s")
        if course is not None and speed is not None:
            steps = round(2**14 * speed / NAUTICAL_MILE)
            if 0 <= steps <= _LARGEST:
                items[13] = steps.to_bytes(2) + _angle(course)
        if row["speed_m_s"] is not None and abs(rate := round(-row["speed_m_s"])) < 512:
            items[20] = struct.pack(">BH", 0x80, rate & 0x3FF)
        return _block(48, items)

    def _site(self) -> bytes:
        """I034/120. The height is not known, and the item has no way to say so."""
        angles = (
            round(self._radar[key] / 180 * 2**23) % 2**24 for key in ("latitude", "longitude")
        )
        return bytes(2) + b"".join(angle.to_bytes(3) for angle in angles)


def _angle(degrees: float) -> bytes:
    return (round(degrees / 360 * 2**16) % 2**16).to_bytes(2)


def _time_of_day(time: float) -> bytes:
    return (round(128 * time) % (128 * 86_400)).to_bytes(3)


def _block(category: int, items: dict[int, bytes]) -> bytes:
    """Each byte of the field specification has seven fields, and a bit for "more follow"."""
    specification = bytearray([1] * ((max(items) - 1) // 7) + [0])
    for field in items:
        specification[(field - 1) // 7] |= 0x80 >> (field - 1) % 7
    record = bytes(specification) + b"".join(items[field] for field in sorted(items))
    return struct.pack(">BH", category, len(record) + 3) + record
