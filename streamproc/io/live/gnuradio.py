"""What GNU Radio's ZMQ PUB and PUSH sinks (3.10) send: items, perhaps behind tags."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.runtime.codec import BadMessage
from streamproc.runtime.wire import TOPIC

_HEADER = struct.Struct("<HBQQ")  # magic, version, index of the first item, number of tags
_MAGIC = b"\xf0\x5f"
MAX_TAG_VALUES = 100_000

# Serialised PMTs, by type byte: those of a fixed size, and the element sizes of uniform vectors.
_FIXED = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x0B: 8, 0x0D: 8}
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

# A USRP's tags, as key and type: a tuple of whole seconds and their fraction, and doubles.
_TIME = re.compile(rb"\x02\0\x07rx_time\x0c\0\0\0\x02(\x0b.{8}|\x0d.{8}|\x03.{4})\x04(.{8})", re.S)
_NUMBER = re.compile(rb"\x02\0\x07(rx_rate|rx_freq)\x04(.{8})", re.S)


class Stamp(NamedTuple):
    """The radio's time of an item, in two parts, since one float cannot tell samples apart."""

    item: int
    seconds: int
    fraction: float


class Items(NamedTuple):
    samples: Array  # or I and Q in turn, if their type is real
    first_item: int | None  # None if the sink does not pass tags
    stamps: list[Stamp]
    rate: float | None  # the radio's, in samples a second
    frequency: float | None  # to which it is tuned


def decode(parts: Sequence[Any], item_type: str = "complex64") -> Items:
    """The samples of one message, tagged or not. Tags other than a radio's are passed over."""
    if parts and bytes(memoryview(parts[0])[: len(TOPIC)]) == TOPIC:
        raise BadMessage("it is in streamproc's own format: set source.protocol = 'streamproc'")
    if len(parts) not in (1, 2):  # a PUB sink's key comes first
        raise BadMessage(f"it has {len(parts)} parts, where GNU Radio sends one, or a key and one")
    data, start, first_item = memoryview(parts[-1]), 0, None
    tags: list[memoryview] = []
    if len(data) >= _HEADER.size and data[:2] == _MAGIC:
        _, version, index, n_tags = _HEADER.unpack_from(data)
        # Now and then a sample starts with the same bytes; 64 small bits more do not follow.
        if index < 2**62 and n_tags < 2**32:
            if version != 1:
                raise BadMessage(f"its tag header is of version {version}, and only 1 is known")
            tags = list(_tags(data, n_tags))
            start, first_item = _HEADER.size + sum(map(len, tags)), index
    if (len(data) - start) % np.dtype(item_type).itemsize:
        raise BadMessage(
            f"its {len(data) - start} bytes of items are not a whole number of {item_type} "
            "values: set source.item_type to the sink's type"
        )
    return Items(np.frombuffer(data[start:], item_type), first_item, *_radio_tags(tags))


def _radio_tags(tags: list[memoryview]) -> tuple[list[Stamp], float | None, float | None]:
    stamps, numbers = [], {}
    for tag in tags:
        if found := _TIME.match(tag, 8):
            (fraction,), seconds = struct.unpack(">d", found[2]), int.from_bytes(found[1][1:])
            if math.isfinite(fraction):
                stamps.append(Stamp(int.from_bytes(tag[:8], "little"), seconds, fraction))
        elif found := _NUMBER.match(tag, 8):
            (number,) = struct.unpack(">d", found[2])
            numbers[found[1]] = number if 0 < number < math.inf else None
    return sorted(stamps), numbers.get(b"rx_rate"), numbers.get(b"rx_freq")


def _tags(data: memoryview, n_tags: int) -> Iterator[memoryview]:
    """Tags have no length prefix, so each must be walked: an offset, then key, value and source."""
    at, budget = _HEADER.size, MAX_TAG_VALUES
    try:
        for _ in range(n_tags):
            start, at, pending = at, at + 8, 3
            while pending:
                at, children = _step(data, at)
                pending, budget = pending - 1 + children, budget - 1
                if pending > budget:
                    raise BadMessage(f"its tags hold more than {MAX_TAG_VALUES} values")
            yield data[start:at]
    except (IndexError, struct.error):
        at = len(data) + 1
    if at > len(data):
        raise BadMessage("its tags are cut short or malformed")


def _step(data: memoryview, at: int) -> tuple[int, int]:
    """Where one PMT's own bytes end, and how many PMTs it holds."""
    kind, at = data[at], at + 1
    if kind in _FIXED:
        return at + _FIXED[kind], 0
    if kind == _SYMBOL:
        return at + 2 + struct.unpack_from(">H", data, at)[0], 0
    if kind in _PAIRS:
        return at, 2
    if kind in _SEQUENCES:
        return at + 4, struct.unpack_from(">I", data, at)[0]
    if kind == _UNIFORM:
        element, count, padding = struct.unpack_from(">BIB", data, at)
        return at + 6 + padding + count * _ELEMENT_BYTES[element], 0
    raise BadMessage(f"a tag holds a PMT of unknown type {kind:#04x}")
