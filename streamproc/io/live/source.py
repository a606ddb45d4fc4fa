"""The source that takes pulses from another program."""

import dataclasses
import threading
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc.calibration.intake import guard_of, without_repeats
from streamproc.calibration.screening import Screen
from streamproc.errors import StreamprocError
from streamproc.io.live.anchor import Anchor
from streamproc.io.live.buffer import FrameBuffer
from streamproc.io.live.framing import Framer
from streamproc.io.live.items import ItemType
from streamproc.io.live.pauses import Rhythm
from streamproc.io.live.pointing import Pointing
from streamproc.io.live.receiver import Receiver
from streamproc.io.live.reports import is_told
from streamproc.io.live.simulator import Simulation, Simulator
from streamproc.io.sources.synthetic import Swath
from streamproc.io.storage.recordings import is_single
from streamproc.kernels.receiver import RunningCorrection
from streamproc.model.messages.batches import Frames
from streamproc.model.stage import Context, Source
from streamproc.runtime.messages import End, Message, Notice
from streamproc.runtime.security import Network, Security, check_peer
from streamproc.settings import File

# The running correction looks for a step in blocks of at least this length.
_BLOCK_SECONDS, _BLOCK_PULSES, _BLOCK_FRAMES = 0.2, 200, 4


def _rhythm_of(swath: Swath, n_pulses: int) -> Rhythm | None:
    """Return the bursts that the settings describe, if they describe any."""
    if swath.dwell_pulses is None and swath.dwell_seconds is None:
        return None
    if swath.dwell_pulses is None or swath.dwell_seconds is None:
        raise StreamprocError(
            "A live source needs both source.dwell_pulses and source.dwell_seconds, or neither."
        )
    if swath.dwell_pulses < n_pulses:
        raise StreamprocError(
            f"A dwell of {swath.dwell_pulses} pulses is shorter than a frame of {n_pulses}. Lower "
            "model.n_pulses."
        )
    rhythm = Rhythm(swath.dwell_pulses, swath.dwell_seconds, swath.prf)
    if rhythm.pause_seconds * swath.prf < -0.5:
        raise StreamprocError(
            f"{swath.dwell_pulses} pulses at {swath.prf:g} Hz take longer than "
            f"source.dwell_seconds, which is {swath.dwell_seconds:g}."
        )
    return rhythm


