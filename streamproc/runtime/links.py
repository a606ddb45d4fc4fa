"""The two ends of a pub-sub link on which nothing is lost in silence.

A subscriber introduces itself by subscribing to "~hello:NAME", and acknowledges the end marker by
subscribing to "~done:NAME". The publisher sends nothing until all its subscribers are there, blocks
while one is slow, and does not leave until each has acknowledged. Only what is in flight when a
connection breaks can be lost, and the sequence numbers show it.

Anyone else who subscribes is an onlooker, and misses what it is too slow for. ZeroMQ blocks for
every subscriber that a message matches, so the two groups get it under different topics.
"""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamproc.errors import StreamprocError
from streamproc.runtime import wire
from streamproc.runtime.codec import BadMessage
from streamproc.runtime.messages import KINDS, End, Message, Notice
from streamproc.runtime.security import Network
from streamproc.runtime.shared_memory import SharedSlots

HIGH_WATER = 2  # messages, at each end. A message can be megabytes.
TICK_MS = 100

# "~" sorts after the data's topic, so after a reconnection too that subscription comes first.
_HELLO, _DONE = b"~hello:", b"~done:"
_NAMED = wire.TOPIC + b"~"  # the topic of the copy that named subscribers get
_IN_SLOTS = b"@"  # ends that topic where a ticket stands for the arrays
_SOCKET_BUFFER = 4 << 20  # a whole batch, where the system allows it
_COPY_BYTES = 1 << 18  # under this, copying a buffer costs less than keeping track of it
_DEAD_PEER_SECONDS = 60
_CONNECTING_SECONDS = 2.0  # a link that is down for longer is a problem
_FAREWELL_MS = 2000
_DONT_WAIT = int(zmq.DONTWAIT)
_MORE, _EVENTS, _READABLE = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)


@dataclass(frozen=True)
class Timeouts:
    start: float = 120.0  # seconds for the other end to appear
    link: float = 10.0  # and for it to come back
    hang: float = 10.0  # for a stage to deal with a batch

    @property
    def unread_ms(self) -> int:
        """How long TCP may get nothing through. It cannot tell a full receiver from a dead one."""
        return int(min(1000 * (self.start + self.hang + _DEAD_PEER_SECONDS), 2**31 - 1))


def send_parts(socket: zmq.Socket, parts: list[Any], flags: int = 0) -> None:
    """send_multipart without its checks. A full queue can refuse only the first part."""
    send = zmq.backend.Socket.send
    for index, part in enumerate(parts, 1):
        copy = getattr(part, "nbytes", 0) < _COPY_BYTES
        send(socket, part, flags | (_MORE if index < len(parts) else 0), copy)


def receive_parts(socket: zmq.Socket, wait: bool = False) -> list[zmq.Frame] | None:
    """The frames of a message, uncopied. With `wait`, block for the socket's own timeout."""
    try:
        parts = [socket.recv(0 if wait else _DONT_WAIT, False)]
    except zmq.Again:
        return None
    while parts[-1].more:
        parts.append(socket.recv(0, False))
    return parts


def _lasted(since: float | None) -> bool:
    return since is not None and time.monotonic() - since > _CONNECTING_SECONDS


