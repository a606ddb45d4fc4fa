"""Why a producer and a source cannot agree, which ZeroMQ does not say.

A ZeroMQ peer opens with a greeting of 64 bytes that names its security mechanism. Without keys it
then names its type of socket. Both can be read without completing the handshake.
"""

import contextlib
import re
import socket

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_MECHANISM = slice(12, 32)
_SOCKET_TYPE = re.compile(rb"Socket-Type\0\0\0.(PUSH|X?PUB|X?SUB|PULL|RE[PQ]|PAIR|DEALER|ROUTER)")
_SETTING_FOR = {"PUSH": "pull", "PUB": "sub", "XPUB": "sub"}
_SECONDS = 1.0


def mismatch(address: str, has_keys: bool, socket_setting: str) -> str | None:
    """What keeps a source from a producer that has hung up on it, if that can be seen."""
    if not (said := _opening(address)):
        return None
    if said[0] != 0xFF:
        return f"What answers at {address} is not a ZeroMQ socket."
    has_keys = has_keys and address.startswith("tcp://")
    mechanism = said[_MECHANISM].rstrip(b"\0")
    if mechanism == b"CURVE":
        return (
            "The producer refuses these keys. Set source.keys to a copy of its own."
            if has_keys
            else "The producer wants keys. Set source.keys to a copy of its own."
        )
    if mechanism == b"NULL" and has_keys:
        return "The producer has no keys, and source.keys is set. Give both the same keys."
    if found := _SOCKET_TYPE.search(said):
        kind = found[1].decode()
        if kind not in _SETTING_FOR:
            return f"The producer binds as {kind}. It must be a PUB or a PUSH."
        if _SETTING_FOR[kind] != socket_setting:
            return f"The producer binds as {kind}. Set source.socket = '{_SETTING_FOR[kind]}'."
    return None


def _opening(address: str) -> bytes:
    said = b""
    with contextlib.suppress(OSError, ValueError), _connected(address) as peer:
        # In two steps, since a peer that dislikes our mechanism may hang up before naming its own.
        for part, enough in ((_GREETING[:12], len(_GREETING)), (_GREETING[12:], 256)):
            peer.sendall(part)
            while len(said) < enough and not _SOCKET_TYPE.search(said):
                if not (more := peer.recv(256)):
                    return said
                said += more
    return said


def _connected(address: str) -> socket.socket:
    scheme, _, place = address.partition("://")
    if scheme == "tcp":
        host, _, port = place.rpartition(":")
        return socket.create_connection((host.strip("[]"), int(port)), _SECONDS)
    peer = socket.socket(socket.AF_UNIX)
    peer.settimeout(_SECONDS)
    peer.connect_ex(re.sub("^@", "\0", place))  # a failure shows at the first send
    return peer
