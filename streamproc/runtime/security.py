"""Who may reach a socket. Anything beyond this machine needs CurveZMQ keys or an opt-out."""

import contextlib
import errno
import ipaddress
import math
import os
import re
import socket as sockets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from streamproc.errors import StreamprocError

KEY_FILE = "streamproc.key_secret"


def make_keys(folder: Path) -> Path:
    """Make the one key pair that all hosts of a chain share. Only its owner can read the file."""
    from zmq.auth import create_certificates

    path = folder / KEY_FILE
    if path.exists():
        raise StreamprocError(f"{path} exists already. Remove it, or choose another folder.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    umask = os.umask(0o077)
    try:
        public, _ = create_certificates(folder, path.stem)
    finally:
        os.umask(umask)
    Path(public).unlink()
    return path


def is_local(address: str) -> bool:
    """Whether an address can only be reached from this machine."""
    scheme, _, place = address.partition("://")
    if scheme == "ipc" and len(os.fsencode(place)) > (zmq.IPC_PATH_MAX_LEN or math.inf):
        raise StreamprocError(
            f"The path of '{address}' is past the limit of {zmq.IPC_PATH_MAX_LEN} bytes. Choose a "
            "shorter one."
        )
    if scheme in ("ipc", "inproc") and place:
        return True
    host, _, port = place.rpartition(":")
    if scheme != "tcp" or not host or not (port == "*" or (port.isdecimal() and int(port) < 2**16)):
        raise StreamprocError(
            f"'{address}' is not an address. Write tcp://HOST:PORT or ipc://PATH."
        )
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def check_peer(address: str) -> None:
    """Refuse an address that can be bound, but not connected to."""
    host, _, port = address.partition("://")[2].rpartition(":")
    is_tcp = address.startswith("tcp://")
    if address.endswith("://*") or (is_tcp and ("*" in (host, port) or not port.strip("0"))):
        raise StreamprocError(
            f"'{address}' is an address to listen on, and this end connects. Name the other end's "
            "host and port, as in tcp://127.0.0.1:5555."
        )
    if is_tcp and not re.fullmatch(r"[A-Za-z0-9\[][\w.\-:%;\[\]]*", host, re.ASCII):
        raise StreamprocError(f"'{host}' in '{address}' is not the name or number of a host.")


class _OnlyKey:
    """Curve alone would let in any client that knows the server's public key."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._key


@dataclass(frozen=True)
class Security:
    keys: Path | None = None  # the folder that `streamproc keys` made, or the file in it
    insecure: bool = False

    def check(self, address: str, setting: str) -> None:
        """Refuse an address that would be open to the network unasked, and unreadable keys."""
        if not (is_local(address) or self.keys or self.insecure):
            raise StreamprocError(
                f"{address} is not on this machine, so anyone on the network could read or feed "
                f"it. Make keys with `streamproc keys DIR` and set {setting}keys to DIR, or opt "
                f"out with {setting}insecure = true."
            )
        if self.keys:
            self._pair()

    def _pair(self) -> tuple[bytes, bytes]:
        from zmq.auth import load_certificate

        assert self.keys is not None
        path = self.keys / KEY_FILE if self.keys.is_dir() else self.keys
        try:
            public, secret = load_certificate(path)
            if secret is None or zmq.curve_public(secret) != public:
                raise ValueError("it has no secret key that matches its public one")
        except (OSError, ValueError, zmq.ZMQError) as error:
            raise StreamprocError(
                f"{path} holds no keys ({error}). Make them with `streamproc keys DIR`."
            ) from None
        return public, secret


class Network:
    """A process's ZeroMQ context. Its tcp sockets are encrypted when there are keys."""

    def __init__(self, security: Security) -> None:
        self._context = zmq.Context()
        self._pair = security._pair() if security.keys else None
        self._authenticator: Any = None
        self._bound: list[str] = []

    def socket(self, kind: int, address: str, *, server: bool) -> zmq.Socket:
        """A socket ready to bind or connect to `address`."""
        socket = self._context.socket(kind)
        socket.linger = 0
        if not address.startswith("tcp://"):
            return socket
        socket.ipv6 = "[" in address
        # ZeroMQ's own heartbeats would take a subscriber that is merely full for a dead one.
        socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
        socket.tcp_keepalive_cnt = 3
        if self._pair:
            socket.curve_publickey, socket.curve_secretkey = self._pair
            if server:
                self._authenticate(self._pair[0])
                socket.curve_server = True
            else:
                socket.curve_serverkey = self._pair[0]
        return socket

    def bind(self, socket: zmq.Socket, address: str) -> str:
        """Bind, or say why not. Returns the address, with a port of * filled in."""
        path = Path(address.removeprefix("ipc://"))
        if address.startswith("ipc://") and path.exists() and not path.is_socket():
            raise StreamprocError(f"Cannot listen on {address}: it would replace that file.")
        if _is_served(address):  # ZeroMQ would take it over
            raise StreamprocError(f"Cannot listen on {address}: {os.strerror(errno.EADDRINUSE)}.")
        try:
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise StreamprocError(
                f"Cannot listen on {address}: {os.strerror(error.errno or 0)}."
            ) from None
        self._bound.append(address)
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _authenticate(self, key: bytes) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback("*", _OnlyKey(key))
            self._authenticator.start()

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()
        while self._bound:
            remove_socket_file(self._bound.pop())


def _is_served(address: str) -> bool:
    """Whether some process listens at an ipc address."""
    if not (address.startswith("ipc://") and hasattr(sockets, "AF_UNIX")):
        return False
    with contextlib.suppress(OSError), sockets.socket(sockets.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(address.removeprefix("ipc://")) in (0, errno.EAGAIN)
    return False


def remove_socket_file(address: str, even_if_served: bool = False) -> None:
    """ZeroMQ leaves the file of an ipc address behind. One still in use is another's."""
    path = Path(address.removeprefix("ipc://"))
    with contextlib.suppress(OSError):
        is_file = address.startswith("ipc://") and path.is_socket()
        if is_file and (even_if_served or not _is_served(address)):
            path.unlink()