class Outlet:
    """The publishing end. `waiting` is called whenever it blocks, and may raise to give up."""

    def __init__(
        self,
        network: Network,
        address: str,
        subscribers: list[str],
        timeouts: Timeouts,
        waiting: Callable[[], None] = lambda: None,
        slots: SharedSlots | None = None,
    ) -> None:
        self._address, self._timeouts, self._waiting = address, timeouts, waiting
        self._subscribers, self._slots = [name.encode() for name in subscribers], slots
        self._present: Counter[bytes] = Counter()
        self._missing = list(self._subscribers)
        self._missing_since: float | None = None
        self._n_listeners = 0  # named ones and onlookers
        self._stream, self._sequence = uuid.uuid4().hex[:12], 0
        self._lasting: dict[str, wire.Envelope] = {}
        self._state = -1
        self._socket = socket = network.socket(zmq.XPUB, address, server=True)
        socket.sndhwm, socket.sndtimeo, socket.sndbuf = HIGH_WATER, TICK_MS, _SOCKET_BUFFER
        socket.xpub_nodrop, socket.xpub_manual, socket.tcp_maxrt = 1, 1, timeouts.unread_ms
        socket.maxmsgsize = 1024  # subscriptions and the handshake
        network.bind(socket, address)

    def send(self, message: Message) -> None:
        if self._missing or self._socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            self._await_subscribers()
        envelope = wire.Envelope(message, self._stream, self._sequence, self._state)
        if message.lasting:
            self._lasting[message.kind], self._state = envelope, self._sequence
        elif isinstance(message, End):
            self._lasting[message.kind] = envelope
        self._sequence += 1
        self._push(envelope)
        if self._n_listeners > self._present.total():
            self._socket.xpub_nodrop = 0
            send_parts(self._socket, wire.encode(envelope))
            self._socket.xpub_nodrop = 1

    def problems(self) -> list[str]:
        if not _lasted(self._missing_since):
            return []
        return [f"'{name.decode()}' is not connected to {self._address}." for name in self._missing]

    def finish(self) -> None:
        """Wait until every subscriber has had the end marker."""
        while self._subscribers:
            self._waiting()
            self._socket.poll(TICK_MS)
            self._await_subscribers()
        self._socket.close()

    def _push(self, envelope: wire.Envelope) -> None:
        topic = _NAMED + envelope.message.kind.encode()
        _, header, *arrays = wire.encode(envelope)
        ticket = self._slots and self._slots.put(arrays, self._waiting)
        parts = [topic + _IN_SLOTS, header, ticket] if ticket else [topic, header, *arrays]
        while True:
            try:
                return send_parts(self._socket, parts)
            except zmq.Again:
                self._waiting()

    def _await_subscribers(self) -> None:
        limit = self._timeouts.link if self._sequence else self._timeouts.start
        deadline, returned = time.monotonic() + limit, False
        while True:
            while parts := receive_parts(self._socket):
                returned |= self._note(parts[0].bytes)
            self._missing = [name for name in self._subscribers if self._present[name] < 1]
            if not self._missing:
                self._missing_since = None
                break
            self._missing_since = deadline - limit
            if time.monotonic() > deadline:
                names = b", ".join(self._missing).decode()
                raise StreamprocError(
                    f"'{names}' has been gone from {self._address} for {limit:g} s."
                    if self._sequence
                    else f"'{names}' did not connect to {self._address} within {limit:g} s. Is it "
                    "started, with the same config and keys?"
                )
            self._waiting()
            self._socket.poll(TICK_MS)
        if returned and self._subscribers:
            state = -1  # those that have been replaced are not missed
            for envelope in sorted(self._lasting.values(), key=lambda each: each.sequence):
                self._push(envelope._replace(state=state))
                state = envelope.sequence

    def _note(self, subscription: bytes) -> bool:
        """Take in a change of subscription. True if one of ours has just arrived."""
        joins, topic = subscription[:1] == b"\x01", subscription[1:]
        if topic.startswith(_HELLO) and (name := topic[len(_HELLO) :]) in self._subscribers:
            self._present[name] += 1 if joins else -1
            if joins:
                self._route(zmq.UNSUBSCRIBE)
                self._socket.subscribe(_NAMED)
            return joins
        if topic.startswith(_DONE) and (name := topic[len(_DONE) :]) in self._subscribers:
            self._subscribers.remove(name)
        elif not topic.startswith(b"~"):
            self._n_listeners += 1 if joins else -1
            if joins:
                self._route(zmq.SUBSCRIBE)
        return False

    def _route(self, option: int) -> None:
        """Start or stop the onlookers' copies to the peer whose subscription was read last."""
        for kind in KINDS:
            self._socket.set(option, wire.TOPIC + kind.encode())


