"""How a chain tells a producer that it has all that was sent.

ZeroMQ can lose what is still on its way when a producer closes, and a subscriber can say nothing
but what it subscribes to. So a chain subscribes to "~chain:ID" for as long as it listens, to
"~had:ID" on an end marker or a message of no pulses, and to "~left:ID" when it stops in order.
"""

import time
import uuid

import zmq

_CHAIN, _HAD, _LEFT = b"~chain", b"~had", b"~left"
_FAREWELL_MS = 1000


class Signer:
    """The chain's end."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self._name = socket, b":" + uuid.uuid4().hex[:12].encode()
        socket.subscribe(_CHAIN + self._name)

    def sign(self) -> None:
        self._socket.subscribe(_HAD + self._name)
        self._socket.unsubscribe(_HAD + self._name)  # or the next producer would be told too

    def leave(self) -> None:
        self._socket.subscribe(_LEFT + self._name)
        self._socket.linger = _FAREWELL_MS


class Audience:
    """The producer's end. Subscribers that give no receipts listen, but are not waited for."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._topics: set[bytes] = set()
        self._owing: set[bytes] = set()
        self.chains: set[bytes] = set()
        self.deserted = False  # whether a chain has vanished, and none has come since

    @property
    def listens(self) -> bool:
        return bool(self._topics)

    def update(self, timeout: float | None = 0) -> bool:
        """Take in the changes of subscription, after waiting for the first. False if none came."""
        if not self._socket.poll(None if timeout is None else round(max(timeout, 0) * 1000)):
            return False
        while self._socket.poll(0):
            change = self._socket.recv()
            self._note(change[:1] == b"\x01", change[1:])
        return True

    def _note(self, joins: bool, topic: bytes) -> None:
        word, _, name = topic.partition(b":")
        if not topic.startswith(b"~"):
            (self._topics.add if joins else self._topics.discard)(topic)
        elif word == _CHAIN and joins:
            self.chains.add(name)
            self.deserted = False
        elif word == _CHAIN and name in self.chains:
            self.chains.remove(name)
            self.deserted = True
        elif word in (_HAD, _LEFT) and joins:
            self._owing.discard(name)
            if word == _LEFT:
                self.chains.discard(name)

    def expect_receipts(self) -> None:
        self._owing = set(self.chains)

    def all_signed(self, timeout: float) -> bool:
        """Wait for the receipts that are expected, while those that owe them are there."""
        deadline = time.monotonic() + timeout
        while self._owing & self.chains and time.monotonic() < deadline:
            self.update(deadline - time.monotonic())
        return not self._owing
