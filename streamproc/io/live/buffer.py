"""The queue between a producer that cannot wait and a chain that sometimes must."""

import dataclasses
import threading
from collections import deque

import numpy as np

from streamproc.model.messages.batches import Frames
from streamproc.runtime.messages import Message

_OVERHEAD = 1024  # bytes that a queued batch costs beyond its samples


class FrameBuffer:
    """When it is full it drops its oldest frames, since the newest matter most; or else blocks."""

    def __init__(self, most_bytes: int, block: bool) -> None:
        self._most_bytes, self._block = most_bytes, block
        self._queue: deque[Frames] = deque()
        self._events: deque[Message] = deque(maxlen=100)
        self._changed = threading.Condition()
        self._bytes = 0
        self.finished = False
        self.waiting = self.dropped = 0  # frames

    def put(self, frames: Frames) -> None:
        with self._changed:
            while self._queue and self._bytes + frames.samples.nbytes > self._most_bytes:
                if self._block:
                    self._changed.wait()
                else:
                    self.dropped += self._take().span.n_frames
            self._queue.append(frames)
            self._bytes += frames.samples.nbytes + _OVERHEAD
            self.waiting += frames.span.n_frames
            self._changed.notify_all()

    def tell(self, event: Message) -> None:
        """A notice goes ahead of the frames that wait."""
        with self._changed:
            self._events.append(event)
            self._changed.notify_all()

    def finish(self) -> None:
        with self._changed:
            self.finished = True
            self._changed.notify_all()

    @property
    def exhausted(self) -> bool:
        return self.finished and not (self._queue or self._events)

    def get(self, most_frames: int, timeout: float) -> Message | None:
        """All that is waiting and consecutive, up to a batch; it never waits for one to fill."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._events or self.finished, timeout)
            if self._events:
                return self._events.popleft()
            if not self._queue:
                return None
            taken = [self._take()]
            while self._queue and self._queue[0].span.follows(taken[-1].span):
                first, span = taken[0].span, self._queue[0].span
                if span.stop - first.first_frame > most_frames or span.epoch != first.epoch:
                    break
                if bool(span.azimuths) != bool(first.azimuths):
                    break
                taken.append(self._take())
            self._changed.notify_all()
        if len(taken) == 1:
            return taken[0]
        samples = np.concatenate([frames.samples for frames in taken])
        azimuths = tuple(azimuth for frames in taken for azimuth in frames.span.azimuths)
        span = dataclasses.replace(taken[0].span, n_frames=len(samples), azimuths=azimuths)
        return Frames(span, samples)

    def _take(self) -> Frames:
        frames = self._queue.popleft()
        self._bytes -= frames.samples.nbytes + _OVERHEAD
        self.waiting -= frames.span.n_frames
        return frames