class Inlet:
    """The subscribing end. What goes wrong on the link comes out of it as notices."""

    def __init__(
        self,
        network: Network,
        address: str,
        sender: str,
        name: str,
        timeouts: Timeouts,
        slots: SharedSlots | None = None,
    ) -> None:
        self.sender, self.ended, self.refused, self.lost = sender, False, 0, 0
        self._address, self._name, self._timeouts = address, name.encode(), timeouts
        self._slots = slots
        self._stream: str | None = None
        self._sequence = self._state = -1
        self._down_since: float | None = time.monotonic()
        self._has_connected = False
        self.socket = socket = network.socket(zmq.SUB, address, server=False)
        socket.rcvhwm, socket.rcvbuf, socket.reconnect_ivl = HIGH_WATER, _SOCKET_BUFFER, 20
        socket.sndhwm, socket.maxmsgsize, socket.connect_timeout = 0, wire.MAX_MESSAGE_BYTES, 1000
        socket.rcvtimeo = TICK_MS
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = socket.get_monitor_socket(events)
        socket.connect(address)
        socket.subscribe(wire.TOPIC)
        socket.subscribe(_HELLO + self._name)

    def receive(self, wait: bool = False) -> Iterator[Message]:
        """The next message, if one is there or, with `wait`, comes within a tick."""
        parts: list[Any] | None = receive_parts(self.socket, wait)
        if not parts:
            return
        if self._slots and parts[0].bytes.endswith(_IN_SLOTS):
            parts[2:] = self._slots.take(parts[2].bytes)
        try:
            message, stream, sequence, state = wire.decode(parts)
        except BadMessage as error:
            self.refused += 1
            if self.refused.bit_count() == 1:
                yield Notice(f"Refused message {self.refused} from '{self.sender}': {error}.")
            return
        if stream != (self._stream or stream):
            raise StreamprocError(f"'{self.sender}' was restarted. Start the whole chain again.")
        self._stream = stream
        # A repeat, meant for another subscriber; or one that overtook the repeat that we need.
        if self.ended or sequence <= self._sequence or state > self._state:
            return
        if lost := sequence - self._sequence - 1:
            self.lost += lost
            yield Notice(f"The link from '{self.sender}' lost {lost} messages.")
        self._sequence = sequence
        if message.lasting:
            self._state = sequence
        if isinstance(message, End):
            self.ended = True
            self.socket.subscribe(_DONE + self._name)
        yield message

    def problems(self) -> list[str]:
        # A busy stage may have had a message before it has looked at its connection.
        unwatched = self._stream is not None and not self._has_connected
        if self.ended or unwatched or not _lasted(self._down_since):
            return []
        return [f"The link from '{self.sender}' at {self._address} is down."]

    def finish(self) -> None:
        """Stay until the publisher hangs up, which shows that it has had the acknowledgement."""
        list(self.watch())
        while self._down_since is None and self._monitor.poll(_FAREWELL_MS):
            list(self.watch())

    def watch(self) -> Iterator[Notice]:
        """Report a cut and its mending, and give up on a publisher that stays away."""
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                if self._has_connected and self._down_since and not self.ended:
                    yield Notice(f"The link from '{self.sender}' is back.")
                self._down_since, self._has_connected = None, True
            elif self._down_since is None:
                self._down_since = time.monotonic()
                if not self.ended:
                    yield Notice(f"The link from '{self.sender}' at {self._address} is cut.")
        limit = self._timeouts.link if self._has_connected else self._timeouts.start
        if not self.ended and self._down_since and time.monotonic() - self._down_since > limit:
            raise StreamprocError(
                f"'{self.sender}' at {self._address} has been gone for {limit:g} s."
                if self._has_connected
                else f"'{self.sender}' did not answer at {self._address} within {limit:g} s. Is it "
                "started, with the same config and keys?"
            )
