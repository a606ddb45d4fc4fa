"""The sink that publishes detections and tracks for other programs."""

import dataclasses
import math
import time
import uuid
from collections import deque
from collections.abc import Iterable
from typing import Any

import zmq
from pydantic import Field

from streamproc import settings
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.outside import Detections
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context, Stage
from streamproc.runtime import wire
from streamproc.runtime.links import receive_parts, send_parts
from streamproc.runtime.messages import End, Message, Notice
from streamproc.runtime.meter import RECENT_SECONDS
from streamproc.runtime.security import Network, Security
from streamproc.settings import File

_QUEUED_MESSAGES = 1000
_END_MS = 2000
_TOO_SLOW = "A subscriber is too slow: frames are going unpublished."


class DetectionPublisher(Stage):
    """An observer: when a subscriber's queue is full, a batch is left out, counted, and the chain
    goes on. A batch with no detections is sent too, so a subscriber can count its own losses."""

    takes = (Detections, Tracks)

    class Settings(settings.Settings):
        address: str = Field(default="tcp://127.0.0.1:5560", description="where it binds")
        keys: File | None = Field(default=None, description="CurveZMQ keys shared with subscribers")
        insecure: bool = Field(default=False, description="allow other hosts without keys")
        wait_seconds: float = Field(
            default=0.0, ge=0, description="hold the first frame this long for a subscriber"
        )

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._security = Security(settings.keys, settings.insecure)
        self._security.check(settings.address, f"{context.name}.")
        self._network: Network | None = None
        self._stream, self._sequence, self._unpublished = uuid.uuid4().hex[:12], 0, 0
        self._missed_at = -math.inf
        self._reached = dict.fromkeys(context.inputs, 0.0)  # the frame that each input has got to
        self._waiting: deque[Detections] = deque()
        self._tracks: deque[dict[str, Any]] = deque()

    def open(self) -> None:
        self._network = Network(self._security)
        self._socket = socket = self._network.socket(zmq.XPUB, self.settings.address, server=True)
        socket.xpub_nodrop, socket.sndhwm = 1, _QUEUED_MESSAGES
        socket.sndtimeo = socket.linger = _END_MS
        self._address = self._network.bind(socket, self.settings.address)

    def start(self, setup: Setup) -> Iterable[Message]:
        self._socket.poll(self.settings.wait_seconds * 1000)
        yield Notice(f"Publishing detections at {self._address}.")

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        """A batch's reports wait for its tracks."""
        if isinstance(message, Detections | Tracks | End):
            self._reached[sender] = math.inf if isinstance(message, End) else message.span.stop
        if isinstance(message, Tracks):
            self._tracks += message.rows
        elif isinstance(message, Detections):
            self._waiting.append(message)
        elif isinstance(message, Setup) and sender == self.context.inputs[0]:
            yield from super().handle(message, sender)
        reached = min(self._reached.values())
        while self._waiting and self._waiting[0].span.stop <= reached:
            yield from self.process(self._waiting.popleft())
        if isinstance(message, End) and reached == math.inf:
            self._publish(message, wait=True)

    def process(self, batch: Detections) -> Iterable[Message]:
        tracks = []
        while self._tracks and self._tracks[0]["frame"] < batch.span.stop:
            tracks.append(self._tracks.popleft())
        if not self._publish(dataclasses.replace(batch, tracks=tracks), wait=False):
            if not self._unpublished:
                yield Notice(_TOO_SLOW)
            self._unpublished += batch.span.n_frames
            self._missed_at = time.monotonic()

    def _publish(self, message: Message, wait: bool) -> bool:
        while receive_parts(self._socket):
            pass  # subscriptions, which would pile up
        parts = wire.encode(wire.Envelope(message, self._stream, self._sequence))
        self._sequence += 1
        try:
            send_parts(self._socket, parts, 0 if wait else zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        if self._network:
            self._network.close()

    def status(self) -> dict[str, Any]:
        return {"unpublished_frames": self._unpublished}

    def health_problems(self) -> list[str]:
        return [_TOO_SLOW] if time.monotonic() - self._missed_at < RECENT_SECONDS else []
