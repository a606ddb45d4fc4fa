"""A message as ZeroMQ frames: a topic, a msgpack header, and each array's own bytes, uncopied."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamproc.runtime.codec import BadMessage, from_plain, to_plain
from streamproc.runtime.messages import Message

VERSION = 1
TOPIC = b"streamproc/"
MAX_HEADER_BYTES = 4 << 20
MAX_MESSAGE_BYTES = 256 << 20

_DTYPES = {
    name: np.dtype(name) for name in ("<c16", "<c8", "<f8", "<f4", "<i8", "<i4", "|i1", "|b1")
}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}


class Envelope(NamedTuple):
    message: Message
    stream: str  # chosen at random by a publisher when it starts
    sequence: int  # counts that publisher's messages
    state: int = -1  # the sequence number of the latest lasting message before this one


def encode(envelope: Envelope) -> list[Any]:
    arrays: list[np.ndarray] = []

    def refer(_: str, array: np.ndarray) -> dict:
        arrays.append(np.ascontiguousarray(array))
        return {"part": len(arrays) - 1, "dtype": _DTYPE_NAMES[array.dtype], "shape": array.shape}

    message, stream, sequence, state = envelope
    header = to_plain(message, refer)
    header.update(
        version=VERSION, kind=message.kind, stream_id=stream, sequence=sequence, state=state
    )
    return [TOPIC + message.kind.encode(), msgpack.packb(header), *arrays]


def decode(parts: Sequence[Any]) -> Envelope:
    """The message in some frames, or BadMessage. Nothing is allocated on a header's say-so."""
    if len(parts) < 2 or memoryview(parts[0])[: len(TOPIC)] != TOPIC:
        raise BadMessage(f"it does not start with a {TOPIC.decode()} topic and a header")
    size = sum(map(len, parts))
    if size > MAX_MESSAGE_BYTES or len(parts[1]) > MAX_HEADER_BYTES:
        raise BadMessage(
            f"it has {size} bytes, {len(parts[1])} in its header; the limits are "
            f"{MAX_MESSAGE_BYTES} and {MAX_HEADER_BYTES}"
        )

    def resolve(value: dict) -> Any:
        if "part" not in value:
            return value
        if value["part"] < 0 or min(value["shape"]) < 0:
            raise ValueError("an array has a negative part or shape")
        array = np.frombuffer(parts[2 + value["part"]], _DTYPES[value["dtype"]])
        return array.reshape(value["shape"])

    try:
        header = msgpack.unpackb(parts[1], object_hook=resolve)
        version = header["version"]
        stamp = header["stream_id"], header["sequence"], header.get("state", -1)
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException) as error:
        _check_version(_version_alone(parts[1]))
        raise BadMessage(
            f"its header is malformed ({type(error).__name__}: {error!s:.80})"
        ) from None
    _check_version(version)
    if tuple(map(type, stamp)) != (str, int, int):
        raise BadMessage("stream_id must be text, and sequence a whole number")
    return Envelope(from_plain(header.get("kind"), header), *stamp)


def _version_alone(header: Any) -> Any:
    """Another version may be laid out in another way; it should be named all the same."""
    try:
        return msgpack.unpackb(header)["version"]
    except (ValueError, TypeError, LookupError, msgpack.UnpackException):
        return VERSION


def _check_version(version: Any) -> None:
    if type(version) is not int or version != VERSION:
        raise BadMessage(f"it is of wire version {version!r:.20}; this release reads {VERSION}")
