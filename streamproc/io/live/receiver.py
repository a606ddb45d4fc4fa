"""The thread that reads a producer's socket, and knows why nothing comes when nothing does."""

import time
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamproc.errors import StreamprocError
from streamproc.io.live.buffer import FrameBuffer
from streamproc.io.live.dwells import UNEVEN, DwellCutter
from streamproc.io.live.framing import Framer
from streamproc.io.live.handshake import mismatch
from streamproc.io.live.pauses import Rhythm
from streamproc.io.live.pointing import CORRUPT
from streamproc.io.live.protocols import GnuRadioProtocol, OwnProtocol, Restart
from streamproc.io.live.receipts import Signer
from streamproc.io.live.reports import Reports
from streamproc.io.live.sequencer import Sequencer
from streamproc.model.messages.outside import Pulses
from streamproc.runtime import wire
from streamproc.runtime.codec import BadMessage
from streamproc.runtime.links import TICK_MS, receive_parts
from streamproc.runtime.messages import End, Notice
from streamproc.runtime.security import Network

MAX_PULSE_BYTES = 16 << 20
_QUEUED_MESSAGES = 64
_WAIT_MS = TICK_MS // 5
_REDIAL_SECONDS = 0.5
_DIAGNOSIS_SECONDS = 2.0  # between looks at a producer that keeps hanging up


