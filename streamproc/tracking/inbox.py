"""The tracker's inbox, which holds the plots of several sources until all have caught up."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamproc.model.messages.plots import Plots
from streamproc.runtime.messages import Span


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
