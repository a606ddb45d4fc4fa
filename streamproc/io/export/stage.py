"""The stage that sends tracks to a chart plotter or a surveillance system as they come."""

import itertools
import math
import operator
import socket
import time
from collections import deque
from collections.abc import Collection, Iterable
from typing import Any, Literal
from urllib.parse import urlsplit

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.errors import StreamprocError, describe
from streamproc.io.export.asterix import Asterix
from streamproc.io.export.files import ASSUMED
from streamproc.io.export.nmea import Nmea
from streamproc.io.export.north import Crossing, NorthWatch
from streamproc.io.export.updates import NO_DATE, Numbering, Row, check_site, is_dated
from streamproc.io.storage.runs import radar_facts
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import End, Message, Notice, Span
from streamproc.runtime.meter import RECENT_SECONDS

_PORTS = {"nmea": 10110, "asterix": 8600}  # the usual ones


class Export(Stage):
    """One datagram for each sentence or block. What cannot be sent at once is counted and left."""

    takes = Tracks

    class Settings(settings.Settings):
        format: Literal["nmea", "asterix"] = Field(default="nmea", description="or 'asterix'")
        address: str | None = Field(
            default=None,
            description="HOST:PORT; 127.0.0.1 and the format's usual port if not given",
        )
        sac: int = Field(default=0, ge=0, le=255, description="ASTERIX's system area code")
        sic: int = Field(default=1, ge=0, le=255, description="and its identification code")
        interval: float | None = Field(
            default=None,
            ge=0,
            description="the least seconds between a track's reports; 3 for NMEA if not given",
        )

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._address = settings.address or f"127.0.0.1:{_PORTS[settings.format]}"
        try:
            parts = urlsplit(f"//{self._address.removeprefix('udp://')}")
            if not (parts.hostname and parts.port) or parts.path:
                raise ValueError("write it as HOST:PORT")
            found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
        except (ValueError, OSError) as error:
            raise StreamprocError(f"{context.name}.address = '{self._address}': {error}.") from None
        family, *_, destination = min(found, key=lambda own: own[0])  # IPv4, if it has both
        self._family, self._destination = family, destination
        self._socket: socket.socket | None = None
        self._unsent, self._problem, self._failed_at = 0, "", -math.inf

    def _check_stream(self, stream: Stream) -> None:
        check_site(radar_facts(stream), f"[{self.context.name}]: {stream.name}")
        if not stream.dated:
            raise StreamprocError(
                f"[{self.context.name}]: {stream.name} has no real date, which "
                f"{self.settings.format} needs. {NO_DATE}"
            )

    def open(self) -> None:
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)

    def start(self, setup: Setup) -> Iterable[Message]:
        self._check_stream(setup.stream)
        radar = radar_facts(setup.stream)
        given = self.settings
        self._encoder: Nmea | Asterix = Nmea(given.interval)
        if given.format == "asterix":
            self._encoder = Asterix(radar, given.sac, given.sic, given.interval)
        self._north = NorthWatch(setup.stream.rpm) if setup.stream.rpm else None
        self._numbering = Numbering(self._encoder.n_numbers)
        yield Notice(f"Sending tracks as {given.format} to {self._address} over UDP.")
        yield from [Notice(ASSUMED)] * setup.stream.assumed_ranges

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, End):
            return self._send([], ()) if hasattr(self, "setup") else ()
        return super().handle(message, sender) if isinstance(message, Setup | Tracks) else ()

    def process(self, batch: Tracks) -> Iterable[Message]:
        crossings = deque(self._crossings(batch.span))
        placed = (row for row in batch.rows if row["latitude"] is not None)
        for frame, rows in itertools.groupby(placed, operator.itemgetter("frame")):
            yield from self._mark_north(crossings, frame)
            yield from self._send(list(rows), ())
        yield from self._mark_north(crossings, batch.span.stop)
        if batch.present is not None:
            yield from self._send([], batch.present)

    def _crossings(self, span: Span) -> Iterable[Crossing]:
        if not (self._north and span.azimuths):
            return ()
        frames = np.arange(span.first_frame, span.stop)
        period = self.setup.frame_period
        starts = span.epoch + frames * period
        return self._north.crossings(frames, starts + period / 2, np.array(span.azimuths))

    def _mark_north(self, crossings: deque[Crossing], frame: int) -> Iterable[Notice]:
        """Send the markers of the crossings up to a frame, if the format has any."""
        while isinstance(self._encoder, Asterix) and crossings and crossings[0].frame <= frame:
            yield from self._transmit([self._encoder.north_marker(crossings.popleft())])

    def _transmit(self, datagrams: Iterable[bytes]) -> Iterable[Notice]:
        assert self._socket is not None
        try:
            for datagram in datagrams:
                self._socket.sendto(datagram, self._destination)
        except OSError as error:
            yield from self._fail(1, f"Sending to {self._address} failed ({describe(error)})")

    def _send(self, rows: list[Row], present: Collection[int]) -> Iterable[Notice]:
        if rows and not is_dated(rows[0]):
            yield from self._fail(len(rows), "The producer's times are no real dates")
            return
        left_out = self._numbering.left_out
        for update in self._numbering.updates(rows, present):
            yield from self._transmit(self._encoder.encode(update))
        if count := self._numbering.left_out - left_out:
            yield from self._fail(
                count, f"There are over {self._encoder.n_numbers:,} tracks at once"
            )

    def _fail(self, count: int, cause: str) -> list[Notice]:
        was_failing, self._problem = self.health_problems(), f"{cause}, so some go unexported."
        self._unsent, self._failed_at = self._unsent + count, time.monotonic()
        return [] if was_failing else [Notice(self._problem)]

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def status(self) -> dict[str, Any]:
        return {"unsent_updates": self._unsent}

    def health_problems(self) -> list[str]:
        return [self._problem] if time.monotonic() - self._failed_at < RECENT_SECONDS else []
