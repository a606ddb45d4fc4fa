"""A producer with a real one's bad habits, for trying a live chain without a radar."""

import contextlib
import threading
import time

from pydantic import Field

from streamproc.errors import StreamprocError
from streamproc.io.live.producer import Publisher
from streamproc.io.sources.synthetic import Scene, Sea, Swath
from streamproc.model.stage import Context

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
        for frame in range(round(simulation.seconds / self._period)):
            pulses = self._scene.frames(1).samples[0] + simulation.dc_offset * (1 + 1j)
            if len(pulses) > self._n_pulses:
                pulses = pulses.reshape(-1, self._n_pulses, pulses.shape[1]).swapaxes(0, 1)
            if frame == restart:
                publisher.close(end=False)
                publisher = Publisher(publisher.address)
                publisher.wait()
            if frame in (stall, restart):
                due = time.monotonic() + _PAUSE_SECONDS
            due += self._period / simulation.speed
            if self._stopped.wait(due - time.monotonic()):
                break
            if skip <= frame < skip + _SKIPPED_FRAMES:
                publisher.skip(self._n_pulses)
            else:
                publisher.send(pulses)
        with contextlib.suppress(StreamprocError):  # the chain has failed, and says why itself
            publisher.close()
