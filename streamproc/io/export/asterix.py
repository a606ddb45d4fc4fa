"""EUROCONTROL's ASTERIX: target reports in category 048, and the site in category 034."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import Any

from streamproc.io.export.updates import NAUTICAL_MILE, Row, Update, seconds_of_day

_SITE_SECONDS = 10.0
_NORTH_MARKER = b"\x01"  # the one type of message that may carry the site
_PRIMARY, _SIMULATED = 0x20, 0x10  # in I048/020; with no type set, there was no detection
# I048/170: confirmed, a primary track, and no word on whether it climbs. Then the mark of its end.
_STATUS, _EXTENDED, _ENDED = 0x26, 0x01, 0x80


class Asterix:
    n_numbers = 4096

    def __init__(self, radar: Mapping[str, Any], sac: int, sic: int) -> None:
        self._radar, self._source, self._told = radar, bytes([sac, sic]), -math.inf

    def encode(self, update: Update) -> Iterator[bytes]:
        """Each is a data block of one record, whose items are given by their field numbers."""
        number, row, last = update
        if not last and abs(row["seconds"] - self._told) >= _SITE_SECONDS:
            self._told = row["seconds"]
            yield _block(34, {1: self._source, 2: _NORTH_MARKER, 3: _time(row), 11: self._site()})
        kind = (0 if row["coasting"] or last else _PRIMARY) | _SIMULATED * self._radar["simulated"]
        items = {1: self._source, 2: _time(row), 3: bytes([kind]), 11: struct.pack(">H", number)}
        items[14] = bytes([_STATUS | _EXTENDED, _ENDED] if last else [_STATUS])
        if 0 <= (rho := round(256 * row["range_m"] / NAUTICAL_MILE)) < 1 << 16:
            items[4] = struct.pack(">HH", rho, round(row["bearing_deg"] / 360 * 65536) % 65536)
        if row["speed_m_s"] is not None and abs(rate := round(-row["speed_m_s"])) < 512:
            items[20] = struct.pack(">BH", 0x80, rate & 0x3FF)
        yield _block(48, items)

    def _site(self) -> bytes:
        """I034/120. The height is not known, and the item has no way to say so."""
        angles = (
            round(self._radar[key] / 180 * 2**23) % 2**24 for key in ("latitude", "longitude")
        )
        return bytes(2) + b"".join(angle.to_bytes(3) for angle in angles)


def _time(row: Row) -> bytes:
    return (round(128 * seconds_of_day(row)) % (128 * 86_400)).to_bytes(3)


def _block(category: int, items: dict[int, bytes]) -> bytes:
    """Each byte of the field specification has seven fields, and a bit for "more follow"."""
    specification = bytearray([1] * ((max(items) - 1) // 7) + [0])
    for field in items:
        specification[(field - 1) // 7] |= 0x80 >> (field - 1) % 7
    record = bytes(specification) + b"".join(items[field] for field in sorted(items))
    return struct.pack(">BH", category, len(record) + 3) + record
