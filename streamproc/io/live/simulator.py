"""A producer with a real one's bad habits, for trying a live chain without a radar."""

import contextlib
import threading
import time

import numpy as np
from pydantic import Field

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.io.live.producer import Publisher
from streamproc.io.sources.synthetic import Scene, Sea, Swath
from streamproc.model.stage import Context
from streamproc.runtime.messages import Span

_PAUSE_SECONDS = 1.5  # a late start, a stall or a restart
_SKIPPED_FRAMES = 25


class Simulation(Sea):
    speed: float = Field(default=1.0, gt=0, description="pace: 1 is real time")
    dc_offset: float = Field(
        default=0.0, description="added to I and Q, for a correction to remove"
    )
    late: bool = Field(default=False, description="whether it starts late")
    stall_at: float | None = Field(default=None, description="seconds into the stream")
    skip_at: float | None = Field(default=None, description="likewise")
    restart_at: float | None = Field(default=None, description="likewise")


class Simulator:
    """Sends a synthetic sea over loopback, a frame at a time, from a thread of its own."""

    def __init__(self, simulation: Simulation, swath: Swath, context: Context) -> None:
        model = context.model
        self._simulation, self._scene = (
            simulation,
            Scene(simulation, swath, model, 0, context.waveform),
        )
        self._n_pulses, self._period = model.n_pulses, model.n_pulses / swath.prf
        self._swath = swath
        self._stopped = threading.Event()
        self.notices = tuple(self._scene.notices())

    def start(self) -> str:
        """Returns the address at which it publishes."""
        publisher = Publisher("tcp://127.0.0.1:*")
        threading.Thread(target=self._produce, args=(publisher,), daemon=True).start()
        return publisher.address

    def stop(self) -> None:
        self._stopped.set()

    def _produce(self, publisher: Publisher) -> None:
        simulation = self._simulation
        stall, skip, restart = (
            -_SKIPPED_FRAMES if seconds is None else round(seconds / self._period)
            for seconds in (simulation.stall_at, simulation.skip_at, simulation.restart_at)
        )
        publisher.wait()
        due = time.monotonic() + _PAUSE_SECONDS * simulation.late
        started = time.time() + _PAUSE_SECONDS * simulation.late
        n_frames = round(simulation.seconds / self._period)
        position = 0
        while (frames := self._scene.frames(1)).span.stop <= n_frames:
            frame = frames.span.first_frame
            passed = range(position, frame + 1)  # with the idle frames before it
            position = passed.stop
            pulses = frames.samples[0] + simulation.dc_offset * (1 + 1j)
            if len(pulses) > self._n_pulses:
                pulses = pulses.reshape(-1, self._n_pulses, pulses.shape[1]).swapaxes(0, 1)
            if restart in passed:
                publisher.close(end=False)
                publisher = Publisher(publisher.address)
                publisher.wait()
            if stall in passed or restart in passed:
                due = time.monotonic() + _PAUSE_SECONDS
            due += len(passed) * self._period / simulation.speed
            if self._stopped.wait(due - time.monotonic()):
                break
            if skip <= frame < skip + _SKIPPED_FRAMES:
                publisher.skip(self._n_pulses)
            else:
                times = self._times(frames.span, started)
                publisher.send(pulses, times=times, azimuths=self._azimuths(frames.span))
        with contextlib.suppress(StreamprocError):  # the chain has failed, and says why itself
            publisher.close()

    def _times(self, span: Span, started: float) -> Array | None:
        """Return the times of a frame's pulses, if the radar sends bursts."""
        if not self._swath.dwell_pulses:
            return None
        first = started + span.epoch + span.first_frame * self._period
        return first + np.arange(self._n_pulses) / self._swath.prf

    def _azimuths(self, span: Span) -> Array | None:
        """Return the azimuths of a frame's pulses, if the antenna turns."""
        if not span.azimuths:
            return None
        from_middle = np.arange(self._n_pulses) - (self._n_pulses - 1) / 2
        return span.azimuths[0] + 6 * (self._swath.rpm or 0) * from_middle / self._swath.prf