class LiveSource(Source):
    """Connects to a producer, which may start late, stall, restart or skip pulses."""

    gives = Frames

    class Settings(Swath):
        address: str | None = Field(default=None, description="where the producer has bound")
        protocol: Literal["streamproc", "gnuradio"] = "streamproc"
        socket: Literal["sub", "pull"] = Field(
            default="sub", description="for a PUB or a PUSH producer"
        )
        vector_length: int = Field(default=1, ge=1, description="a GNU Radio sink's vlen")
        item_type: ItemType = Field(
            default="complex64", description="a GNU Radio sink's type; a real one is I, Q in turn"
        )
        keys: File | None = Field(
            default=None, description="CurveZMQ keys shared with the producer"
        )
        insecure: bool = Field(default=False, description="allow another host without keys")
        correction: Literal["raw", "running"] = Field(
            default="raw", description="'running' removes DC and I/Q imbalance in each bin"
        )
        correction_seconds: float = Field(default=30.0, gt=0, description="its memory")
        buffer_mb: float = Field(
            default=64.0, gt=0, description="frames that may wait for the chain"
        )
        overflow: Literal["drop", "block"] = Field(
            default="drop", description="when that is full: drop the oldest, or stop reading"
        )
        stall_seconds: float = Field(default=1.0, gt=0, description="silence that is reported")
        idle_timeout: float | None = Field(
            default=None, gt=0, description="silence that ends the run"
        )
        keep_open: bool = Field(default=False, description="go on after a producer's end marker")
        simulate: Simulation | None = Field(default=None, description="a built-in producer")

        @model_validator(mode="after")
        def _one_producer(self) -> Self:
            if (self.address is None) == (self.simulate is None):
                raise ValueError(
                    "a live source needs either an address or a [source.simulate] table"
                )
            if self.address and "n_bins" not in self.model_fields_set:
                raise ValueError("set n_bins to the number of range bins that the producer sends")
            if self.simulate and (self.protocol, self.socket) != ("streamproc", "sub"):
                raise ValueError(
                    "the built-in producer speaks protocol 'streamproc' to socket 'sub'"
                )
            return self

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._security = Security(settings.keys, settings.insecure)
        if settings.address:
            check_peer(settings.address)
            self._security.check(settings.address, "source.")
        self._simulator = settings.simulate and Simulator(settings.simulate, settings, context)
        self.notices = self._simulator.notices if self._simulator else ()
        if settings.correction == "running" and (settings.n_channels > 1 or context.waveform):
            raise StreamprocError(
                "source.correction = 'running' scales each bin and channel by itself, which would "
                "spoil their relative gains and any chirp. Leave it out."
            )
        if settings.correction == "running":  # compiled now, so that no pulses wait for that
            RunningCorrection(1, 1)(np.zeros((1, 1, 1)))
        stream = settings.stream(settings.address or "a simulated live stream")
        guessed = not (
            settings.simulate or {"first_range", "range_step"} & settings.model_fields_set
        )
        self.stream = dataclasses.replace(stream, assumed_ranges=guessed)
        sizes = (context.model.n_pulses, settings.prf)
        rhythm = _rhythm_of(settings, context.model.n_pulses)
        anchor = Anchor(context.state_file, context.resumed, *sizes, rhythm)
        pointing = Pointing(*sizes, settings.rpm, settings.bearing)
        self._framer = Framer(*sizes, anchor, settings.n_channels, pointing)
        self._buffer = FrameBuffer(int(settings.buffer_mb * 2**20), settings.overflow == "block")
        self._receiver = Receiver(
            settings, self._framer, self._buffer, context.model.n_pulses, rhythm
        )

    def open(self) -> None:
        address = self._simulator.start() if self._simulator else self.settings.address
        where = (Network(Security() if self._simulator else self._security), address)
        threading.Thread(target=self._receiver.run, args=where, daemon=True).start()

    def read(self, batch_frames: int) -> Iterator[Message | None]:
        settings, screen, correct = self.settings, Screen(), None
        n_pulses = self.context.model.n_pulses
        guard = None
        if settings.correction == "running":
            memory = settings.correction_seconds * settings.prf / n_pulses
            block = round(max(_BLOCK_SECONDS * settings.prf, _BLOCK_PULSES) / n_pulses)
            correct = RunningCorrection(settings.n_bins, memory, max(block, _BLOCK_FRAMES))
            guard = guard_of(self)  # The correction would hide repeats from the chain's own.
        for message in without_repeats(self._received(batch_frames), guard):
            if not isinstance(message, Frames):
                yield message
                continue
            if not self.stream.carrier and (carrier := self._receiver.carrier):
                self.stream = dataclasses.replace(self.stream, carrier=carrier)
            self.fault = (guard.fault if guard else None) or self._receiver.fault
            if correct:  # faults are screened first, since it would disguise them and learn them
                samples, clipped = screen(message.samples)
                n_steps, single = correct.n_steps, is_single(samples).all(axis=(1, 2))
                samples, gains = correct(samples, clipped)
                # They keep the precision that they came in, and are recorded in it.
                with np.errstate(over="ignore"):
                    samples[single] = samples[single].astype(np.complex64)
                if correct.n_steps > n_steps and is_told(correct.n_steps):
                    yield Notice(
                        f"The receiver's gain or offset stepped before frame {message.span.stop}, "
                        "so its correction is learnt afresh."
                    )
                message = Frames(message.span, samples, clipped=clipped, gains=gains)
            for start in range(0, message.span.n_frames, batch_frames):
                yield message.part(slice(start, start + batch_frames))
        if self._receiver.failure:
            raise self._receiver.failure
        yield End(self._framer.n_frames_at_end)

    def _received(self, batch_frames: int) -> Iterator[Message | None]:
        while not self._buffer.exhausted:
            yield self._buffer.get(batch_frames, timeout=0.1)

    def wind_down(self) -> bool:
        self._receiver.stopping = True
        return True

    def close(self) -> None:
        self._receiver.stopping = True
        if self._simulator:
            self._simulator.stop()

    def status(self) -> dict[str, Any]:
        buffer = self._buffer
        return {
            "connected": self._receiver.connected,
            "backlog": buffer.waiting,
            "overflow_frames": buffer.dropped,
            "silent_seconds": self._receiver.silent_seconds,
            **self._receiver.reports.counts.copy(),
        }

    def health_problems(self) -> list[str]:
        return self._receiver.problems()
