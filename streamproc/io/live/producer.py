"""The public way to feed a live chain from Python."""

import contextlib
import math
import os
import time as clock
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.io.live.receipts import Audience
from streamproc.model.messages.outside import Pulses, check_azimuths, check_times
from streamproc.runtime import wire
from streamproc.runtime.links import send_parts
from streamproc.runtime.messages import End, Message
from streamproc.runtime.security import Network, Security

_PIECE_BYTES = 1 << 20
_LINGER_MS = 10_000
_RECEIPT_SECONDS = 30


def _for_each_pulse(
    given: ArrayLike | None, n_pulses: int, check: Callable[[Array, int], None]
) -> Array | None:
    """Return a checked copy of the times or the azimuths, in double precision."""
    if given is None:
        return None
    try:
        values = np.asarray(given)
        check(values, n_pulses)
    except ValueError as error:
        raise StreamprocError(f"Cannot send these pulses: {error}.") from None
    return values.astype("<f8")


class Publisher:
    """Publishes pulses for a live source to connect to.

        with streamproc.Publisher("tcp://127.0.0.1:5555") as publisher:
            publisher.wait()
            publisher.send(pulses)  # (pulses, bins), complex

    Leaving the block in order sends the end marker, which ends the run; an exception does not.
    An address beyond this machine needs `keys` (see `streamproc keys`) or `insecure=True`.
    """

    def __init__(
        self, address: str, *, keys: str | os.PathLike[str] | None = None, insecure: bool = False
    ) -> None:
        security = Security(Path(keys) if keys else None, insecure)
        security.check(address, "")
        self._network = Network(security)
        self._socket = self._network.socket(zmq.XPUB, address, server=True)
        self._socket.xpub_nodrop, self._socket.sndhwm, self._socket.linger = 1, 64, _LINGER_MS
        self._stream, self._sequence, self._next_pulse = uuid.uuid4().hex[:12], 0, 0
        self._audience = Audience(self._socket)
        self._shape: tuple[int, ...] = ()  # of a pulse
        self._skipped = False
        try:
            self.address = self._network.bind(self._socket, address)  # with a port of * filled in
        except StreamprocError:
            self._network.close()
            raise

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until a chain listens; pulses sent before that are lost. False on a timeout."""
        audience, started = self._audience, clock.monotonic()
        audience.update()
        while not audience.listens:
            if not audience.update(timeout and started + timeout - clock.monotonic()):
                break
        return audience.listens

    def send(
        self,
        pulses: ArrayLike,
        time: float | None = None,
        *,
        times: ArrayLike | None = None,
        azimuths: ArrayLike | None = None,
    ) -> None:
        """Send the next (pulses, bins) or (pulses, channels, bins). It waits for a slow source.

        Parameters
        ----------
        pulses
            Complex samples.
        time
            The first pulse's, in UTC seconds. The chain counts on from it at the PRF, and follows
            a later one that disagrees with that count.
        times : (pulses,)
            Each pulse's, in place of `time`. They show the pauses of a radar that sends bursts.
        azimuths : (pulses,)
            Where the antenna points at each pulse, in degrees clockwise from north.

        Raises
        ------
        StreamprocError
            If the shapes do not fit, a time or an azimuth is not finite, or the times go back.
            Nothing is sent then.
        """
        samples = np.asarray(pulses)
        if samples.ndim not in (2, 3) or samples.dtype.kind != "c" or 0 in samples.shape[1:]:
            raise StreamprocError(
                "Pulses must be complex (pulses, bins), or (pulses, channels, bins), not "
                f"{samples.dtype} {samples.shape}."
            )
        if time is not None and times is not None:
            raise StreamprocError("Give either time, for the first pulse, or times, for each.")
        seconds = _for_each_pulse(times, len(samples), check_times)
        degrees = _for_each_pulse(azimuths, len(samples), check_azimuths)
        # A copy, so that the caller may fill its buffer again at once.
        samples = samples.astype("<c8" if samples.itemsize == 8 else "<c16", order="C")
        step = max(_PIECE_BYTES // (samples.itemsize * math.prod(samples.shape[1:])), 1)
        for start in range(0, len(samples), step):
            kept = slice(start, start + step)
            piece = Pulses(self._next_pulse, samples[kept], None if start else time)
            if seconds is not None:  # An earlier release reads only `time`.
                piece = replace(piece, time=float(seconds[start]), times=seconds[kept])
            if degrees is not None:
                piece = replace(piece, azimuths=degrees[kept])
            self._publish(piece)
            self._next_pulse += len(piece.samples)
            self._shape, self._skipped = samples.shape[1:], False

    def skip(self, n_pulses: int) -> None:
        """Say that the radar has lost some pulses, so that no frame is built across them."""
        if n_pulses < 0:
            raise StreamprocError(f"Cannot skip {n_pulses} pulses.")
        self._next_pulse += n_pulses
        self._skipped = True

    def close(self, end: bool = True) -> None:
        """Deliver what is queued and let go of the address. `end` also ends the chain's run.

        Raises StreamprocError if a chain has died, or has not had everything within 30 s.
        """
        if self._socket.closed:
            return
        with contextlib.closing(self._network):
            self._audience.update()
            if self._shape and self._audience.deserted and not self._audience.listens:
                raise self._undelivered()
            if self._shape and self._audience.chains and (self._skipped or not end):
                self._deliver(Pulses(self._next_pulse, np.empty((0, *self._shape), "<c8")))
            if end:
                self._deliver(End())

    def _deliver(self, last: Message) -> None:
        """Send a message that chains answer with a receipt, and wait for those."""
        self._audience.expect_receipts()
        self._socket.sndtimeo = 1000 * _RECEIPT_SECONDS
        with contextlib.suppress(zmq.Again):
            self._publish(last)
            if self._audience.all_signed(_RECEIPT_SECONDS):
                return
        self._socket.linger = 0
        raise self._undelivered()

    def _undelivered(self) -> StreamprocError:
        return StreamprocError(
            f"The last pulses sent at {self.address} may be lost: the chain has gone, or did not "
            f"take them within {_RECEIPT_SECONDS} s."
        )

    def _publish(self, message: Message) -> None:
        send_parts(self._socket, wire.encode(wire.Envelope(message, self._stream, self._sequence)))
        self._sequence += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        else:
            with contextlib.suppress(StreamprocError):  # it would hide the first failure
                self.close(end=False)