class Receiver:
    def __init__(
        self,
        settings: Any,
        framer: Framer,
        buffer: FrameBuffer,
        n_pulses: int,
        rhythm: Rhythm | None,
    ) -> None:
        self._settings, self._framer, self._buffer = settings, framer, buffer
        self._protocol = (
            GnuRadioProtocol(
                settings.n_channels * settings.n_bins,
                settings.vector_length,
                settings.item_type,
                settings.prf,
                settings.carrier,
                rhythm,
                settings.n_channels,
            )
            if settings.protocol == "gnuradio"
            else OwnProtocol(settings.n_bins, settings.n_channels)
        )
        self.reports = Reports(buffer.tell)
        self._cutter = DwellCutter(n_pulses, settings.prf, rhythm, self.reports)
        self._sequencer = Sequencer(framer, self._cutter, buffer, self.reports)
        self._signer: Signer | None = None
        self.stopping = self.connected = False
        self.failure: BaseException | None = None
        self._heard, self._stalled, self._finished = time.monotonic(), False, False
        self._obstacle: str | None = None  # what is known to keep pulses from coming
        self._refusal = ""
        self._next_diagnosis = 0.0

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._heard

    @property
    def carrier(self) -> float | None:
        return self._protocol.carrier

    @property
    def fault(self) -> str | None:
        """Why the latest frames were blanked, if they were."""
        if self._framer.rate.changed:
            return "the PRF has changed"
        if self._cutter.is_uneven:
            return UNEVEN
        return CORRUPT if self.reports.is_recent("corrupt_azimuths") else None

    def problems(self) -> list[str]:
        problems = [self._protocol.doubt, self._framer.rate.problem, self._cutter.problem]
        if self.reports.is_recent("corrupt_azimuths"):
            problems.append("Some frames are not tested, since their azimuths are corrupt.")
        if self._stalled:
            problems.append(f"No pulses for {self.silent_seconds:.0f} s. {self._why_silent()}")
        elif self.reports.is_recent("refused_messages"):
            problems.append(self._refusal)
        if self.reports.is_recent("overflows"):
            problems.append("The chain is too slow, and frames are being dropped.")
        return [problem for problem in problems if problem]

    def run(self, network: Network, address: str) -> None:
        self._heard, self._address = time.monotonic(), address
        try:
            pull = self._settings.socket == "pull"
            with network.socket(zmq.PULL if pull else zmq.SUB, address, server=False) as socket:
                self._listen(socket)
        except BaseException as error:
            self.failure = error
        finally:
            network.close()  # which waits for the receipt to go, or the process might end first
            self._buffer.finish()

    def _listen(self, socket: zmq.Socket) -> None:
        socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, wire.MAX_MESSAGE_BYTES
        socket.rcvtimeo = _WAIT_MS
        if socket.type == zmq.SUB:
            socket.subscribe(b"")
            if isinstance(self._protocol, OwnProtocol):
                self._signer = Signer(socket)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        monitor = socket.get_monitor_socket(events)
        socket.connect(self._address)
        self._buffer.tell(Notice(f"Listening for pulses at {self._address}."))
        dropped_at: float | None = None
        was_connected = False
        while not self.stopping:
            if parts := receive_parts(socket, wait=self.connected):
                self._take(parts)
                self._check_silence()
                continue
            # A break is noted only once all that came before it has been read.
            while monitor.poll(0) and not socket.poll(0):
                event, was_connected = recv_monitor_message(monitor)["event"], self.connected
                dropped_at = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
                self._connection_changed(event)
            if dropped_at and time.monotonic() - dropped_at > _REDIAL_SECONDS:
                # ZeroMQ itself hung up, and for good, so it did not try again.
                if was_connected:
                    self._refuse(f"it is over {wire.MAX_MESSAGE_BYTES >> 20} MiB, or is not ZeroMQ")
                socket.disconnect(self._address)
                socket.connect(self._address)
                dropped_at = None
            if not socket.poll(_WAIT_MS):
                self._check_silence()
        self._sequencer.flush()
        socket.disable_monitor()
        if self._signer:
            self._signer.leave()

    def _connection_changed(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected = True
            if self._obstacle != self._refusal:  # a first message can be read before this event
                self._obstacle = None
        elif event == zmq.EVENT_DISCONNECTED and self.connected:
            self.connected = False
            self._protocol.interrupted()
            abrupt = isinstance(self._protocol, OwnProtocol) and not self._finished
            caveat = " It sent no end marker, so its last pulses may be lost." if abrupt else ""
            self.reports.add("disconnections", f"The producer has disconnected.{caveat}")
        elif event == zmq.EVENT_DISCONNECTED and time.monotonic() > self._next_diagnosis:
            cause = mismatch(self._address, bool(self._settings.keys), self._settings.socket)
            self._next_diagnosis = time.monotonic() + _DIAGNOSIS_SECONDS
            if cause and cause != self._obstacle:
                self._obstacle = cause
                self.reports.add("failed_handshakes", cause)

    def _take(self, parts: list[zmq.Frame]) -> None:
        try:
            if (size := sum(map(len, parts))) > MAX_PULSE_BYTES:
                self._protocol.interrupted()
                raise BadMessage(f"it has {size} bytes, and the limit is {MAX_PULSE_BYTES}")
            for message in self._protocol.decode(parts):
                if isinstance(message, Restart):
                    self._sequencer.restart()
                    self._framer.anchor.producer = message.producer
                elif isinstance(message, Pulses):
                    self._add(message)
                elif isinstance(message, End):
                    self._sign()
                    if not self._settings.keep_open:
                        self._end(in_vain=bool(self._refusal))
                else:
                    self.reports.add("warnings", message.text)  # type: ignore[attr-defined]
        except BadMessage as error:
            self._refuse(str(error))

    def _add(self, pulses: Pulses) -> None:
        silence = self.silent_seconds
        if not len(pulses.samples):
            self._sequencer.add(pulses, silence)
            self._sign()
            return
        if self._stalled:
            self.reports.add("resumptions", f"Pulses are coming, after {silence:.1f} s of none.")
        self._stalled, self._finished, self._obstacle = False, False, None
        self._sequencer.add(pulses, silence)
        self._heard = time.monotonic()

    def _sign(self) -> None:
        self._sequencer.flush()
        self._finished = True
        if self._signer:
            self._signer.sign()

    def _check_silence(self) -> None:
        settings, seconds = self._settings, self.silent_seconds
        overdue = seconds - self._cutter.dwell_seconds
        if settings.idle_timeout and overdue > settings.idle_timeout and not self.stopping:
            self._buffer.tell(Notice(f"No pulses for {settings.idle_timeout:g} s: ending the run."))
            self._end(in_vain=True)
        elif seconds > settings.stall_seconds + self._cutter.patience and not self._stalled:
            self._stalled = True
            self._sequencer.flush()
            if self._sequencer.begun:
                frame = self._framer.n_frames
                self.reports.add("stalls", f"The producer has stalled, at frame {frame}.")
            else:
                self._buffer.tell(Notice("No pulses yet: waiting for the producer."))

    def _end(self, in_vain: bool) -> None:
        """End the run: as a failure if it was `in_vain` to listen and no pulse ever came."""
        if in_vain and not self._sequencer.begun:
            self.failure = StreamprocError(f"No pulses came. {self._why_silent()}")
        self.stopping = True

    def _why_silent(self) -> str:
        if self._obstacle:
            return self._obstacle
        if self.connected:
            return "The producer is connected, and sends nothing."
        return f"No producer answers at {self._address}."

    def _refuse(self, reason: str) -> None:
        self._obstacle = self._refusal = f"Messages are refused. Of the latest, {reason}."
        count = self.reports.counts["refused_messages"] + 1
        self.reports.add("refused_messages", f"Refused a message ({count} so far): {reason}.")
