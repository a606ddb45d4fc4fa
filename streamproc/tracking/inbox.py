"""What any tracker's stage does first: it waits until all its sources have caught up."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import End, Message, Notice, Opening, Span


class Delivery(NamedTuple):
    """The first source's batch, once every source has reached its end, and the others' latest."""

    span: Span
    batches: list[Plots]


class Inbox:
    """Holds batches until every source has spoken of their frames."""

    def __init__(self, senders: Sequence[str]) -> None:
        self._waiting: dict[str, deque[Plots]] = {sender: deque() for sender in senders}
        self._positions = dict.fromkeys(senders, 0.0)
        self._first = senders[0]

    @property
    def has_ended(self) -> bool:
        return all(map(math.isinf, self._positions.values()))

    def add(self, batch: Plots, sender: str) -> None:
        self._waiting[sender].append(batch)
        self._positions[sender] = batch.span.stop

    def end(self, sender: str) -> None:
        self._positions[sender] = math.inf

    def deliveries(self) -> Iterator[Delivery]:
        """Yield the batches that need wait no longer. The first source sets their spans."""
        leading = self._waiting[self._first]
        while leading and leading[0].span.stop <= min(self._positions.values()):
            span = leading[0].span
            batches = []
            for queue in self._waiting.values():
                while queue and queue[0].span.first_frame < span.stop:
                    batches.append(queue.popleft())
            yield Delivery(span, batches)


class PlotListener(Stage):
    """A stage that takes the plots of several sources, a delivery at a time, and gives tracks."""

    takes = Plots
    gives = Tracks
    many_inputs = True

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        self._inbox = Inbox(context.inputs)
        self._has_started = False

    def _deliver(self, delivery: Delivery) -> Iterable[Message]:
        raise NotImplementedError

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        """Every source passes on what it has heard, so most messages count only from the first."""
        if isinstance(message, Plots):
            self._inbox.add(message, sender)
            return self._deliver_all()
        if isinstance(message, End):
            self._inbox.end(sender)
            return self._deliver_all() + ([message] if self._inbox.has_ended else [])
        if isinstance(message, Opening):
            if self._has_started:
                return ()
            self._has_started = True
            return super().handle(message, sender)
        if isinstance(message, Armed | Sensitivity):
            return ()
        is_its_own = isinstance(message, Notice) and message.stage == sender
        return [message] if is_its_own or sender == self.context.inputs[0] else ()

    def _deliver_all(self) -> list[Message]:
        return [message for each in self._inbox.deliveries() for message in self._deliver(each)]


def last_frames(batch: Plots, setup: Setup) -> Array:
    """Return the frame in which each of a batch's scans ended. It is one of the batch's own."""
    ends = batch.scan_seconds + batch.scan_durations / 2 - setup.stream.offset
    frames = np.ceil((ends / setup.frame_period).round(3)).astype(int) - 1
    return np.asarray(frames.clip(batch.span.first_frame, batch.span.stop - 1))
